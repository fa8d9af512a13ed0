"""Ctrl-C and SIGTERM that a fit holds back, so that it can return its best model, and what becomes of them."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class _Caught:
    """Signals go to the process, so this outlives the fit that caught them."""

    ctrl_c: bool = False
    sigterm: bool = False


_caught = _Caught()


@contextmanager
def holding_back(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop` at the first Ctrl-C or SIGTERM, or at once if an earlier fit caught a SIGTERM."""
    if pass_on_sigterm():
        stop()
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    earlier = {number: handler for number, handler in handlers.items() if _in_main_thread() and handler is not None}

    def restore() -> None:
        for number, handler in earlier.items():
            signal.signal(number, handler)

    def catch(number: int, _: object) -> None:
        if number == signal.SIGINT:
            _caught.ctrl_c = True
        elif earlier[signal.SIGTERM] is not signal.SIG_IGN:
            _caught.sigterm = True
        stop()
        restore()

    for number in earlier:
        signal.signal(number, catch)
    try:
        yield
    finally:
        restore()


def pass_on_sigterm() -> bool:
    """Before new work, act on a SIGTERM that a fit caught. True if the program's own handler let it live."""
    if not _caught.sigterm:
        return False
    handler = signal.getsignal(signal.SIGTERM)
    if not callable(handler):
        # Not the signal itself, which would skip the blocks that close workers and cancel their jobs.
        raise SystemExit(128 + signal.SIGTERM)
    if _in_main_thread():
        _caught.sigterm = False
        handler(signal.SIGTERM, None)
    return True


@contextmanager
def passing_on_ctrl_c() -> Iterator[None]:
    """Raise KeyboardInterrupt after the block if a fit within it caught Ctrl-C, even one too late to cut it short."""
    if not _in_main_thread():
        yield
        return
    _caught.ctrl_c = False
    try:
        yield
    finally:
        if _caught.ctrl_c:
            raise KeyboardInterrupt


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
