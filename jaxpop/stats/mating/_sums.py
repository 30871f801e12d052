"""One family's log-likelihood: the sum over its mother's genotypes and its offspring's origins.

Each method takes `Terms`. The posterior of anything in them is its value times the gradient.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpop.stats.mating._logs import floor, log_mixture, log_product, rescale
from jaxpop.stats.mating._terms import HETEROZYGOSITY, Terms, marginal_prior

_CHEAP = 1 << 15  # operations for one family
_SWEEPS_EXPECTED = 8
_MOST_SWEEPS = 200
_SETTLED = 1e-2


def costs(size: int, loci: int, candidates: int) -> dict[str, int]:
    """Roughly the operations that each method spends on one family."""
    histories = len(HETEROZYGOSITY)
    return {
        "mothers": candidates ** min(loci, 64) * (size + histories) + candidates * size * loci,
        "labels": 2 ** min(size, 64) * loci * (candidates + histories),
        "belief": _SWEEPS_EXPECTED * loci * (size * candidates + histories),
        "single": size * loci * candidates,
    }


def choose_method(size: int, loci: int, candidates: int) -> str:
    """The cheaper exact sum, unless it is dear and belief propagation is much cheaper."""
    cost = costs(size, loci, candidates)
    exact = min(["mothers", "labels"], key=cost.__getitem__)
    return exact if cost[exact] <= max(_CHEAP, 3 * cost["belief"]) else "belief"


def sum_over_mothers(terms: Terms) -> Array:
    """Exact, over the candidates^loci multilocus mothers."""
    if len(terms.outbred) == 1:  # any number of loci, so the products must be taken in logs
        origins = log_product(jnp.stack([terms.selfed[0], terms.crossed[0]]), -1)
        return log_mixture(terms.rates, origins, 0).sum() + log_prior(terms)
    return jax.nn.logsumexp(log_joint_with_mothers(terms))


def log_joint_with_mothers(terms: Terms) -> Array:
    """(candidates^loci,): the chance of each multilocus mother and the family's calls."""
    scale = lax.stop_gradient(jnp.maximum(terms.selfed, terms.crossed).max(0))
    origins = _kronecker(jnp.stack([terms.selfed, terms.crossed], 1) / scale)
    offspring = (terms.rates[..., None] * origins).sum(0) + floor(origins)
    prior_scale = lax.stop_gradient((terms.outbred + terms.inbred).sum(0)) + floor(origins)
    by_history = _by_history(terms.outbred / prior_scale, terms.inbred / prior_scale)
    prior = (terms.history[:, None] * _kronecker(by_history.swapaxes(0, 1))).sum(0)
    constant = log_product(scale, -1).sum() + log_product(prior_scale, -1)
    return log_product(offspring, 0) + jnp.log(prior + floor(prior) ** 2) + constant


def sum_over_labels(terms: Terms) -> Array:
    """Exact, over the 2^size ways to label the offspring selfed or outcrossed."""
    by_labels = _kronecker(jnp.stack([terms.selfed, terms.crossed]).swapaxes(-1, -2))
    outbred = (terms.outbred[..., None] * by_labels).sum(0)
    inbred = (terms.inbred[..., None] * by_labels).sum(0)
    given_labels = _sum_over_histories(outbred, inbred, terms.history, locus_axis=0)
    return log_mixture(_kronecker(terms.rates), given_labels, 0)


def sum_single_loci(terms: Terms) -> Array:
    """The sum of the single-locus log-likelihoods, each locus with its own origins and mother."""
    mixed = terms.rates[0, :, None] * terms.selfed + terms.rates[1, :, None] * terms.crossed
    return log_mixture(marginal_prior(terms), log_product(mixed, 1), 0).sum()


def log_prior(terms: Terms) -> Array:
    """The log of the chance of the mother's own calls."""
    return _sum_over_histories(terms.outbred.sum(0), terms.inbred.sum(0), terms.history)


class Messages(NamedTuple):
    """The state of belief propagation between the offspring's origins and the loci."""

    outcrossed: Array
    """(size, loci): the chance that an offspring is outcrossed, judged by the other loci."""
    evidence: Array
    """(2, size): the log-likelihood of selfing and of outcrossing, from all loci."""


@jax.custom_jvp
def belief_propagation(terms: Terms) -> Array:
    """The Bethe approximation. Exact if there is one offspring, or one uncertain locus at most."""
    return bethe(terms, propagate(terms))


@belief_propagation.defjvp
def _belief_jvp(primals: tuple[Terms], tangents: tuple[Terms]) -> tuple[Array, Array]:
    # The value is stationary in the messages, so the gradient need not pass through the sweeps.
    # Second derivatives do pass through them, in forward mode.
    messages = propagate(primals[0])
    return jax.jvp(lambda terms: bethe(terms, messages), primals, tangents)


