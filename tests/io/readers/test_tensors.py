"""Arrays, cubes and lists of coordinates, checked against the libraries that write them."""

import gzip
import shutil

import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
import pyttb
import scipy.io
import scipy.sparse
import sparse
import xarray as xr
import zarr

from dtucker import DTuckerError, DTuckerWarning, read
from dtucker.io import ReadOptions, cube_like, write_cube
from dtucker.io.read import open_source
from dtucker.io.readers import archives, labeled
from tests.io.samples import dense, saved

CUBE = np.arange(24.0).reshape(2, 3, 4) / 4
CUBE[0, 1, 2] = CUBE[1, 0] = np.nan
KNOWN = ~np.isnan(CUBE)
FULL = np.where(KNOWN, CUBE, 40_000.125)  # past what the packed files below can hold
FROSTT = "".join(f"{i + 1} {j + 1} {k + 1} {CUBE[i, j, k]}\n" for i, j, k in np.argwhere(KNOWN))
PACKED = {"rain": {"dtype": "int16", "scale_factor": 0.25, "add_offset": 2.0, "_FillValue": -99}}


def dataset():
    coords = {"time": pd.to_datetime(["2024-01-01", "2024-02-01"]), "site": ["b", "a", "007"], "depth": [3.5, 2, 1, 0]}
    rain = xr.DataArray(CUBE, coords, name="rain", attrs={"units": "mm"})
    return xr.Dataset({"rain": rain, "height": ("site", [1, 2, 3])}, attrs={"title": "Synthetic"})


def write_mat73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["x"] = CUBE.T
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_zipped_zarr(path):
    dataset().to_zarr(path.with_name("inner.zarr"), consolidated=False)
    shutil.move(shutil.make_archive(path, "zip", path.parent, "inner.zarr"), path)


def sptensor():
    return pyttb.sptensor(np.argwhere(KNOWN), CUBE[KNOWN][:, None], CUBE.shape)


FILES = {
    "x.npy": lambda path: np.save(path, CUBE),
    "x.npz": lambda path: np.savez(path, x=CUBE, steps=np.arange(3)),
    "sparse.npz": lambda path: sparse.save_npz(path, sparse.COO(np.nonzero(KNOWN), CUBE[KNOWN], CUBE.shape)),
    "x.mat": lambda path: scipy.io.savemat(path, {"x": CUBE, "title": "a", "steps": np.arange(3)}),
    "new.mat": write_mat73,
    "toolbox.mat": lambda path: scipy.io.savemat(
        path, {"x": {"subs": np.argwhere(KNOWN) + 1, "vals": CUBE[KNOWN], "size": CUBE.shape}}
    ),
    "x.nc": lambda path: dataset().to_netcdf(path, engine="h5netcdf", encoding=PACKED),
    "classic.nc": lambda path: dataset().to_netcdf(path, engine="scipy", encoding=PACKED),
    "unwritten.nc": lambda path: (
        dataset().fillna(9.969209968386869e36).to_netcdf(path, encoding={"rain": {"_FillValue": None}})
    ),
    "x.zarr": lambda path: dataset().to_zarr(path, encoding=PACKED, consolidated=False),
    "old.zarr": lambda path: dataset().to_zarr(path, encoding=PACKED, zarr_format=2),
    "plain.zarr": lambda path: zarr.create_array(path, data=np.where(KNOWN, CUBE, -9), fill_value=-9),
    "zipped": write_zipped_zarr,
    "x.tns": lambda path: path.write_text("# a comment\n\n" + FROSTT.replace(" ", "\t") + "\n# the end"),
    "utf16.tns": lambda path: path.write_bytes(FROSTT.replace("\n", " \r\n").encode("utf-16")),
    "extended.tns": lambda path: path.write_text("3 19\n2 3 4\n" + FROSTT),
    "frostt.txt": lambda path: path.write_text(FROSTT),
    "sptensor.tns": lambda path: pyttb.export_data(sptensor(), str(path)),
    "tensor.txt": lambda path: pyttb.export_data(pyttb.tensor(CUBE), str(path)),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_is_recognized_by_its_content_also_when_gzipped(name, tmp_path):
    FILES[name](path := tmp_path / name)
    np.testing.assert_array_equal(dense(read(path)), CUBE)
    if path.is_file() and name not in ("zipped", "x.tns", "extended.tns"):
        np.testing.assert_array_equal(dense(read(saved(tmp_path, gzip.compress(path.read_bytes()), "download"))), CUBE)


def test_arrays_of_every_kind_give_the_same_entries():
    masked = np.ma.masked_array(np.nan_to_num(CUBE), ~KNOWN)
    stored = sparse.COO(np.nonzero(KNOWN), CUBE[KNOWN], CUBE.shape)
    sources = [CUBE, CUBE.astype(">f4"), CUBE.tolist(), masked, da.from_array(CUBE, 2), da.from_array(masked, 2)]
    sources += [dataset(), dataset()["rain"].chunk(2), stored, stored.asformat("gcxs"), sptensor(), pyttb.tensor(CUBE)]
    sources += [xr.DataArray(stored), zarr.array(CUBE)]
    assert {read(source).fingerprint for source in sources} == {read(CUBE).fingerprint}
    np.testing.assert_array_equal(dense(read(np.where(KNOWN, CUBE, -0.1).astype("f4"), missing=-0.1)), CUBE)


def test_a_stored_zero_is_data_and_an_absent_entry_is_not():
    matrix = scipy.sparse.csr_array(([0.0, 2.0], ([0, 1], [1, 0])), shape=(2, 3))
    np.testing.assert_array_equal(dense(read(matrix)), [[np.nan, 0, np.nan], [2, np.nan, np.nan]])


def test_coordinates_become_labels_in_their_own_order():
    data = read(dataset(), modes="site,TIME,depth")
    assert (data.value_name, list(data.modes[0].labels)) == ("rain", ["b", "a", "007"])
    np.testing.assert_array_equal(dense(data), CUBE.transpose(1, 0, 2))


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.coo_array])
def test_matrix_market(symmetry, form, tmp_path):
    lower = np.tril(np.arange(1.0, 10).reshape(3, 3))
    matrix = lower + {"general": 3, "symmetric": 1, "skew-symmetric": -1}[symmetry] * lower.T
    scipy.io.mmwrite(tmp_path / "x.mtx", form(matrix), comment="two\nlines", symmetry=symmetry)
    np.testing.assert_array_equal(np.nan_to_num(dense(read(tmp_path / "x.mtx"))), matrix)


