from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from dtucker.cli import main


def run(line):
    return CliRunner().invoke(main, line.split())


@pytest.fixture(autouse=True)
def fitted(tmp_path, monkeypatch):
    """A model of a synthetic matrix in which 0 marks a gap, and the values of those gaps."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    matrix, gaps = np.outer(1 + rng.random(12), 1 + rng.random(9)), rng.random((12, 9)) < 0.3
    np.save("known.npy", np.where(gaps, 0, matrix))
    np.save("gaps.npy", np.where(gaps, matrix, 0))
    assert run("complete known.npy --missing 0 --rank 1 --method cg --out model.zarr").exit_code == 0


def test_the_model_alone_gives_a_page_with_a_slice_of_its_input():
    assert "written to  model.html" in run("report model.zarr/").stdout
    page = Path("model.html").read_text(encoding="utf-8")
    assert "One slice of the data" in page and "No entries were held out" in page and "known.npy" in page
    again = run("report model.zarr")
    assert again.exit_code == 2 and "model.html already exists" in again.stderr


def test_an_input_that_has_moved_can_be_named():
    Path("known.npy").rename("moved.npy")
    result = run("report model.zarr")
    assert result.exit_code == 0 and "cannot be read again; see --data" in result.stderr
    assert run("report model.zarr --data moved.npy --test gaps.npy --missing 0 --overwrite").exit_code == 0
    page = Path("model.html").read_text(encoding="utf-8")
    assert "One slice of the data" in page and f"On {np.count_nonzero(np.load('gaps.npy'))} held-out" in page


def test_options_with_nothing_to_apply_to_are_refused():
    result = run("report model.zarr --missing 0")
    assert result.exit_code == 2 and "--test and --data" in result.stderr
