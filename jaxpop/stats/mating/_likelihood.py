"""The likelihood of a set of families, and what it says of each mother and offspring."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpop.errors import InputError, require_choice
from jaxpop.stats._numerics import divide
from jaxpop.stats.mating import _sums
from jaxpop.stats.mating._model import (
    Model,
    Parameters,
    Progeny,
    candidates_of,
    genotype_index,
    over_batches,
    weights_of,
)
from jaxpop.stats.mating._terms import Terms, family_terms, marginal_prior, rates

Value = TypeVar("Value")

_PER_FAMILY = ("offspring", "mothers", "weights", "groups", "candidates")
_WORK_AT_ONCE = 1 << 19
_MOST_WORK_FOR_A_FAMILY = 1 << 31


class Posterior(NamedTuple):
    outcrossed: Array
    """(..., families, size): each offspring's probability of being outcrossed."""
    mothers: Array
    """(..., families, loci, genotypes): the probability of each maternal genotype, in the order
    of `genotype_index`, or of `Progeny.candidates` if those are given."""


def log_likelihood(
    parameters: Parameters,
    progeny: Progeny,
    *,
    method: str = "auto",
    t_loci: Sequence[int] = (),
    bulked: bool = False,
    mothers_codominant: bool = False,
) -> Array:
    """The log-probability of all calls, the mothers' included, without multinomial constants.

    An impossible call gives a very low value, but a finite one.

    `method` says how unknown mothers are summed out: exactly over the multilocus "mothers" or over
    the offspring's "labels" (selfed or outcrossed), or approximately by "belief" propagation.
    "auto" is exact where that is cheap. "single" adds up the single-locus log-likelihoods.

    With `t_loci`, t is a vector with an entry for each maternal genotype at these loci, in
    Kronecker order. `bulked` conditions on the mothers' calls, which gives the paper's L(X, P).
    With `mothers_codominant`, the mothers' calls are genotypes even at dominant loci.
    """
    model = Model(method, tuple(t_loci), bulked, mothers_codominant)

    def total(parameters: Parameters, progeny: Progeny) -> Array:
        each = partial(family_log_likelihood, parameters, model=model)
        values = map_families(jax.checkpoint(each), parameters, progeny, model)
        return (weights_of(progeny) * values).sum()

    return over_batches(total, parameters, progeny, model)


def posterior(
    parameters: Parameters,
    progeny: Progeny,
    *,
    method: str = "auto",
    t_loci: Sequence[int] = (),
    mothers_codominant: bool = False,
) -> Posterior:
    """The Bayes step of section 3, for mothers and offspring. Options are `log_likelihood`'s."""
    model = Model(method, tuple(t_loci), False, mothers_codominant)
    return over_batches(partial(infer, model=model), parameters, progeny, model)


def likeliest_mothers(
    parameters: Parameters,
    progeny: Progeny,
    *,
    method: str = "auto",
    mothers_codominant: bool = False,
) -> Array:
    """(..., families, loci, 2): Brown and Allard's choice of mother, for a scalar t.

    She is the likeliest multilocus genotype where the method is "mothers", and otherwise has the
    likeliest genotype at each locus.
    """
    model = Model(method, (), False, mothers_codominant)
    return over_batches(partial(choose_mothers, model=model), parameters, progeny, model)


def method_for(progeny: Progeny, k: int, model: Model) -> str:
    if model.method == "auto":
        return _sums.choose_method(*_shape(progeny, k))
    require_choice("method", model.method, ["auto", *_sums.METHODS])
    if _sums.costs(*_shape(progeny, k))[model.method] > _MOST_WORK_FOR_A_FAMILY:
        raise InputError(f"the sum over {model.method} is too large", 'Use method="auto"')
    return model.method


