"""Arrays with a row for each position of a long mode, whose blocks stay on the workers or in a store until needed."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate, pairwise
from operator import itemgetter
from typing import Any, Protocol

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from dtucker.engine.interface import Engine
from dtucker.engine.shares import total
from dtucker.engine.threads import ThreadEngine
from dtucker.tensor.products import Array

# Work on a tall array is divided at its blocks, but into runs of no fewer rows than this.
_SHORTEST_RUN = 2**13


class Blocks(Protocol):
    """Rows that lie elsewhere."""

    @property
    def step(self) -> int:
        """They are fetched this many at a time."""

    def read(self, start: int, stop: int) -> Array: ...


class Tall(NDArrayOperatorsMixin, ABC):
    """A read-only array of floats. A slice of rows is lazy, and other indices fetch only the blocks that they meet.

    Any other use, pickling included, fetches all rows. So code that knows only NumPy gets the right answer too.
    """

    shape: tuple[int, ...]
    dtype = np.dtype(np.float64)

    @property
    @abstractmethod
    def edges(self) -> list[int]:
        """Where its blocks begin and end."""

    @property
    @abstractmethod
    def engine(self) -> Engine | None:
        """The one whose workers have its rows."""

    @abstractmethod
    def cut(self, start: int, stop: int) -> "Tall": ...

    @abstractmethod
    def whole(self) -> Array: ...

    @abstractmethod
    def sorted_rows(self, rows: Array) -> Array: ...

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def nbytes(self) -> int:
        return self.dtype.itemsize * int(np.prod(self.shape))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Any:
        rows, *rest = index if isinstance(index, tuple) else (index,)
        if isinstance(rows, slice) and rows.step is None and all(isinstance(each, slice | None) for each in rest):
            start, stop, _ = rows.indices(len(self))
            run = self.cut(start, max(start, stop))
            return by_rows(itemgetter((slice(None), *rest)), run) if rest else run
        if not isinstance(rows, np.ndarray | np.integer | int):
            return self.whole()[index]
        rows = np.flatnonzero(rows) if np.asarray(rows).dtype == bool else np.asarray(rows, np.int64)
        if rows.size and not (-len(self) <= rows.min() and rows.max() < len(self)):
            raise IndexError(f"a row lies outside the {len(self)} of this array")
        used, places = np.unique(np.where(rows < 0, rows + len(self), rows), return_inverse=True)
        return self.sorted_rows(used)[(places.reshape(rows.shape), *rest)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.whole(), dtype, copy=copy or None)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(each, Tall) for each in options.get("out", ())):
            raise TypeError("a tall array is read-only")
        return getattr(ufunc, method)(*map(fetched, inputs), **options)

    def __getattr__(self, name: str) -> Any:
        if name not in ("T", "any", "astype", "copy", "max", "mean", "min", "sum"):
            raise AttributeError(name)
        return getattr(self.whole(), name)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self.whole(),)


@dataclass(frozen=True, eq=False)
class Fetched(Tall):
    """The rows of some `Blocks` from `start` on."""

    blocks: Blocks
    shape: tuple[int, ...]
    start: int = 0
    held_by: Engine | None = None

    @property
    def edges(self) -> list[int]:
        step = self.blocks.step
        return [0, *range(step - self.start % step, len(self), step), len(self)]

    @property
    def engine(self) -> Engine | None:
        return self.held_by

    def cut(self, start: int, stop: int) -> Tall:
        return replace(self, shape=(stop - start, *self.shape[1:]), start=self.start + start)

    def whole(self) -> Array:
        return self.blocks.read(self.start, self.start + len(self)) if len(self) else np.empty(self.shape)

    def sorted_rows(self, rows: Array) -> Array:
        found, rows = np.empty((len(rows), *self.shape[1:])), rows + self.start
        firsts = np.flatnonzero(np.diff(rows // self.blocks.step, prepend=-1))
        for low, high in pairwise([*firsts, len(rows)]):
            found[low:high] = self.blocks.read(int(rows[low]), int(rows[high - 1]) + 1)[rows[low:high] - rows[low]]
        return found


@dataclass(frozen=True, eq=False)
class Stacked(Tall):
    """Arrays, tall or not, one below the other."""

    parts: Sequence[Any]

    @cached_property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return self._starts[-1], *self.parts[0].shape[1:]

    @property
    def edges(self) -> list[int]:
        pairs = zip(self._starts, self.parts, strict=False)
        return sorted({start + edge for start, part in pairs for edge in _edges(part)})

    @property
    def engine(self) -> Engine | None:
        return _engine(self.parts)

    def cut(self, start: int, stop: int) -> Tall:
        runs = zip(pairwise(self._starts), self.parts, strict=True)
        parts = [part[max(start - low, 0) : stop - low] for (low, high), part in runs if low < stop and start < high]
        return Stacked(parts or [np.empty((0, *self.shape[1:]))])

    def whole(self) -> Array:
        if len(self.parts) == 1:
            return fetched(self.parts[0])
        found = np.empty(self.shape)
        for (start, stop), part in zip(pairwise(self._starts), self.parts, strict=True):
            found[start:stop] = fetched(part)
        return found

    def sorted_rows(self, rows: Array) -> Array:
        runs = zip(np.split(rows, np.searchsorted(rows, self._starts[1:-1])), self._starts, self.parts, strict=False)
        found = [part[own - start] for own, start, part in runs if len(own)]
        return np.concatenate([np.empty((0, *self.shape[1:])), *found])

    @cached_property
    def _starts(self) -> list[int]:
        return list(accumulate(map(len, self.parts), initial=0))


@dataclass(frozen=True, eq=False)
class Derived(Tall):
    """The result of `by_rows`."""

    function: Callable[..., Array]
    inputs: Sequence[Any]
    shape: tuple[int, ...]

    @property
    def edges(self) -> list[int]:
        return sorted({edge for each in self.inputs for edge in _edges(each)})

    @property
    def engine(self) -> Engine | None:
        return _engine(self.inputs)

    def cut(self, start: int, stop: int) -> Tall:
        return Derived(self.function, [each[start:stop] for each in self.inputs], (stop - start, *self.shape[1:]))

    def whole(self) -> Array:
        return self.function(*map(fetched, self.inputs))

    def sorted_rows(self, rows: Array) -> Array:
        return self.function(*(each[rows] for each in self.inputs))


@dataclass(frozen=True)
class _Repeated:
    value: float
    step: int

    def read(self, start: int, stop: int) -> Array:
        return np.full(stop - start, self.value)


def repeated(value: float, count: int) -> Tall:
    return Fetched(_Repeated(value, count), (count,))


def fetched(array: Any) -> Any:
    """A tall array in memory, and anything else as it is."""
    return array.whole() if isinstance(array, Tall) else array


def by_rows(function: Callable[..., Array], *arrays: Any) -> Any:
    """Apply a function that makes each row from the same row of its arguments. It is lazy if one of them is tall."""
    return derived(function, *arrays) if any(isinstance(each, Tall) for each in arrays) else function(*arrays)


def derived(function: Callable[..., Array], *arrays: Any) -> Tall:
    """As `by_rows`, and always lazy."""
    sample = function(*(np.ones((1, *each.shape[1:]), each.dtype) for each in arrays))
    return Derived(function, arrays, (len(arrays[0]), *sample.shape[1:]))


def scaled(array: Any, scales: Array) -> Any:
    """Each row times its scale."""
    # Equal scales need not travel with the rows.
    if isinstance(array, Tall) and scales.min() == scales.max():
        return by_rows(partial(np.multiply, scales[0]), array)
    return by_rows(np.multiply, array, scales[:, None])


def times(array: Any, matrix: Array) -> Any:
    return by_rows(partial(_times, matrix), array)


def stacked(parts: Sequence[Any]) -> Any:
    return Stacked(parts) if any(isinstance(each, Tall) for each in parts) else np.concatenate(parts)


def sum_rows(function: Callable[..., Any], *arrays: Any) -> Any:
    """Add up a function of runs of rows, each where those rows are."""
    if not any(isinstance(each, Tall) for each in arrays):
        return function(*arrays)
    edges = [0]
    for edge in sorted({edge for each in arrays for edge in _edges(each)}):
        if edge - edges[-1] >= _SHORTEST_RUN and len(arrays[0]) - edge >= _SHORTEST_RUN:
            edges.append(edge)
    runs = pairwise([*edges, len(arrays[0])])
    tasks = [partial(_sum_of_rows, function, [each[start:stop] for each in arrays]) for start, stop in runs]
    return total((_engine(arrays) or ThreadEngine()).run(tasks))


def triangle(array: Any, among: Array | None = None) -> Array:
    """The R of the QR decomposition of all rows, or of those where `among` is true."""
    return sum_rows(_Triangle.of, array, *([] if among is None else [among])).matrix


@dataclass(frozen=True)
class _Triangle:
    """That of stacked rows follows from those of the parts."""

    matrix: Array

    @classmethod
    def of(cls, rows: Array, among: Any = slice(None)) -> "_Triangle":
        return cls(np.asarray(np.linalg.qr(rows[among], mode="r")))

    def __add__(self, other: "_Triangle") -> "_Triangle":
        return self.of(np.vstack([self.matrix, other.matrix]))


def _times(matrix: Array, rows: Array) -> Array:
    return rows @ matrix


def _sum_of_rows(function: Callable[..., Any], arrays: Sequence[Any]) -> Any:
    return function(*map(fetched, arrays))


def _edges(array: Any) -> list[int]:
    return array.edges if isinstance(array, Tall) else [0, len(array)]


def _engine(arrays: Sequence[Any]) -> Engine | None:
    return next((engine for each in arrays if isinstance(each, Tall) and (engine := each.engine)), None)
