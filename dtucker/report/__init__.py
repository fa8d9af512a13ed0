"""A model as one HTML page, and that page's figures as Matplotlib functions."""

from dtucker.report.accuracy import plot_baselines, plot_convergence, plot_coverage, plot_predictions
from dtucker.report.modes import plot_factors, plot_spectrum
from dtucker.report.page import write_report
from dtucker.report.series import plot_series
from dtucker.report.slices import plot_slice

__all__ = [
    "plot_baselines",
    "plot_convergence",
    "plot_coverage",
    "plot_factors",
    "plot_predictions",
    "plot_series",
    "plot_slice",
    "plot_spectrum",
    "write_report",
]
