"""VCF and BCF.

Text is cut into pieces that threads or workers read for themselves (`pieces`). The common calls in
a piece are parsed as arrays (`lines`, `calls`), and whatever is irregular goes to `htslib`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from os import PathLike

from jaxpop.data.block import Chunk, Source
from jaxpop.data.dataset import Dataset
from jaxpop.io.vcf.header import Header
from jaxpop.io.vcf.opening import open_variants
from jaxpop.io.vcf.pieces import Text
from jaxpop.io.vcf.records import load_piece

_BYTES_PER_PIECE = 30 << 20  # with the end of its last line, a piece should fit a power of two


@dataclass(frozen=True)
class _TextSource:
    header: Header
    text: Text

    @property
    def samples(self) -> tuple[str, ...]:
        return self.header.samples

    def chunks(self, max_loci: int) -> Iterator[Chunk]:
        size = min(_BYTES_PER_PIECE, max_loci * max(1, len(self.header.first_record)))
        for piece, done in self.text.pieces(size):
            yield Chunk(partial(load_piece, self.header, piece), done)


def read_vcf(path: str | PathLike[str]) -> Dataset:
    """Open a VCF (plain, gzip or BGZF) or a BCF. `-` is standard input, which is read once."""
    opened = open_variants(str(path))
    source: Source
    if isinstance(opened, tuple):
        source, kind, notes = _TextSource(*opened), "vcf", opened[0].notes
    else:
        source, kind, notes = opened, "bcf", ()
    origin = "standard input" if str(path) == "-" else str(path)
    return Dataset(source, origin=origin, format=kind, assumptions=notes)
