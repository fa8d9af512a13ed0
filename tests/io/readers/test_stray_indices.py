"""An index that would make a mode far longer than the data is named, with its line."""

import re
import warnings

import pandas as pd
import pytest

from dtucker import DTuckerError, DTuckerWarning, read
from dtucker.io.readers import text
from tests.io.samples import saved

LINES = [f"{i} {j} {k} {i * j + k}.5\n" for i in (1, 2, 3) for j in (1, 2, 3) for k in (1, 2)]


def with_index(index):
    return "".join(["# counts\n", *LINES[:12], "\n", f"2 {index} 1 4.5\n", *LINES[12:]])


@pytest.mark.parametrize("block_bytes", [40, 2**20])
@pytest.mark.parametrize("index", [10**8, 10**12, 2**63 - 1])
def test_a_huge_index_is_refused_with_a_remedy_that_works(index, block_bytes, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", block_bytes)
    path = saved(tmp_path, with_index(index), "a.tns")
    with pytest.raises(DTuckerError, match=f"Line 15 of .*a.tns has the index {index} in the column 'mode1'") as caught:
        read(path)
    remedy = dict(re.findall(r"\(--(\w+) (\S+)\)", str(caught.value)))
    data = read(path, **remedy | {"header": int(remedy["header"])})
    assert (data.shape, len(data)) == ((3, 4, 2), 19)


def test_a_table_of_indices_is_checked_too():
    frame = pd.DataFrame({"a": [0, 1, 10**10, 1], "b": [0, 0, 1, 1], "value": [1.5, 2.5, 3.5, 4.5]})
    with pytest.raises(DTuckerError, match=r"Row 2 .* index 10000000000 in the column 'a'.*leave out index_base"):
        read(frame, modes="a,b", index_base=0)
    assert read(frame, modes="a,b").shape == (3, 2)


def test_an_index_that_a_fit_can_hold_is_only_warned_of(tmp_path):
    with pytest.warns(DTuckerWarning, match="Line 15 .* index 2000000"):
        assert read(saved(tmp_path, with_index(2_000_000), "a.tns")).shape == (3, 2_000_000, 2)


def test_indices_that_are_all_huge_are_warned_of(tmp_path):
    with pytest.warns(DTuckerWarning, match="Line 2 .* index 1700000060 in the column 'mode0', and"):
        assert len(read(saved(tmp_path, "1700000000 1 1.5\n1700000060 2 2.5\n", "a.tns"))) == 2


def test_a_declared_shape_is_trusted(tmp_path):
    with warnings.catch_warnings(action="error"):
        data = read(saved(tmp_path, f"# shape 3 {10**12} 2\n" + with_index(10**12), "a.tns"))
    assert data.shape == (3, 10**12, 2)


@pytest.mark.parametrize("digits", [19, 5000])
def test_a_declared_size_that_no_index_can_reach_is_refused(digits, tmp_path):
    with pytest.raises(DTuckerError, match="where the sizes of the modes should be"):
        read(saved(tmp_path, f"# shape 3 {'9' * digits} 2\n" + "".join(LINES), "a.tns"))
