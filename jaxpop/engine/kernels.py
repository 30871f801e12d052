"""`jax.jit` for calls from the host, set up for jaxpop's shapes and for short runs."""

import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import Any, Generic, Literal

import jax
from jax import lax

from jaxpop.engine.devices import Tree, device_kind
from jaxpop.engine.store import StoredKernel, can_store, remembered

_SMALL_INPUT = 1 << 17
_WORTH_OPTIMISING = 2e7
"""Unoptimised, a program compiles four times as fast and runs eight times as slowly."""
# XLA's CPU backend hands sums to a library that is ten times slower on axes as short as alleles.
_TUNED: dict[str, Any] = {"xla_cpu_experimental_ynn_fusion_type": ""}
# XLA's older code generator compiles a large program a third faster. But it does not vectorise a
# step that overwrites its own input.
_LARGE: dict[str, Any] = _TUNED | {"xla_cpu_use_fusion_emitters": False}
# Compiling in pieces is more work, which pays only if other cores are idle.
_ONE_PIECE = {"xla_cpu_parallel_codegen_split_count": 1}
_QUICK = _ONE_PIECE | {"xla_backend_optimization_level": 0}
_SKIPPED = "xla_disable_hlo_passes"
_ONE_THREAD = {_SKIPPED: "cpu-parallel-task-assigner"}

# Sums of floats vectorise only if they may be reordered. NaN, infinity and division stay exact.
_ANY_ORDER = {
    "xla_cpu_enable_fast_math": True,
    **{
        f"xla_cpu_fast_math_honor_{what}": True
        for what in ("nans", "infs", "division", "functions")
    },
}
# A chain of dependent steps waits as long for eight numbers as for four.
_WIDE = {"xla_cpu_prefer_vector_width": 512}
# XLA drops barriers before it fuses, and then repeats a step's work for each use of its result.
_STAGED = {_SKIPPED: "cse_barrier_expander"}
_ONE_FUNCTION = "xla_cpu_small_call"

Mode = Literal["tuned", "large", "quick", "one thread", "large, one thread", "large, one piece"]
_OPTIONS: dict[Mode, dict[str, Any]] = {
    "tuned": _TUNED,
    "large": _LARGE,
    "quick": _LARGE | _QUICK,
    "one thread": _TUNED | _ONE_THREAD,
    "large, one thread": _LARGE | _ONE_THREAD,
    "large, one piece": _LARGE | _ONE_THREAD | _ONE_PIECE,
}

_long_run = ContextVar("long_run", default=False)
_probing = threading.Lock()


@contextmanager
def long_run(is_long: bool) -> Iterator[None]:
    """In a long run every core has a block of its own, so kernels do best on one thread, and even
    small inputs come often enough to repay optimising."""
    token = _long_run.set(is_long)
    try:
        yield
    finally:
        _long_run.reset(token)


