"""The options that choose samples and loci."""

from dataclasses import dataclass
from pathlib import Path

from cyclopts import Parameter

from jaxpop.cli.values import comma_list
from jaxpop.data.dataset import Dataset


@Parameter(name="*", group="Filters")
@dataclass(frozen=True, kw_only=True)
class FilterOptions:
    samples: str | None = None
    """Keep only these samples: a file with one name a line, or names split by commas."""
    exclude_samples: str | None = None
    """Leave these samples out, given as for --samples."""
    region: tuple[str, ...] = ()
    """Keep loci in CHROM or CHROM:START-END. Repeat the option for several regions."""
    min_maf: float = 0.0
    """Keep loci whose minor allele frequency is at least this."""
    min_call_rate: float = 0.0
    """Keep loci called in at least this share of the samples."""
    pass_only: bool = False
    """Keep records whose FILTER is PASS or empty."""

    def apply(self, data: Dataset) -> Dataset:
        return data.filter(
            samples=None if self.samples is None else _names(self.samples),
            exclude_samples=_names(self.exclude_samples or ""),
            region=self.region,
            min_maf=self.min_maf,
            min_call_rate=self.min_call_rate,
            pass_only=self.pass_only,
        )


def _names(given: str) -> tuple[str, ...]:
    if "," in given or not Path(given).is_file():
        return comma_list(given)
    from jaxpop.io.sample_list import read_sample_list

    return read_sample_list(Path(given))
