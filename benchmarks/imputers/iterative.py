"""scikit-learn's IterativeImputer, which regresses each column of a table on the others in turn."""

from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.linear_model import Ridge

from benchmarks.gap_problems import GapProblem
from benchmarks.imputers.cases import Case
from benchmarks.imputers.tables import Table
from benchmarks.imputers.tuning import LARGE, Choices, Peer, Task
from dtucker.tensor.products import Array


def _choices(case: Case, problem: GapProblem) -> Choices:
    if problem.given.size > LARGE:
        return {"sweeps": (2, 4), "penalty": (100, 1000), "columns": case.regressions}
    return {"sweeps": (10, 3), "penalty": (30, 1, 300), "columns": case.regressions}


def _fill(task: Task, sweeps: int, penalty: float, columns: Table) -> Array:
    # The default, BayesianRidge, takes an SVD for each column in each sweep, and is several times slower.
    imputer = IterativeImputer(
        Ridge(penalty), max_iter=sweeps, skip_complete=True, keep_empty_features=True, random_state=0
    )
    return columns.back(imputer.fit_transform(columns.of(task.values, task.time)), task.values.shape)[task.wanted]


PEER = Peer(_choices, _fill)
