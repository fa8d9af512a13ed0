"""Decompositions of full tensors, in NumPy, Dask or Zarr arrays, and conversions between CP and Tucker."""

from dtucker.decomposition.cp import cp_als
from dtucker.decomposition.sums import relative_error
from dtucker.decomposition.tucker import best_approximation, hooi, hosvd
from dtucker.tensor.conversion import cp_to_tucker, tucker_to_cp

__all__ = ["best_approximation", "cp_als", "cp_to_tucker", "hooi", "hosvd", "relative_error", "tucker_to_cp"]
