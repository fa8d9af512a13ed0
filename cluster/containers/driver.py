"""Run a command once its scheduler listens, and again if it fails, but only a few times.

A pod's restart policy has no such limit, so with bad input its job would never end. With --checkpoint, each attempt
goes on from the last. The scheduler is the one in DASK_SCHEDULER_ADDRESS.
"""

import argparse
import os
import signal
import socket
import subprocess
import sys
import time
from urllib.parse import urlsplit

INTERRUPTED = 130


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--attempts", type=int, default=3)
    parser.add_argument("--wait", type=float, default=600, help="seconds for the scheduler, before each attempt")
    parser.add_argument("command", nargs=argparse.REMAINDER)
    arguments = parser.parse_args()
    arguments.scheduler = urlsplit(os.environ.get("DASK_SCHEDULER_ADDRESS", ""))
    if not (arguments.scheduler.hostname and arguments.scheduler.port):
        parser.error("set DASK_SCHEDULER_ADDRESS to an address such as tcp://host:8786")
    if not arguments.command or arguments.attempts < 1:
        parser.error("give a command, and at least one attempt")
    return arguments


def wait_for(host: str, port: int, seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while True:
        try:
            return socket.create_connection((host, port), timeout=5).close()
        except OSError as error:
            if time.monotonic() >= deadline:
                sys.exit(f"No scheduler at {host}:{port} after {seconds:g} s: {error}")
            time.sleep(0.5)


def run(command: list[str]) -> int:
    """The command's exit code, as a shell gives it. If it was told to stop, this process ends with it."""
    received = []
    earlier = signal.signal(signal.SIGTERM, lambda number, _: received.append(number))
    process, forwarded = subprocess.Popen(command), 0
    while (code := process.poll()) is None:
        if forwarded < len(received):
            process.terminate()
            forwarded += 1
        time.sleep(0.1)
    signal.signal(signal.SIGTERM, earlier)
    code = 128 - code if code < 0 else code
    if received:
        sys.exit(code)
    return code


def main() -> int:
    arguments = parse()
    # A container's first process ignores the signals that it has no handler for.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(INTERRUPTED))
    for attempt in range(1, arguments.attempts + 1):
        wait_for(arguments.scheduler.hostname, arguments.scheduler.port, arguments.wait)
        code = run(arguments.command)
        if code in (0, INTERRUPTED):
            break
        # Also after code 2, which a lost scheduler gives as well as bad input.
        print(f"Attempt {attempt} of {arguments.attempts} ended with code {code}.", file=sys.stderr)
    return code


if __name__ == "__main__":
    sys.exit(main())
