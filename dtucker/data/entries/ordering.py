"""The lexicographic order of rows, for any number and size of modes."""

from collections.abc import Sequence

import numpy as np

from dtucker.data.entries.loops import blocks, compiled_for
from dtucker.tensor.products import Array


def sorted_order(indices: Sequence[Array], measures: Sequence[Array]) -> Array:
    """What `numpy.lexsort` gives for the indices and then the measures, the first being the most significant.

    Sorting numbers is much faster than finding their order, so each row's number is packed into the low bits of a
    key. The leading bits of its indices fill the rest. Only rows whose keys then tie need a full comparison.
    """
    row_bits = len(indices[0]).bit_length()
    keys, unused = _keys(indices, 64 - row_bits)
    if compiled := compiled_for(len(keys)):
        compiled.radix_sort(keys, row_bits + unused, 64)
    else:
        keys.sort()
    tied = np.zeros(len(keys) + 1, dtype=bool)
    for block in blocks(len(keys) - 1):
        tied[1:-1][block] = (keys[1:][block] ^ keys[:-1][block]) < np.uint64(2**row_bits)
    keys &= np.uint64(2**row_bits - 1)
    order = keys.view(np.int64)
    places = np.flatnonzero(tied[1:] | tied[:-1])
    rows = order[places]
    order[places] = rows[np.lexsort([column[rows] for column in reversed([*indices, *measures])])]
    return order


def _keys(indices: Sequence[Array], room: int) -> tuple[Array, int]:
    """The keys, and how many of the `room` bits above the row's number were not needed."""
    count, fields = len(indices[0]), []
    for index in indices:
        if count and room:
            low = index.min()
            bits = int(index.max() - low).bit_length()
            kept = min(bits, room)
            room -= kept
            fields.append((index, low, bits - kept, np.uint64(room + count.bit_length())))
    keys = np.arange(count, dtype=np.uint64)
    for block in blocks(count):
        for index, low, dropped, shift in fields:
            keys[block] |= ((index[block] - low) >> dropped).astype(np.uint64) << shift
    return keys, room
