"""Fisher information by automatic differentiation. Its inverse is the estimates' covariance."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jaxpop.errors import InputError, require_choice
from jaxpop.stats._numerics import divide
from jaxpop.stats.mating._chunks import as_chunk
from jaxpop.stats.mating._inputs import over_batches
from jaxpop.stats.mating._likelihood import score
from jaxpop.stats.mating._logs import floor
from jaxpop.stats.mating._methods import arrange
from jaxpop.stats.mating._model import (
    Model,
    Parameters,
    Progeny,
    all_genotypes,
    as_arrays,
)
from jaxpop.stats.mating._replicas import replica
from jaxpop.stats.mating._sums import mother_shares
from jaxpop.stats.mating._terms import every_call, terms_of

_MOST_CELLS = 1 << 22
_FREQUENCIES = ("pollen", "ovule")


def observed_information(
    parameters: Parameters,
    progeny: Progeny,
    *,
    of: Sequence[str] = ("t", "pollen", "ovule", "maternal_f"),
    method: str = "auto",
    t_loci: Sequence[int] = (),
    bulked: bool = False,
    mothers_codominant: bool = False,
) -> Array:
    """Minus the Hessian of `log_likelihood` in the parameters named by `of`, in that order.

    Frequencies enter locus by locus, k - 1 of each, and the last allele present takes up their
    changes. An allele of frequency 0 is padding. The places that this leaves over hold rows of the
    identity matrix, so the rest of the inverse is what it would be without padding. The matrix is
    dense, so this suits up to a few hundred loci.

        I_ij = -d^2 ln L / (dx_i dx_j)

    Shapes: `Parameters` and `Progeny` give (..., m, m). By default m = 2 + 2 loci (k - 1), for one
    t.
    Source: the Hessian of the likelihood of Ritland and Jain (1981).
    """
    model = Model(method, tuple(t_loci), bulked, mothers_codominant)

    def one(parameters: Parameters, progeny: Progeny) -> Array:
        zero, move, unused = _free_directions(parameters, of)
        stack = arrange(progeny, parameters.pollen.shape[-1], model)

        def gradient(step: Array) -> Array:
            moved, pull_back = jax.vjp(move, step)
            return pull_back(score(moved, [stack], model)[1])[0]

        def column(direction: Array) -> Array:
            return -jax.jvp(gradient, (zero,), (direction,))[1]

        return jax.lax.map(column, jnp.eye(len(zero), dtype=zero.dtype)) + unused

    return over_batches(one, parameters, progeny, model)


def expected_information(
    parameters: Parameters,
    *,
    recessive: ArrayLike | None = None,
    endosperm: ArrayLike | None = None,
    independent_loci: bool = False,
) -> Array:
    """Section 5's matrix for one offspring of a mother of known genotype, by an exact sum.

    Its order is t, then the pollen frequencies as in `observed_information`. With
    `independent_loci` the mothers lack identity disequilibrium, as in the paper's Table 1. The sum
    runs over all mothers and offspring; for more than about six loci use `simulated_information`.

        I_ij = sum_G m_G sum_x (dP / dx_i) (dP / dx_j) / P
        P = (1 - t) S + t T is the chance of offspring x from mother G, whose share is m_G

    Shapes: `Parameters` give (..., m, m), with m = 1 + loci (k - 1).
    Source: Ritland and Jain (1981), section 5, corrected.
    """
    loci, k = jnp.shape(parameters.pollen)[-2:]
    if (k**3 * (k + 1) // 2) ** loci > _MOST_CELLS:
        cause = f"{loci} loci with {k} alleles have too many genotypes for an exact sum"
        raise InputError(cause, "Use simulated_information")
    design = Progeny(jnp.zeros((1, 1, loci, 2), int), recessive=recessive, endosperm=endosperm)

    def one(parameters: Parameters, design: Progeny) -> Array:
        chunk = as_chunk(_without_padded_alleles(design, parameters))
        calls, distinct = every_call(chunk.markers, loci, k)
        if design.endosperm is None:  # the order of a call's alleles says nothing
            unordered = all_genotypes(k) @ np.array([k, 1])
            calls, distinct = calls[:, unordered], distinct[unordered]
        chunk = chunk._replace(calls=chunk.calls._replace(offspring=calls))
        zero, move, unused = _free_directions(parameters, ("t", "pollen"))

        def over_loci(factors: Array) -> Array:
            return reduce(jnp.kron, jnp.unstack(factors[..., 0], axis=-1))

        def transitions(step: Array) -> Array:
            moved = move(step)
            terms = terms_of(moved, chunk, Model())
            selfed, crossed = (over_loci(x * distinct) for x in (terms.selfed, terms.crossed))
            return (1 - moved.t) * selfed + moved.t * crossed

        chance, slope = transitions(zero), jax.jacfwd(transitions)(zero)
        terms = terms_of(parameters, chunk, Model())
        if independent_loci:
            mothers = over_loci(terms.marginal_prior())
        else:
            mothers = mother_shares(terms.outbred, terms.inbred, terms.history)[:, 0]
        possible = chance > 1e3 * floor(chance)
        weight = divide(mothers[:, None], jnp.where(possible, chance, 0))
        return jnp.einsum("mo,moi,moj->ij", weight, slope, slope) + unused

    return over_batches(one, parameters, design, Model(), is_design=True)


def simulated_information(
    key: Array,
    parameters: Parameters,
    *,
    size: int,
    families: int = 1000,
    mothers_known: bool = False,
    recessive: ArrayLike | None = None,
    endosperm: ArrayLike | None = None,
    of: Sequence[str] = ("t", "pollen", "ovule", "maternal_f"),
) -> Array:
    """The expected information for one offspring, in families of `size`, from simulated families.

    It serves unknown mothers and many loci. The order is that of `observed_information`.

        observed_information of the simulated families / (families x size)

    Shapes: `Parameters` give (..., m, m), as in `observed_information`.
    Source: the model of Ritland and Jain (1981).
    """
    loci = jnp.shape(parameters.pollen)[-2]
    calls = jnp.zeros((families, size, loci, 2), jnp.int16)
    design = Progeny(calls, calls[:, 0] if mothers_known else None, None, recessive, endosperm)

    def one(parameters: Parameters, design: Progeny) -> Array:
        data = replica(key, parameters, _without_padded_alleles(design, parameters))
        information = observed_information(parameters, data, of=of, mothers_codominant=True)
        unused = _free_directions(parameters, of)[2]
        return (information - unused) / (families * size) + unused

    return over_batches(one, parameters, design, Model(), is_design=True)


def _without_padded_alleles(design: Progeny, parameters: Parameters) -> Progeny:
    """So that no wrong call names an allele beyond the last that is present."""
    last = _last_present(parameters.pollen + parameters.ovule)
    hidden = -1 if design.recessive is None else design.recessive
    return design._replace(n_alleles=jnp.maximum(last, hidden) + 1)


def _last_present(freqs: Array) -> Array:
    return jnp.where(freqs > 0, jnp.arange(freqs.shape[-1]), 0).max(-1)


def _free_directions(parameters: Parameters, names: Sequence[str]) -> tuple[Array, Any, Array]:
    """A vector of zeros; the function that adds such a vector to the named parameters; and a
    diagonal matrix that marks the entries which move nothing."""
    parameters = as_arrays(parameters)
    for name in names:
        require_choice("parameter", name, Parameters._fields)
    values = [getattr(parameters, name) for name in names]

    def takes_up(freqs: Array) -> Array:
        return jnp.arange(freqs.shape[-1]) == _last_present(freqs)[:, None]

    moves = [
        ((x > 0) & ~takes_up(x))[:, :-1] if name in _FREQUENCIES else jnp.ones(x.shape, bool)
        for name, x in zip(names, values, strict=True)
    ]
    used, unravel = ravel_pytree([mask.astype(parameters.t.dtype) for mask in moves])

    def move(vector: Array) -> Parameters:
        changed = {}
        for name, value, step in zip(names, values, unravel(vector * used), strict=True):
            if name in _FREQUENCIES:
                step = jnp.pad(step, [(0, 0), (0, 1)]) - takes_up(value) * step.sum(-1)[:, None]
            changed[name] = value + step
        return parameters._replace(**changed)

    return jnp.zeros_like(used), move, jnp.diag(1 - used)
