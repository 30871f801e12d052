"""Pure JAX simulators."""
