"""How observed values depend on the latent value that a predictor gives. Each likelihood has a file."""

from collections.abc import Mapping
from typing import Any

from dtucker.completion.likelihoods.bernoulli import Bernoulli
from dtucker.completion.likelihoods.family import Family
from dtucker.completion.likelihoods.gaussian import Gaussian
from dtucker.completion.likelihoods.implicit import Implicit
from dtucker.completion.likelihoods.likelihood import Likelihood
from dtucker.completion.likelihoods.negative_binomial import NegativeBinomial
from dtucker.completion.likelihoods.poisson import Poisson
from dtucker.completion.likelihoods.square_root import SquareRoot
from dtucker.completion.likelihoods.student_t import StudentT

__all__ = [
    "Bernoulli",
    "Family",
    "Gaussian",
    "Implicit",
    "Likelihood",
    "NegativeBinomial",
    "Poisson",
    "SquareRoot",
    "StudentT",
]

BY_NAME: dict[str, type[Likelihood]] = {
    each.name: each for each in (Gaussian, StudentT, Poisson, NegativeBinomial, Bernoulli, Implicit)
}


def likelihood_from_stored(fields: Mapping[str, Any]) -> Likelihood:
    """The inverse of `Likelihood.to_stored`."""
    if name := fields.get("family"):
        return NegativeBinomial(fields["shape"]) if name == NegativeBinomial.name else BY_NAME[name]()
    freedom = fields.get("degrees_of_freedom")
    noise = Gaussian() if freedom is None else StudentT(freedom)
    return SquareRoot(noise) if fields.get("root") else noise
