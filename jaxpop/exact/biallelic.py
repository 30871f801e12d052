"""Testing many samples of two alleles, by the recurrence."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxpop.engine.batching import map_rows
from jaxpop.engine.devices import device_size, is_split
from jaxpop.engine.kernels import Kernel, can_fuse_loops, in_one_function
from jaxpop.exact.levene import Floats, Ints
from jaxpop.exact.settings import ASYMPTOTIC, ONE_SIDED, Settings
from jaxpop.stats.counts import Counts, biallelic_tables
from jaxpop.stats.hwe import asymptotic_log_p, biallelic_log_p

_RUN = 256
"""Samples that take their steps together."""
_LEAST_BATCH = 128 * _RUN


class Biallelic(NamedTuple):
    """Samples with at most two alleles."""

    n: Ints
    minor: Ints
    """Copies of the rarer allele."""
    homozygotes: Ints
    """Of the rarer allele."""

    def take(self, places: Ints) -> "Biallelic":
        return Biallelic(*(field.take(places) for field in self))


def log_p_values(samples: Biallelic, settings: Settings) -> Floats:
    """(samples, tests); NaN where a sample is monomorphic."""
    log_p = np.full((len(samples.n), len(settings.tests)), np.nan)
    tested = np.flatnonzero(samples.minor)
    if len(tested):
        size = device_size(_RUN, "cache")
        runs = max(1, _LEAST_BATCH // size)
        is_fused = not is_split() and can_fuse_loops()  # one function cannot span devices
        kernel = partial(_recurrence, settings.tests, settings.mid_p, runs, is_fused)
        order = tested[_by_length(samples.take(tested))]
        ordered = Biallelic(*(field.astype(np.int64) for field in samples.take(order)))
        log_p[order] = map_rows(kernel, ordered, rows=runs * size)
    return log_p


def _by_length(samples: Biallelic) -> Ints:
    """The order of the samples by the steps of their recurrences: a run waits for its longest."""
    n, minor, homozygotes = (field.astype(np.float32) for field in samples)
    freq = minor / (2 * n)
    distance = np.abs(homozygotes - n * freq**2)
    steps = distance + np.sqrt(distance**2 + 60 * n * (freq * (1 - freq)) ** 2)
    return np.argsort((255 * np.sqrt(steps / steps.max())).astype(np.uint8), kind="stable")


@partial(Kernel, wide=True, static_argnums=(0, 1, 2, 3))
def _recurrence(
    tests: tuple[str, ...], mid_p: bool, runs: int, is_fused: bool, samples: Biallelic
) -> jax.Array:
    alike = [ONE_SIDED[test][1] if test in ONE_SIDED else test for test in tests]

    def of_run(run: Biallelic) -> list[jax.Array]:
        n, minor, homozygotes = run
        counts = Counts(
            jnp.stack([minor, 2 * n - minor], axis=-1),
            jnp.stack([homozygotes, n - minor + homozygotes], axis=-1),
        )
        log_p = biallelic_log_p(counts, tests=[t for t in alike if t != ASYMPTOTIC], mid_p=mid_p)
        if ASYMPTOTIC in tests:
            log_p[ASYMPTOTIC] = asymptotic_log_p(biallelic_tables(counts))
        return [log_p[test] for test in alike]

    def unless_padding(run: Biallelic) -> list[jax.Array]:
        nothing = [jnp.zeros(len(run.n))] * len(tests)
        return jax.lax.cond(run.minor[0] > 0, of_run, lambda _: nothing, run)

    in_runs = jax.tree.map(lambda field: field.reshape(runs, -1), samples)
    each = partial(jax.lax.map, unless_padding)
    by_test = in_one_function(each, in_runs) if is_fused else each(in_runs)
    return jnp.stack(by_test, -1).reshape(-1, len(tests))
