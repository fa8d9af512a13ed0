"""What is noted of each iteration, and of each decision."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Record:
    """One iteration of one stage of a fit. Errors are in the data's units; passes and seconds add up."""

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
