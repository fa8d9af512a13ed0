"""Why an iteration stopped."""

from enum import StrEnum


class Status(StrEnum):
    """Why an iteration stopped. Each member is a string, such as ``"early-stopped"``.

    Attributes
    ----------
    CONVERGED : "converged"
        The tolerance was met.
    EARLY_STOPPED : "early-stopped"
        The validation error stopped falling, and the best iterate was kept. This counts as converged.
    MAX_ITERATIONS : "max-iterations"
        The iteration limit came before the tolerance.
    STALLED : "stalled"
        No step made further progress.
    TIME_LIMIT : "time-limit"
        The time budget ran out.
    INTERRUPTED : "interrupted"
        A signal such as Ctrl-C ended the iteration, and the best iterate so far was kept.

    Examples
    --------
    >>> from dtucker import Status
    >>> Status("early-stopped").converged, Status.TIME_LIMIT.message
    (True, 'the time budget ran out; allow more time')
    """

    CONVERGED = "converged"
    EARLY_STOPPED = "early-stopped"
    MAX_ITERATIONS = "max-iterations"
    STALLED = "stalled"
    TIME_LIMIT = "time-limit"
    INTERRUPTED = "interrupted"

    @property
    def converged(self) -> bool:
        """Whether the iteration met its own stopping rule, so that going on would not help."""
        return self in (Status.CONVERGED, Status.EARLY_STOPPED)

    @property
    def message(self) -> str:
        """What happened and, if it fell short, what to do."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.CONVERGED: "the tolerance was met",
    Status.EARLY_STOPPED: "the validation error stopped falling, and the best iterate was kept",
    Status.MAX_ITERATIONS: "the iteration limit came before the tolerance; allow more iterations",
    Status.STALLED: "no step made further progress; loosen the tolerance or lower the rank",
    Status.TIME_LIMIT: "the time budget ran out; allow more time",
    Status.INTERRUPTED: "it was interrupted, and the best iterate so far was kept",
}
