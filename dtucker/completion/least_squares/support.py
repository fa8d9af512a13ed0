"""Whether the observed entries determine a model."""

import math

import numpy as np

from dtucker.completion.least_squares.family_sums import FamilySums
from dtucker.completion.least_squares.objective import Objective
from dtucker.completion.least_squares.penalties import Nuclear
from dtucker.geometry import Embedded
from dtucker.geometry.space import join, split
from dtucker.tensor.products import Array
from dtucker.tensor.tucker import Tucker

LANCZOS_STEPS = 4
THIN_SHARE = 0.05
# A change of the model with under this visibility is one that the entries leave open.
INVISIBLE = 1e-4
MOST_RECOVERY_STEPS = 200


def is_thin(objective: Objective) -> bool:
    """Whether so many entries lie in slices with under two per unknown that noise is sure to be fitted."""
    statistics = objective.sums.statistics
    return any(
        counts[counts < 2 * size].sum() > THIN_SHARE * statistics.count
        for counts, size in zip(statistics.slice_counts, objective.settings.rank, strict=True)
    )


def visibility(objective: Objective, point: Tucker) -> float:
    """The least ratio, over changes of the core, of mean square on observed entries to that on all cells.

    It is near 1 when the sample is fair to the model. A fit that goes wrong, from too few entries or too
    high a rank, grows components that hide between the observed entries, and those bring it near 0.
    """
    if isinstance(objective.sums, FamilySums):  # Its curvature varies with the rates, however fair the sample is.
        plain = Objective(objective.sums.plain, objective.settings)
        return visibility(plain, plain.scaling.point(objective.scaling.model(point)))
    # The nuclear norm's gradient holds every component, weak or strong, in equal measure.
    _, core = Nuclear(1.0, 1e-8).gradient(point.core)
    basis, products = np.empty((0, core.size)), []
    fixed = [np.zeros_like(factor) for factor in point.factors]
    for _ in range(LANCZOS_STEPS):
        fresh = core.ravel() - basis.T @ (basis @ core.ravel())
        if np.linalg.norm(fresh) <= 1e-6 * np.linalg.norm(core):
            break
        basis = np.vstack([basis, fresh / np.linalg.norm(fresh)])
        core = objective.data_gauss_newton(point, Tucker(basis[-1].reshape(point.rank), fixed)).core
        products.append(core.ravel())
    return float(np.linalg.eigvalsh(basis @ np.transpose(products))[0]) if products else 1.0


def is_supported(objective: Objective, point: Tucker, steps: int) -> bool:
    """The visibility that is required rises with the steps taken: a well-determined fit converges quickly."""
    return visibility(objective, point) >= min(0.1 + steps / 300, 0.5)


def is_determined(objective: Objective, point: Tucker) -> bool:
    """Whether every small change of the model, of core or factors, shows at the entries.

    Conjugate gradients try to recover a random change from its values there. What they cannot is invisible.
    """
    scaling = objective.scaling
    space = Embedded().at(scaling.point(scaling.model(point)))
    core, blocks = split(space.random(objective.settings.seed), space.point)
    # Rows without entries are not the solver's to determine.
    change = space.project(
        join(core, [(shares > 0) * block for shares, block in zip(scaling.shares, blocks, strict=True)])
    )

    def seen(vector: Array) -> Array:
        return space.lift(objective.data_gauss_newton(space.point, space.direction(vector)))

    # One invisible direction would hold about a hundred times this much of the change.
    enough = 0.01 / math.sqrt(space.dimension)
    lost, residual = change, seen(change)
    step, floor = residual, (0.1 * enough) ** 2 * (residual @ residual)
    for _ in range(MOST_RECOVERY_STEPS):
        # The error is known here, and never grows, so there is no need to go on once it is small.
        if (squares := residual @ residual) <= floor or lost @ lost < enough**2:
            break
        image = seen(step)
        length = squares / (step @ image)
        lost, residual = lost - length * step, residual - length * image
        step = residual + residual @ residual / squares * step
    return bool(lost @ lost < enough**2 or lost @ seen(lost) > INVISIBLE * (lost @ lost))
