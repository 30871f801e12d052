"""Genepop, FSTAT and STRUCTURE, which give a row to each individual and a number to each allele."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxpop.data.calls import NO_GENE, Genes
from jaxpop.io.formats.common import sample_names
from jaxpop.io.text.words import listed, shown
from jaxpop.io.writers.job import Job
from jaxpop.io.writers.spelling import Recoding, Spelling, spell, unpadded

_MAX_NUMBER = 999
_NUMBER_OF_BASE = {"A": "1", "C": "2", "G": "3", "T": "4"}
_PADDING_AT_AN_END = r'^[,;"]|[,;"]$'


class _Numbered(NamedTuple):
    loci: list[str]
    genes: Genes
    recoding: Recoding
    haploid: NDArray[np.bool_]

    @property
    def highest(self) -> int:
        return max(map(int, self.recoding.names), default=1)

    def spelling(self, before: str, digits: int) -> Spelling:
        return Spelling(f"{before}{{:0>{digits}}}", self.recoding.names, before + "0" * digits)


def write_genepop(job: Job) -> None:
    numbered = _numbered(job, "Genepop", rf"(?i:^pop$)|,|{_PADDING_AT_AN_END}")
    samples = job.distinct("sample", job.data.samples, "Genepop", f",|{_PADDING_AT_AN_END}")
    pops = job.data.sample_pops
    order = np.argsort(pops, kind="stable")
    digits = 2 if numbered.highest < 100 else 3
    first, second = numbered.spelling(" ", digits), numbered.spelling("", digits)
    last_ids: dict[int, str] = {}
    with job.open() as file:
        file.write("\n".join(["Written by jaxpop", *numbered.loci, ""]).encode())
        for row, calls in zip(
            order, numbered.recoding.by_sample(numbered.genes, order), strict=True
        ):
            calls[numbered.haploid, 1] = NO_GENE
            start = "" if pops[row] in last_ids else "Pop\n"
            last_ids[pops[row]] = samples[row]
            file.write(f"{start}{samples[row]} ,".encode() + spell(calls, first, second) + b"\n")
    job.write_populations(samples, list(last_ids.values()))


def write_fstat(job: Job) -> None:
    numbered = _numbered(job, "FSTAT", rf"[,;]|{_PADDING_AT_AN_END}|^[0-9]+ [0-9 ]+$")
    _refuse_haploids(job, numbered, "FSTAT")
    pops, n_pops = job.data.sample_pops + 1, len(job.data.populations)
    digits = len(str(numbered.highest))
    first, second = numbered.spelling(" ", digits), numbered.spelling("", digits)
    counts = f"{n_pops} {len(numbered.loci)} {numbered.highest} {digits}"
    rows = numbered.recoding.by_sample(numbered.genes, np.arange(len(pops)))
    with job.open() as file:
        file.write("\n".join([counts, *numbered.loci, ""]).encode())
        for pop, calls in zip(pops, rows, strict=True):
            file.write(str(pop).encode() + spell(calls, first, second) + b"\n")
    samples = sample_names([""] * len(pops))
    if tuple(samples) != job.data.samples:
        job.note("FSTAT has no sample names; the samples keep their order.")
    job.write_populations(samples, _numbers(n_pops))


def write_structure(job: Job) -> None:
    forbidden = r'[\s,;"]|^#'
    numbered = _numbered(job, "STRUCTURE", forbidden)
    samples = job.distinct("sample", job.data.samples, "STRUCTURE", forbidden)
    ploidy = 2
    if numbered.haploid.any() and not (numbered.genes[..., 1] >= 0).any():
        ploidy = 1
        job.note("Each haploid has one row: PLOIDY is 1. Read the file with --coding haploid.")
    else:
        _refuse_haploids(job, numbered, "STRUCTURE")
    spelling = Spelling("\t{}", numbered.recoding.names, "\t-9")
    rows = numbered.recoding.by_sample(numbered.genes, np.arange(len(samples)))
    with job.open() as file:
        file.write("\t".join(["", "", *numbered.loci]).encode() + b"\n")
        for sample, pop, calls in zip(samples, job.data.sample_pops + 1, rows, strict=True):
            for genes in calls.T[:ploidy]:
                file.write(f"{sample}\t{pop}".encode() + unpadded(spelling.of(genes)) + b"\n")
    job.write_populations(samples, _numbers(len(job.data.populations)))


def _numbers(count: int) -> list[str]:
    return [str(number) for number in range(1, count + 1)]


def _numbered(job: Job, format: str, forbidden: str) -> _Numbered:
    table, genes = job.whole(format)
    loci = job.distinct("locus", table["locus"], format, forbidden)
    counts = table["alleles"].str.count_matches(",", literal=True).to_numpy() + 1
    if format != "STRUCTURE" and counts.max() > _MAX_NUMBER:
        cause = f"locus {shown(loci[counts.argmax()])} has {counts.max():,} alleles"
        raise job.refusal(f"{cause}, and {format} holds {_MAX_NUMBER}", "Write a table or VCF")
    haploid = (genes[..., 1] == NO_GENE).any(axis=1)
    if (mixed := haploid & (genes[..., 1] >= 0).any(axis=1)).any():
        cause = f"locus {shown(loci[mixed.argmax()])} has haploid and diploid calls"
        raise job.refusal(f"{cause}, which {format} cannot mix", "Write a table or VCF")
    recoding = Recoding(table["alleles"], _as_numbers)
    if recoding.changed.any():
        job.note(
            f"{format} takes alleles as numbers from 1: A, C, G and T are 1 to 4, "
            "and others that do not fit are numbered in their order."
        )
    return _Numbered(loci, genes, recoding, haploid)


def _as_numbers(alleles: list[str]) -> list[str]:
    if len(set(alleles)) == len(alleles):
        if all(re.fullmatch("[1-9][0-9]{0,2}", allele) for allele in alleles):
            return alleles
        if all(allele in _NUMBER_OF_BASE for allele in alleles):
            return [_NUMBER_OF_BASE[allele] for allele in alleles]
    return _numbers(len(alleles))


def _refuse_haploids(job: Job, numbered: _Numbered, format: str) -> None:
    if loci := [numbered.loci[row] for row in np.flatnonzero(numbered.haploid)]:
        cause = f"{format} would make homozygotes or gaps of the haploid calls at {listed(loci)}"
        raise job.refusal(cause, "Write Genepop, a table or VCF")
