"""Rerun the experiments of Heidel and Schulz, Kasai and Mishra, and Zhou et al., and draw their figures."""

import warnings

from benchmarks.harness import RESULTS, run_sections
from benchmarks.papers import heidel_schulz, kasai_mishra, zhou
from dtucker import DTuckerWarning

if __name__ == "__main__":
    warnings.simplefilter("ignore", DTuckerWarning)
    run_sections(*heidel_schulz.SECTIONS, *kasai_mishra.SECTIONS, *zhou.SECTIONS)
    print(f"Figures are in {RESULTS}.")
