"""PLINK 1's .bed, .bim and .fam."""

from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.data.block import Block
from jaxpop.data.calls import MISSING, NO_GENE, Genes, PackedCalls, pack
from jaxpop.io.plink.ploidy import PloidyRules
from jaxpop.io.text.words import find_title, shown
from jaxpop.io.writers.job import Job
from jaxpop.io.writers.variants import map_alleles, placed, stand_in_bases

_MAGIC = b"\x6c\x1b\x01"
_SEXES = {"1": 1, "m": 1, "male": 1, "2": 2, "f": 2, "female": 2}
_NAMED = {"X": "X", "Y": "Y", "MT": "MT", "M": "MT"}
_HUMAN = _NAMED | {"23": "X", "24": "Y", "26": "MT"}


def write_plink(job: Job) -> None:
    if job.compressed:
        raise job.refusal("a PLINK set cannot be compressed", "End the name in .bed")
    prefix = job.path.stem if job.path.suffix.lower() == ".bed" else job.path.name
    job = replace(job, path=job.path.with_name(f"{prefix}.bed"))
    bed_path, bim_path, fam_path = (job.stage.claim(prefix + e) for e in (".bed", ".bim", ".fam"))
    samples = job.distinct("sample", job.data.samples, "PLINK", r"\s|^0$")
    sex = _sexes(job)
    lines = (f"0\t{name}\t0\t0\t{code}\t-9\n" for name, code in zip(samples, sex, strict=True))
    fam_path.write_bytes("".join(lines).encode())
    n_loci = 0
    with bed_path.open("wb") as bed, bim_path.open("wb") as bim:
        bed.write(_MAGIC)
        for block in job.blocks():
            loci = placed(job, block.loci, n_loci, "PLINK")
            n_loci += len(loci)
            bits, alleles = _two_alleles(job, block)
            _check_ploidy(job, replace(block, loci=loci), sex)
            bed.write(bits.data)
            names = pl.lit(map_alleles(alleles, lambda names: _alt_and_ref(job, names)))
            fields = loci.select("chrom", "id", pl.lit(0), "pos", names.alias("alleles"))
            fields.write_csv(bim, include_header=False, separator="\t", quote_style="never")
    job.write_populations(samples)


def _sexes(job: Job) -> NDArray[np.int8]:
    titles = list(job.data.labels)
    rows = np.flatnonzero(job.data.pop_index >= 0).tolist()
    if (index := find_title(titles, ["sex"])) is None:
        return np.zeros(len(rows), np.int8)
    column = job.data.labels[titles[index]]
    return np.array([_SEXES.get((column[row] or "").lower(), 0) for row in rows], np.int8)


def _two_alleles(job: Job, block: Block) -> tuple[NDArray[np.uint8], pl.Series]:
    """The packed calls, and the alleles that they stand for. Haploids are coded homozygous."""
    bits = np.empty((len(block.loci), -(-block.n_samples // 4)), np.uint8)
    alleles = block.loci["alleles"].clone()
    for rows, calls in block.parts:
        if isinstance(calls, PackedCalls) and calls.ploidy is None:
            bits[rows] = calls.bits[:, : bits.shape[1]]
            continue
        genes = calls.unpack()
        genes = np.where(genes == NO_GENE, genes[..., :1], genes)
        for index in np.flatnonzero(genes.max((1, 2)) > 1):
            row = int(rows[index])
            present = np.unique(genes[index][genes[index] >= 0])
            if len(present) > 2:
                cause = f"locus {shown(block.loci['locus'][row])} has {len(present)} alleles"
                raise job.refusal(f"{cause}, and a .bed holds two", "Write VCF, Genepop or a table")
            names = alleles[row].split(",")
            alleles[row] = ",".join(names[allele] for allele in present)
            genes[index] = np.where(genes[index] < 0, MISSING, genes[index] > present[0])
        bits[rows] = pack(genes).bits
    if spare := -block.n_samples % 4:
        bits[:, -1] &= 0xFF >> 2 * spare
    return bits, alleles


def _alt_and_ref(job: Job, alleles: list[str]) -> str:
    alleles = alleles[:2]
    if alleles[:1] == ["0"] or any(len(allele.split()) > 1 for allele in alleles):
        job.note("A and C stand in for alleles such as 0, which PLINK takes for missing.")
        alleles = stand_in_bases(len(alleles))
    ref, alt, *_ = *alleles, ".", "."
    return f"{alt}\t{ref}"


def _check_ploidy(job: Job, block: Block, sex: NDArray[np.int8]) -> None:
    """A .bed has no haploid calls: a reader infers them from the chromosome and the sex."""
    chroms = {name.upper().removeprefix("CHR") for name in block.loci["chrom"].unique()}
    all_diploid = all(isinstance(c, PackedCalls) and c.ploidy is None for _, c in block.parts)
    if all_diploid and chroms.isdisjoint(_HUMAN):
        return
    genes = block.genes()
    as_stored = Block.from_genes(block.loci, np.where(genes == NO_GENE, genes[..., :1], genes))

    def misread(kinds: dict[str, str]) -> NDArray[np.bool_]:
        return _differ(PloidyRules(sex, kinds).apply(as_stored).genes(), genes)

    if not misread(_HUMAN).any():
        return
    if (wrong := misread(_NAMED)).any():
        raise job.refusal(
            f"PLINK would mistake the ploidy of calls at locus "
            f"{shown(block.loci['locus'][int(wrong.argmax())])}: "
            "to it, only Y, MT and the X of males are haploid, and those always are",
            "Write VCF, give a `sex` column in --pops, or leave such loci out with --region",
        )
    job.note("Chromosomes 23, 24 and 26 are diploid here: read the set with --autosomes.")


def _differ(first: Genes, second: Genes) -> NDArray[np.bool_]:
    """The loci where some call differs in ploidy, or in whether it is there."""
    return (np.minimum(first[..., 1], 0) != np.minimum(second[..., 1], 0)).any(axis=1)
