"""How much linkage inflates the variance of a sum over loci of Hardy-Weinberg scores.

Under random mating the scores of two loci covary as the square of their gametic correlation.
Summed over pairs of loci, that is also the variance of relatedness between individuals, so it needs
no positions. For each locus form A_ij = sum_a z_ia z_ja for i != j, and U-centre it (Székely and
Rizzo 2014). Then

    inflation = |sum_l A_l|^2 / sum_l |A_l|^2
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpop.stats._checks import frequencies, require_pairs
from jaxpop.stats._numerics import divide, namespace, sum_together

__all__ = ["LinkageSums", "corrected_log_p", "inflation", "linkage_sums"]

_TILE = 2, 4  # its sums and their factors fit in sixteen registers


class LinkageSums(NamedTuple):
    """They add over loci."""

    products: Any
    """(..., n, n): sum_l A_l, not yet centred."""
    norms: Any
    """(...): sum_l |A_l|^2."""


def linkage_sums(genes: Array, freqs: Array, n: Array, *, weighted: bool = True) -> LinkageSums:
    """The sums for `inflation`, from calls and the allele frequencies of their population.

    The first `n` individuals are real, and the rest are padding without calls. They may be a sample
    of the population. The weights suit the U test; without `weighted` z has no divisor, which suits
    the number of heterozygotes.

        z_ia = (x_ia - 2 p_a) / sqrt(2 p_a), for x copies
        A_ij = sum_a z_ia z_ja at each locus

    Shapes: genes (..., loci, individuals, 2), freqs (..., loci, k) and n (...).
    Source: Székely and Rizzo (2014), for the centring.
    """
    require_pairs("genotypes", genes, 3, "(..., loci, individuals, 2)")
    p, called = frequencies(freqs)[..., None, :], (genes >= 0).all(-1, keepdims=True)
    if p.shape[-1] == 2:  # both alleles say the same
        copies, p = genes.sum(-1, keepdims=True), p[..., 1:]
        spread = 2 * p * (1 - p)
    else:
        copies, spread = (genes[..., None] == jnp.arange(p.shape[-1])).sum(-2), 2 * p
    scale = jnp.where(spread > 1e-9, divide(1, jnp.sqrt(spread)), 0) if weighted else 1
    z = jnp.where(called, (copies.astype(p.dtype) - 2 * p) * scale, 0)
    own = (z**2).sum(-1)
    rows = (z * z.sum(-2, keepdims=True)).sum(-1) - own
    if z.shape[-1] == 1:
        squares = own.sum(-1) ** 2
    else:
        squares = (jnp.einsum("...ia,...ib->...ab", z, z) ** 2).sum((-2, -1))
    size = jnp.asarray(n, z.dtype)[..., None]
    norms = _centred_norm(squares - (own**2).sum(-1), rows, size)
    return LinkageSums(jnp.einsum("...lia,...lja->...ij", z, z), norms.sum(-1))


def linkage_sums_of_dosages(dosages: Array, freqs: Array, n: Array, weighted: bool) -> LinkageSums:
    """`linkage_sums` for two alleles in one population, several times as fast.

    Once they are centred, the sums agree to about 1e-7. It takes (under 256 individuals, loci)
    copies with 3 for no call, and the frequencies of the allele counted. A locus has only three
    values of z. One whose frequency is 0 is padding.
    """
    spread = 2 * freqs * (1 - freqs)
    scale = jnp.where(spread > 1e-9, lax.rsqrt(spread) if weighted else 1, 0)
    values = lax.optimization_barrier([(copies - 2 * freqs) * scale for copies in range(3)])
    tally = lax.optimization_barrier(sum(jnp.uint32(1) << 8 * own for own in dosages))
    counts = [(tally >> 8 * copies & 255).astype(jnp.int32) for copies in range(3)]
    s1, s2, s3, s4 = (
        sum(count * z**power for count, z in zip(counts, values, strict=True))
        for power in range(1, 5)
    )
    size, rows = jnp.maximum(n, 3), s1**2 * s2 - 2 * s1 * s3 + s4
    norms = s2**2 - s4 - 2 * rows / (size - 2) + (s1**2 - s2) ** 2 / ((size - 1) * (size - 2))
    # Centring ignores a shift of a locus's z. With its commonest value at 0, little is rounded.
    usual = (jnp.round(2 * freqs) - 2 * freqs) * scale
    *called, z = lax.optimization_barrier([(x - usual).astype("f4") for x in (*values, 0)])
    for copies, value in enumerate(called):
        z = jnp.where(dosages == copies, value, z)
    products, is_real = _gram(lax.optimization_barrier(z)), jnp.arange(len(z)) < n
    return LinkageSums(
        jnp.where(is_real & is_real[:, None], products, 0).astype(float), norms.sum()
    )


def _gram(z: Array) -> Array:
    """z @ z.T for a few long rows. Only the tiles that reach the upper triangle are summed, each in
    one loop, which takes about half the time of XLA's product."""
    (height, width), n = _TILE, len(z)
    first, second = np.sort(np.indices((n, n)), axis=0)
    corners, tile = np.unique(
        first // height * height * n + second // width * width, return_inverse=True
    )
    tops, lefts = lax.optimization_barrier(np.divmod(corners.astype(np.int32), n))

    def rows(places: Array) -> Array:
        inside = jnp.minimum(places, n - 1)
        return z.at[inside].get(mode="promise_in_bounds", wrap_negative_indices=False)

    down, across = [rows(tops + i) for i in range(height)], [rows(lefts + j) for j in range(width)]
    sums = jnp.concatenate(sum_together(*(a * b for a in down for b in across)))
    return sums[(first % height * width + second % width) * len(corners) + tile.reshape(n, n)]


