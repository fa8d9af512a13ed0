"""Match the user's `features=` and `graphs=` to the positions of each mode."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from dtucker.data.modes import Mode
from dtucker.data.observations import Observations
from dtucker.errors import DTuckerError, DTuckerWarning
from dtucker.tensor.checks import check_fits_memory, real_array
from dtucker.tensor.products import Array

Matched = TypeVar("Matched")


def match_features(features: Mapping[Any, Any] | None, data: Observations) -> dict[int, Array]:
    """By mode number, a dense matrix with one row per position; NaN fills the rows that have no features."""
    return _per_mode(features, data, "features", feature_matrix)


def match_graphs(graphs: Mapping[Any, Any] | None, data: Observations) -> dict[int, sparse.csr_array]:
    """By mode number, a symmetric matrix of non-negative similarities, with an empty diagonal."""
    return _per_mode(graphs, data, "graphs", similarity_matrix)


def feature_matrix(given: Any, mode: Mode) -> Array:
    """One mode's features, from a DataFrame by label or from a dense or sparse matrix by position."""
    what = f"The features of {mode.name!r}"
    if isinstance(given, pd.Series | pd.DataFrame):
        matrix = _rows_by_label(pd.DataFrame(given), mode, what)
    else:
        if sparse.issparse(given):
            check_fits_memory(given.shape)
            given = given.toarray()
        matrix = real_array(given, what).astype(np.float64)
        if matrix.ndim not in (1, 2) or len(matrix) != mode.size:
            raise DTuckerError(
                f"{what} have shape {matrix.shape}, but the mode has {mode.size:,} positions. "
                "Give a matrix with one row per position, or a DataFrame indexed by label."
            )
        matrix = matrix.reshape(mode.size, -1)
    if np.isinf(matrix).any():
        raise DTuckerError(f"{what} hold an infinite value. Replace it with a number or with NaN.")
    gaps = np.isnan(matrix)
    if gaps.all():
        raise DTuckerError(f"{what} hold no numbers. Give at least one column of them.")
    stray = gaps & ~gaps.all(axis=1, keepdims=True)
    if stray.any():
        warnings.warn(
            f"{what} have {stray.sum():,} empty cells in rows that are otherwise filled; "
            "each was given its column's mean.",
            DTuckerWarning,
            stacklevel=2,
        )
        matrix = np.where(stray, np.nansum(matrix, axis=0) / np.maximum((~gaps).sum(axis=0), 1), matrix)
    return matrix


def similarity_matrix(given: Any, mode: Mode) -> sparse.csr_array:
    """One mode's graph. Where the two directions of an edge differ, the larger weight stands for both."""
    what = f"The graph of {mode.name!r}"
    if isinstance(given, str):
        graph = _chain(given, mode, what)
    elif isinstance(given, pd.DataFrame):
        graph = _edges_by_label(given, mode, what)
    else:
        matrix = given if sparse.issparse(given) else real_array(given, what)
        if matrix.shape != (mode.size, mode.size):
            raise DTuckerError(
                f"{what} has shape {matrix.shape}, but the mode has {mode.size:,} positions. Give a square "
                'matrix of similarities by position, a DataFrame of edges by label, or "smooth".'
            )
        graph = sparse.coo_array(matrix, dtype=np.float64)
    if not (np.isfinite(graph.data) & (graph.data >= 0)).all():
        raise DTuckerError(
            f"{what} has a negative, missing or infinite weight. Give similarities of 0 or more, not a Laplacian."
        )
    upper = sparse.triu(graph.maximum(graph.T), k=1, format="csr")
    if not upper.count_nonzero():
        raise DTuckerError(f"{what} joins no two of the mode's labels. Check its labels and weights.")
    return sparse.csr_array(upper + upper.T)


def _per_mode(given: Any, data: Observations, option: str, match: Callable[[Any, Mode], Matched]) -> dict[int, Matched]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise DTuckerError(
            f"{option}= must be a dict by mode name or number, as in {{{data.modes[0].name!r}: …}}, "
            f"not a {type(given).__name__}."
        )
    matched = {}
    for key, value in given.items():
        number = data.mode_number(key)
        if number in matched:
            raise DTuckerError(f"{option}= names the mode {data.modes[number].name!r} twice. Keep one.")
        matched[number] = match(value, data.modes[number])
    return dict(sorted(matched.items()))


