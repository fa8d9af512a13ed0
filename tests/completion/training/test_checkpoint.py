"""The checkpoint as a container. tests/completion/test_complete.py resumes real fits from it."""

import errno
import json
import uuid

import numpy as np
import pytest
import scipy.sparse

from dtucker import DTuckerError, Status, Tucker
from dtucker.completion.history import Record
from dtucker.completion.training import checkpoint as format_
from dtucker.completion.training.checkpoint import Checkpoint, checkpointed

IDENTITY = {"data": "abc", "rank": (2, 3), "features": {0: np.eye(3)}, "graph": scipy.sparse.eye_array(3)}


@pytest.fixture
def saved(tmp_path):
    """The one file of a checkpoint."""
    Checkpoint(tmp_path, IDENTITY).save("fit", np.arange(1000.0))
    [file] = tmp_path.iterdir()
    return file


@pytest.mark.parametrize("remote", [False, True])
def test_states_come_back_exactly(tmp_path, remote):
    path = f"memory://{uuid.uuid4().hex}/state" if remote else tmp_path / "new" / "state"
    model = Tucker(np.full((1, 1), 1 / 3), [np.asfortranarray(np.ones((3, 1))), np.ones((2, 1))])
    plain = [None, True, 2**70, 0.1, float("inf"), "é", (1, [2]), {(0, 1): Status.STALLED}, Record("a", 1, 2, 3)]
    writer = Checkpoint(path, IDENTITY)
    for stage, state in (("rank 2", "old"), ("rank 2", plain), ("Rank/2", model)):
        writer.save(stage, state)

    reader = Checkpoint(path, IDENTITY)
    assert repr(reader.take("rank 2")) == repr(plain)
    assert np.array_equal(reader.take("Rank/2").to_dense(), model.to_dense())
    assert (reader.take("rank 2"), reader.take("rank 3"), writer.take("rank 2")) == (None, None, None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": "abd"}, "data was 'abc' and is now 'abd'"),
        ({"rank": (2, 4)}, r"rank was \[2, 3\] and is now \[2, 4\]"),
        ({"features": {0: 2 * np.eye(3)}}, "features 0 was 'array of 3 × 3"),
        ({"graph": scipy.sparse.eye_array(3, k=1)}, "graph"),
        ({"ridge": 0.5}, "ridge was None"),
    ],
)
def test_another_fit_is_refused_with_the_difference(saved, change, message):
    before = saved.read_bytes()
    with pytest.raises(DTuckerError, match=f"belongs to another fit: {message}"):
        Checkpoint(saved.parent, IDENTITY | change)
    assert saved.read_bytes() == before


def test_an_option_that_a_later_release_adds_does_not_matter_while_unset(saved):
    assert Checkpoint(saved.parent, IDENTITY | {"new": None}).take("fit")[-1] == 999


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda data: data[:-40], lambda data: data[:4000] + b"x" + data[4001:]]
)
def test_a_damaged_file_is_named(saved, damage):
    saved.write_bytes(damage(saved.read_bytes()))
    with pytest.raises(DTuckerError, match=f"{saved.name} is damaged"):
        Checkpoint(saved.parent, IDENTITY).take("fit")


def test_a_newer_format_is_refused(saved, monkeypatch):
    monkeypatch.setattr(format_, "VERSION", 0)
    with pytest.raises(DTuckerError, match=r"version 2.*Upgrade"):
        Checkpoint(saved.parent, IDENTITY)


def test_a_full_disk_leaves_the_earlier_state(saved, monkeypatch):
    def fill(file, **_):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "savez", fill)
    with pytest.raises(DTuckerError, match="disk is full"):
        Checkpoint(saved.parent, IDENTITY).save("fit", 0)
    assert list(saved.parent.iterdir()) == [saved]
    assert Checkpoint(saved.parent, IDENTITY).take("fit")[-1] == 999


def test_only_the_drafts_of_a_killed_driver_are_swept_up(saved):
    for name in (f".partial-a/{saved.name}", ".partial-b/table.csv", "notes/mine.txt"):
        (saved.parent / name).parent.mkdir()
        (saved.parent / name).touch()
    Checkpoint(saved.parent, IDENTITY)
    assert {path.name for path in saved.parent.iterdir()} == {saved.name, ".partial-b", "notes"}


@pytest.mark.parametrize("below", ["", "deeper"])
def test_a_path_that_cannot_be_a_folder_is_refused_at_once(saved, below):
    with pytest.raises(DTuckerError, match="is a file"):
        Checkpoint(saved / below, IDENTITY)


def test_only_registered_classes_go_in_or_come_out(saved):
    with pytest.raises(TypeError, match="checkpointed"):
        Checkpoint(saved.parent, IDENTITY).save("fit", object())
    with pytest.raises(ValueError, match="already stands for"):
        checkpointed("record")(dict)
    with np.load(saved) as arrays:
        manifest = json.loads(arrays["manifest"].tobytes()) | {"state": {"class": "unknown", "fields": {}}}
    np.savez(saved, manifest=np.frombuffer(json.dumps(manifest).encode(), np.uint8))
    with pytest.raises(DTuckerError, match="is damaged or unreadable"):
        Checkpoint(saved.parent, IDENTITY).take("fit")