def bethe(terms: Terms, messages: Messages) -> Array:
    origins = log_mixture(terms.rates, messages.evidence, 0).sum()
    return origins + _sum_given_mixtures(_mix(terms, messages.outcrossed), terms)


def propagate(terms: Terms) -> Messages:
    """Sweep to a fixed point. Steps are halved, against oscillation, until the target settles."""
    tolerance = 10 * float(jnp.finfo(terms.rates.dtype).eps) ** 0.5

    def sweep(state: tuple[Messages, Array, Array, Array]) -> tuple[Messages, Array, Array, Array]:
        (old, _), old_target, _, count = state
        moving = jnp.abs(old_target - old).max() > _SETTLED
        current = jnp.where(
            moving | (count > _MOST_SWEEPS // 4), (old + old_target) / 2, old_target
        )
        current = jnp.where(state[2] < tolerance, old_target, current)
        target, evidence = _update(terms, current)
        return Messages(current, evidence), target, jnp.abs(target - old_target).max(), count + 1

    def unfinished(state: tuple[Messages, Array, Array, Array]) -> Array:
        messages, target, _, count = state
        far = jnp.abs(target - messages.outcrossed).max() > tolerance
        return (count == 0) | (far & (count < _MOST_SWEEPS))

    start = jnp.broadcast_to(terms.rates[1, :, None], terms.selfed.shape[1:])
    state = (Messages(start, terms.rates), start, jnp.ones((), start.dtype), jnp.zeros((), int))
    return lax.while_loop(unfinished, sweep, state)[0]


def _update(terms: Terms, outcrossed: Array) -> tuple[Array, Array]:
    # The gradient is the mother's posterior with one offspring's call left out.
    without_own = jax.grad(_sum_given_mixtures)(_mix(terms, outcrossed), terms)
    if_selfed = (without_own * terms.selfed).sum(0) + floor(outcrossed)
    if_crossed = (without_own * terms.crossed).sum(0) + floor(outcrossed)
    evidence = jnp.stack([log_product(if_selfed, -1), log_product(if_crossed, -1)])
    belief = terms.rates * rescale(lax.stop_gradient(terms.rates), evidence, 0)[0]
    crossed, selfed = belief[1, :, None] * if_selfed, belief[0, :, None] * if_crossed
    return crossed / (crossed + selfed), evidence


def _mix(terms: Terms, outcrossed: Array) -> Array:
    return (1 - outcrossed) * terms.selfed + outcrossed * terms.crossed


def _sum_given_mixtures(mixtures: Array, terms: Terms) -> Array:
    possible = lax.stop_gradient(terms.outbred + terms.inbred) + floor(mixtures) ** 2
    scaled, shift = rescale(possible, log_product(mixtures, 1), 0)
    outbred, inbred = (terms.outbred * scaled).sum(0), (terms.inbred * scaled).sum(0)
    return shift.sum() + _sum_over_histories(outbred, inbred, terms.history)


def _sum_over_histories(
    outbred: Array, inbred: Array, history: Array, locus_axis: int = -1
) -> Array:
    """log sum_g history_g prod_l [(1 - F_g) outbred_l + F_g inbred_l]."""
    scale = lax.stop_gradient(outbred + inbred) + floor(outbred) ** 3
    factors = _by_history(outbred / scale, inbred / scale) + floor(outbred)
    logs = log_product(factors, locus_axis % outbred.ndim + 1)
    weights = history.reshape(-1, *[1] * (logs.ndim - 1))
    return log_mixture(weights, logs, 0) + jnp.log(scale).sum(locus_axis)


def _by_history(outbred: Array, inbred: Array) -> Array:
    share = HETEROZYGOSITY.astype(outbred.dtype).reshape(-1, *[1] * outbred.ndim)
    return share * outbred + (1 - share) * inbred


def _kronecker(factors: Array) -> Array:
    """(states, ..., n) to (..., states^n): the Kronecker product along the last axis."""
    columns = jnp.moveaxis(factors, 0, -1)
    product = columns[..., -1, :]
    for column in reversed(range(factors.shape[-1] - 1)):
        pairs = columns[..., column, :, None] * product[..., None, :]
        product = pairs.reshape(*pairs.shape[:-2], -1)
    return product


METHODS: dict[str, Callable[[Terms], Array]] = {
    "mothers": sum_over_mothers,
    "labels": sum_over_labels,
    "belief": belief_propagation,
    "single": sum_single_loci,
}
