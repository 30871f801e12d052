"""How organisms mate and how their populations are structured.

The names here read files and return labelled tables. The pure JAX estimators are in
`jaxpop.stats`, and the simulators in `jaxpop.sim`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxpop.analysis.runtime import Runtime
    from jaxpop.data.dataset import Dataset
    from jaxpop.errors import InputError

__version__ = "0.1.0"

# Loaded on first use, so that `jaxpop.stats` and `jaxpop --help` do not pay for the rest.
_HOMES = {
    "Dataset": "jaxpop.data.dataset",
    "Families": "jaxpop.data.families",
    "InputError": "jaxpop.errors",
    "Runtime": "jaxpop.analysis.runtime",
    "analyze": "jaxpop.analysis.analyze",
    "fstats": "jaxpop.analysis.fstats",
    "hwe": "jaxpop.analysis.hwe",
    "inbreeding": "jaxpop.analysis.inbreeding",
    "info": "jaxpop.analysis.info",
    "mating": "jaxpop.analysis.mating",
    "power": "jaxpop.analysis.power",
    "read": "jaxpop.io.read",
    "read_families": "jaxpop.io.families",
    "study": "jaxpop.analysis.study",
    "write": "jaxpop.io.write",
}

__all__ = ["Dataset", "InputError", "Runtime"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxpop' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
