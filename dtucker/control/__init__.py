"""Optimal control with a fractional Laplacian on a box, in low-rank form."""

from dtucker.control.laplacian import Laplacian
from dtucker.control.result import Result, Solution, load
from dtucker.control.solving import apply_power, solve, solve_equation
from dtucker.control.targets import make_target

__all__ = ["Laplacian", "Result", "Solution", "apply_power", "load", "make_target", "solve", "solve_equation"]