def work_for_a_family(progeny: Progeny, k: int, model: Model) -> int:
    classes = (k * (k + 1) // 2) ** len(model.t_loci)
    return classes * _sums.costs(*_shape(progeny, k))[method_for(progeny, k, model)]


def family_log_likelihood(parameters: Parameters, family: Progeny, model: Model) -> Array:
    terms = family_terms(_of_family(parameters, family, model), family, model)
    return _evaluate(terms, jnp.zeros_like(terms.rates), parameters, family, model)


def score(
    parameters: Parameters, batches: Sequence[Progeny], model: Model
) -> tuple[Array, Parameters]:
    """Each family's weighted log-likelihood, and the gradient of their sum.

    The gradient is taken a few families at a time, which bounds the memory.
    """

    def total(parameters: Parameters, chunk: Progeny) -> tuple[Array, Array]:
        each = partial(family_log_likelihood, parameters, model=model)
        values = weights_of(chunk) * jax.vmap(each, [_axes(chunk)])(chunk)
        return values.sum(), values

    values, gradients = [], []
    for batch in batches:
        of_chunk = partial(jax.grad(total, has_aux=True), parameters)
        gradient, value = _map_chunks(of_chunk, parameters, batch, model)
        values.append(value.ravel()[: len(batch.offspring)])
        gradients.append(gradient)
    return jnp.concatenate(values), jax.tree.map(lambda *x: sum(g.sum(0) for g in x), *gradients)


def infer(parameters: Parameters, progeny: Progeny, model: Model) -> Posterior:
    def one(family: Progeny) -> Posterior:
        terms = family_terms(_of_family(parameters, family, model), family, model)

        def tilted(of_origins: Array, of_mothers: Array) -> Array:
            outbred, inbred = terms.outbred * (1 + of_mothers), terms.inbred * (1 + of_mothers)
            changed = terms._replace(outbred=outbred, inbred=inbred)
            return _evaluate(changed, of_origins, parameters, family, model._replace(bulked=False))

        zeros = jnp.zeros_like(terms.rates), jnp.zeros_like(terms.outbred)
        origins, mothers = jax.grad(tilted, (0, 1))(*zeros)
        return Posterior(divide(origins[1], origins.sum(0)), divide(mothers, mothers.sum(0)).T)

    return map_families(one, parameters, progeny, model)


def choose_mothers(parameters: Parameters, progeny: Progeny, model: Model) -> Array:
    k = parameters.pollen.shape[-1]
    candidates = candidates_of(progeny, k)
    _, loci, n_candidates = _shape(progeny, k)
    if method_for(progeny, k, model) == "mothers" and n_candidates > 1:

        def one(family: Progeny) -> Array:
            terms = family_terms(_of_family(parameters, family, model), family, model)
            best = _sums.log_joint_with_mothers(terms).argmax()
            return best // n_candidates ** np.arange(loci)[::-1] % n_candidates

        choice = map_families(one, parameters, progeny, model)
    else:
        choice = infer(parameters, progeny, model).mothers.argmax(-1)
    return jnp.take_along_axis(candidates, choice[..., None, None], -2)[..., 0, :]


def family_curves(parameters: Parameters, progeny: Progeny, grid: Array, model: Model) -> Array:
    """(families, grid): each family's log-likelihood if it alone had each value of t.

    Belief propagation keeps the messages that it has at `parameters`.
    """
    method = method_for(progeny, parameters.pollen.shape[-1], model)

    def one(family: Progeny) -> Array:
        terms = family_terms(_of_family(parameters, family, model), family, model)
        evaluate = _sums.METHODS[method]
        if method == "belief":
            evaluate = partial(_sums.bethe, messages=_sums.propagate(terms))
        size = len(family.offspring)
        return jax.vmap(lambda t: evaluate(terms._replace(rates=rates(t, size))))(grid)

    return map_families(one, parameters, progeny, model, repeats=len(grid))


def map_families(
    function: Callable[[Progeny], Value],
    parameters: Parameters,
    progeny: Progeny,
    model: Model,
    repeats: int = 1,
) -> Value:
    """`vmap` a function of one family, a few families at a time."""
    mapped = jax.vmap(function, [_axes(progeny)])
    chunks = _map_chunks(mapped, parameters, progeny, model, repeats)
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[: len(progeny.offspring)], chunks)


