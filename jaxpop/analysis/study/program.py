"""One replicate, vmapped and compiled for batches that fit in memory."""

import threading
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple
from uuid import UUID, uuid4

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxpop.analysis.study.grid import Point
from jaxpop.analysis.study.keys import Keys
from jaxpop.engine.batching import even_size
from jaxpop.engine.devices import device_size, put
from jaxpop.engine.kernels import blocks_the_pool, compiler_options
from jaxpop.engine.runtime import Runtime, computing, thread_count
from jaxpop.errors import InputError
from jaxpop.stats.intervals import Z_95

FIELDS = ("estimate", "se", "ci_low", "ci_high", "p", "truth")
"""What an estimator can give."""

Fields = dict[str, NDArray[np.float64]]
"""(estimators, replicates) of each field that some estimator gives; NaN for the others."""

_LARGEST_BATCH = 1 << 12
_FEWEST_BATCHES = 8  # for the threads to share
_LEAST_BATCH = 16
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Program:
    """The study at those points that share their shapes and fixed parameters."""

    simulate: Callable[..., Any] = field(compare=False)
    estimators: Mapping[str, Callable[[Any], Any]] = field(compare=False)
    fixed: Point = field(compare=False)
    example: Point = field(compare=False)
    """The traced parameters of one of the points."""
    keys: Keys
    batch_size: int = 1
    token: UUID = field(default_factory=uuid4)
    """A Dask worker gets a new copy with each batch, and knows by this that it has compiled it."""

    def replicate(self, number: Array, traced: Point) -> dict[str, Array]:
        data = self.simulate(self.keys.of_replicate(number), **self.fixed, **traced)
        found = [_fields(name, estimator(data)) for name, estimator in self.estimators.items()]
        names = [name for name in FIELDS if any(name in given for given in found)]
        return {name: jnp.stack([given.get(name, jnp.nan) for given in found]) for name in names}

    def numbers(self, start: int) -> Any:
        return put(np.arange(start, start + self.batch_size, dtype=np.int64))

    def bytes_needed(self) -> int:
        """For one batch, on one device, as the compiler has laid it out."""
        use = _compiled(self).memory_analysis()
        results = 8 * len(self.estimators) * len(FIELDS) * self.batch_size
        return results + (use.temp_size_in_bytes + use.output_size_in_bytes if use else 0)


@lru_cache(maxsize=32)
def _compiled(program: Program) -> Any:
    options = compiler_options("tuned")
    batched = jax.jit(jax.vmap(program.replicate, (0, None), 1), compiler_options=options)
    return batched.lower(program.numbers(0), program.example).compile()


@lru_cache(maxsize=32)
def _blocks_the_pool(program: Program) -> bool:
    return blocks_the_pool(_compiled(program))


class Batch(NamedTuple):
    program: Program
    traced: Point
    point: int
    start: int
    stop: int

    def run(self) -> tuple[int, Fields]:
        """The point's index, and what its replicates gave."""
        program = self.program
        with _one_at_a_time if _blocks_the_pool(program) else nullcontext():
            found = _compiled(program)(program.numbers(self.start), self.traced)
            jax.block_until_ready(found)
        fields = {
            name: np.asarray(rows)[:, : self.stop - self.start] for name, rows in found.items()
        }
        if self.start == 0 and all(_alike(fields[name]) for name in fields if name != "truth"):
            # A simulator gives no data for an impossible parameter, and can name it if not traced.
            program.simulate(program.keys.of_replicate(0), **program.fixed, **self.traced)
        return self.point, fields


def _alike(rows: NDArray[np.float64]) -> bool:
    return bool(((rows == rows[:, :1]) | np.isnan(rows)).all())


def plan(
    program: Program,
    replicates: int,
    points: int,
    memory_mb: float,
    at_most: int | None,
    runtime: Runtime,
) -> Program:
    """The program with a batch size at which all threads together stay within the budget."""
    threads = thread_count(runtime.threads)
    with computing(runtime if runtime.dask is None else Runtime()):
        largest = device_size(_LARGEST_BATCH, "cache", runtime.device)
        size = at_most or min(largest, max(_LEAST_BATCH, replicates * points // _FEWEST_BATCHES))
        while True:
            program = replace(program, batch_size=even_size(replicates, size))
            needed = threads * program.bytes_needed() / 2**20
            if needed <= memory_mb:
                return program
            if program.batch_size == 1:
                raise InputError(
                    f"one replicate on each of {threads} threads needs {needed:,.3g} MB",
                    "Raise memory_mb, or use fewer threads",
                )
            size = int(program.batch_size * memory_mb / needed)


def _fields(name: str, output: Any) -> dict[str, Array]:
    """What an estimator gave for one replicate, under the names in FIELDS."""
    if isinstance(output, Mapping):
        if unknown := sorted(set(output) - {"f", *FIELDS}):
            raise InputError(f"{name} returns {unknown[0]!r}", f"Use {', '.join(FIELDS)}")
        given = dict(output)
    elif isinstance(output, tuple | list):
        given = {key: getattr(output, key) for key in ("f", *FIELDS) if hasattr(output, key)}
    else:
        given = {"estimate": output}
    if "f" in given:
        given.setdefault("estimate", given.pop("f"))
    if not given.keys() & {"estimate", "p", "ci_low"} or ("ci_low" in given) != (
        "ci_high" in given
    ):
        raise InputError(
            f"{name} returns no estimate, P value or whole interval",
            f"Return a number, or a dict with some of {', '.join(FIELDS)}",
        )
    for value in given.values():
        if jnp.size(value) != 1:
            raise InputError(
                f"{name} returns the shape {jnp.shape(value)} for one replicate",
                "Return single numbers: pick or combine the loci and populations",
            )
    fields = {key: jnp.asarray(value, float).reshape(()) for key, value in given.items()}
    if {"estimate", "se"} <= fields.keys() and "ci_low" not in fields:
        margin = Z_95 * fields["se"]
        fields |= {"ci_low": fields["estimate"] - margin, "ci_high": fields["estimate"] + margin}
    return fields
