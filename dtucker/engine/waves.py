"""Run tasks a few at a time, so that their results need not fit in memory together."""

from collections.abc import Callable, Iterator, Sequence

from dtucker.engine.interface import Engine, Result


def in_waves(tasks: Sequence[Callable[[], Result]], engine: Engine) -> Iterator[Result]:
    """The tasks' results in order, with no more of them in memory than there are workers. A lone task runs here."""
    if len(tasks) == 1:
        yield tasks[0]()
        return
    done = 0
    while done < len(tasks):
        wave = tasks[done : done + max(engine.workers, 1)]
        yield from engine.run(wave)
        done += len(wave)
