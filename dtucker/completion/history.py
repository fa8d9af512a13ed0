"""What is noted of each iteration, and of each decision."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Record:
    """One iteration of one stage of a fit, as in ``Model.history``.

    Errors are those of the low-rank part. They are in the data's units or, where series have different units, in
    each series' standard deviations. For events, they say how far the scores of the events are from one.

    Attributes
    ----------
    stage : str
        The name of the stage. It is for people to read, and may change between releases.
    iteration : int
        The number of the iteration within its stage.
    cost : float
        What the stage minimizes: the negative evidence lower bound under learned priors, and else the scaled loss.
    train_rmse : float
        The root-mean-square error on the entries that the stage fits.
    validation_rmse : float or None
        The same on held-out entries, if the stage has any.
    gradient_norm : float or None
        The norm of the Riemannian gradient. Only the least-squares solvers have one.
    inner_iterations : int
        The inner iterations of this step of the trust region or of Newton's method.
    passes : int
        The passes over the entries since the fit began.
    seconds : float
        The time since the fit began.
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
    """One decision that the fit made for the user, as in ``Model.choices``.

    The wording is for people to read, and may change between releases.

    Attributes
    ----------
    subject : str
        What was decided, such as "rank" or "method".
    chosen : str
        The outcome.
    reason : str
        Why it was chosen.
    """

    subject: str
    chosen: str
    reason: str