class Kernel(Generic[Tree]):
    """A jitted function that is not called from within another.

    A `light` kernel does little work for each number that it is given. On a small input, outside
    a `long_run`, it is compiled without optimisation, since compiling is nearly all of its cost.
    With `any_order`, its additions and multiplications may be regrouped. A `wide` one uses the
    processor's longest vectors. In a `staged` one, each `lax.optimization_barrier` ends a loop.
    """

    def __init__(
        self,
        function: Callable[..., Tree],
        light: bool = False,
        any_order: bool = False,
        wide: bool = False,
        staged: bool = False,
        **jit_options: Any,
    ) -> None:
        self._function, self._jit_options = function, jit_options
        self._light = light
        self._extras: list[Any] = [_ANY_ORDER] * any_order + [_WIDE] * wide + [_STAGED] * staged
        self._jitted: dict[Mode | None, Callable[..., Tree]] = {}

    def __call__(self, *arguments: Any, **keywords: Any) -> Tree:
        return self.compiled_for(self._mode(arguments))(*arguments, **keywords)

    def for_work(self, operations: float, busy: bool = False) -> Callable[..., Any]:
        """A large program that gives NumPy arrays. It is optimised only if the `operations` of all
        its calls repay that, and keeps to one thread if the others are `busy` with their own."""
        optimised: Mode = "large, one thread" if busy else "large"
        program = self.compiled_for("quick" if operations < _WORTH_OPTIMISING else optimised)
        return lambda *arguments: jax.device_get(program(*arguments))

    def compiled_for(self, mode: Mode) -> Callable[..., Tree]:
        """The function, for a caller that knows best how it should be compiled on a CPU."""
        chosen = mode if device_kind() == "cpu" else None
        if chosen not in self._jitted:
            self._jitted.setdefault(chosen, self._jit(chosen))
        return self._jitted[chosen]

    def _mode(self, arguments: Any) -> Mode:
        if _long_run.get():
            return "one thread"
        return "quick" if self._light and _size(arguments) <= _SMALL_INPUT else "tuned"

    def _jit(self, mode: Mode | None) -> Callable[..., Tree]:
        function = self._function

        def jit(named: Callable[..., Tree]) -> Any:
            options = compiler_options(mode) if mode else {}
            for extra in self._extras:
                if mode and all(map(_is_supported, extra.items())):
                    skipped = [own[_SKIPPED] for own in (options, extra) if _SKIPPED in own]
                    options |= extra | ({_SKIPPED: ",".join(skipped)} if skipped else {})
            return jax.jit(named, compiler_options=options, **self._jit_options)

        if not can_store(function):
            return jit(function)
        identity = function.__module__, function.__qualname__, mode, self._jit_options
        return StoredKernel(function, jit, self._static_places(), repr(identity))

    def _static_places(self) -> set[int | str]:
        """The static arguments, each by its position and by its name."""
        given = [
            self._jit_options.get(option, ()) for option in ("static_argnums", "static_argnames")
        ]
        static = set(jax.tree.leaves(given))
        parameters = enumerate(inspect.signature(self._function).parameters)
        return static.union(*(places for places in parameters if static & set(places)))


def specialised(function: Callable[..., Tree]) -> Kernel[Tree]:
    """A light kernel that is compiled for each value of its first argument."""
    return Kernel(function, light=True, static_argnums=0)


def in_one_function(loop: Callable[[Any], Tree], state: Any) -> Tree:
    """Within a kernel, have XLA compile a loop of scalar steps as it does the smallest loops: as
    one function. Otherwise it dispatches each step. Ask `can_fuse_loops` first."""
    from jax.experimental.xla_metadata import set_xla_metadata

    return set_xla_metadata(jax.jit(loop)(state), **{_ONE_FUNCTION: "true", "inlineable": "false"})


def can_fuse_loops() -> bool:
    with _probing:
        return device_kind() == "cpu" and _known_to_mark_small_loops()


@cache
def _known_to_mark_small_loops() -> bool:
    return remembered(_marks_small_loops)  # a run's first compilation takes a tenth of a second


def _marks_small_loops() -> bool:
    """The mark is not documented, so see whether this XLA still sets it by itself."""
    probe = jax.jit(partial(lax.while_loop, lambda x: x > 1, lambda x: x >> 1))
    return _ONE_FUNCTION in (probe.lower(1).compile().as_text() or "")


def compiler_options(mode: Mode) -> dict[str, Any]:
    """For `jax.jit`, on the device in use."""
    return dict(filter(_is_supported, _OPTIONS[mode].items())) if device_kind() == "cpu" else {}


def blocks_the_pool(compiled: Any) -> bool:
    """On a CPU, LAPACK and FFTs wait in XLA's pool of threads for other threads of that pool, so
    several such programs at once can deadlock. Each uses all the cores anyway."""
    text = compiled.as_text() or ""
    return device_kind() == "cpu" and ("lapack_" in text or " fft(" in text)


def _size(arguments: Any) -> int:
    return sum(getattr(leaf, "size", 0) for leaf in jax.tree.leaves(arguments))


def _is_supported(option: tuple[str, Any]) -> bool:
    """XLA's switches come and go between versions. Usually one trial settles all."""
    every = _OPTIONS["quick"] | _ANY_ORDER | _WIDE | _STAGED
    with _probing:
        return _compiles(tuple(every.items())) or _compiles((option,))


@cache
def _compiles(options: tuple[tuple[str, Any], ...]) -> bool:
    probe = jax.jit(lax.optimization_barrier, compiler_options=dict(options))
    try:
        probe.lower(0 if set(options) & set(_STAGED.items()) else ()).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
