"""Stores and models in a bucket of an S3 server that these tests start on loopback."""

import json

import fsspec
import numpy as np
import pandas as pd
import pytest

import dtucker
from dtucker import DTuckerError, storage
from dtucker.io import ReadOptions
from dtucker.io.ingest.ingest import ingest
from dtucker.io.read import open_source
from tests.workers import two_workers


def settings(endpoint):
    """With these, no library looks for credentials or a server anywhere else."""
    options = {"endpoint_url": endpoint, "key": "test", "secret": "test"}
    return {**options, "client_kwargs": {"region_name": "eu-west-1"}}


@pytest.fixture(scope="module")
def s3():
    server = pytest.importorskip("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    options = settings(f"http://127.0.0.1:{server.get_host_and_port()[1]}")
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"FSSPEC_S3": json.dumps(options), "NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"}.items():
            patch.setenv(name, value)
        patch.setitem(fsspec.config.conf, "s3", options)
        system = fsspec.filesystem("s3")
        system.mkdir("bucket")
        yield system
    server.stop()


@pytest.fixture
def client(s3):
    """Workers that inherit the settings from the environment, so that one that restarts has them too."""
    with two_workers() as client:
        assert list(client.run(lambda: fsspec.config.conf.get("s3")).values()) == [fsspec.config.conf["s3"]] * 2
        yield client


@pytest.fixture
def table():
    coords = np.argwhere(np.random.default_rng(0).random((12, 10, 8)) < 0.7)
    return pd.DataFrame(coords, columns=list("abc")).assign(value=np.prod(1 + coords / 10, axis=1))


def test_workers_ingest_and_fit_in_a_bucket(s3, client, table):
    s3.pipe("bucket/in/one.csv", table[:300].to_csv(index=False).encode())
    s3.pipe("bucket/in/two.csv", table[300:].to_csv(index=False).encode())
    source = open_source("s3://bucket/in/*.csv", ReadOptions())
    ingest(source, "s3://bucket/entries.zarr", client=client)
    assert not [key for key in s3.find("bucket") if "scratch" in key or "partial" in key]
    data = dtucker.read("s3://bucket/entries.zarr")
    pd.testing.assert_frame_equal(data.to_frame(), dtucker.read(table).to_frame())

    train, test = data.split(0.2, client=client)
    dtucker.complete(train, 1, method="cg", client=client).save("s3://bucket/model.zarr")
    assert dtucker.load("s3://bucket/model.zarr").rmse(test) < 1e-4


def test_a_store_in_a_bucket_is_replaced_and_checked_as_on_a_disk(s3, table):
    url = "s3://bucket/checked.zarr"
    dtucker.read(table).to_zarr(url)
    objects = len(s3.find(url))
    with pytest.raises(DTuckerError, match="already exists"):
        dtucker.read(table).to_zarr(url)
    data = dtucker.read(table[:100]).to_zarr(url, overwrite=True)
    assert (len(data.to_frame()), len(s3.find(url))) == (100, objects)
    s3.rm(s3.glob(f"{url}/*/shard0/values/c.0"))
    with pytest.raises(DTuckerError, match=r"values/c\.0 is missing"):
        data.to_frame()


def test_a_file_goes_into_a_bucket(s3):
    with storage.atomic_file("s3://bucket/out.csv") as temporary:
        temporary.write_text("a,b")
    assert s3.cat("bucket/out.csv") == b"a,b"


def test_a_plain_store_in_a_bucket_is_replaced(s3):
    for chunks in (["c/0", "c/1"], ["c/0"]):
        with storage.atomic_file("s3://bucket/plain/cube.zarr", overwrite=True) as temporary:
            (temporary / "c").mkdir(parents=True)
            for name in [*chunks, "zarr.json"]:
                (temporary / name).write_text(str(len(chunks)))
    s3.invalidate_cache()
    assert s3.cat(s3.find("bucket/plain")) == {f"bucket/plain/cube.zarr/{name}": b"1" for name in ("c/0", "zarr.json")}


def test_a_missing_bucket_is_named_and_not_created(s3, table):
    with pytest.raises(DTuckerError, match=r"Cannot write s3://absent/.*bucket does not exist"):
        dtucker.read(table).to_zarr("s3://absent/entries.zarr")
    assert s3.ls("", refresh=True) == ["bucket"]
