"""Ctrl-C and SIGTERM outside a fit. Within one, the fit itself stops at its best model."""

import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import click

import dtucker

INTERRUPTED = 130


def terminating_cleanly() -> AbstractContextManager[None]:
    """Let SIGTERM act as Ctrl-C does, so that workers are closed and half-written files removed."""
    return _handled([signal.SIGTERM], signal.default_int_handler)


@contextmanager
def undisturbed() -> Iterator[None]:
    """Put both off, while a model that took long to fit is saved."""
    received: list[int] = []
    with _handled([signal.SIGINT, signal.SIGTERM], lambda number, _: received.append(number)):
        yield
    if received:
        signal.raise_signal(received[0])


def exit_if_interrupted(model: "dtucker.Model") -> None:
    """Tell a script that the model is only the best so far."""
    if model.status == "interrupted":
        click.get_current_context().exit(INTERRUPTED)


@contextmanager
def _handled(numbers: Sequence[int], handler: Any) -> Iterator[None]:
    in_main_thread = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, handler) for number in numbers if in_main_thread}
    try:
        yield
    finally:
        for number, before in earlier.items():
            signal.signal(number, before)
