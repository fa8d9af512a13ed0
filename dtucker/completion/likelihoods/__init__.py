"""How observed values depend on the latent value that a predictor gives. Each likelihood has a file."""

from collections.abc import Mapping
from typing import Any

from dtucker.completion.likelihoods.gaussian import Gaussian
from dtucker.completion.likelihoods.likelihood import Likelihood
from dtucker.completion.likelihoods.square_root import SquareRoot
from dtucker.completion.likelihoods.student_t import StudentT


def likelihood_from_stored(fields: Mapping[str, Any]) -> Likelihood:
    """The inverse of `Likelihood.to_stored`."""
    freedom = fields.get("degrees_of_freedom")
    noise = Gaussian() if freedom is None else StudentT(freedom)
    return SquareRoot(noise) if fields.get("root") else noise
