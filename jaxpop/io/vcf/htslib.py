"""What htslib reads, through cyvcf2: BCF, and the records of a text VCF that are irregular."""

import itertools
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

import cyvcf2
import numpy as np
import polars as pl
from cyvcf2.cyvcf2 import set_htslib_log_level

from jaxpop.data.block import Block, Chunk
from jaxpop.data.calls import MISSING, Genes
from jaxpop.errors import InputError
from jaxpop.io.variants import two_genes, variant_loci
from jaxpop.io.vcf.header import check_samples

_CALLS_PER_BLOCK = 1 << 22
_LOCI_SCHEMA = {
    "chrom": pl.String,
    "pos": pl.Int64,
    "id": pl.String,
    "alleles": pl.String,
    "passed": pl.Boolean,
}

set_htslib_log_level(0)  # failures are reported once, by the callers


def parse_calls(records: list[list[bytes]]) -> tuple[Genes, Counter[str]]:
    """The genes in each record's well-formed GT values, and how many calls were polyploid."""
    n_samples = len(records[0])
    lines = [
        b'##fileformat=VCFv4.2\n##FORMAT=<ID=GT,Number=1,Type=String,Description="">',
        b"#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t"
        + b"\t".join(b"%d" % number for number in range(n_samples)),
        *(b"1\t1\t.\tA\tC\t.\t.\t.\tGT\t" + b"\t".join(calls) for calls in records),
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "irregular.vcf"
        path.write_bytes(b"\n".join([*lines, b""]))
        with closing(cyvcf2.VCF(str(path))) as reader:
            genes, polyploid = zip(*(_genes(one, n_samples) for one in reader), strict=True)
    return np.stack(genes), sum(polyploid, Counter())


class BcfSource:
    """A BCF, read in order by the calling thread."""

    def __init__(self, path: Path, origin: str, keep_alive: object = None) -> None:
        self._path, self._origin, self._keep_alive = path, origin, keep_alive
        try:
            with closing(cyvcf2.VCF(str(path))) as reader:
                self.samples = tuple(reader.samples)
        except Exception as error:  # cyvcf2 raises nothing narrower
            raise self._damaged("the header") from error
        check_samples(self.samples, origin)

    def chunks(self, max_loci: int) -> Iterator[Chunk]:
        size = max(1, min(max_loci, _CALLS_PER_BLOCK // len(self.samples)))
        records = self._records()
        while batch := list(itertools.islice(records, size)):
            fields, genes, polyploid = zip(*batch, strict=True)
            loci = variant_loci(pl.DataFrame(list(fields), _LOCI_SCHEMA, orient="row"))
            dropped = sum(polyploid, Counter[str]())
            yield Chunk(partial(Block.from_genes, loci, np.stack(genes), dropped), None)

    def _records(self) -> Iterator[tuple[tuple[object, ...], Genes, Counter[str]]]:
        number = 0
        with closing(cyvcf2.VCF(str(self._path))) as reader:
            try:
                for variant in reader:
                    alleles = [variant.REF, *variant.ALT]
                    genes, polyploid = _genes(variant, len(self.samples))
                    if genes.max() >= len(alleles):
                        raise ValueError("a call has an allele that ALT does not list")
                    name, passed = variant.ID or ".", variant.FILTER is None
                    fields = variant.CHROM, variant.POS, name, ",".join(alleles), passed
                    number += 1
                    yield fields, genes, polyploid
            except Exception as error:
                raise self._damaged(f"record {number + 1:,} ({error})") from error

    def _damaged(self, where: str) -> InputError:
        remedy = "The file is truncated or damaged: copy or write it again"
        return InputError(f"{where} cannot be read", remedy, self._origin)


def _genes(variant: cyvcf2.Variant, n_samples: int) -> tuple[Genes, Counter[str]]:
    if "GT" not in variant.FORMAT:
        return np.full((n_samples, 2), MISSING, np.int16), Counter()
    return two_genes(variant.genotype.array()[:, :-1])  # the last column is the phase
