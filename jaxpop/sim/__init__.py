"""Simulators: pure functions of a key, which give what `jaxpop.stats` takes."""

from jaxpop.sim._panel import balding_nichols, dosages

__all__ = ["balding_nichols", "dosages"]
