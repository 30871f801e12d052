"""The jackknife, the bootstrap, permutations, and P values adjusted for many tests."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpop.errors import InputError, require_choice
from jaxpop.stats._checks import concrete
from jaxpop.stats._numerics import as_float, divide, namespace

__all__ = [
    "Jackknife",
    "adjusted_p",
    "bootstrap_weights",
    "jackknife",
    "jackknife_sums",
    "permutation_p",
    "permute_labels",
]

_TIE = 1e-9


class Jackknife(NamedTuple):
    estimate: Array
    se: Array
    """NaN with fewer than two units, or if leaving one out leaves the estimate undefined."""
    corrected: Array
    """The estimate less its bias."""
    n_units: Array


def jackknife(estimate: Array, left_out: Array, sizes: Array) -> Jackknife:
    """From an estimate (...) and the estimates (units, ...) with each unit left out.

    `sizes`, (units,) or broadcast against `left_out`, are the observations in each unit; one of
    size 0 does not count. With equal sizes this is Weir and Cockerham's jackknife, and with unequal
    ones that of Busing, Meijer and van der Leeden (1999).

        d_u = (1 - w_u) (estimate - left_out_u), for the unit's share w_u of the sizes
        corrected = estimate + sum d_u
        se^2 = mean of (d_u / w_u - sum d)^2 w_u / (1 - w_u)

    Shapes: estimate (...) and left_out (units, ...) give (...).
    Source: Weir and Cockerham (1984); Busing, Meijer and van der Leeden (1999).
    """
    if jnp.shape(sizes) == left_out.shape[:1]:  # broadcasting would lay them along the last axis
        sizes = jnp.reshape(sizes, (-1, *[1] * (left_out.ndim - 1)))
    sizes = jnp.broadcast_to(sizes, left_out.shape).astype(left_out.dtype)
    n_units = (sizes > 0).sum(0)
    share = divide(sizes, sizes.sum(0))
    shift = jnp.where(sizes > 0, (1 - share) * (estimate - left_out), 0)
    correction = shift.sum(0)
    pseudo_deviation = divide(shift, share) - correction
    variance = divide((pseudo_deviation**2 * divide(share, 1 - share)).sum(0), n_units)
    se, corrected = jnp.where(
        n_units > 1, jnp.stack([variance**0.5, estimate + correction]), jnp.nan
    )
    return Jackknife(estimate, se, corrected, n_units)


def jackknife_sums(statistic: Callable[[Array], Array], terms: Array, sizes: Array) -> Jackknife:
    """The jackknife of `statistic(terms.sum(0))`, for (units, ...) terms such as components.

        left_out_u = statistic(sum of terms - terms_u)

    Shapes: terms (units, ...) give the shape of the statistic. `sizes` are as in `jackknife`.
    Source: Weir and Cockerham (1984).
    """
    total = terms.sum(0)
    # Where one unit holds everything, rounding must not leave a remainder to divide by.
    alone = (terms != 0) & ((terms != 0).sum(0) == 1)
    left_out = jax.vmap(statistic)(jnp.where(alone, 0, total - terms))
    return jackknife(statistic(total), left_out, sizes)


def bootstrap_weights(key: Array, present: Array) -> Array:
    """How often each of the (units,) that are `present` is drawn in one bootstrap sample.

        weights ~ Multinomial(m, 1 / m each), for the m units present

    Shapes: present (units,) gives (units,).
    Source: the ordinary bootstrap.
    """
    present = present != 0
    n_present = present.sum()
    draws = jax.random.randint(key, present.shape, 0, jnp.maximum(n_present, 1))
    drawn = jnp.zeros(present.shape, int).at[draws].add(jnp.arange(len(present)) < n_present)
    return as_float(jnp.where(present, drawn[jnp.cumsum(present) - 1], 0))


def permute_labels(key: Array, labels: Array, strata: Array) -> Array:
    """Shuffle (units,) labels among the units of each stratum.

        each arrangement within the strata is equally likely

    Shapes: labels and strata (units,) give (units,).
    Source: the ordinary restricted permutation.
    """
    shuffled = jnp.lexsort((jax.random.bits(key, labels.shape), strata))
    return jnp.zeros_like(labels).at[jnp.argsort(strata)].set(labels[shuffled])


def permutation_p(observed: Any, permuted: Any) -> Any:
    """The share of arrangements, the observed one included, with a statistic at least as large.

    `permuted` is (permutations, ...). Arrangements in which the statistic is NaN are left out.

        P = (1 + permutations with a value >= observed) / (1 + permutations)

    Shapes: observed (...) and permuted (permutations, ...) give (...).
    Source: the ordinary one-sided permutation test.
    """
    xp = namespace(permuted)
    as_large = (permuted >= observed - _TIE).sum(0) + 1
    return xp.where(xp.isnan(observed), xp.nan, as_large / (xp.isfinite(permuted).sum(0) + 1))


def adjusted_p(p: Any, method: Literal["holm", "bh"]) -> Any:
    """Adjust the P values along the last axis for their number. NaN is no test.

    "holm" controls the chance of any false rejection, and "bh" (Benjamini and Hochberg) the
    expected share of rejections that are false.

        holm: max over j <= i of (m - j + 1) p_(j)
        bh:   min over j >= i of m p_(j) / j, for the i-th smallest of m; at most 1

    Shapes: p (..., tests) gives the same.
    Source: Holm's step-down method, and Benjamini and Hochberg's step-up method.
    """
    require_choice("adjustment", method, ["holm", "bh"])
    if (given := concrete(p)) is not None and (wrong := (given < 0) | (given > 1 + 1e-6)).any():
        raise InputError(f"a P value is {given[wrong][0]:g}", "Give P itself, not its logarithm")
    xp = namespace(p)
    order = xp.argsort(p, axis=-1)  # NaN goes last
    ascending = xp.take_along_axis(p, order, -1)
    rank, tests = xp.arange(1, p.shape[-1] + 1), (~xp.isnan(p)).sum(-1, keepdims=True)
    if method == "holm":
        adjusted = xp.maximum.accumulate(ascending * (tests - rank + 1), axis=-1)
    else:
        rates = xp.where(rank <= tests, ascending * tests / rank, 1)
        adjusted = xp.minimum.accumulate(rates[..., ::-1], axis=-1)[..., ::-1]
    in_place = xp.take_along_axis(xp.minimum(adjusted, 1), xp.argsort(order, axis=-1), -1)
    return xp.where(xp.isnan(p), xp.nan, in_place)