def _rows_by_label(frame: pd.DataFrame, mode: Mode, what: str) -> Array:
    named = [column for column in frame.columns if str(column).casefold() == mode.name.casefold()]
    if named:
        frame = frame.set_index(named[0])
    positions = mode.positions(frame.index)
    # Row numbers would match integer labels such as film ids, and silently give each another's features.
    numbered = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None and not frame.index.start
    if numbered and mode.labels is not None and not np.array_equal(positions, np.arange(mode.size)):
        raise DTuckerError(
            f"{what} are indexed by row number. Index them by label, as in frame.set_index({mode.name!r}), "
            "or pass frame.to_numpy() if the rows are in the order of the mode's positions."
        )
    known = _known(positions, frame.index, mode, what)
    repeated = pd.Index(positions[known]).duplicated()
    if repeated.any():
        raise DTuckerError(
            f"{what} have more than one row for {str(frame.index[known][repeated][0])!r}. "
            "Combine the rows of each label, for example with groupby(level=0).mean()."
        )
    matrix = np.full((mode.size, frame.shape[1]), np.nan)
    matrix[positions[known]] = _numbers(frame[known], what)
    return matrix


def _edges_by_label(frame: pd.DataFrame, mode: Mode, what: str) -> sparse.coo_array:
    square = frame.index.astype(str).equals(frame.columns.astype(str))
    if square and (len(frame) > 3 or not isinstance(frame.index, pd.RangeIndex)):
        numbers = _numbers(frame, what)
        first, second = np.nonzero(numbers)
        frame = pd.DataFrame({0: frame.index[first], 1: frame.index[second], 2: numbers[first, second]})
    if frame.shape[1] not in (2, 3):
        raise DTuckerError(
            f"{what} has {frame.shape[1]} columns. Give one row per edge: two labels and, if you like, a "
            "weight. A table of similarities must have the same labels on its rows and its columns."
        )
    labels = pd.Index(pd.concat([frame.iloc[:, 0], frame.iloc[:, 1]]))
    positions = mode.positions(labels)
    known = _known(positions, labels, mode, what).reshape(2, -1).all(axis=0)
    weights = _numbers(frame.iloc[:, 2:], what)[:, 0] if frame.shape[1] == 3 else np.ones(len(frame))
    ends = positions.reshape(2, -1)[:, known]
    return sparse.coo_array((weights[known], tuple(ends)), shape=(mode.size, mode.size))


def _chain(shorthand: str, mode: Mode, what: str) -> sparse.coo_array:
    if shorthand != "smooth":
        raise DTuckerError(f'{what} is {shorthand!r}, but the only shorthand is "smooth".')
    order = np.arange(mode.size)
    if mode.labels is not None and pd.Index(mode.labels).dtype.kind in "iufMm":
        order = np.argsort(np.asarray(mode.labels))
    elif mode.labels is not None and not mode.ordered:
        raise DTuckerError(
            f'{what} is "smooth", but labels such as {str(mode.labels[0])!r} have no order. '
            "Give a DataFrame of edges between neighboring labels instead."
        )
    return sparse.coo_array((np.ones(mode.size - 1), (order[:-1], order[1:])), shape=(mode.size, mode.size))


def _known(positions: Array, labels: pd.Index, mode: Mode, what: str) -> Array:
    """Which labels the mode has. Others are expected, unless the two lists have little in common."""
    known = positions >= 0
    if not len(labels):
        raise DTuckerError(f"{what}: the table has no rows.")
    matches = len(np.unique(positions[known]))
    if 2 * matches < min(mode.size, labels.nunique()) or not matches:
        example = 0 if mode.labels is None else mode.labels[0]
        problem = (
            f"{what}: {matches:,} of the mode's {mode.size:,} labels were found. Check the spelling: "
            f"the mode has labels like {str(example)!r}, and the table like {str(labels[~known][0])!r}."
        )
        if not matches:
            raise DTuckerError(problem)
        warnings.warn(problem, DTuckerWarning, stacklevel=2)
    return known


def _numbers(frame: pd.DataFrame, what: str) -> Array:
    numbers = np.empty(frame.shape)
    for number, (name, column) in enumerate(frame.items()):
        try:
            numbers[:, number] = pd.to_numeric(column).to_numpy(np.float64, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise DTuckerError(
                f"{what}: column {name!r} does not hold numbers. Leave it out, or turn it into numbers "
                "with dtucker.text_features (the command: dtucker features) or pandas.get_dummies."
            ) from error
    return numbers
