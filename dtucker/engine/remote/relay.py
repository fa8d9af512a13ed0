"""A long task that reports to the driver as it goes, and that the driver can ask to stop."""

import pickle
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from distributed import Event, Queue, get_client

from dtucker.engine.interface import Link, Result
from dtucker.engine.remote.cluster import Cluster
from dtucker.engine.remote.tasks import name_of

# Seconds between two looks at the other side.
_POLL = 0.05


def run_linked(cluster: Cluster, work: Callable[[Link], Result], link: Link) -> Result:
    name = f"dtucker-{uuid.uuid4().hex}"
    task = cluster.task(name_of(work), partial(_linked, work, name, link.should_stop()))
    with cluster.connected():
        queue, stop = Queue(name, cluster.client), Event(name, cluster.client)
    reported = 0

    def report(first: int, reports: list[Any]) -> None:
        nonlocal reported
        # A task that has lost its worker begins again, and repeats its reports.
        for each in reports[max(reported - first, 0) :]:
            reported += 1
            link.report(each)

    try:
        cluster.submit([task])
        while not cluster.has_ended(task, _POLL):
            cluster.wait_for_a_worker()
            with cluster.connected():
                batches = queue.get(batch=True)
            for batch in batches:
                report(*pickle.loads(batch))
            if link.should_stop():
                stop.set()
        result, reports = task.result()
        report(0, reports)
        return result
    finally:
        # The event then stays set, since Dask cannot end a task that is running.
        with suppress(Exception), cluster.connected():
            stop.clear() if task.future is None or task.future.done() else stop.set()
            queue.close()
        task.release()


def _linked(work: Callable[[Link], Result], name: str, stopped: bool) -> tuple[Result, list[Any]]:
    queue, stop = Queue(name, get_client()), Event(name, get_client())
    reports: list[Any] = []
    sent, looked = 0, time.monotonic()

    def should_stop() -> bool:
        nonlocal sent, looked, stopped
        if not stopped and time.monotonic() - looked > _POLL:
            if sent < len(reports):
                queue.put(pickle.dumps((sent, reports[sent:])))
            sent, stopped, looked = len(reports), stop.is_set(), time.monotonic()
        return stopped

    try:
        return work(Link(reports.append, should_stop)), reports
    finally:
        queue.close()
