"""The data and the parameters of the mixed-mating model."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jaxpop.stats._numerics import as_float


class Progeny(NamedTuple):
    """Progeny arrays, as allele indices. A negative allele is a missing call, or padding."""

    offspring: Any
    """(..., families, size, loci, 2)."""
    mothers: Any = None
    """(..., families, loci, 2): the mothers' own calls. None if no mother was scored."""
    weights: Any = None
    """(..., families): how often each family counts, as in a bootstrap."""
    recessive: Any = None
    """(loci,): the index of a recessive (or null) allele, or -1 at a codominant locus. A call
    that pairs it with another allele is read as that allele's homozygote."""
    endosperm: Any = None
    """(loci,): whether offspring were scored as triploid endosperm. Their calls are then ordered:
    the ovule's (doubled) allele first, the pollen's second."""
    n_alleles: Any = None
    """(loci,): each locus's alleles, where the allele axis of the frequencies is padded. Without
    it, a wrong call may name a padded allele, which changes the meaning of the error rate."""
    groups: Any = None
    """(families,): each family's index into a vector of outcrossing rates."""
    candidates: Any = None
    """(..., families, loci, candidates, 2): the maternal genotypes to sum over; None is all.
    (-1, -1) stands for all that are not listed, taken to share no allele with the family."""


class Parameters(NamedTuple):
    t: Any
    """The outcrossing rate; a vector if it differs by group or by maternal genotype."""
    pollen: Any
    """(..., loci, k): allele frequencies in the pollen pool."""
    ovule: Any
    """(..., loci, k): allele frequencies among mothers."""
    maternal_f: Any = 0.0
    """The mothers' inbreeding coefficient, taken to arise from generations of selfing."""
    error_rate: Any = 0.0
    """The chance that a call is wrong. It is then any other call alike."""


class Model(NamedTuple):
    """The choices that shape the compiled likelihood. See `log_likelihood`."""

    method: str = "auto"
    t_loci: tuple[int, ...] = ()
    bulked: bool = False
    mothers_codominant: bool = False


def equilibrium_f(t: ArrayLike) -> Array:
    """The inbreeding coefficient (1 - t)/(1 + t) of a population that has long outcrossed at t.

        F = (1 - t) / (1 + t)

    Shapes: t (...) gives (...).
    Source: Ritland and Jain (1981), section 2.
    """
    t = as_float(t)
    return (1 - t) / (1 + t)


def genotype_index(calls: ArrayLike) -> Array:
    """Number (..., 2) calls in the order 0/0, 0/1, 1/1, 0/2, 1/2, 2/2, ...; missing is -1.

        j (j + 1) / 2 + i, for the alleles i <= j

    Shapes: calls (..., 2) give (...).
    Source: the order of genotypes in VCF.
    """
    calls = jnp.asarray(calls, jnp.int32)
    low, high = calls.min(-1), calls.max(-1)
    return jnp.where(low >= 0, high * (high + 1) // 2 + low, -1)


def all_genotypes(k: int) -> NDArray[np.int16]:
    """(genotypes, 2), in the order of `genotype_index`."""
    high, low = np.tril_indices(k)
    return np.stack([low, high], -1).astype(np.int16)


def candidates_of(progeny: Progeny, k: int) -> Array:
    """(..., loci, candidates, 2), for one family or many."""
    if progeny.candidates is not None:
        return jnp.asarray(progeny.candidates)
    *families, _, loci, _ = progeny.offspring.shape
    genotypes = all_genotypes(k)
    return jnp.broadcast_to(genotypes, (*families, loci, *genotypes.shape))


def weights_of(progeny: Progeny) -> Array:
    if progeny.weights is None:
        return jnp.ones(progeny.offspring.shape[:-3], jnp.int32)
    return jnp.asarray(progeny.weights)


def is_called(calls: Any) -> Any:
    return (calls[..., 0] >= 0) & (calls[..., 1] >= 0)


def family_sizes(progeny: Progeny) -> Array:
    """(families,): offspring with at least one call, times the family's weight."""
    return is_called(progeny.offspring).any(-1).sum(-1) * weights_of(progeny)


def as_arrays(parameters: Parameters) -> Parameters:
    """Every parameter as an array of the frequencies' precision."""
    dtype = as_float(parameters.pollen).dtype
    return Parameters(*(jnp.asarray(value, dtype) for value in parameters))
