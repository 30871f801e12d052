"""A simpler estimator to compare with, and the chi-square test of fit. Both need known mothers."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, scipy
from jax.typing import ArrayLike

from jaxpop.errors import InputError
from jaxpop.stats._numerics import divide
from jaxpop.stats.mating._chunks import Chunk, as_chunk
from jaxpop.stats.mating._inputs import holds_likelihoods, over_batches
from jaxpop.stats.mating._model import (
    Model,
    Parameters,
    Progeny,
    genotype_index,
    is_called,
    weights_of,
)
from jaxpop.stats.mating._scoring import frequency_of, phenotype
from jaxpop.stats.mating._terms import every_call, terms_of

_POSSIBLE = 1e-9


class ChiSquare(NamedTuple):
    statistic: Array
    df: Array
    p: Array
    mean_expected: Array
    """The offspring for each cell. Below about 5, the P value is not to be trusted."""


def shaw_kahler_allard(pollen: ArrayLike, progeny: Progeny) -> Array:
    """Shaw, Kahler and Allard's (1981) t: discernible outcrosses over their expected share.

    An outcross is discernible if the offspring has an allele that its mother lacks. The mothers'
    calls are taken as true genotypes, and loci without one are skipped. The value can exceed 1.

        t = discernible outcrosses / sum over offspring of (1 - prod_l p_l)
        p_l: the pollen frequency of the alleles that would not show at locus l

    Shapes: pollen (..., loci, k) and `Progeny` give (...).
    Source: Shaw, Kahler and Allard (1981).
    """
    _require_mothers(progeny)

    def one(parameters: Parameters, progeny: Progeny) -> Array:
        return divide(*discernible_outcrosses(parameters.pollen, progeny), jnp.nan)

    return over_batches(one, Parameters(0, pollen, pollen), progeny._replace(groups=None), Model())


def discernible_outcrosses(pollen: Array, progeny: Progeny) -> tuple[Array, Array]:
    """How many were seen, and how many there would be at t = 1."""
    calls, markers = as_chunk(progeny)
    first, second = calls.mothers
    hidden = jnp.full_like(first, -1) if markers.recessive is None else markers.recessive
    compared = (calls.offspring >= 0).all(0) & (calls.mothers >= 0).all(0)
    x, y = phenotype(calls.offspring[0], calls.offspring[1], markers.recessive)
    foreign = ((x != first) & (x != second)) | ((y != first) & (y != second))
    like_mother = (
        frequency_of(pollen, first)
        + (second != first) * frequency_of(pollen, second)
        + ((hidden != first) & (hidden != second)) * frequency_of(pollen, hidden)
    )
    discernible = 1 - jnp.where(compared, like_mother, 1).prod(1)
    seen = (calls.weights * (foreign & compared).any(1)).sum()
    return seen, (calls.weights * discernible).sum()


def chi_square(parameters: Parameters, progeny: Progeny) -> ChiSquare:
    """Section 5's test of the table of mothers by offspring, at fitted values of t and pollen.

    It uses the offspring that, like their mothers, have every call, and allows for no errors. The
    degrees of freedom are the possible cells, less the maternal genotypes seen and the parameters:
    7^n - 3^n - (n + 1) for n diallelic loci. Only the occupied cells are visited.

        X^2 = sum over cells of (observed - expected)^2 / expected
        expected = the offspring of that maternal genotype x [(1 - t) S + t T]

    Shapes: `Parameters` and `Progeny` give (...).
    Source: Ritland and Jain (1981), section 5, with corrected degrees of freedom.
    """
    _require_mothers(progeny)
    if progeny.groups is not None and jnp.asarray(parameters.t).size > 1:
        raise InputError("this test takes one t for all families", "Test each group on its own")

    def one(parameters: Parameters, progeny: Progeny) -> ChiSquare:
        parameters = parameters._replace(error_rate=jnp.zeros_like(parameters.error_rate))
        complete = (
            is_called(progeny.offspring).all(-1) & is_called(progeny.mothers).all(-1)[:, None]
        )
        weights = (complete * weights_of(progeny)[:, None]).astype(parameters.t.dtype)
        chance, cells = _cells(parameters, progeny)
        mothers = jnp.broadcast_to(genotype_index(progeny.mothers)[:, None], _codes(progeny).shape)
        of_mother = _totals_of_equal_rows(mothers, weights)
        observed = _totals_of_equal_rows(jnp.concatenate([mothers, _codes(progeny)], -1), weights)
        statistic = (weights * divide(observed, of_mother * chance)).sum() - weights.sum()
        share = divide(weights, of_mother)  # adds up to 1 over each maternal genotype
        n_cells = (share * cells[:, None]).sum()
        n_parameters = 1 + ((parameters.pollen > _POSSIBLE).sum(-1) - 1).sum()
        df = jnp.round(n_cells - share.sum() - n_parameters)
        p = jnp.where(df > 0, scipy.stats.chi2.sf(statistic, jnp.maximum(df, 1)), jnp.nan)
        return ChiSquare(statistic, df, p, divide(weights.sum(), n_cells))

    return over_batches(one, parameters, progeny._replace(groups=None), Model())


def _require_mothers(progeny: Progeny) -> None:
    if holds_likelihoods(progeny.offspring):
        raise InputError("this needs calls, not likelihoods", "Give pairs of alleles")
    if progeny.mothers is None:
        raise InputError("the mothers' genotypes are needed", "Infer them with likeliest_mothers")


def _cells(parameters: Parameters, progeny: Progeny) -> tuple[Array, Array]:
    """Each offspring's entry of P, and the number of nonzero entries in each mother's column."""
    chunk = as_chunk(progeny._replace(mothers=None, candidates=progeny.mothers[:, :, None]))
    terms = terms_of(parameters, chunk, Model())
    chance = (terms.rates * jnp.stack([terms.selfed[0], terms.crossed[0]]).prod(2)).sum(0)

    calls, kinds = every_call(chunk.markers, *parameters.pollen.shape)
    terms = terms_of(
        parameters, Chunk(chunk.calls._replace(offspring=calls), chunk.markers), Model()
    )
    if_selfed, if_crossed = (kinds & (x[0] > _POSSIBLE) for x in (terms.selfed, terms.crossed))

    def count(possible: Array) -> Array:
        return possible.sum(0).astype(chance.dtype).prod(0)

    return chance.T, count(if_selfed) + count(if_crossed) - count(if_selfed & if_crossed)


def _codes(progeny: Progeny) -> Array:
    """A number for each phenotype."""
    x, y = phenotype(progeny.offspring[..., 0], progeny.offspring[..., 1], progeny.recessive)
    code = 2 * genotype_index(jnp.stack([x, y], -1))
    return code if progeny.endosperm is None else code + (progeny.endosperm & (x > y))


def _totals_of_equal_rows(rows: Array, weights: Array) -> Array:
    flat = rows.reshape(weights.size, -1)
    kind = jnp.unique(flat, axis=0, return_inverse=True, size=len(flat))[1].reshape(weights.shape)
    return jnp.zeros(len(flat), weights.dtype).at[kind].add(weights)[kind]
