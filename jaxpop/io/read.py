"""Opens a genotype file of any format."""

from typing import Any

from jaxpop.data.dataset import Dataset


def read(path: Any, **options: Any) -> Dataset:
    raise NotImplementedError
