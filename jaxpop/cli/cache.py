"""The caches of compiled kernels, which spare every run after the first their compilation."""

import os
from pathlib import Path


def enable_compilation_cache() -> None:
    """Call before JAX is imported. The user's own JAX settings win."""
    try:
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = home / "jaxpop"
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except (OSError, RuntimeError):
        return  # no home to write to: compile each time
    if os.access(folder, os.W_OK):
        os.environ.setdefault("JAXPOP_KERNEL_CACHE", str(folder / "kernels"))
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder / "jax"))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
