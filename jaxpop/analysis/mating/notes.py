"""What a mating analysis assumed, left out, or must warn of."""

from collections.abc import Mapping

import polars as pl

from jaxpop.analysis.mating.design import Study
from jaxpop.analysis.mating.estimates import BY_EACH_LOCUS, FAMILIES_DIFFER, NOT_CONVERGED
from jaxpop.analysis.mating.options import DEFAULT_ERROR_RATE, MatingOptions
from jaxpop.analysis.mating.tables import MISFIT
from jaxpop.io.text.words import listed

LIKE_NULLS = "the mismatches look like null alleles"
DROPOUT_SHOWS = "the data show dropout, which is not in the model"
MAY_BE_NULLS = "the dropout may be null alleles, which such thin reads cannot show"
WRONG_MOTHERS = "mothers that do not fit distort F"
SHARED_FATHERS = "shared fathers may be the cause, since mothers are inferred"
FREE_POLLEN = "free pollen frequencies may be the cause, since mothers are inferred"

_LOCI_LIKELY_LINKED = 200
_MANY_ERRORS = 0.05


def notes_on(
    tables: Mapping[str, pl.DataFrame], study: Study, options: MatingOptions
) -> tuple[str, ...]:
    estimates = tables["mating"]

    def where(rule: pl.Expr) -> str | None:
        """None if the rule holds in no group, and "" if it holds in all."""
        groups = estimates.filter(rule)["group"].unique(maintain_order=True)
        if len(groups) in (0, estimates["group"].n_unique()):
            return "" if len(groups) else None
        return f" in {', '.join(groups[:5])}" + (" and others" if len(groups) > 5 else "")

    def noted(text: str) -> pl.Expr:
        return pl.col("note").str.contains(text, literal=True)

    by_beliefs = pl.col("likelihood") != "exact"
    sentences = [
        (noted(NOT_CONVERGED), "Warning: a fit has not converged{}; do not rely on it."),
        (
            noted(NOT_CONVERGED) & (pl.col("parameter") == "t") & by_beliefs,
            "Belief propagation may be the cause{}. With small families, --method labels is exact.",
        ),
        (
            noted(LIKE_NULLS),
            f"Warning: {LIKE_NULLS}{{}}, which lower t and raise F. Give --null-alleles.",
        ),
        (
            (pl.col("parameter") == "error_rate")
            & (pl.col("estimate") > _MANY_ERRORS)
            & (options.error_rate is None),
            f"Warning: over {_MANY_ERRORS:.0%} of the calls seem wrong{{}}. Check that each family "
            "has its own mother's genotype.",
        ),
        (noted(DROPOUT_SHOWS), "Warning: the data show allelic dropout{}. Give --dropout free."),
        (
            (pl.col("parameter") == "dropout")
            & (pl.col("estimate") > 0)
            & (options.dropout == "auto"),
            "The data support allelic dropout{}, so it is in the model.",
        ),
        (noted(BY_EACH_LOCUS), "Each locus has its own rates of error{}; see mating_loci."),
        (noted(FAMILIES_DIFFER), "Families differ in t{}, so use --bootstrap for the interval."),
        (~by_beliefs, "The likelihood is summed exactly{}."),
        (by_beliefs, "The likelihood is found by belief propagation{}."),
        (
            noted("fixed at the default"),
            f"The error rate is not estimated{{}}, but taken as {DEFAULT_ERROR_RATE}.",
        ),
    ]
    notes = [*study.families.notes, *study.panel.notes, *_mismatch_notes(study, options)]
    if study.families.reads and not study.panel.from_reads and options.genotypes == "auto":
        notes.append(_why_not_reads(options))
    if misfits := tables["mating_families"].filter(noted(MISFIT))["family"].to_list():
        notes.append(
            f"Warning: these mothers' genotypes do not fit their offspring: {listed(misfits)}. "
            "They raise the error rate and distort F. Check their labels, or leave out their calls."
        )
    notes += _flag_notes(tables["mating_offspring"], options)
    notes += [text.format(place) for rule, text in sentences if (place := where(rule)) is not None]
    if options.f_rule != options.maternal_f:
        notes.append("With these options the mothers' F is not free, but (1 - t)/(1 + t).")
    if len(study.panel.loci) > _LOCI_LIKELY_LINKED:
        notes.append("Loci are taken as unlinked; --thin and --max-loci use fewer.")
    return tuple(notes)


def _why_not_reads(options: MatingOptions) -> str:
    if options.needs_calls:
        return (
            f"Warning: {options.needs_calls} needs called genotypes, so the reads are not used. "
            "At low depth, that makes t much too low."
        )
    return (
        "Most loci have over two alleles, so the calls are used. With --genotypes reads, the "
        "reads would count as those of the reference allele or of any other."
    )


def _mismatch_notes(study: Study, options: MatingOptions) -> list[str]:
    if not study.mismatched.any():
        return []
    count = (
        f"Calls that share no allele with the mother: {study.mismatched.sum():,}, "
        f"in {study.mismatched.any(1).sum():,} offspring"
    )
    if options.error_rate == 0:
        return [f"Warning: {count[0].lower()}{count[1:]}. These mismatches are set missing."]
    return [f"{count}. The error rate allows for these mismatches."]


def _flag_notes(offspring: pl.DataFrame, options: MatingOptions) -> list[str]:
    fate = "They are counted in t" if options.keep_flagged else "They are left out of t"
    kinds = {"clone": "are clones of their mother", "stray": "cannot be their mother's (strays)"}
    return [
        f"Offspring that {what}: {count:,}. {fate}; see `flag` in mating_offspring."
        for flag, what in kinds.items()
        if (count := (offspring["flag"] == flag).sum())
    ]
