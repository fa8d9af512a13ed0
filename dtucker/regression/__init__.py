"""Linear regression on samples that are tensors, with coefficients of low Tucker rank."""

from dtucker.regression.fit import Regression, regress

__all__ = ["Regression", "regress"]
