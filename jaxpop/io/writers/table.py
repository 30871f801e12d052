"""A plain table of `a/b` calls."""

import re
from collections.abc import Sequence

import numpy as np

from jaxpop.data.calls import MISSING, NO_GENE
from jaxpop.io.formats.table import HAPLOID_HINT
from jaxpop.io.formats.table_orientation import LOCUS_TITLES
from jaxpop.io.text.alleles import one_allele
from jaxpop.io.text.header import is_label_title
from jaxpop.io.text.words import distinct_names, is_date, title_key
from jaxpop.io.writers.job import Job, csv_line
from jaxpop.io.writers.spelling import Recoding, Spelling, spell

_NOTHING_MORE = r"\x00"


def write_table(job: Job) -> None:
    separator = "," if ".csv" in job.path.name.lower()[-7:] else "\t"
    table, genes = job.whole("a table")
    loci = job.distinct("locus", table["locus"], "a table", _NOTHING_MORE)
    samples = job.distinct("sample", job.data.samples, "a table", _NOTHING_MORE)
    labels = _labels(job)
    zero_and_one = bool(table["alleles"].is_in(["0,1", "1,0", "0", "1", ""]).all())
    recoding = Recoding(table["alleles"], list if zero_and_one else _unmistakable)
    if recoding.changed.any():
        job.note("Where an allele such as 0 or * would pass for missing, they are numbered from 1.")
    first = Spelling(separator + "{}", recoding.names, separator + "NA")
    second = Spelling("/{}", recoding.names, "")
    with job.open() as file:
        has_haploids = (genes[..., 1] == NO_GENE).any()
        if has_haploids or (genes == MISSING).all() or _could_mislead(labels, loci):
            file.write(HAPLOID_HINT.format(len(labels) + 2).encode() + b"\n")
        titles = distinct_names(["sample", *labels])
        file.write(csv_line([*titles, *loci], separator).encode())
        for row, calls in enumerate(recoding.by_sample(genes, np.arange(len(samples)))):
            start = csv_line([samples[row], *(c[row] for c in labels.values())], separator)
            file.write(start[:-1].encode() + spell(calls, first, second) + b"\n")


def _labels(job: Job) -> dict[str, Sequence[str | None]]:
    """Every label column, after one named `pop` that gives the populations as they now are."""
    data = job.data
    rows = np.flatnonzero(data.pop_index >= 0).tolist()
    labels = {name: [column[row] for row in rows] for name, column in data.labels.items()}
    labels = {name: column for name, column in labels.items() if any(column)}
    if not labels:
        return {}
    names = job.distinct("population", data.populations, "a table", _NOTHING_MORE)
    pops = [names[pop] for pop in data.sample_pops]
    others = {name: column for name, column in labels.items() if (name, column) != ("pop", pops)}
    return dict(zip(distinct_names(["pop", *others]), [pops, *others.values()], strict=True))


def _unmistakable(alleles: list[str]) -> list[str]:
    if len(set(alleles)) == len(alleles) and all(
        a != "0" and one_allele(a) == (a,) for a in alleles
    ):
        return alleles
    return [str(number) for number in range(1, len(alleles) + 1)]


def _could_mislead(labels: dict[str, Sequence[str | None]], loci: Sequence[str]) -> bool:
    """Whether a label looks like a genotype, or a locus is named like a label."""
    values = {value for column in labels.values() for value in column if value}
    return (
        any(re.search("[/|:]", value) or is_date(value) for value in values)
        or any(map(is_label_title, loci))
        or any(
            title_key(title) in (*LOCUS_TITLES, "chrom", "pos") for title in [*labels, *loci[:3]]
        )
    )
