"""What `individuals` returns."""

from dataclasses import dataclass

import polars as pl

from jaxpop.analysis.doubts import withheld
from jaxpop.analysis.individuals import flags
from jaxpop.analysis.individuals.causes import LOW_DEPTH, NO_DEFICIT, YES
from jaxpop.analysis.result import Result, Section
from jaxpop.io.text.words import listed

EXCLUSION_LIST = "samples_to_exclude.txt"

_PAIRS_NAMED = 5
_IN_WORDS = {
    "inbreeding": "inbreeding",
    "subdivision": "hidden subdivision",
    "null_alleles": "null alleles",
}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class IndividualsResult(Result):
    to_exclude: tuple[str, ...]
    """Few samples whose removal would leave no flag, for `Dataset.filter(exclude_samples=...)`."""
    explained: tuple[float, float]
    """The shares of the variance in PC1 and PC2."""
    alike: tuple[tuple[str, str, str], ...]
    """Each flagged pair: its flag and its two samples."""
    own_names: tuple[str, ...]
    """Of each sample. Where names repeat, `a#3` is the third in the file that is named `a`."""
    is_sequenced: bool
    """Whether the calls may be from reads whose number is unknown."""
    borderline: tuple[str, ...] = ()
    """The populations whose interval for f reaches 0."""
    has_pairs: bool = True
    """Whether `kinship` has rows."""

    @property
    def individuals(self) -> pl.DataFrame:
        """A row a sample, in the input's order."""
        return self._table("individuals")

    @property
    def kinship(self) -> pl.DataFrame:
        """A row a pair of samples."""
        return self._table("kinship")

    @property
    def selfing(self) -> pl.DataFrame:
        """A row a population and method."""
        return self._table("selfing")

    @property
    def causes(self) -> pl.DataFrame:
        """Whether the data support each cause of a deficit of heterozygotes, by population."""
        return self._table("deficit_causes")

    def sections(self) -> list[Section]:
        flagged = self.individuals.with_columns(sample=pl.Series(self.own_names)).drop_nulls("flag")
        shown = flagged.select("sample", "pop", "missing", "F", "detail") if len(flagged) else None
        causes = self.causes
        verdicts = causes.pivot("cause", index="pop", values="supported")
        if YES not in verdicts[LOW_DEPTH]:
            verdicts = verdicts.drop(LOW_DEPTH)
        rates = self.selfing.filter(method="g2").select(
            "g2", pl.col("s").alias("s (g2)"), "ci_low", "ci_high"
        )
        return [
            Section(
                "Why heterozygotes are missing",
                withheld(self.doubt) if self.doubt else self._causes_in_words(causes),
                verdicts if self.doubt else verdicts.hstack(rates),
            ),
            Section("Individuals", self._flags_in_words(flagged), shown),
        ]

    def _causes_in_words(self, causes: pl.DataFrame) -> str:
        by_pop = causes.group_by("pop", maintain_order=True).agg(
            found=pl.col("cause")
            .filter(pl.col("supported") == YES)
            .replace(_IN_WORDS)
            .str.join(" and "),
            lacks=~pl.col("evidence").first().str.contains(f"^({NO_DEFICIT}|too few data)"),
            too_few=pl.col("evidence").first().str.starts_with("too few data"),
        )
        lacking = by_pop.filter("lacks").with_columns(
            is_borderline=pl.col("pop").is_in(pl.Series(self.borderline, dtype=pl.String).implode())
        )

        def where(rows: pl.DataFrame) -> str:
            return "" if len(by_pop) == 1 else f" in {listed(rows['pop'].to_list())}"

        sentences = []
        kinds = lacking.group_by("found", "is_borderline", maintain_order=True)
        for (found, is_borderline), rows in kinds:
            cause = f"the data point to {found}" if found else "the data cannot tell why"
            sentences.append(
                f"Heterozygotes may be missing{where(rows)}, though the interval for f reaches 0; "
                f"if so, {cause}."
                if is_borderline
                else f"Heterozygotes are missing{where(rows)}, and {cause}."
            )
        if sentences and self.is_sequenced:
            sentences.append(
                "This takes the calls as right: thin sequencing can mimic these causes."
            )
        if len(rows := by_pop.filter(~pl.col("lacks"), ~pl.col("too_few"))):
            sentences.append(f"There is no clear deficit of heterozygotes to explain{where(rows)}.")
        if len(rows := by_pop.filter("too_few")):
            sentences.append(
                f"There are too few individuals or loci to look for a cause{where(rows)}."
            )
        return " ".join([*sentences, "s is the selfing rate of adults that g2 implies."])

    def _flags_in_words(self, flagged: pl.DataFrame) -> str:
        if flagged.is_empty():
            sought = "a duplicate, a close relative, " * self.has_pairs
            return f"No sample is clearly {sought}out of place, or without heterozygotes."
        sentences = []
        for kind, title in [
            (flags.DUPLICATE, "Duplicates or clones"),
            (flags.RELATIVE, "Close relatives"),
        ]:
            if pairs := [f"{one} and {other}" for own, one, other in self.alike if own == kind]:
                more = f"; {len(pairs) - _PAIRS_NAMED:,} more pairs" * (len(pairs) > _PAIRS_NAMED)
                sentences.append(f"{title}: {'; '.join(pairs[:_PAIRS_NAMED])}{more}.")
        if sentences:
            sentences.append("They make populations seem to differ, and intervals too narrow.")
        for kind, title in [
            (
                flags.OTHER_POPULATION,
                "Samples that sit with another population, as migrants or mislabelled ones do",
            ),
            (
                flags.NO_HETEROZYGOTES,
                "Samples with no heterozygote, as haploid or wholly inbred ones have",
            ),
        ]:
            if names := flagged.filter(pl.col("flag").str.contains(kind))["sample"].to_list():
                sentences.append(f"{title}: {listed(names, 10)}.")
        if set(flagged["sample"]) - set(self.individuals["sample"]):
            sentences.append("Names repeat, so a#3 stands for the third sample that is named a.")
        remedy = f"--exclude-samples {EXCLUSION_LIST} leaves out {len(self.to_exclude):,}"
        return " ".join([*sentences, f"None was dropped. If they are faults, {remedy}."])
