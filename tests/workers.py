from contextlib import contextmanager

from dtucker.completion.search_settings import SearchSettings

# Small data then takes the path of large data: rounds of tasks, with the longest mode's rows on the workers.
IN_ROUNDS = SearchSettings(least_entries_for_rounds=0, least_held_rows=1)


@contextmanager
def two_workers():
    """A client of two real worker processes. Not the current client, so a test has to pass it on."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def workers_in_process(count, threads=1, protocol="tcp", **options):
    """Many workers, kept cheap by living in this process. They still talk over TCP."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=count,
            threads_per_worker=threads,
            processes=False,
            protocol=protocol,
            host="127.0.0.1" if protocol == "tcp" else None,
            worker_dashboard_address="127.0.0.1:0",
            dashboard_address="127.0.0.1:0",
            memory_limit=options.pop("memory_limit", 0),
            **options,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
