"""Arlequin projects with genotypic data: a profile of keywords, then a block for each sample."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from jaxpop.data.dataset import Dataset
from jaxpop.errors import InputError
from jaxpop.io.formats.common import PADDING, locus_names, one_level, spaced
from jaxpop.io.options import ReadOptions
from jaxpop.io.text.alleles import one_allele
from jaxpop.io.text.decoding import Line, Text
from jaxpop.io.text.grid import Grid
from jaxpop.io.text.vocabulary import Codes, Vocabulary
from jaxpop.io.text.words import distinct_names, shown, whole_number

MAX_INDIVIDUALS = 1_000_000
MAX_CALLS = 250_000_000

_KEYWORD = re.compile(r"([A-Za-z]+)\s*=\s*(.*)")
_ID_AND_FREQUENCY = re.compile(r'("[^"]*"|[^\s,;"]+)[\s,;"]+([0-9]{1,18})(?:[\s,;"]+|$)')
_REFUSED = {
    "genotypicdata": ("1", "the data are haplotypic, not genotypic"),
    "recessivedata": ("0", "some alleles are recessive"),
    "frequency": ("abs", "frequencies are relative, not counts of individuals"),
}


@dataclass
class _Block:
    keywords: dict[str, Line]
    lines: list[Line] = field(default_factory=list)

    def get(self, keyword: str, default: str = "") -> str:
        return self.keywords[keyword].text if keyword in self.keywords else default


def is_arlequin(text: Text) -> bool:
    starts = (line.text.lstrip(PADDING)[:9].lower() for line in text.lines[:200])
    return "[profile]" in starts


def read_arlequin(text: Text, options: ReadOptions) -> Dataset:
    profile, samples, groups = _blocks(text)
    _check_profile(profile, len(samples), text.path)
    given = [s.get("samplename") or f"pop{n}" for n, s in enumerate(samples, start=1)]
    vocabulary = Vocabulary()
    ids, pops, rows, lines = [], [], [], []
    counts: list[int] = []
    for pop, sample in zip(distinct_names(given), samples, strict=True):
        n_before = len(counts)
        for name, count, pair in _genotypes(sample, text.path):
            ids.append(name)
            pops.append(pop)
            counts.append(count)
            rows += [_alleles(line.text, profile, vocabulary) for line in pair]
            lines += [line.number for line in pair]
        _check_count(sample, "samplesize", sum(counts[n_before:]), "individuals", text.path)
    _check_rows(rows, lines, sum(counts), text.path)
    loci, _ = locus_names([""] * len(rows[0]))
    copies = np.repeat(np.arange(len(counts)), counts)
    source = Grid(text.path, vocabulary.words, np.stack(rows), loci, lines).to_source(
        ids,
        partial(one_allele, missing=(profile.get("missingdata", "?"), *options.missing)),
        "an allele",
        "Correct it, or name it as MissingData",
    )
    names = distinct_names([ids[row] for row in copies])
    if counts != [1] * len(counts):
        source = replace(source, genes=source.genes[:, copies])
    pops = [pops[row] for row in copies]
    labels = {"group": tuple(map(groups.get, pops))} if groups else {}
    source = replace(source, samples=tuple(names))
    return one_level(source, pops, text.path, "arlequin", text.notes, labels)


def _blocks(text: Text) -> tuple[_Block, list[_Block], dict[str, str]]:
    """The profile, the samples, and each sample's group."""
    keywords: dict[str, Line] = {}
    samples: list[_Block] = []
    groups: list[list[str]] = []
    pending: dict[str, Line] = {}
    lines = iter(_without_comments(text.lines))
    for number, line in lines:
        if not (found := _KEYWORD.match(line.lstrip(PADDING))):
            if line[0].isalnum() and samples:
                remedy = "Put genotypes between `SampleData={` and `}`"
                raise InputError("this line is in no block", remedy, text.path, number)
            continue
        key, value = found[1].lower(), Line(number, found[2])
        if key == "sampledata":
            samples.append(_Block(pending, list(_braced(value, lines, text.path))))
            pending = {}
        elif key == "group":
            inside = " ".join(line.text for line in _braced(value, lines, text.path))
            groups.append(re.findall(r'"+([^"]+)"+', inside))
        elif key in ("hapllist", "matrixdata", "ymatrix", "distmatmantel"):
            list(_braced(value, lines, text.path) if "{" in value.text else ())
            keywords[key] = value
        else:
            (pending if key.startswith("sample") else keywords)[key] = _unquoted(value)
    group_of = {name: f"group{n}" for n, names in enumerate(groups, start=1) for name in names}
    return _Block(keywords), samples, group_of


