"""What is noted of each iteration, and of each decision."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Record:
    """One iteration of one stage of a fit. Passes and seconds add up.

    Errors are those of the low-rank part. They are in the data's units or, where series have different units, in
    each series' standard deviations. For events, they say how far the scores of the events are from one.
    """

    stage: str
    iteration: int
    cost: float
    train_rmse: float
    validation_rmse: float | None = None
    gradient_norm: float | None = None
    inner_iterations: int = 0
    passes: int = 0
    seconds: float = 0.0


@dataclass(frozen=True)
class Choice:
    """One decision that the fit made for the user."""

    subject: str
    chosen: str
    reason: str
