"""Live progress on standard error: one line that changes in a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import dtucker
from dtucker.cli.output import say

_SECONDS_BETWEEN_LINES = 1.0


@contextmanager
def activity(text: str) -> Iterator[Callable[[str], None] | None]:
    """In a terminal, show what is going on, and yield a function that changes the text."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.live import Live
    from rich.spinner import Spinner
    from rich.text import Text

    spinner = Spinner("line", Text(text))
    console = Console(file=sys.stderr)
    with Live(spinner, console=console, transient=True, redirect_stdout=False, refresh_per_second=8):
        yield lambda text: spinner.update(text=Text(text))


@contextmanager
def following_fit() -> Iterator[Callable[["dtucker.Record"], None]]:
    """The `progress` of a fit. A log gets its first iteration and its last, and one a second in between."""
    unprinted: list[str] = []
    next_line = 0.0

    with activity("Starting the fit (the first run compiles its kernels)") as update:

        def report(record: "dtucker.Record") -> None:
            nonlocal next_line
            unprinted[:] = [_line(record)]
            if update:
                update(unprinted[0])
            elif time.monotonic() >= next_line:
                say(unprinted.pop())
                next_line = time.monotonic() + _SECONDS_BETWEEN_LINES

        yield report
    for line in unprinted:
        say(line)


def _line(record: "dtucker.Record") -> str:
    validation = "" if record.validation_rmse is None else f", validation {record.validation_rmse:.4g}"
    return (
        f"{record.seconds:6.1f} s  {record.stage}, iteration {record.iteration}: "
        f"training RMSE {record.train_rmse:.4g}{validation}"
    )
