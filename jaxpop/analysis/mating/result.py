"""What the mating analysis returns."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from jaxpop.analysis.mating.estimates import FAMILIES_DIFFER, NOT_CONVERGED
from jaxpop.analysis.mating.options import DEFAULT_ERROR_RATE, MatingOptions
from jaxpop.analysis.mating.tables import Study
from jaxpop.analysis.result import Result, Section

_SHOWN = ("estimate", "se", "ci_low", "ci_high")
_LOCI_LIKELY_LINKED = 200


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class MatingResult(Result):
    @property
    def estimates(self) -> pl.DataFrame:
        """Each group's t, t_single, t_minus_t_single, t_shaw, F, error_rate and loglik."""
        return self._table("mating")

    @property
    def families(self) -> pl.DataFrame:
        """Each family's own t, with its interval."""
        return self._table("mating_families")

    @property
    def offspring(self) -> pl.DataFrame:
        """Each offspring's probability of being outcrossed."""
        return self._table("mating_offspring")

    @property
    def mothers(self) -> pl.DataFrame:
        """Each mother's likeliest genotype at each locus, and her offspring's mismatches there."""
        return self._table("mating_mothers", "bulked=False")

    @property
    def loci(self) -> pl.DataFrame:
        """Calls and mismatches by locus; with `per_locus`, the single-locus estimates too."""
        return self._table("mating_loci")

    @property
    def frequencies(self) -> pl.DataFrame:
        """Allele frequencies in pollen and ovules."""
        return self._table("mating_frequencies")

    @property
    def bootstrap(self) -> pl.DataFrame:
        """The estimates of each replicate."""
        return self._table("mating_bootstrap", "bootstrap=N")

    @property
    def classes(self) -> pl.DataFrame:
        """t by group or by maternal genotype, and the test of a common t."""
        return self._table("mating_classes", "t_by")

    @property
    def goodness_of_fit(self) -> pl.DataFrame:
        return self._table("mating_fit", "goodness_of_fit=N")

    def sections(self) -> list[Section]:
        table = self.estimates
        several = table["group"].n_unique() > 1
        sections = [_over_groups(table) if several else _one_group(table)]
        hidden = () if several else ("group",)
        if "t" in self.tables["mating_loci"].collect_schema():
            loci = self.tables["mating_loci"].select(
                "group", "locus", "t", *_SHOWN[1:], "correlation"
            )
            sections.append(Section("Single loci", table=loci.drop(hidden).collect()))
        if "mating_classes" in self.tables:
            text = "The row ALL tests whether one t serves every class."
            sections.append(Section("t by class", text, _tidy(self.classes.drop(hidden))))
        if "mating_fit" in self.tables:
            text = "A small p means that the model fits the data poorly."
            sections.append(
                Section("Goodness of fit", text, _tidy(self.goodness_of_fit.drop(hidden)))
            )
        return sections


def notes_on(estimates: pl.DataFrame, study: Study, options: MatingOptions) -> tuple[str, ...]:
    def where(rule: pl.Expr) -> str | None:
        """None if the rule holds in no group, and "" if it holds in all."""
        groups = estimates.filter(rule)["group"].unique(maintain_order=True)
        if len(groups) in (0, estimates["group"].n_unique()):
            return "" if len(groups) else None
        return f" in {', '.join(groups[:5])}" + (" and others" if len(groups) > 5 else "")

    def noted(text: str) -> pl.Expr:
        return pl.col("note").str.contains(text, literal=True)

    sentences = [
        (noted(NOT_CONVERGED), "Warning: a fit has not converged{}; do not rely on it."),
        (noted(FAMILIES_DIFFER), "Families differ in t{}, so use --bootstrap for the interval."),
        (pl.col("likelihood") == "exact", "The likelihood is summed exactly{}."),
        (pl.col("likelihood") != "exact", "The likelihood is found by belief propagation{}."),
        (
            noted("fixed at the default"),
            f"The error rate is not estimated{{}}, but taken as {DEFAULT_ERROR_RATE}.",
        ),
    ]
    notes = [*study.families.notes, *study.panel.notes, *_mismatch_notes(study, options)]
    notes += [text.format(place) for rule, text in sentences if (place := where(rule)) is not None]
    if options.f_rule != options.maternal_f:
        notes.append("With these options the mothers' F is not free, but (1 - t)/(1 + t).")
    if len(study.panel.loci) > _LOCI_LIKELY_LINKED:
        notes.append("Loci are taken as unlinked; --thin and --max-loci use fewer.")
    return tuple(notes)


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


def _one_group(table: pl.DataFrame) -> Section:
    rows = {row["parameter"]: row for row in table.iter_rows(named=True)}
    t, gap = rows["t"], rows["t_minus_t_single"]
    size = f"{t['n']:,} offspring of {t['n_families']:,} mother{'s' * (t['n_families'] > 1)}"
    if t["estimate"] is None:
        text = f"These {size} do not settle the outcrossing rate{_interval(t)}."
    else:
        text = (
            f"From {size}, the outcrossing rate t is {t['estimate']:.3f}{_interval(t)}: about "
            f"{t['estimate']:.0%} of offspring were outcrossed and {1 - t['estimate']:.0%} selfed."
        )
    if (gap["ci_low"] or 0) > 0:
        text += " Single loci give a lower rate, the usual sign of mating between relatives."
    return Section("Outcrossing", text, _tidy(table.select("parameter", *_SHOWN, "note")))


def _over_groups(table: pl.DataFrame) -> Section:
    rates = table.filter(pl.col("parameter") == "t")
    known = rates.drop_nulls("estimate").sort("estimate")
    text = f"The outcrossing rate t could be estimated in {len(known):,} of {len(rates):,} groups."
    if len(known) > 1:
        low, high = known.row(0, named=True), known.row(-1, named=True)
        text = (
            f"Over {len(rates):,} groups, the outcrossing rate t runs from {low['estimate']:.3f} "
            f"in {low['group']}{_interval(low)} to {high['estimate']:.3f} in {high['group']}"
            f"{_interval(high)}. --pool gives one rate for all."
        )
    shown = rates.select("group", "n_families", "n", *_SHOWN, "note").rename({"estimate": "t"})
    return Section("Outcrossing", text, _tidy(shown))


def _interval(row: dict[str, Any]) -> str:
    if row["ci_low"] is None:
        return ""
    return f" (95% interval {row['ci_low']:.3f} to {row['ci_high']:.3f})"


def _tidy(table: pl.DataFrame) -> pl.DataFrame:
    return table.with_columns(pl.col("note").fill_null(""))
