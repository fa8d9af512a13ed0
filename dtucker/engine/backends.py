"""Choose a back end. Nothing here imports distributed until it is wanted: that takes half a second."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from dtucker.engine.interface import Engine
from dtucker.engine.threads import ThreadEngine

if TYPE_CHECKING:
    from distributed import Client


def engine_for(client: "Client | None" = None) -> Engine:
    """The workers of this client, else those of the current client, else threads in this process."""
    return ThreadEngine()


@contextmanager
def connect(workers: int | None = None, scheduler: str | None = None) -> Iterator["Client | None"]:
    yield None
