"""Whether the observed entries determine a model."""

import numpy as np

from dtucker.completion.least_squares.family_sums import FamilySums
from dtucker.completion.least_squares.objective import Objective
from dtucker.completion.least_squares.penalties import Nuclear
from dtucker.tensor.tucker import Tucker

LANCZOS_STEPS = 4
THIN_SHARE = 0.05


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
