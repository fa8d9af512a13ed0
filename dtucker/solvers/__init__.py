"""Minimize a smooth cost over the tensors of one Tucker rank."""

from dtucker.solvers.checks import GradientCheck, HessianCheck, check_gradient, check_hessian
from dtucker.solvers.conjugate_gradient import ConjugateGradient
from dtucker.solvers.lbfgs import LBFGS
from dtucker.solvers.minimize import minimize
from dtucker.solvers.newton import Newton
from dtucker.solvers.problem import Problem
from dtucker.solvers.state import State
from dtucker.solvers.steepest_descent import SteepestDescent
from dtucker.solvers.trust_region import TrustRegion

__all__ = [
    "LBFGS",
    "ConjugateGradient",
    "GradientCheck",
    "HessianCheck",
    "Newton",
    "Problem",
    "State",
    "SteepestDescent",
    "TrustRegion",
    "check_gradient",
    "check_hessian",
    "minimize",
]
