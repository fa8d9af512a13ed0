"""The fitted model: its attributes and its public methods."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from dtucker.completion.history import Choice, Record
from dtucker.completion.likelihoods import Family
from dtucker.completion.model import fold_in as folding
from dtucker.completion.model import prediction, similar, top
from dtucker.completion.model.batches import Fitted
from dtucker.completion.model.checking import anomalies
from dtucker.completion.model.checking import evaluation as evaluating
from dtucker.completion.model.checking.evaluation import Evaluation
from dtucker.completion.model.checking.verdict import untrusted
from dtucker.completion.model.filling import cubes, gaps
from dtucker.completion.model.filling.fill_options import FillOptions
from dtucker.completion.model.queries import check_level
from dtucker.completion.model.store import read_model, write_model
from dtucker.completion.predictors.estimate import Estimate
from dtucker.data.modes import Mode
from dtucker.engine import OptionalClient
from dtucker.errors import DTuckerWarning
from dtucker.io import ReadOptions, open_queries
from dtucker.notebook import summary_table
from dtucker.solvers.status import Status
from dtucker.storage import PathLike
from dtucker.tensor.products import Array
from dtucker.tensor.tucker import Tucker


class Model:
    """A low-rank Tucker model of some data, from `dtucker.complete` or `dtucker.load`.

    Dates, coordinates and places near those of the training data are interpolated or forecast. Any other
    label that was not seen in training is treated as the average label of its mode, and a warning says
    how many there were.

    Attributes
    ----------
    modes : tuple of Mode
        The name, size and labels of each mode.
    status : Status
        Why the fit stopped.
    history : tuple of Record
        One record per iteration; ``pandas.DataFrame(model.history)`` is a table of them.
    choices : tuple of Choice
        What the fit chose for itself, and why.
    summary : dict
        The fit's `entries`, `repeated`, `mean`, `train_rmse`, `method`, `likelihood`, `seconds`, `value_name` and
        `notes`, and the data's `fingerprint`. `series` has the errors and the range of fills of each series, worst
        first. A model of events has no `series`, and None for `train_rmse`.
    evaluation : Evaluation or None
        The last result of `evaluate`. It is saved with the model, and shown in its report.

    Examples
    --------
    >>> import dtucker
    >>> model = dtucker.complete("examples/stations.csv", rank=3, method="bayes")
    >>> model.shape, model.rank
    ((12, 28, 24), (3, 3, 3))
    >>> [mode.name for mode in model.modes]
    ['station', 'day', 'hour']
    """

    def __init__(
        self,
        estimate: Estimate,
        modes: Sequence[Mode],
        status: Status,
        history: Sequence[Record],
        choices: Sequence[Choice],
        summary: Mapping[str, Any],
        evaluation: Evaluation | None = None,
    ) -> None:
        self._estimate, self.modes, self.status = estimate, tuple(modes), status
        self.history, self.choices = tuple(history), tuple(choices)
        self.summary, self.evaluation = dict(summary), evaluation

    @property
    def core(self) -> Array:
        """The core, of shape `rank`. With the factors it gives the predictions, unless `to_tensorly` warns."""
        return self._estimate.tucker.core

    @property
    def factors(self) -> list[Array]:
        """One matrix with orthonormal columns per mode, of shape ``(shape[mode], rank[mode])``."""
        return list(self._estimate.tucker.factors)

    @property
    def rank(self) -> tuple[int, ...]:
        """The shape of the core."""
        low_rank = self._estimate.low_rank
        return tuple(map(min, low_rank.rank or low_rank.core.shape, low_rank.shape))

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of each mode."""
        return self._estimate.low_rank.shape

    @property
    def converged(self) -> bool:
        """Whether the fit met its own stopping rule. If not, ``status.message`` says why."""
        return self.status.converged

    def predict(self, queries: Any, *, client: OptionalClient = None, **reading: Any) -> Array:
        """Predict the value of each queried cell.

        Parameters
        ----------
        queries : array, DataFrame, dict, file or Observations
            Integers of shape (count, order) are positions. A table has a column of labels for each mode; in
            a dict, a single label stands for a whole column. `Observations` ask about their own cells, in
            the order of their `to_coordinates`.
        client : distributed.Client, optional
            The workers that pass over a large input. By default the current client, or else threads.
        **reading
            Options of `dtucker.read`, for a file or a table of queries.

        Returns
        -------
        ndarray of shape (count,)
            One prediction for each query, in the data's units.

        Examples
        --------
        >>> import dtucker
        >>> model = dtucker.complete("examples/stations.csv", rank=3, method="bayes")
        >>> model.predict({"station": "Docks", "day": "2024-03-05", "hour": [8, 9]}).shape
        (2,)
        >>> model.predict([[3, 1, 8]]).shape  # by position
        (1,)
        """
        return prediction.predict_all(fitted_of(self), queries, None, reading, client)["prediction"]

    def interval(
        self, queries: Any, level: float = 0.9, *, client: OptionalClient = None, **reading: Any
    ) -> tuple[Array, Array]:
        """Give a prediction interval for a new measurement of each queried cell. It includes the noise.

        Parameters
        ----------
        queries : array, DataFrame, dict, file or Observations
            The cells, as for `Model.predict`.
        level : float
            The probability that the measurement lies in its interval, between 0 and 1.
        client : distributed.Client, optional
            The workers that pass over a large input. By default the current client, or else threads.
        **reading
            Options of `dtucker.read`, for a file or a table of queries.

        Returns
        -------
        low, high : ndarray of shape (count,)
            The ends of each query's interval.

        References
        ----------
        Lei et al. (2018). Distribution-free predictive inference for regression.

        Examples
        --------
        >>> import dtucker
        >>> model = dtucker.complete("examples/stations.csv", rank=3, method="bayes")
        >>> cell = {"station": "Docks", "day": "2024-03-05", "hour": 8}
        >>> low, high = model.interval(cell, level=0.9)
        >>> (low < model.predict(cell)) & (model.predict(cell) < high)
        array([ True])
        """
        columns = prediction.predict_all(fitted_of(self), queries, check_level(level), reading, client)
        return columns["low"], columns["high"]

    def write_predictions(
        self,
        queries: Any,
        out: PathLike,
        *,
        level: float | None = None,
        overwrite: bool = False,
        client: OptionalClient = None,
        **reading: Any,
    ) -> int:
        """Write the table of queries with a column "prediction", in bounded memory.

        Parameters
        ----------
        queries : array, DataFrame, dict, file or Observations
            The cells, as for `Model.predict`.
        out : path or URL
            The file to write. Its ending sets the format.
        level : float, optional
            Adds the columns "low" and "high": the ends of each interval at this level.
        overwrite : bool
            Whether to replace `out` if it exists.
        client : distributed.Client, optional
            The workers that pass over a large input. By default the current client, or else threads.
        **reading
            Options of `dtucker.read`, for a file or a table of queries.

        Returns
        -------
        int
            The number of rows written.

        Examples
        --------
        >>> import dtucker
        >>> model = dtucker.complete("examples/stations.csv", rank=3, method="bayes")
        >>> rows = model.write_predictions("examples/queries.csv", "predictions.csv", level=0.9)
        >>> import pandas as pd
        >>> list(pd.read_csv("predictions.csv").columns)
        ['station', 'day', 'hour', 'prediction', 'low', 'high']
        """
        level = None if level is None else check_level(level)
        return prediction.write_predictions(fitted_of(self), queries, out, level, overwrite, reading, client)

    def rmse(self, test: Any, *, client: OptionalClient = None, **reading: Any) -> float:
        """Measure the root-mean-square error on test entries. This is much cheaper than `Model.evaluate`.

        Parameters
        ----------
        test : Observations, or anything that `dtucker.read` takes
            The entries. They are matched to the model by label.
        client : distributed.Client, optional
            The workers that pass over a large input. By default the current client, or else threads.
        **reading
            Options of `dtucker.read`, for `test`.

        Returns
        -------
        float
            The error in the data's units, weighted if the entries have weights.

        Examples
        --------
        >>> import dtucker
        >>> train, test = dtucker.read("examples/stations.csv").split(0.2)
        >>> model = dtucker.complete(train, rank=3, method="bayes")
        >>> model.rmse(test) < 10
        True
        """
        return evaluating.root_mean_square_error(fitted_of(self), test, reading, client)

    def evaluate(self, test: Any, *, train: Any = None, client: OptionalClient = None, **reading: Any) -> Evaluation:
        """Measure errors, baselines and the coverage of intervals on test entries.

        A model of events is judged by its rankings instead.

        Parameters
        ----------
        test : Observations, or anything that `dtucker.read` takes
            Entries that the model was not fitted to. They are matched to it by label.
        train : Observations, or anything that `dtucker.read` takes, optional
            The training entries. With them, the baselines include a model of biases alone, and rankings leave them out.
        client : distributed.Client, optional
            The workers that pass over a large input. By default the current client, or else threads.
        **reading
            Options of `dtucker.read`, for `test` and `train`.

        Returns
        -------
        Evaluation
            The measurements. The model also keeps them, as its ``evaluation``.

        Examples
        --------
        >>> import dtucker
        >>> train, test = dtucker.read("examples/stations.csv").split(0.2)
        >>> model = dtucker.complete(train, rank=3, method="bayes")
        >>> found = model.evaluate(test, train=train)
        >>> found.rmse < found.baselines["biases"] < found.baselines["mean"]
        True
        >>> 0.85 < found.coverage[0.9] < 0.95
        True
        """
        self.evaluation = evaluating.evaluate(fitted_of(self), test, train, reading, client)
        return self.evaluation

    def fill(
        self,
        source: Any,
        out: PathLike | None = None,
        *,
        add_rows: bool | None = None,
        unsupported: str = "fill",
        max_gap: Any = None,
        flag: bool = False,
        level: float | None = None,
        overwrite: bool = False,
        client: OptionalClient = None,
        **reading: Any,
    ) -> Any:
        """Give `source` back with this model's predictions in its gaps. Unlike `dtucker.fill`, it makes no new fit.

        If the source's known cells are not the training data, those of new labels are folded in for this call, and
        a model that interpolates uses them all.

        Parameters
        ----------
        source : array, DataArray, Dataset, DataFrame or file
            The data with gaps. It is not changed.
        out : path or URL, optional
            A file to write the result to, in bounded memory. Its ending sets the format.
        add_rows : bool, optional
            Whether a table gains a row for each combination of labels that it lacks. By default it does only if
            it has no blank values to fill.
        unsupported : {"fill", "blank"}
            What becomes of gaps of which the data says nothing. By default they are filled, with a warning.
        max_gap : int, str, timedelta, or a dict of these by mode, optional
            The longest run of gaps in time to fill: steps, or a duration such as ``"6h"``.
        flag : bool
            Whether to add ``<value>_filled``, which is true for predictions.
        level : float, optional
            Adds ``<value>_low`` and ``<value>_high``: the limits of each prediction's interval at this level.
        overwrite : bool
            Whether to replace `out` if it exists.
        client : distributed.Client, optional
            The workers that pass over a large input. By default the current client, or else threads.
        **reading
            Options of `dtucker.read`, for `source`.

        Returns
        -------
        object
            None if `out` is given. Otherwise the source's own kind, as from `dtucker.fill`.

        Raises
        ------
        DTuckerError
            If the model does not explain the source's known cells, or those of one of its labels.

        Examples
        --------
        >>> import dtucker
        >>> model = dtucker.complete("examples/stations.csv", rank=3, method="bayes")
        >>> filled = model.fill("examples/stations.csv", level=0.9)
        >>> list(filled.columns[3:]), filled["passengers"].hasnans
        (['passengers', 'passengers_low', 'passengers_high'], False)
        """
        options = FillOptions(add_rows, unsupported, max_gap, flag, level)
        opened = open_queries(source, self.modes, ReadOptions.of(reading), self.summary["value_name"], client)
        found = gaps.Gaps(opened, out, options, overwrite, client)
        return found.fill(found.before_model(fitted_of(self))).result

    def top(
        self,
        mode: str | int,
        queries: Any = None,
        k: int = 10,
        *,
        exclude: Any = None,
        among: Any = None,
        client: OptionalClient = None,
        **reading: Any,
    ) -> pd.DataFrame:
        """For each query, list the `k` labels of `mode` with the highest predictions.

        Parameters
        ----------
        mode : str or int
            The name or number of the mode whose labels are ranked.
        queries : dict, DataFrame, file or array, optional
            Labels of some other modes, such as ``{"userId": [1, 2]}``. Modes that are left out are averaged
            over. An integer array holds positions in all the other modes.
        k : int
            The most labels in each list.
        exclude : Observations, or anything that `dtucker.read` takes, optional
            Known entries. A label is left out if it has an entry with all of the query's labels.
        among : list of labels, optional
            The only labels of `mode` to choose from, such as the items in stock.
        client : distributed.Client, optional
            The workers that pass over a large input. By default the current client, or else threads.
        **reading
            Options of `dtucker.read`, for `exclude`.

        Returns
        -------
        DataFrame
            The query's labels, then "place" (from 1), the label of `mode`, and "prediction".

        Examples
        --------
        >>> import dtucker
        >>> model = dtucker.complete("examples/stations.csv", rank=3, method="bayes")
        >>> busiest = model.top("hour", {"station": ["Docks", "Forum"]}, k=3)
        >>> list(busiest.columns), len(busiest)
        (['station', 'place', 'hour', 'prediction'], 6)
        """
        return top.top_labels(fitted_of(self), mode, queries, k, exclude, among, reading, client)

    def similar(self, mode: str | int, label: Any, k: int = 10, *, among: Any = None) -> pd.DataFrame:
        """List the `k` other labels of `mode` whose slices the model predicts most like that of `label`.

        Parameters
        ----------
        mode : str or int
            The mode's name, or its number from 0.
        label : a label, or a list of them
            The labels to find others like.
        k : int
            The most labels in each list.
        among : list of labels, optional
            The only labels to choose from.

        Returns
        -------
        DataFrame
            The label that was asked about as "like", then "place" (from 1), the label of `mode`, and "similarity":
            a cosine, which is nearer to zero the less is known of either label.

        Examples
        --------
        >>> import dtucker
        >>> model = dtucker.complete("examples/stations.csv", rank=3, method="bayes")
        >>> alike = model.similar("station", "Docks", k=3)
        >>> list(alike.columns), len(alike)
        (['like', 'place', 'station', 'similarity'], 3)
        """
        return similar.similar_labels(fitted_of(self), mode, label, k, among)

    def fold_in(
        self,
        data: Any = None,
        *,
        mode: str | int | None = None,
        features: Mapping[str | int, Any] | None = None,
        **reading: Any,
    ) -> "Model":
        """Add the new labels of `data` or `features` without a new fit. No other prediction changes.

        Parameters
        ----------
        data : Observations, or anything that `dtucker.read` takes, optional
            Entries of new labels, such as a new user's ratings. They must fit in memory.
        mode : str or int, optional
            The name or number of the only mode to add labels to. By default, any mode.
        features : dict, optional
            As for `dtucker.complete`, for modes that were fitted with features. A new label that has
            features and no entries is predicted from its features alone.
        **reading
            Options of `dtucker.read`, for `data`.

        Returns
        -------
        Model
            A new model that also knows those labels. This one is not changed.

        Examples
        --------
        >>> import dtucker
        >>> model = dtucker.complete("examples/stations.csv", rank=3, method="bayes")
        >>> larger = model.fold_in("examples/new_station.csv")
        >>> model.shape, larger.shape
        ((12, 28, 24), (13, 28, 24))
        """
        estimate, modes, notes = folding.fold_in(fitted_of(self), data, mode, features, reading)
        summary = {**self.summary, "notes": [*self.summary["notes"], *notes]}
        return Model(estimate, modes, self.status, self.history, self.choices, summary, self.evaluation)

    def anomalies(self, data: Any, k: int = 20, *, client: OptionalClient = None, **reading: Any) -> pd.DataFrame:
        """List the `k` entries of `data` that the model expects least, beginning with the most surprising.

        Parameters
        ----------
        data : Observations, or anything that `dtucker.read` takes
            The entries to check. They may be those that the model was fitted to.
        k : int
            The most entries to list.
        client : distributed.Client, optional
            The workers that pass over a large input. By default the current client, or else threads.
        **reading
            Options of `dtucker.read`, for `data`.

        Returns
        -------
        DataFrame
            The labels, then "value", "expected", the limits "low" and "high" of the 90% interval, and "score": the
            signed distance from the expected value, in standard deviations of that cell's error.

        Examples
        --------
        >>> import dtucker
        >>> model = dtucker.complete("examples/stations.csv", rank=3, method="bayes")
        >>> import pandas as pd
        >>> table = pd.read_csv("examples/stations.csv")
        >>> table.loc[0, "passengers"] = 900
        >>> model.anomalies(table, k=1)[["station", "hour", "value"]]
           station  hour  value
        0  Airport     0  900.0
        """
        return anomalies.least_expected(fitted_of(self), data, k, reading, client)

    def to_xarray(self) -> Any:
        """Predict every cell. This needs the extra ``xarray``.

        Returns
        -------
        xarray.DataArray
            The predictions, with the labels as coordinates. It is lazy if it is large.

        Examples
        --------
        >>> import dtucker
        >>> model = dtucker.complete("examples/stations.csv", rank=3, method="bayes")
        >>> model.to_xarray().dims
        ('station', 'day', 'hour')
        """
        return cubes.all_cells(estimate_of(self), self.modes, self.summary["value_name"])

    def to_tensorly(self) -> Any:
        """Export the core and factors to TensorLy.

        Returns
        -------
        tensorly.tucker_tensor.TuckerTensor
            The low-rank part of the model.

        Warns
        -----
        DTuckerWarning
            If a transform, a blend or bounds make the predictions differ from that tensor.
        """
        return self._exported().to_tensorly()

    def to_pyttb(self) -> Any:
        """Export the core and factors to pyttb.

        Returns
        -------
        pyttb.ttensor
            The low-rank part of the model.

        Warns
        -----
        DTuckerWarning
            If a transform, a blend or bounds make the predictions differ from that tensor.
        """
        return self._exported().to_pyttb()

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the model atomically, for `dtucker.load`.

        A model that interpolates or has a local field is saved with its training entries.

        Parameters
        ----------
        path : path or URL
            The Zarr folder to write.
        overwrite : bool
            Whether to replace the folder if it exists.

        Examples
        --------
        >>> import dtucker
        >>> model = dtucker.complete("examples/stations.csv", rank=3, method="bayes")
        >>> model.save("model.zarr")
        """
        write_model(fitted_of(self), path, overwrite)

    def __dtucker_fitted__(self) -> Fitted:
        """A hook for the rest of the package, behind `fitted_of`. A plain name would be public, and fixed for good."""
        return Fitted(
            self._estimate.as_available(),
            self.modes,
            self.status,
            self.history,
            self.choices,
            self.summary,
            self.evaluation,
        )

    def __repr__(self) -> str:
        modes = " × ".join(f"{mode.name} {mode.size:,}" for mode in self.modes)
        return f"<Model of {modes}, rank {self.rank}, {self.status.value}>"

    def _repr_html_(self) -> str:
        facts = {
            "rank": " × ".join(map(str, self.rank)),
            "method": self.summary["method"],
            "converged": f"{'yes' if self.converged else 'no'}: {self.status.message}",
        }
        series, held_out = self._estimate.series, self.evaluation
        if self._estimate.feedback:
            if held_out:
                facts["test NDCG@10"] = f"{held_out.ndcg:.3f} (popularity: {held_out.popularity_ndcg:.3f})"
        elif series and series.different_units:
            if held_out:
                facts["test error"] = f"{held_out.relative_error:.3g} of the typical value's, on average over series"
        else:
            facts["training RMSE"] = f"{self.summary['train_rmse']:.4g} on {self.summary['entries']:,} entries"
            if held_out:
                facts["test RMSE"] = f"{held_out.rmse:.4g} (the mean: {held_out.baselines['mean']:.4g})"
        if named := untrusted(self.summary.get("series", [])):
            facts["do not trust"] = named
        return summary_table(f"dtucker model of {self.summary['value_name']}", facts, self.modes)

    def _exported(self) -> Tucker:
        if not self._estimate.linear or self._estimate.is_bounded_somewhere():
            warnings.warn(
                f"The core and factors describe {self._described()} (see "
                "model.choices), not the predictions. For those, use model.predict or model.to_xarray.",
                DTuckerWarning,
                stacklevel=3,
            )
        return self._estimate.tucker

    def _described(self) -> str:
        if isinstance(likelihood := self._estimate.likelihood, Family):
            return likelihood.modeled
        return "transformed values, or values before blending and bounds"


def load(path: PathLike) -> Model:
    """Read a model that `Model.save` or ``dtucker complete`` wrote.

    Parameters
    ----------
    path : path or URL
        The model's Zarr folder.

    Returns
    -------
    Model
        The model as it was saved.

    Examples
    --------
    >>> import dtucker
    >>> model = dtucker.complete("examples/stations.csv", rank=3, method="bayes")
    >>> model.save("model.zarr")
    >>> dtucker.load("model.zarr").rank
    (3, 3, 3)
    """
    return Model(*read_model(path))


def fitted_of(model: Model) -> Fitted:
    return model.__dtucker_fitted__()


def estimate_of(model: Model) -> Estimate:
    return fitted_of(model).estimate
