"""Draw the README's picture: Indian Pines from 5% of its cells."""

import numpy as np
from matplotlib.figure import Figure

import dtucker
from benchmarks.harness import RESULTS
from benchmarks.problems import indian_pines_cube, random_mask

BAND = 40

if __name__ == "__main__":
    cube = indian_pines_cube()
    known = np.where(random_mask(cube.shape, 0.05), cube, np.nan)
    panels = {"Known: 5% of the cells": known, "dtucker.fill(cube)": dtucker.fill(known), "The truth": cube}
    low, high = np.quantile(cube[..., BAND], [0.01, 0.99])
    figure = Figure((9, 3.3), layout="constrained")
    for ax, (title, values) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        ax.imshow(values[..., BAND], vmin=low, vmax=high)
        ax.set(title=title, xticks=[], yticks=[], facecolor="#e8e8e8")
    RESULTS.mkdir(exist_ok=True)
    figure.savefig(RESULTS / "indian-pines.png", dpi=100)
