"""Fit and fill one array with whichever dtucker is on the path. It uses only what release 1 has.

python one_fit.py FILE.npz BUDGET replaces the file's `given` and `cells` by the `fills` and the `seconds`.
"""

import sys
import time
import warnings

import numpy as np

import dtucker


def main(path: str, budget: float) -> None:
    warnings.simplefilter("ignore")
    random = np.random.default_rng(0)
    walks = random.normal(size=(60, 12, 3)).cumsum(axis=0)
    walks[random.random(walks.shape) < 0.3] = np.nan
    dtucker.complete(walks).fill(walks)  # Imports and compilation are off the clock.
    with np.load(path) as arrays:
        given, cells = arrays["given"], arrays["cells"]
    began = time.perf_counter()
    model = dtucker.complete(given, time_budget=budget or None)
    fitted = time.perf_counter()
    fills = model.predict(cells)
    np.savez(path, fills=fills, seconds=[fitted - began, time.perf_counter() - began])


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
