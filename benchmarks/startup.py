"""How long the command takes to get going."""

import os
import re
import subprocess
import sys
import tempfile
import time

from benchmarks.harness import best_seconds, print_table, run_sections


def demo(*options: str, cache: str) -> tuple[float, float]:
    """The seconds from the start of the process to its first iteration, and to its end."""
    command, began = [sys.executable, "-m", "dtucker", "demo", *options], time.perf_counter()
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, env=environment) as process:
        times = [time.perf_counter() - began for line in process.stderr if re.search(rb"iteration \d", line)]
    if process.returncode:
        raise RuntimeError("The demo failed.")
    return times[0], time.perf_counter() - began


def startup() -> None:
    """Seconds from starting the process"""

    def python(*arguments: str) -> float:
        return best_seconds(lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True))

    with tempfile.TemporaryDirectory() as cache:
        rows = [
            ["`import dtucker`", "", python("-c", "import dtucker")],
            ["`dtucker --help`", "", python("-m", "dtucker", "--help")],
            ["`dtucker demo`, compiling", *demo(cache=cache)],
            ["`dtucker demo` again, best of three", *min(demo(cache=cache) for _ in range(3))],
            ["The same with `--workers 0`", *min(demo("--workers", "0", cache=cache) for _ in range(3))],
        ]
    print_table(["Command", "To the first iteration", "To the end"], rows)


if __name__ == "__main__":
    run_sections(startup)
