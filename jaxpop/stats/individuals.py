"""Individuals and their pairs: heterozygosity, allele matching, kinship and principal components.

Calls are (loci, individuals, 2) allele indices, and only diploid ones count. The sums add over
loci, so a genome can be taken in pieces. The formulas on the sums take NumPy arrays too.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxpop.stats._checks import require_below, require_pairs
from jaxpop.stats._numerics import as_float, divide, namespace, sum_together
from jaxpop.stats.counts import Counts
from jaxpop.stats.diversity import diversity

__all__ = [
    "Heterozygosity",
    "PairSums",
    "heterozygosity_sums",
    "individual_f",
    "kinship",
    "matching",
    "mean_matching",
    "pair_sums",
    "principal_components",
]

LOCI_THAT_SHARE_A_PRODUCT = 1 << 12


class Heterozygosity(NamedTuple):
    """Each (individuals,), summed over the loci where the individual is called."""

    loci: Any
    heterozygous: Any
    expected: Any
    """The share of heterozygotes among all individuals."""

    @property
    def observed(self) -> Any:
        """The share of its calls that are heterozygous."""
        return _ratio(self.heterozygous, self.loci)

    @property
    def standardised(self) -> Any:
        """sMLH, which compares individuals that were typed at different loci."""
        return _ratio(self.heterozygous, self.expected)


class PairSums(NamedTuple):
    """Each (individuals, individuals), summed over the loci where both are called."""

    loci: Any
    matches: Any
    """The chance that a gene of each is the same allele: sum_a x_ia x_ja / 4."""
    heterozygous: Any
    """The heterozygous calls of the first."""


def heterozygosity_sums(genes: Array) -> Heterozygosity:
    """Each individual's diploid calls and heterozygous ones, beside an average individual's.

        observed = heterozygous / loci
        standardised = heterozygous / sum of the share of heterozygotes at its loci

    Shapes: genes (loci, individuals, 2) give (individuals,).
    Source: Coltman et al. (1999), for sMLH.
    """
    called, mixed = call_states(genes)
    shares = divide(as_float(mixed.sum(1)), called.sum(1))
    return Heterozygosity(called.sum(0), mixed.sum(0), shares @ called)


def pair_sums(genes: Array, n_alleles: int) -> PairSums:
    """The sums of each pair, in single precision, which is exact for a million loci at a time.

        matches_ij = sum over loci and alleles a of x_ia x_ja / 4, for x copies

    Shapes: genes (loci, individuals, 2) give (individuals, individuals).
    Source: Weir and Goudet (2017).
    """
    require_below("an allele index", genes, n_alleles, "Give a greater n_alleles")
    called, mixed = (state.astype(jnp.float32) for state in call_states(genes))
    if n_alleles == 2:
        dosages = genes.sum(-1).astype(jnp.float32)
        if len(genes) >= LOCI_THAT_SHARE_A_PRODUCT:
            return biallelic_pair_sums(called, dosages, mixed)
        # Two counts of twelve bits fit in one float, which spares a product.
        base, signs = LOCI_THAT_SHARE_A_PRODUCT, called * (dosages - 1)
        two = jnp.matmul((called + base * mixed).T, called, precision="highest")
        both = two - base * (heterozygous := jnp.floor(two / base))
        return PairSums(both, (both + signs.T @ signs) / 2, heterozygous)
    copies = allele_copies(genes, n_alleles).astype(jnp.float32)
    matches = jnp.einsum("lia,lja->ij", copies, copies) / 4
    return PairSums(called.T @ called, matches, mixed.T @ called)


def biallelic_pair_sums(called: Array, dosages: Array, mixed: Array) -> PairSums:
    """From (loci, individuals) numbers, of which the last two may be estimates."""
    both, signs = called.T @ called, called * (dosages - 1)
    return PairSums(both, (both + signs.T @ signs) / 2, mixed.T @ called)


def pair_sums_by_bits(dosages: Array) -> PairSums:
    """`pair_sums` from (a multiple of 32 loci, individuals) copies with 3 for no call.

    Each kind of call is a bit for each locus, so a CPU compares hundreds of loci at once.
    """
    in_words = dosages.reshape(-1, 32, dosages.shape[1])
    place = jnp.arange(32, dtype=jnp.uint32)[:, None]
    planes = sum_together(
        *((in_words == copies).astype(jnp.uint32) << place for copies in range(3)), axis=1
    )
    # As vectors they are truly transposed, which puts an individual's words side by side.
    planes = lax.optimization_barrier(tuple(plane.T.ravel() for plane in planes))
    first, mixed, second = (plane.reshape(-1, len(in_words)) for plane in planes)
    pure = first | second
    called, both_pure = pure | mixed, pure[:, None] & pure

    def count(words: Array) -> Array:
        return lax.population_count(words).astype(jnp.int32).astype(jnp.float32)

    both = count(called[:, None] & called)
    matches = (both + count(both_pure)) / 2 - count(both_pure & (second[:, None] ^ second))
    return PairSums(*sum_together(both, matches, count(mixed[:, None] & called)))


def matching(sums: PairSums) -> Any:
    """The chance that a gene of each of two individuals is the same allele.

        M_ij = matches_ij / loci_ij, and NaN without a shared locus

    Shapes: sums (individuals, individuals) give the same.
    Source: Weir and Goudet (2017).
    """
    return _ratio(sums.matches, sums.loci)


def mean_matching(matching: Any) -> Any:
    """The standard against which kinship and inbreeding are measured.

        M = the mean of M_ij over the pairs i != j that have a value

    Shapes: matching (individuals, individuals) gives a scalar.
    Source: Weir and Goudet (2017).
    """
    xp = namespace(matching)
    counted = ~xp.isnan(matching) & ~xp.eye(len(matching), dtype=bool)
    return _ratio(xp.where(counted, matching, 0).sum(), counted.sum())


def kinship(matching: Any, mean: Any) -> Any:
    """Kinship, relative to the pairs that gave the `mean` matching.

        (M_ij - M) / (1 - M)

    Shapes: matching (...) gives (...).
    Source: Weir and Goudet (2017).
    """
    return _ratio(matching - mean, 1 - mean)


def individual_f(heterozygosity: Any, mean: Any) -> Any:
    """An individual's inbreeding, from its share of heterozygous calls and the `mean` matching.

        (2 M_ii - 1 - M) / (1 - M) = 1 - H_i / (1 - M)

    Shapes: heterozygosity (...) gives (...).
    Source: Weir and Goudet (2017).
    """
    return 1 - _ratio(heterozygosity, 1 - mean)


def distances(sums: PairSums) -> Any:
    """The mean over loci of sum_a (x_ia - x_ja)^2 / 2: 1 for each allele that two calls differ in,
    and 4 between different homozygotes."""
    return _ratio(
        4 * (sums.loci - sums.matches) - sums.heterozygous - sums.heterozygous.T, sums.loci
    )


def centred_products(distances: Any) -> Any:
    """Gower's matrix of (n, n) squared distances. A pair without one is given the mean."""
    xp = namespace(distances)
    typical = xp.nan_to_num(mean_matching(distances))
    filled = xp.where(xp.isnan(distances), typical, distances) * (1 - xp.eye(len(distances)))
    return (filled.mean(0) + filled.mean(1)[:, None] - filled.mean() - filled) / 2


