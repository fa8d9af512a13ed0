"""`dtucker.complete` as a scikit-learn regressor, for pipelines, cross-validation and grid searches."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dtucker.completion.complete import complete
from dtucker.data.modes import default_modes
from dtucker.data.observations import Observations
from dtucker.errors import DTuckerError, import_extra
from dtucker.io.read import read
from dtucker.solvers.interrupts import passing_on_ctrl_c
from dtucker.tensor.products import Array
from dtucker.tensor.ranks import MAX_ORDER

# Before the imports below, so that a missing scikit-learn is reported with its install command.
import_extra("sklearn", "sklearn", "dtucker.sklearn")

from sklearn.base import BaseEstimator, RegressorMixin  # noqa: E402
from sklearn.utils import Tags, check_array, check_consistent_length, column_or_1d  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["TuckerCompleter"]


class TuckerCompleter(RegressorMixin, BaseEstimator):
    """Predict a cell's value from its labels, with a low-rank Tucker model.

    A sample is one entry of the tensor: `X` has one column of labels per mode, and `y` holds the values.
    A label that `fit` has not seen is treated as the average label of its mode, with a warning.

    Parameters
    ----------
    rank : int or sequence of int, optional
        The shape of the core. By default, it is chosen on a part of the training entries.
    method, likelihood : str
        How to fit, and what kind of number the values are, as for `dtucker.complete`.
    ridge : float
        The weight of a penalty on the model's squared norm. Above 0, it selects least squares.
    features, graphs : dict, optional
        Side information by mode, as for `dtucker.complete`. Modes are named after the columns of `X`, and can be
        given by number.
    bins : dict, optional
        As for `dtucker.read`: the width of a time column's bins, such as ``{"timestamp": "7D"}``.
    shape : sequence of int, optional
        With it, `X` holds 0-based positions in a tensor of this shape instead of labels. Every fold of a
        cross-validation then has the same modes, as matrices of `features` and `graphs` need.
    validation : float, optional
        The fraction of the training entries by which the fit stops early and makes its choices.
    tol, max_iterations, time_budget : number, optional
        When to stop, as for `dtucker.complete`.
    seed : int
        The seed of the splits and of the random start.
    series, bounds, local : optional
        The mode of series in different units, the possible values, and whether neighbors are blended in, as for
        `dtucker.complete`.

    Attributes
    ----------
    model_ : dtucker.Model
        The fitted model, with its factors, history and choices.
    n_features_in_ : int
        The order of the tensor.
    feature_names_in_ : array of str
        The names of the modes, if `X` was a DataFrame.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn.model_selection import train_test_split
    >>> from dtucker.sklearn import TuckerCompleter
    >>> table = pd.read_csv("examples/stations.csv").dropna()
    >>> labels, values = table[["station", "day", "hour"]], table["passengers"]
    >>> X, X_test, y, y_test = train_test_split(labels, values, random_state=0)
    >>> TuckerCompleter(rank=3, method="bayes").fit(X, y).score(X_test, y_test) > 0.95
    True
    """

    def __init__(
        self,
        rank: int | Sequence[int] | None = None,
        *,
        method: str = "auto",
        ridge: float = 0.0,
        features: Mapping[str | int, Any] | None = None,
        graphs: Mapping[str | int, Any] | None = None,
        bins: Mapping[str, str] | None = None,
        shape: Sequence[int] | None = None,
        validation: float | None = None,
        tol: float | None = None,
        max_iterations: int | None = None,
        time_budget: float | None = None,
        seed: int = 0,
        series: str | int | None = "auto",
        bounds: Any = "auto",
        local: str | bool = "auto",
        likelihood: str = "auto",
    ) -> None:
        self.rank, self.method, self.ridge = rank, method, ridge
        self.features, self.graphs, self.bins, self.shape = features, graphs, bins, shape
        self.validation, self.tol, self.max_iterations = validation, tol, max_iterations
        self.time_budget, self.seed = time_budget, seed
        self.series, self.bounds, self.local, self.likelihood = series, bounds, local, likelihood

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the entries whose labels are the rows of `X`.

        Ctrl-C leaves the best model so far in `model_`, and then raises KeyboardInterrupt.

        Parameters
        ----------
        X : DataFrame or array of shape (count, order)
            A column of labels for each mode, or of positions if ``shape`` was given.
        y : array of shape (count,)
            The value of each entry.
        sample_weight : array of shape (count,), optional
            The weight of each entry's squared error.

        Returns
        -------
        TuckerCompleter
            This estimator, fitted.
        """
        validate_data(self, X, y, skip_check_array=True)
        table = self._table(X)
        values = column_or_1d(_numbers(y, "y"), warn=True)
        weights = None if sample_weight is None else column_or_1d(_numbers(sample_weight, "sample_weight"))
        check_consistent_length(table, values, weights)
        if weights is not None and not weights.any():
            raise DTuckerError("Every sample_weight is zero. Give some entries a positive weight.")
        if not 2 <= (order := table.shape[1]) <= MAX_ORDER:
            raise DTuckerError(f"X has {order} feature(s). Give from 2 to {MAX_ORDER} columns of labels.")
        options = self.get_params(deep=False)
        del options["bins"], options["shape"]
        with passing_on_ctrl_c():  # Or a search would score the unfinished model, and go on to the next.
            self.model_ = complete(self._observations(table, values, weights), **options)
        return self

    def predict(self, X: Any) -> Array:
        """Predict the value of each row's cell.

        Parameters
        ----------
        X : DataFrame or array of shape (count, order)
            The cells, with the columns that `fit` was given.

        Returns
        -------
        ndarray of shape (count,)
            One prediction for each row.
        """
        queries = self._queries(X)
        return self.model_.predict(queries)

    def predict_interval(self, X: Any, level: float = 0.9) -> tuple[Array, Array]:
        """Give a prediction interval for a new measurement of each row's cell.

        Parameters
        ----------
        X : DataFrame or array of shape (count, order)
            The cells, with the columns that `fit` was given.
        level : float
            The probability that the measurement lies in its interval, between 0 and 1.

        Returns
        -------
        low, high : ndarray of shape (count,)
            The ends of each row's interval.
        """
        queries = self._queries(X)
        return self.model_.interval(queries, level)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = True
        # scikit-learn's yardstick is a regression on ten continuous columns, which is no table of labels.
        tags.regressor_tags.poor_score = True
        return tags

    def _table(self, X: Any) -> pd.DataFrame:
        """Each column keeps its own type, which one array could not do for ids beside dates."""
        if isinstance(X, pd.DataFrame):
            return X
        return pd.DataFrame(check_array(X, dtype=None, estimator=self, input_name="X")).infer_objects()

    def _queries(self, X: Any) -> Any:
        check_is_fitted(self)
        table = self._table(X)
        validate_data(self, X, reset=False, skip_check_array=True)
        if self.shape is not None:
            return table.to_numpy()
        return table.set_axis([mode.name for mode in self.model_.modes], axis="columns")

    def _observations(self, table: pd.DataFrame, values: Array, weights: Array | None) -> Observations:
        if self.shape is not None:
            if self.bins:
                raise DTuckerError("bins applies to labels, and with shape X holds positions. Leave one out.")
            return Observations.from_coordinates(table.to_numpy(), values, self.shape, weights)
        modes = list(getattr(self, "feature_names_in_", default_modes(table.shape[1])))
        value, weight = (_unused(name, modes) for name in ("value", "weight"))
        columns = {value: values} if weights is None else {value: values, weight: weights}
        table = table.set_axis(modes, axis="columns").assign(**columns)
        return read(table, modes=modes, value=value, weight=None if weights is None else weight, bins=self.bins)


def _numbers(given: ArrayLike, name: str) -> Array:
    return check_array(given, ensure_2d=False, dtype=np.float64, input_name=name)


def _unused(name: str, taken: Sequence[str]) -> str:
    return _unused(name + "_", taken) if name in map(str.casefold, taken) else name
