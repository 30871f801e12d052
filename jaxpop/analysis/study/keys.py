"""Each replicate's key, from a seed or from a JAX key."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpop.errors import InputError, require_range


class Keys(NamedTuple):
    """Plain numbers, so that they can be hashed and sent to a worker."""

    seed: int = 0
    words: tuple[int, ...] = ()
    """The data of a key, if one was given."""
    generator: Any = None

    @classmethod
    def of(cls, seed: Any, key: Any) -> "Keys":
        if not _is_typed_key(seed) and np.ndim(seed) == 0:
            require_range("seed", seed, 0, 2**31 - 1)
            if key is None and seed != int(seed):
                raise InputError(f"seed is {seed}", "Give a whole number")
            if key is None:
                return cls(int(seed))
        if key is not None and (_is_typed_key(seed) or np.any(seed)):
            raise InputError("both a seed and a key are given", "Give one")
        key = seed if key is None else key
        if getattr(key, "dtype", None) == np.uint32 and key.ndim == 1:
            key = jax.random.wrap_key_data(key)  # from jax.random.PRNGKey
        if not _is_typed_key(key) or key.ndim:
            raise InputError("expected one JAX key", "Make it with jax.random.key, or give a seed")
        return cls(0, tuple(jax.random.key_data(key).tolist()), jax.random.key_impl(key))

    def of_replicate(self, number: Array | int) -> Array:
        if not self.words:
            return jax.random.key(self.seed * 2**32 + number)
        key = jax.random.wrap_key_data(jnp.array(self.words, jnp.uint32), impl=self.generator)
        return jax.random.fold_in(key, number)


def _is_typed_key(value: Any) -> bool:
    return isinstance(value, Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key)