def test_a_pattern_matrix_has_ones(tmp_path):
    path = saved(tmp_path, "%%MatrixMarket\u00a0matrix coordinate pattern general\n2 2 1\n2 1\n", "x.mtx")
    np.testing.assert_array_equal(dense(read(path)), [[np.nan, np.nan], [1, np.nan]])


def test_an_index_base_that_contradicts_the_format_is_pointed_out(tmp_path):
    path = saved(tmp_path, "1 0 5\n2 1 6\n", "x.tns")
    with pytest.warns(DTuckerWarning, match="mode 1 is read as counting from 0"):
        assert read(path).shape == (2, 2)
    assert read(path, index_base=0).shape == (3, 2)
    with pytest.raises(DTuckerError, match=r"Line 1 .* below the first index"):
        read(path, index_base=1)
    with pytest.warns(DTuckerWarning, match="all modes are read as counting from 0"):
        data = read(saved(tmp_path, "sptensor\n2\n3 2\n2\n1 0 5\n2 1 6\n", "x.tns"))
    assert data.to_coordinates()[0].tolist() == [[1, 0], [2, 1]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 1 5\n1 2 5\n2 6\n1 3 5\n", "Line 3 .* has 2 numbers"),
        ("1 1 5\n1.5 2 5\n", "Line 2 .* not an index"),
        ("1 1 5\n-1 2 5\n", "Line 2 .* below the first index"),
        ("1 1 5\n1 2 5\nx 2 5\n", "Line 3 .* not an index"),
        ("1 " * 40 + "5\n", "from 2 to 16 modes, but .*x.tns has 40"),
        ("sptensor\n2\n2 2\n3\n1 1 5\n", "declares 3 entries but holds 1"),
        ("sptensor\n2\n2 2\n1\n1 3 5\n", "Line 5 .* past the last index, 2"),
        ("sptensor\n3\n2 2\n1\n1 1 5\n", "the sizes of 3 modes"),
        ("tensor\n2\n2 2\n1\n2\n", "declares 4 values but holds 2"),
        ("%%MatrixMarket matrix coordinate complex general\n1 1 1\n1 1 1 1\n", "only real matrices can be read"),
    ],
)
def test_bad_coordinate_files(content, message, tmp_path):
    with pytest.raises(DTuckerError, match=message):
        read(saved(tmp_path, content, "x.tns"))


