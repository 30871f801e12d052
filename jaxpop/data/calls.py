"""The two ways in which genotype calls are held: allele indices, or two bits a call."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

Genes = NDArray[np.int16]
"""(loci, samples, 2) allele indices. Missing is (MISSING, MISSING); haploid is (i, NO_GENE)."""

Rows = NDArray[np.intp]

MISSING = -1
NO_GENE = -2
MAX_ALLELES = 1024

# PLINK 1's two-bit codes. Allele 0 is PLINK's second allele, the reference.
HOM_ALT, NO_CALL, HET, HOM_REF = range(4)
_GENES_OF_CODE = np.array([[1, 1], [MISSING, MISSING], [0, 1], [0, 0]], np.int16)
_CODES_OF_BYTE = np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3
_IS_CALLED_OF_BYTE = (_CODES_OF_BYTE != NO_CALL).view("<u4")
_GENES_OF_BYTE = _GENES_OF_CODE[_CODES_OF_BYTE]
_DOSAGES_OF_BYTE = np.array([2, 3, 1, 0], np.uint8)[_CODES_OF_BYTE].view("<u4").ravel()


@dataclass(frozen=True)
class AlleleCalls:
    """Calls at loci with at most `width` alleles."""

    genes: Genes
    width: int

    def take(self, rows: Rows) -> "AlleleCalls":
        return replace(self, genes=self.genes[rows])

    def select(self, samples: Rows) -> "AlleleCalls":
        return replace(self, genes=self.genes.take(samples, axis=1))

    def unpack(self) -> Genes:
        return self.genes

    def dosages(self) -> NDArray[np.uint8]:
        """At two alleles, copies of the second in diploid calls, and 3 for any other."""
        return _dosages(self.genes)

    def called(self) -> NDArray[np.bool_]:
        return self.genes[..., 0] >= 0

    def without(self, gone: NDArray[np.bool_]) -> "AlleleCalls":
        return replace(self, genes=np.where(gone[..., None], np.int16(MISSING), self.genes))


@dataclass(frozen=True)
class PackedCalls:
    """Biallelic calls in the layout of a PLINK .bed: (loci, bytes), four samples a byte."""

    bits: NDArray[np.uint8]
    n_samples: int
    ploidy: NDArray[np.int8] | None = None
    """0, 1 or 2 for each sample; None when all are diploid. A haploid call is coded homozygous."""

    width = 2

    def take(self, rows: Rows) -> "PackedCalls":
        return replace(self, bits=self.bits[rows])

    def select(self, samples: Rows) -> "PackedCalls":
        if np.array_equal(samples, np.arange(self.n_samples)):
            return self
        codes = self.bits.take(samples >> 2, axis=1) >> (2 * (samples & 3)).astype(np.uint8) & 3
        ploidy = None if self.ploidy is None else self.ploidy[samples]
        return PackedCalls(pack_codes(codes), len(samples), ploidy)

    def unpack(self) -> Genes:
        genes = _GENES_OF_BYTE.take(self.bits, axis=0)
        genes = genes.reshape(len(self.bits), 4 * self.bits.shape[1], 2)[:, : self.n_samples]
        return genes if self.ploidy is None else impose_ploidy(genes, self.ploidy)

    def dosages(self) -> NDArray[np.uint8]:
        if self.ploidy is not None:
            return _dosages(self.unpack())
        return _DOSAGES_OF_BYTE.take(self.bits).view(np.uint8)[:, : self.n_samples]

    def called(self) -> NDArray[np.bool_]:
        if self.ploidy is not None:
            return self.unpack()[..., 0] >= 0
        return _IS_CALLED_OF_BYTE.ravel().take(self.bits).view(bool)[:, : self.n_samples]

    def without(self, gone: NDArray[np.bool_]) -> "PackedCalls":
        no_calls = pack_codes(gone.view(np.uint8))
        return replace(self, bits=self.bits & ~(no_calls << np.uint8(1)) | no_calls)


Calls = AlleleCalls | PackedCalls


def pack_codes(codes: NDArray[np.integer]) -> NDArray[np.uint8]:
    """(loci, samples) two-bit codes, four to a byte."""
    loci, samples = codes.shape
    padded = np.zeros((loci, -(-samples // 4) * 4), np.uint8)
    padded[:, :samples] = codes
    # One multiplication gathers the four codes of a word into its top byte.
    return (padded.view("<u4") * np.uint32(0x01041040) >> 24).astype(np.uint8)


def pack_dosages(dosages: NDArray[np.integer]) -> NDArray[np.uint8]:
    """Pack (loci, samples) copies of allele 1, with 3 for missing, in PLINK's codes."""
    packed = pack_codes(dosages)
    return ~(packed ^ (packed >> np.uint8(1) & np.uint8(0x55)))


def pack(genes: Genes) -> PackedCalls:
    """Pack diploid or missing calls of the alleles 0 and 1."""
    return PackedCalls(pack_dosages(_dosages(genes)), genes.shape[1])


def _dosages(genes: Genes) -> NDArray[np.uint8]:
    return np.minimum((genes[..., 0] + genes[..., 1]).astype(np.uint8), 3)


def impose_ploidy(genes: Genes, ploidy: NDArray[np.int8]) -> Genes:
    """Where a sample is haploid, a homozygote becomes a haploid call and the rest are missing."""
    homozygous = (genes[..., 0] == genes[..., 1]) & (genes[..., 0] >= 0)
    haploid = (ploidy == 1) & homozygous
    ruled = np.where(((ploidy == 2) | haploid)[..., None], genes, np.int16(MISSING))
    ruled[..., 1][haploid] = NO_GENE
    return ruled
