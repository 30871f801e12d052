"""The multinomial likelihood of f and the allele frequencies, and its Fisher information."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpop.stats._checks import frequencies
from jaxpop.stats._numerics import as_float, divide
from jaxpop.stats.counts import Counts, lower_triangle
from jaxpop.stats.inbreeding._sample import Sample


def genotype_probabilities(f: ArrayLike, freqs: ArrayLike) -> Array:
    """(..., k, k) lower triangles: p_i^2 + f p_i (1 - p_i), and 2 p_i p_j (1 - f) below.

        P_ii = p_i^2 + f p_i (1 - p_i)
        P_ij = 2 p_i p_j (1 - f)

    Shapes: f (...) and freqs (..., k) give (..., k, k).
    Source: Curie-Cohen (1982).
    """
    return _probabilities(jnp.asarray(f)[..., None, None], frequencies(freqs))


def lower_bound(freqs: ArrayLike) -> Array:
    """The least f at which no genotype probability is negative: -p / (1 - p) for the rarest p.

        f >= -p / (1 - p), for the least p above 0

    Shapes: freqs (..., k) give (...).
    Source: P_ii >= 0 in `genotype_probabilities`.
    """
    p = frequencies(freqs)
    rarest = jnp.where(p > 0, p, 0.5).min(-1).clip(max=0.5)
    return -rarest / (1 - rarest)


def log_likelihood(f: ArrayLike, freqs: ArrayLike, counts: Counts) -> Array:
    """(...): the log probability of each sample's genotypes, without the multinomial coefficient.

    `f` is (...) and `freqs` (..., k). An allele of frequency 0 is padding. It is -inf where f
    is above 1 or below its bound.

        ln L = sum_(i >= j) N_ij ln P_ij, with P from genotype_probabilities

    Shapes: f (...), freqs (..., k) and counts (..., k) broadcast from the right. For counts of
    (loci, populations, k), an f for each population is (populations,), and one for each locus
    (loci, 1).
    Source: Robertson and Hill (1984); Curie-Cohen (1982).
    """
    f, p = as_float(f), frequencies(freqs, k=counts.alleles.shape[-1])
    value = kernel(f, p, Sample.of(counts))
    impossible = (f > 1) | ((p > 0) & (same_again(f, p) < -rounding(value))).any(-1)
    return jnp.where(impossible, -jnp.inf, value)


def general_log_likelihood(f_ij: ArrayLike, freqs: ArrayLike, tables: Array) -> Array:
    """Like `log_likelihood`, with an f for each heterozygote (Rousset and Raymond 1995, eq. 1).

    Only the part of the (..., k, k) `f_ij` below the diagonal is read.

        P_ij = 2 p_i p_j (1 - f_ij)
        P_ii = p_i^2 + sum_(j != i) f_ij p_i p_j
        ln L = sum_(i >= j) N_ij ln P_ij

    Shapes: f_ij (..., k, k), freqs (..., k) and tables (..., k, k) give (...).
    Source: Rousset and Raymond (1995), eq. 1.
    """
    probabilities = _probabilities(as_float(f_ij), frequencies(freqs, k=jnp.shape(tables)[-1]))
    value = weighted_log(lower_triangle(tables), probabilities).sum((-2, -1))
    return jnp.where((probabilities < -rounding(value)).any((-2, -1)), -jnp.inf, value)


def observed_information(f: ArrayLike, freqs: ArrayLike, counts: Counts) -> Array:
    """(...): the information about f that is left when the frequencies are estimated too.

    Its inverse is the f, f element of the inverse Hessian of `log_likelihood` on the simplex.
    The frequencies' block of that Hessian is diagonal, so two Hessian-vector products by
    autodiff give all of it, at a cost that is linear in the number of alleles.

        I = I_ff - I_fp I_pp^-1 I_pf, where sum p = 1

    Shapes: f (...), freqs (..., k) and counts (..., k) give (...).
    Source: the Hessian of `log_likelihood`.
    """
    return _information(as_float(f), frequencies(freqs, k=counts.alleles.shape[-1]), counts)


def _information(f: Array, p: Array, counts: Counts) -> Array:
    sample = Sample.of(counts)
    shape = jnp.broadcast_shapes((*f.shape, 1), p.shape, sample.copies.shape)
    f, p = jnp.broadcast_to(f, shape[:-1]), jnp.broadcast_to(p, shape)
    _, times_hessian = jax.linearize(jax.grad(lambda x: -kernel(x[0], x[1], sample).sum()), (f, p))
    ff, fp = times_hessian((jnp.ones_like(f), jnp.zeros_like(p)))
    _, pp = times_hessian((jnp.zeros_like(f), jnp.ones_like(p)))
    shift = divide(fp, pp)
    return ff - (fp * shift).sum(-1) + divide(shift.sum(-1) ** 2, divide(1, pp).sum(-1))


def expected_information(f: ArrayLike, freqs: ArrayLike, n: ArrayLike) -> Array:
    """The expectation of `observed_information` in a sample of `n`: 1 / var of the ML f.

        observed_information at N_ij = n P_ij; at f = 0 it is n (k - 1)

    Shapes: f (...), freqs (..., k) and n (...) give (...).
    Source: the Hessian of `log_likelihood`.
    """
    f, p, n = as_float(f), frequencies(freqs), jnp.asarray(n)[..., None]
    # At the bound an empty class has infinite information. A step inside gives the limit.
    inside = divide(rounding(p) * p - f[..., None], 1 - f[..., None])
    p = jnp.where((p > 0) & (p < inside), inside, p)
    # The log-likelihood is linear in the counts, so the expected counts give its expectation.
    return _information(f, p, Counts(2 * n * p, n * p * same_again(f, p)))


@jax.jit  # so that it is traced once
def kernel(f: Array, p: Array, sample: Sample) -> Array:
    """The log-likelihood, blind to the sign of classes that the sample lacks."""
    by_allele = weighted_log(sample.carriers, p)
    by_allele += weighted_log(sample.homozygotes, same_again(f, p))
    return by_allele.sum(-1) + weighted_log(sample.heterozygotes, 2 * (1 - f))


def at_equilibrium(sample: Sample) -> Array:
    """The greatest log-likelihood with f = 0."""
    return weighted_log(sample.copies, sample.freqs).sum(-1) + sample.heterozygotes * jnp.log(2)


def same_again(f: Array, p: Array) -> Array:
    """(..., k): the chance that the partner of a gene is the same allele."""
    return f[..., None] + (1 - f[..., None]) * p


def weighted_log(weight: Array, x: Array) -> Array:
    """weight log x, with a value and derivatives of 0 where the weight is 0."""
    return weight * jnp.log(jnp.where(weight > 0, jnp.maximum(x, 0), 1))


def rounding(like: Array) -> float:
    return float(jnp.finfo(like.dtype).eps) ** 0.5


def _probabilities(f_ij: Array, p: Array) -> Array:
    pairs = p[..., :, None] * p[..., None, :]
    lost = jnp.tril(f_ij * pairs, -1)
    homozygous = p**2 + lost.sum(-1) + lost.sum(-2)
    return 2 * (jnp.tril(pairs, -1) - lost) + homozygous[..., None] * jnp.eye(
        p.shape[-1], dtype=p.dtype
    )