def test_bad_arrays(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([[{}, {}]]))
    np.savez(tmp_path / "two.npz", a=CUBE, b=CUBE)
    cases = [
        (tmp_path / "objects.npy", {}, "objects.npy holds pickled objects"),
        (tmp_path / "two.npz", {}, r"'a' \(2 × 3 × 4\), 'b'.*--variable"),
        (tmp_path / "two.npz", {"variable": "c"}, "no variable 'c'"),
        (saved(tmp_path, b"CDF\x01" + bytes(3), "cut.nc"), {}, "cut.nc is damaged, or is not NetCDF"),
        (np.ones(3), {}, r"from 2 to 16 modes, but the array has the shape \(3,\)"),
        (CUBE * 1j, {}, "must hold real numbers, not complex128"),
        (CUBE, {"modes": "a,b"}, "has 3 modes; modes=.* gives each its own name"),
        (CUBE, {"missing": "none of it"}, "--missing. is a number, not 'none of it'"),
        (CUBE, {"decimal": ","}, "--decimal. does not apply to an array"),
        (object(), {}, "Cannot read a object. Pass a path"),
    ]
    for source, options, message in cases:
        with pytest.raises(DTuckerError, match=message):
            read(source, **options)


def test_a_tns_file_keeps_the_values_and_the_shape(tmp_path):
    data = read(np.pad(CUBE / 3, (0, 1), constant_values=np.nan))
    data.to_tns(tmp_path / "x.tns.gz")
    assert read(tmp_path / "x.tns.gz").fingerprint == data.fingerprint
    assert sorted(np.loadtxt(tmp_path / "x.tns.gz").tolist())[1] == [1, 1, 2, 0.25 / 3]


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("name", ["x.npy", "x.npz", "x.mat", "x.nc", "classic.nc", "x.zarr", "old.zarr", "plain.zarr"])
def test_a_filled_cube_is_written_in_its_own_format(name, lazy, tmp_path, monkeypatch):
    for module in (archives, labeled) if lazy else ():
        monkeypatch.setattr(module, "LAZY_CELLS", 8)
    FILES[name](path := tmp_path / name)
    cube = open_source(path, ReadOptions())
    assert isinstance(cube.array, da.Array) == (lazy and path.suffix not in (".npz", ".mat"))
    write_cube(cube, np.where(np.isnan(cube.array), FULL, cube.array), out := tmp_path / f"filled{path.suffix}")
    np.testing.assert_array_equal(dense(read(out)), FULL)
    if cube.coordinates:
        with xr.open_dataset(out, **{"consolidated": False} if out.is_dir() else {}) as written:
            xr.testing.assert_identical(written, dataset().fillna(FULL.max()))
    elif name == "x.npz":
        assert list(np.load(out)["steps"]) == [0, 1, 2]


def test_workers_read_a_large_cube_from_its_file(tmp_path, monkeypatch, client):
    for module, name in ((archives, "x.npy"), (labeled, "x.nc"), (labeled, "classic.nc"), (labeled, "x.zarr")):
        monkeypatch.setattr(module, "LAZY_CELLS", 8)
        FILES[name](tmp_path / name)
        np.testing.assert_array_equal(dense(read(tmp_path / name, client=client)), CUBE)


@pytest.mark.parametrize("name", ["x.csv", "x.parquet", "x.tns", "x.npy.gz", "x.mat", "x.nc", "x.zarr"])
def test_a_cube_can_be_written_in_another_format(name, tmp_path):
    cube = open_source(xr.DataArray(CUBE, {"a": [5, 6], "b": list("xyz"), "c": range(4)}), ReadOptions())
    write_cube(cube, da.from_array(FULL, 2), tmp_path / name)
    np.testing.assert_array_equal(dense(read(tmp_path / name)), FULL)


def test_a_filled_array_has_the_kind_of_its_input():
    expected = dataset().fillna(FULL.max())
    turned = open_source(dataset()["rain"], ReadOptions(modes="site,time,depth"))
    xr.testing.assert_identical(cube_like(turned, FULL.transpose(1, 0, 2)), expected["rain"])
    xr.testing.assert_identical(cube_like(open_source(dataset(), ReadOptions()), FULL), expected)
    assert np.ma.isMaskedArray(cube_like(open_source(np.ma.masked_invalid(CUBE), ReadOptions()), FULL))
    assert cube_like(open_source(pyttb.tensor(CUBE), ReadOptions()), FULL).isequal(pyttb.tensor(FULL))


@pytest.mark.filterwarnings("error::DeprecationWarning")
def test_a_sparse_matlab_matrix_keeps_its_stored_entries(tmp_path):
    scipy.io.savemat(tmp_path / "x.mat", {"x": scipy.sparse.csc_array([[0, 2.5, 0], [4, 0, 0]])})
    data = read(tmp_path / "x.mat")
    coords, values = data.to_coordinates()[:2]
    assert data.shape == (2, 3)
    assert dict(zip(map(tuple, coords), values, strict=True)) == {(0, 1): 2.5, (1, 0): 4}
