from contextlib import contextmanager


@contextmanager
def two_workers():
    """A client of two real worker processes. Not the current client, so a test has to pass it on."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
