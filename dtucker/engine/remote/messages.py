"""Calls and their outcomes as they travel between processes. Large arrays are not copied on the way."""

import pickle
import traceback
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

import cloudpickle
from distributed.protocol.serialize import ToPickle

# The name under which a worker's server answers dtucker's calls.
OPERATION = "dtucker"

# A frame of its own costs about as much time as copying this many bytes.
_SMALLEST_FRAME = 2**16

# Delivers a request to the worker at an address, and gives the reply.
Send = Callable[[str, dict[str, Any]], Awaitable[Any]]


class WorkerLostError(Exception):
    """A worker's answer will not come. The parts can be partitioned again without the unreachable worker."""

    def __init__(self, reason: str, unreachable: str | None = None) -> None:
        super().__init__(reason)
        self.unreachable = unreachable


@dataclass(frozen=True)
class Failure:
    """An exception on its way to the driver.

    It is returned, not raised, because Dask would log each user's mistake as a crash of the worker.
    """

    error: Exception

    @classmethod
    def of(cls, error: Exception, address: str) -> "Failure":
        where = f"Raised on worker {address}:\n{''.join(traceback.format_tb(error.__traceback__))}"
        try:
            error = pickle.loads(cloudpickle.dumps(error))
        except Exception:
            error = RuntimeError(f"{type(error).__name__}: {error}")
        error.add_note(where)
        return cls(error)


def value_of(outcome: Any) -> Any:
    """What a worker returned; or raise what it raised."""
    if isinstance(outcome, Failure):
        raise outcome.error
    return outcome


def pack(value: Any) -> ToPickle:
    """The value as plain buffers, so that a scheduler in between needs no dtucker."""
    frames: list[pickle.PickleBuffer] = []

    def inline(buffer: pickle.PickleBuffer) -> bool:
        small = buffer.raw().nbytes < _SMALLEST_FRAME
        if not small:
            frames.append(buffer)
        return small

    # Dask reads the first writable frame in behind its own header, at any alignment. Let that be this one.
    head = bytearray(cloudpickle.dumps(value, protocol=5, buffer_callback=inline))
    return ToPickle([pickle.PickleBuffer(head), *frames])


def unpack(frames: Any) -> Any:
    if isinstance(frames, ToPickle):  # Within one process Dask hands over the message itself.
        frames = frames.data
    # A scheduler relays frames as bytes, and Numba would compile again for the read-only arrays on them.
    head, *buffers = (bytearray(frame) if isinstance(frame, bytes) else frame for frame in frames)
    return pickle.loads(head, buffers=buffers)


async def call(send: Send, address: str, function: Callable[..., Awaitable[Any]], *arguments: Any) -> Any:
    """Await ``function(extension, *arguments)`` on a worker, where `extension` is dtucker's state there."""
    request = {"op": OPERATION, "frames": pack((function, arguments))}
    try:
        reply = await send(address, request)
    except OSError as error:
        raise WorkerLostError(f"worker {address} did not answer ({error})", address) from error
    if reply is None:
        raise WorkerLostError(f"worker {address} was restarted")
    return value_of(unpack(reply))


def directly(pool: Any) -> Send:
    """Send over the connections of a client or a worker, and so with its TLS settings."""
    return lambda address, request: getattr(pool(address), OPERATION)(frames=request["frames"])
