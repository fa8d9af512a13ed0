"""Timing, tables and the command line that all benchmarks share."""

import argparse
import re
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

Result = TypeVar("Result")

RESULTS = Path(__file__).parent / "results"


def timed(function: Callable[[], Result]) -> tuple[Result, float]:
    """The function's result, and the seconds it took."""
    start = time.perf_counter()
    result = function()
    return result, time.perf_counter() - start


def best_seconds(function: Callable[[], Any], repeats: int = 5) -> float:
    """The shortest of several runs, which leaves out compilation and most noise."""
    return min(timed(function)[1] for _ in range(repeats))


def take_peak() -> int:
    """This process's peak resident megabytes since the last call."""
    [kibibytes] = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    Path("/proc/self/clear_refs").write_text("5")
    return round(int(kibibytes) * 1024 / 1e6)


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, each row as soon as it is ready."""

    def show(cells: Sequence[Any]) -> None:
        texts = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells)
        print(f"| {' | '.join(texts)} |", flush=True)

    show(header)
    show(["---"] * len(header))
    for row in rows:
        show(row)
    print()


def run_sections(*sections: Callable[[], None]) -> None:
    """Run the sections named on the command line, or all of them. A section's docstring is its title."""
    by_name = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of: {', '.join(by_name)}")
    names = parser.parse_args().sections or list(by_name)
    if unknown := [name for name in names if name not in by_name]:
        parser.error(f"no section {unknown[0]!r}; choose from {', '.join(by_name)}")
    for name in names:
        print(f"## {(by_name[name].__doc__ or name).splitlines()[0]}\n", flush=True)
        try:
            by_name[name]()
        except FileNotFoundError as error:
            print(f"Skipped: {error}\n")
