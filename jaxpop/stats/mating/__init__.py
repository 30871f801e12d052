"""Ritland and Jain's (1981) mixed-mating model: outcrossing rates from progeny arrays.

An offspring is selfed with probability 1 - t, or else sired from a common pool of pollen. Loci
are unlinked. Every function works under `jit` and `vmap`.
"""

from jaxpop.stats.mating._checks import ChiSquare, chi_square, shaw_kahler_allard
from jaxpop.stats.mating._fit import fit
from jaxpop.stats.mating._information import (
    expected_information,
    observed_information,
    simulated_information,
)
from jaxpop.stats.mating._likelihood import (
    Posterior,
    likeliest_mothers,
    log_likelihood,
    posterior,
)
from jaxpop.stats.mating._model import Parameters, Progeny, equilibrium_f, genotype_index
from jaxpop.stats.mating._result import Fit

__all__ = [
    "ChiSquare",
    "Fit",
    "Parameters",
    "Posterior",
    "Progeny",
    "chi_square",
    "equilibrium_f",
    "expected_information",
    "fit",
    "genotype_index",
    "likeliest_mothers",
    "log_likelihood",
    "observed_information",
    "posterior",
    "shaw_kahler_allard",
    "simulated_information",
]