def _without_comments(lines: Sequence[Line]) -> Iterator[Line]:
    for number, text in lines:
        if "#" in text:
            text = re.sub(r"""("[^"]*"|'.')|#.*""", lambda found: found[1] or "", text)
        if text.strip(PADDING):
            yield Line(number, text.strip(" \t,;"))


def _unquoted(value: Line) -> Line:
    quoted = re.fullmatch(r"'(.)'\"?|\"(.)\"", value.text)
    return Line(value.number, (quoted[1] or quoted[2]) if quoted else value.text.strip(PADDING))


def _braced(first: Line, rest: Iterator[Line], path: str) -> Iterator[Line]:
    line: Line | None = first
    while line is not None:
        inside, brace, _ = line.text.lstrip(" \t,;").removeprefix("{").partition("}")
        if inside.strip(PADDING + "{"):
            yield Line(line.number, inside.strip())
        if brace:
            return
        line = next(rest, None)
    raise InputError(
        "this block has no closing }", "Check that the file is whole", path, first.number
    )


def _check_profile(profile: _Block, n_samples: int, path: str) -> None:
    remedy = "jaxpop needs each individual's two alleles: GenotypicData=1, with codominant loci"
    for keyword, (needed, cause) in _REFUSED.items():
        if profile.get(keyword, "0" if keyword == "genotypicdata" else needed).lower() != needed:
            line = profile.keywords[keyword].number if keyword in profile.keywords else None
            raise InputError(cause, remedy, path, line)
    if profile.get("datatype").lower() == "frequency" or "hapllist" in profile.keywords:
        raise InputError("the samples give frequencies of named haplotypes", remedy, path)
    _check_count(profile, "nbsamples", n_samples, "samples", path)


def _check_count(block: _Block, keyword: str, found: int, what: str, path: str) -> None:
    if (line := block.keywords.get(keyword)) and whole_number(line.text) != found:
        cause = f"this line promises {shown(line.text)} {what}, but there are {found:,}"
        raise InputError(cause, "Correct it, or check that the file is whole", path, line.number)


def _genotypes(sample: _Block, path: str) -> Iterator[tuple[str, int, tuple[Line, Line]]]:
    """Each genotype's ID, its frequency, and its two rows of alleles."""
    for index in range(0, len(sample.lines), 2):
        first, *second = sample.lines[index : index + 2]
        if not second or not (start := _ID_AND_FREQUENCY.match(first.text)):
            remedy = "Give an ID, a frequency and one allele a locus, and the other alleles below"
            raise InputError(
                "this is not the first of a genotype's two rows", remedy, path, first.number
            )
        alleles = Line(first.number, first.text[start.end() :])
        yield start[1].strip('"'), int(start[2]), (alleles, second[0])


def _alleles(text: str, profile: _Block, vocabulary: Vocabulary) -> Codes:
    separator = profile.get("locusseparator", "WHITESPACE")
    if separator.upper() == "NONE" or profile.get("datatype").upper() == "DNA":
        return vocabulary.number("".join(spaced(text).replace(separator, "").split()))
    return vocabulary.split(
        spaced(text.replace(separator, " ") if len(separator) == 1 else text), None
    )


def _check_rows(rows: Sequence[Codes], lines: Sequence[int], total: int, path: str) -> None:
    if not total or not len(rows[0]):
        raise InputError("there are no genotypes", "Check that the file is whole", path)
    for row, line in zip(rows, lines, strict=True):
        if len(row) != len(rows[0]):
            cause = f"there are {len(row):,} alleles, but the first row has {len(rows[0]):,}"
            remedy = "Give one allele a locus, and no ID or frequency on a genotype's second row"
            raise InputError(cause, remedy, path, line)
    if total > MAX_INDIVIDUALS or total * len(rows[0]) > MAX_CALLS:
        cause = (
            f"the frequencies add up to {total:,} individuals, and the limit is "
            f"{MAX_INDIVIDUALS:,}, or {MAX_CALLS:,} calls"
        )
        raise InputError(cause, "Check the column after the IDs", path)