def principal_components(sums: PairSums, count: int = 2) -> tuple[Any, Any]:
    """Each individual's scores, and each component's share of the variance.

    They are those of the centred, unscaled allele counts, per locus. Each pair is compared at the
    loci that both have, so missing calls are not filled in. The largest score of each is positive.

        D_ij = the mean over loci of sum_a (x_ia - x_ja)^2 / 2
        scores = eigenvectors of the double-centred -D / 2, times the roots of their eigenvalues

    Shapes: sums (individuals, individuals) give (individuals, count) and (count,).
    Source: Gower (1966).
    """
    products = centred_products(distances(sums))
    values, vectors = namespace(products).linalg.eigh(products)
    return component_scores(values[::-1][:count], vectors[:, ::-1][:, :count], products.trace())


def component_scores(values: Any, vectors: Any, total: Any) -> tuple[Any, Any]:
    xp = namespace(vectors)
    largest = xp.take_along_axis(vectors, abs(vectors).argmax(0)[None], 0)
    return vectors * xp.sign(largest) * xp.sqrt(xp.maximum(values, 0)), _ratio(values, total)


def projection_sums(copies: Array, called: Array, counts: Counts, scores: Array) -> Array:
    """(individuals, c): every individual on the axes of those with (individuals, c) `scores`.

    The others' scores are 0. Divide by the individual's calls; the scale is arbitrary.
    """
    pooled = as_float(counts.alleles.sum(-2))
    freqs = divide(pooled, pooled.sum(-1, keepdims=True))
    centred = copies - 2 * freqs[:, None] * called[..., None]
    return jnp.einsum("lia,lac->ic", centred, jnp.einsum("lia,ic->lac", centred, scores))


def matching_terms(counts: Counts) -> tuple[Array, Array]:
    """For (..., k) counts, the `matches` of all pairs of individuals, and their number.

    The ratio of their sums over loci is `mean_matching` if no call is missing, and near it if so.
    """
    pairs = as_float(counts.n) * (counts.n - 1)
    return jnp.where(pairs > 0, pairs * (1 - diversity(counts).expected), 0), pairs


def call_states(genes: Array) -> tuple[Array, Array]:
    """Whether each call is diploid, and whether it is heterozygous."""
    require_pairs("genotypes", genes, 3, "(loci, individuals, 2)")
    called = (genes[..., 0] >= 0) & (genes[..., 1] >= 0)
    return called, called & (genes[..., 0] != genes[..., 1])


def allele_copies(genes: Array, n_alleles: int) -> Array:
    """(..., n_alleles) copies in each diploid call."""
    first, second = (genes[..., gene, None] == jnp.arange(n_alleles) for gene in range(2))
    return (first.astype(jnp.int8) + second) * call_states(genes)[0][..., None]


def _ratio(top: Any, bottom: Any) -> Any:
    xp = jnp if jnp in (namespace(top), namespace(bottom)) else namespace(top)
    return top / xp.where(bottom != 0, bottom, xp.nan)
