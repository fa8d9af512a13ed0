"""Run every benchmark, one after another. Each can also run alone, as in `python -m benchmarks.kernel`."""

import subprocess
import sys

MODULES = (
    "kernel",
    "startup",
    "release",
    "accuracy",
    "files",
    "peers",
    "recommending",
    "counts",
    "papers",
    "recovery",
    "cluster",
    "sweeps",
    "billion",
    "scale",
    "stores",
    "cube",
    "control",
    "decompositions",
)

if __name__ == "__main__":
    codes = [subprocess.call([sys.executable, "-m", f"benchmarks.{name}"]) for name in MODULES]
    sys.exit(any(codes))
