import errno

import pytest

from dtucker import DTuckerError, storage


def test_a_file_appears_whole_or_not_at_all(tmp_path):
    path = tmp_path / "deep" / "out.csv"
    with storage.atomic_file(path) as temporary:
        temporary.write_text("first")
        assert not path.exists()
    with pytest.raises(DTuckerError, match="already exists"):
        storage.check_file(path, overwrite=False)
    with pytest.raises(DTuckerError, match="the disk is full"), storage.atomic_file(path, True) as temporary:
        temporary.write_text("sec")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert [file.read_text() for file in path.parent.iterdir()] == ["first"]


def test_a_plain_zarr_folder_is_replaced_whole(tmp_path):
    for name in ("old", "new"):
        with storage.atomic_file(tmp_path / "cube.zarr", overwrite=True) as temporary:
            temporary.mkdir()
            (temporary / "zarr.json").write_text("{}")
            (temporary / name).touch()
    assert {path.name for path in tmp_path.rglob("*")} == {"cube.zarr", "zarr.json", "new"}


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "real.csv").write_text("old")
    (tmp_path / "link.csv").symlink_to(tmp_path / "real.csv")
    with storage.atomic_file(tmp_path / "link.csv", overwrite=True) as temporary:
        temporary.write_text("new")
    assert (tmp_path / "real.csv").read_text() == "new"


def test_a_file_never_replaces_a_folder_or_a_model(tmp_path):
    storage.save(tmp_path / "model.zarr", "model", 1, {}, {})
    for path, message in [(tmp_path / "model.zarr", "of kind 'model'"), (tmp_path, "never overwritten")]:
        with pytest.raises(DTuckerError, match=message):
            storage.check_file(path, overwrite=True)
