"""Compressed chunks and named dimensions, with zarr and xarray as independent readers."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
import zarr

import dtucker
from dtucker import control, storage
from dtucker.storage.envelope import current_folder
from dtucker.storage.folder import Folder
from dtucker.storage.location import Location
from tests.stored.make import FOLDER

STEPS = np.arange(6000) // 100


@pytest.fixture
def folder(tmp_path):
    return Folder(Location.of(tmp_path), "data")


def generation(path):
    return xr.open_datatree(path, engine="zarr", consolidated=False)[current_folder(path).name]


def check_xarray_reads(path, kind):
    tree, arrays = generation(path), storage.load(path, kind, 2)[2]
    assert arrays
    for name, array in arrays.items():
        np.testing.assert_array_equal(tree[name].values, array, strict=True)
    return tree


@pytest.mark.parametrize(
    ("array", "compressed"),
    [
        *((STEPS.astype(dtype), True) for dtype in ("bool", "uint16", "uint32", "int64", "float32", ">f8")),
        (STEPS.reshape(60, 100).T, True),
        (STEPS[:100], False),
        (STEPS[:0], False),
        (np.random.default_rng(0).normal(size=6000), False),
    ],
)
def test_an_array_is_compressed_if_that_halves_it_and_zarr_reads_it(folder, array, compressed):
    record = folder.write_array("a", array, compress=True)
    [chunk] = [name for name in (folder / "a").names() if name != "zarr.json"]
    size = len((folder / "a" / chunk).read())
    assert ("codec" in record) == compressed
    assert size <= array.nbytes / 2 if compressed else size == array.nbytes
    read = folder.read_array("a", record)
    assert read.flags.writeable and read.flags.aligned and read.dtype.name == array.dtype.name
    np.testing.assert_array_equal(read, array)
    np.testing.assert_array_equal(zarr.open_array((folder / "a").url, mode="r")[...], array)


def test_an_envelope_stays_uncompressed_so_that_release_1_reads_control_results(tmp_path):
    storage.save(tmp_path, "thing", 1, {}, {"a": STEPS})
    assert (current_folder(tmp_path) / "a/c.0").read().tobytes() == STEPS.tobytes()


def test_threads_write_the_same_bytes_again_and_read_at_once(folder):
    """A repeated task writes its shard again, and the first record must still hold."""
    array = np.arange(1_000_000) // 7

    def write_twice_and_read(name):
        record, again = (folder.write_array(name, array, compress=True) for _ in range(2))
        return "codec" in record and record == again and np.array_equal(folder.read_array(name, record), array)

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(write_twice_and_read, "abcd"))


def test_dimensions_clash_neither_in_a_group_nor_with_its_parents(tmp_path):
    shapes = {"a": (2, 2), "b": (3,), "g_a": (4,), "g/a": (5,), "g/g/a": (6, 1), "g/empty": (0, 3), "g/scalar": ()}
    storage.save(tmp_path, "thing", 1, {}, {name: np.zeros(shape, np.uint16) for name, shape in shapes.items()})
    assert check_xarray_reads(tmp_path, "thing")["g/g/a"].dims == ("g.g.a.0", "g.g.a.1")


def test_xarray_reads_shards_of_different_lengths_as_tables(tmp_path):
    generator = np.random.default_rng(0)
    coords, values = generator.integers(0, 300, (50_003, 2)), generator.normal(size=50_003)
    data = dtucker.Observations.from_coordinates(coords, values, weights=1 + coords[:, 0] % 2)
    stored, tree = data.to_zarr(tmp_path), generation(tmp_path)
    assert len({shard.count for shard in data.shards}) > 1
    assert {"codec" in record for record in stored.shards[0].load.columns.values()} == {True, False}
    for number, shard in enumerate(data.shards):
        alone = xr.open_zarr(tmp_path, group=f"{tree.name}/shard{number}", consolidated=False)
        for dataset in (alone, tree[f"shard{number}"]):
            assert dataset.sizes == {"entry": shard.count}
            for name, column in zip(["index0", "index1", "values", "weights"], shard.load().columns, strict=True):
                np.testing.assert_array_equal(dataset[name].values, column)


@pytest.mark.parametrize("sample", ["v1", "v2", "v2-local", "v2-events", "v2-counts"])
def test_xarray_reads_a_model(tmp_path, sample):
    dtucker.load(FOLDER / f"model-{sample}.zarr").save(tmp_path)
    tree = check_xarray_reads(tmp_path, "model")
    assert sample != "v2-local" or tree["shard0/values"].dims == ("entry",)


def test_xarray_reads_a_control_result(tmp_path):
    result = control.load(FOLDER / "control-v1.zarr")
    result.save(tmp_path)
    np.testing.assert_array_equal(check_xarray_reads(tmp_path, "control")["state/core"], result.state.core)
