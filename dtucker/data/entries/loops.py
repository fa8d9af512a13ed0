"""How to loop over many rows: in blocks with NumPy, or compiled."""

from collections.abc import Iterator
from types import ModuleType

BLOCK = 32_768
# Below this many rows, NumPy is done long before Numba would have loaded.
COMPILED_ROWS = 400_000


def compiled_for(rows: int) -> ModuleType | None:
    """The module of compiled loops, if there are enough rows to be worth it."""
    if rows < COMPILED_ROWS:
        return None
    from dtucker.data.entries import compiled

    return compiled


def blocks(count: int) -> Iterator[slice]:
    """Runs of rows that are short enough for their temporaries to stay in cache."""
    return (slice(start, start + BLOCK) for start in range(0, count, BLOCK))