def inflation(sums: LinkageSums, n: Any) -> Any:
    """The variance of the summed scores over that for independent loci.

    It scatters about 1 by 2/n for those. NaN with under four individuals, or no variation.

        |sum_l A_l|^2 / sum_l |A_l|^2, after U-centring

    Shapes: sums (..., individuals, individuals) and n (...) give (...).
    Source: Székely and Rizzo (2014), for the centring.
    """
    xp = namespace(sums.products)
    between = sums.products * (1 - xp.eye(sums.products.shape[-1]))
    whole = _centred_norm((between**2).sum((-2, -1)), between.sum(-1), n)
    defined = (n > 3) & (sums.norms > 1e-3)
    return xp.where(defined, whole / xp.where(defined, sums.norms, 1), xp.nan)


def corrected_log_p(log_p: Any, inflation: Any) -> Any:
    """The log of a one-sided P, allowing for an inflated variance.

        P' = Phi(Phi^-1(P) / sqrt(max(1, inflation)))

    Shapes: log_p (...) and inflation (...) give (...).
    Source: as in genomic control (Devlin and Roeder 1999).
    """
    xp = namespace(log_p)
    if xp is jnp:
        from jax.scipy.special import log_ndtr, ndtri

        z = jnp.where(log_p > -80, ndtri(jnp.exp(jnp.maximum(log_p, -80))), -jnp.sqrt(-2 * log_p))
        for _ in range(3):  # Newton's steps, where P itself would underflow
            slope = jnp.exp(-(z**2) / 2 - log_ndtr(z)) / jnp.sqrt(2 * jnp.pi)
            z = jnp.where(log_p > -80, z, z - (log_ndtr(z) - log_p) / slope)
    else:
        from scipy.special import log_ndtr, ndtri_exp  # type: ignore[no-redef]

        z = ndtri_exp(log_p)
    return xp.where(inflation <= 1, log_p, log_ndtr(z / xp.sqrt(xp.maximum(inflation, 1))))


def _centred_norm(squares: Any, rows: Any, n: Any) -> Any:
    """|A|^2 after U-centring, from the squares and the row sums of A without its diagonal."""
    n = namespace(squares).maximum(n, 3)
    return squares - 2 * (rows**2).sum(-1) / (n - 2) + rows.sum(-1) ** 2 / ((n - 1) * (n - 2))