def _map_chunks(
    function: Callable[[Progeny], Value],
    parameters: Parameters,
    progeny: Progeny,
    model: Model,
    repeats: int = 1,
) -> Value:
    """Stack the results for equal chunks of families. Padding repeats a family, with weight 0."""
    total = len(progeny.offspring)
    work = repeats * work_for_a_family(progeny, parameters.pollen.shape[-1], model)
    n_chunks = -(-total // max(1, _WORK_AT_ONCE // work))
    if n_chunks == 1:
        return jax.tree.map(lambda x: x[None], function(progeny))
    rows = np.arange(-(-total // n_chunks) * n_chunks).reshape(n_chunks, -1)
    fields = {name: getattr(progeny, name) for name in _PER_FAMILY}
    fields["weights"] = weights_of(progeny)

    def of_rows(rows: Array) -> Value:
        chunk = jax.tree.map(lambda x: x[jnp.minimum(rows, total - 1)], fields)
        chunk["weights"] *= rows < total
        return function(progeny._replace(**chunk))

    return lax.map(of_rows, rows)


def _axes(progeny: Progeny) -> Any:
    return Progeny(*(0 if name in _PER_FAMILY else None for name in progeny._fields))


def _shape(progeny: Progeny, k: int) -> tuple[int, int, int]:
    size, loci, _ = progeny.offspring.shape[-3:]
    given = progeny.candidates
    return size, loci, k * (k + 1) // 2 if given is None else given.shape[-2]


def _of_family(parameters: Parameters, family: Progeny, model: Model) -> Parameters:
    if family.groups is not None and model.t_loci:
        raise InputError("t can differ by group or by maternal genotype, but not by both")
    if family.groups is not None:
        return parameters._replace(t=parameters.t[family.groups])
    return parameters._replace(t=parameters.t.mean()) if model.t_loci else parameters


def _evaluate(
    terms: Terms, tilt: Array, parameters: Parameters, family: Progeny, model: Model
) -> Array:
    """The family's log-likelihood, with `terms.rates` multiplied by 1 + `tilt`."""
    k = parameters.pollen.shape[-1]
    method = method_for(family, k, model)
    if model.t_loci:
        value = _sum_over_classes(terms, tilt, parameters.t, family, k, model)
    else:
        value = _sums.METHODS[method](terms._replace(rates=terms.rates * (1 + tilt)))
    if not model.bulked:
        return value
    if method == "single":
        return value - jnp.log(marginal_prior(terms).sum(0)).sum()
    return value - _sums.log_prior(terms)


def _sum_over_classes(
    terms: Terms, tilt: Array, t: Array, family: Progeny, k: int, model: Model
) -> Array:
    """Section 4's t by maternal genotype: each class keeps only its own genotypes at `t_loci`."""
    loci, n_genotypes = np.array(model.t_loci), k * (k + 1) // 2
    classes = np.indices([n_genotypes] * len(loci)).reshape(len(loci), -1).T
    if t.shape != (len(classes),):
        raise InputError(f"t must hold {len(classes)} rates, one for each maternal genotype")
    genotypes = genotype_index(candidates_of(family, k)[loci]).T
    evaluate = _sums.METHODS[method_for(family, k, model)]

    def one(rate: Array, wanted: Array) -> Array:
        keep = jnp.ones(terms.outbred.shape, bool).at[:, loci].set(genotypes == wanted)
        tilted = rates(rate, tilt.shape[1]) * (1 + tilt)
        outbred, inbred = terms.outbred * keep, terms.inbred * keep
        return evaluate(terms._replace(outbred=outbred, inbred=inbred, rates=tilted))

    return jax.nn.logsumexp(jax.vmap(one)(t, classes))
