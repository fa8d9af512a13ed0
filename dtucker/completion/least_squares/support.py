"""Whether the observed entries pin a model down."""

import numpy as np

from dtucker.completion.least_squares.objective import Objective
from dtucker.completion.least_squares.penalties import Nuclear
from dtucker.tensor.tucker import Tucker

LANCZOS_STEPS = 4
LEAST_VISIBILITY = 0.1


def visibility(objective: Objective, point: Tucker) -> float:
    """The least ratio, over changes of the core, of mean square on observed entries to that on all cells.

    It is near 1 when the sample is fair to the model. A fit that goes wrong, from too few entries or too
    high a rank, grows components that hide between the observed entries, and those bring it near 0.
    """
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


def is_supported(objective: Objective, point: Tucker) -> bool:
    return visibility(objective, point) >= LEAST_VISIBILITY
