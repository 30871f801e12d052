"""The genotype columns of a plain table, once their coding is known."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from jaxpop.data.calls import MISSING, NO_GENE
from jaxpop.data.memory import MemorySource
from jaxpop.errors import InputError
from jaxpop.io.formats.snp_codes import refuse_higher_codes
from jaxpop.io.options import Coding, ReadOptions
from jaxpop.io.text import alleles
from jaxpop.io.text.grid import NO_CALL, UNDO_DATES, Call, Grid
from jaxpop.io.text.words import plain, shown, whole_number

Read = tuple[MemorySource, tuple[str, ...]]

FORMS = {
    "pairs": "a genotype such as 120/124",
    "letters": "two letters, such as AG",
    "digits": "two alleles side by side, such as 120124",
    "columns": "one allele, with two columns a locus",
    "dosage": "a dosage of 0, 1 or 2",
    "haploid": "one allele of a haploid",
    "iupac": "bases in IUPAC's code, such as A or AA, and R or AG",
    "centred": "-1, 0 or 1, with 0 the heterozygote",
    "one-based": "1, 2 or 3, with 2 the heterozygote",
    "binary": "0, 1 or 11, with 1 the heterozygote",
    "dart": "DArT's 0, 1 or 2, with 2 the heterozygote",
    "counts": "the copies of one allele, with a column for each allele",
    "presence": "the presence of one allele, with a column or row for each allele",
}

_CORRECT_IT = "Correct it, or give it to --missing if it means no call"
_SPREADSHEET_DAYS = range(20_000, 60_000)  # the years 1954 to 2064


def read_calls(grid: Grid, samples: Sequence[str], coding: Coding, options: ReadOptions) -> Read:
    """The genotypes, and what was assumed. With the coding "columns", a sample has two rows."""
    notes: tuple[str, ...] = ()
    if coding in ("pairs", "columns", "haploid"):
        grid, notes = alleles.settle_zero(grid, coding == "columns", options)
    if coding == "pairs":
        source, more = _read_pairs(grid, samples, options)
        return source, notes + more
    if coding == "digits":
        grid = _with_leading_zeros(grid, options)
    parsers: dict[str, Callable[..., Call | None]] = {
        "letters": alleles.letters,
        "iupac": alleles.iupac,
        "digits": _halves,
        "columns": alleles.one_allele if options.coding else alleles.numbered_allele,
        "haploid": alleles.one_allele,
    }
    parse = parsers.get(coding, partial(alleles.snp_code, coding=coding))
    if coding == "dosage":
        refuse_higher_codes(grid, options.missing)
    source = grid.to_source(
        samples, partial(parse, missing=options.missing), FORMS[coding], _CORRECT_IT
    )
    if coding in ("columns", "digits", "letters"):
        source = _settle_half_calls(source, grid, options)
    assumed = f"Each cell is read as {FORMS[coding]}; --coding chooses otherwise."
    return source, notes if options.coding else (assumed, *notes)


def _read_pairs(grid: Grid, samples: Sequence[str], options: ReadOptions) -> Read:
    calls = {word: alleles.separated(word, options.missing) for word in grid.tally()}
    single = {word for word, call in calls.items() if call and len(call) == 1 and call[0]}
    notes: tuple[str, ...] = ()
    if single and options.single_alleles is None:
        _check_single_alleles(grid, calls, single)
        notes = ("Cells with one allele are taken as haploid calls; see --single-alleles.",)
    if options.single_alleles == "homozygous":
        calls |= {word: 2 * (calls[word] or ()) for word in single}
    elif options.single_alleles == "missing":
        calls |= dict.fromkeys(single, NO_CALL)
    source = grid.to_source(samples, calls.get, FORMS["pairs"], _CORRECT_IT)
    # Beside single alleles, 120/. is written to mean something else: half a call.
    return source if single else _settle_half_calls(source, grid, options), notes


def _settle_half_calls(source: MemorySource, grid: Grid, options: ReadOptions) -> MemorySource:
    """One allele and a blank is half a call only if homozygotes are written in full."""
    first, second = source.genes[..., 0], source.genes[..., 1]
    half = ((first == MISSING) & (second >= 0)) | ((first >= 0) & (second == MISSING))
    if options.single_alleles == "missing" or not half.any():
        return source
    if options.single_alleles is None:
        if ((first == second) & (first >= 0)).any():
            return source
        sample, locus = np.argwhere(half.T)[0].tolist()
        line = grid.lines[sample * len(grid.lines) // len(source.samples)]
        raise InputError(
            f"sample {shown(source.samples[sample])} has one allele at locus "
            f"{shown(grid.names[locus])}, and no homozygote is written in full",
            "Give --single-alleles homozygous, haploid or missing to say what such calls are",
            grid.path,
            grid.line_of.get(grid.names[locus], line),
        )
    genes, allele = source.genes.copy(), source.genes[half].max(-1)
    genes[half, 0] = allele
    genes[half, 1] = allele if options.single_alleles == "homozygous" else NO_GENE
    return replace(source, genes=genes)


def _check_single_alleles(grid: Grid, calls: dict[str, Call | None], single: set[str]) -> None:
    """They are haploid calls only if they look like alleles and homozygotes are written in full."""
    pairs = [call for call in calls.values() if call and len(call) == 2 and all(call)]
    known = {allele for call in pairs for allele in call}
    odd = {word for word in single if (calls[word] or NO_CALL)[0] not in known}
    if days := {word for word in odd if whole_number(word) in _SPREADSHEET_DAYS}:
        cause = "looks like the day number of a date, which a spreadsheet made of a genotype"
        raise grid.error(days.__contains__, cause, UNDO_DATES)
    if odd:
        remedy = f"{_CORRECT_IT}. If it is one allele, give --single-alleles"
        raise grid.error(odd.__contains__, "is not a genotype such as 120/124", remedy)
    if not any(first == second for first, second in pairs):
        remedy = "Give --single-alleles haploid or --single-alleles homozygous"
        raise grid.error(single.__contains__, "could be a haploid call or a homozygote", remedy)


def _halves(word: str, missing: Sequence[str]) -> Call | None:
    return alleles.packed(word, min(3, len(plain(word)) // 2), missing)


def _with_leading_zeros(grid: Grid, options: ReadOptions) -> Grid:
    """Put back the zeros that a spreadsheet drops, so that each cell is two equal halves."""

    def digits(word: str) -> str:
        is_call = alleles.packed(word, 3, options.missing) not in (None, NO_CALL)
        return plain(word) if is_call else ""

    def pad(word: str, width: int) -> str:
        if word in options.missing or (whole_number(word) or 0) < 0:
            return word
        if len(digits(word)) > width:
            return f"{word} (over {width} digits)"
        return plain(word).zfill(width) if plain(word).isdigit() else word

    widths = grid.reduce(np.maximum, lambda word: len(digits(word)), np.uint8)
    widths += widths % 2
    if options.allele_digits:
        widths[:] = 2 * options.allele_digits
    else:
        # Under 3 digits an allele, 001002 less its zeros is 1002, which would pass for 10 and 02.
        unlike = grid.count(lambda w: digits(w) and not _could_be_six_digits(digits(w)))
        halves = grid.count(lambda w: digits(w) and digits(w)[:2] == digits(w)[2:])
        if (unsure := (widths == 4) & (unlike == 0) & (halves == 0)).any():
            cause = "could be alleles of 2 digits, or of 3 with leading zeros dropped"
            remedy = "Give --allele-digits 2 or --allele-digits 3"
            raise grid.error(digits, cause, remedy, int(unsure.argmax()))
    widths[widths == 0] = 6
    for width in (2, 4, 6):
        grid = grid.rewrite(widths == width, partial(pad, width=width))
    return grid


def _could_be_six_digits(digits: str) -> bool:
    return len(digits) == 4 and digits[0] != "0" and digits[1] == "0"
