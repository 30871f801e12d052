"""The numbers beside a sequenced call, whatever the format: AD, DP, GQ, PL and GL.

They settle which calls are missing, and become the block's evidence.
"""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from jax import lax
from numpy.typing import NDArray

from jaxpop.data.block import DEPTH, NOTHING, Block
from jaxpop.data.calls import NO_GENE, AlleleCalls
from jaxpop.data.evidence import KIND_OF_FIELD
from jaxpop.data.filters import LocusFilter
from jaxpop.errors import InputError
from jaxpop.stats.reads import MAX_DEPTH

UNKNOWN = -1
"""A count that the call does not have."""

_MOST = np.iinfo(np.int16).max
_SOME_READS = _MOST
"""The depth of a heterozygous call that has only likelihoods."""
_OF_IMPUTATION = ("DS", "GP")
_IMPUTED = (
    "Warning: the calls seem to be imputed, since they come with {}. GT is then a best guess that "
    "is drawn towards the reference panel, which makes populations look more alike and distorts f. "
    "Compare a run on the genotyped sites alone."
)


class Field(NamedTuple):
    """One field of some records."""

    count: Any
    """(loci, samples): the depth that it shows, or for GQ the quality; or `UNKNOWN`."""
    evidence: Any = None
    """As in a block, if it is asked for."""

    @classmethod
    def blank(cls, name: str, shape: tuple[int, int], rules: LocusFilter) -> "Field":
        count = np.full(shape, UNKNOWN, np.int16)
        if name != rules.evidence:
            return cls(count)
        width, kind = (2, np.uint8) if name == "AD" else (3, np.float32)
        return cls(count, np.full((*shape, width), NOTHING[KIND_OF_FIELD[name]], kind))

    def put(self, rows: Any, part: "Field") -> None:
        self.count[rows] = part.count
        if self.evidence is not None:
            self.evidence[rows] = part.evidence


def wanted(present: Collection[str], rules: LocusFilter) -> list[str]:
    """Which of a record's fields have to be read."""
    names = [name for name in ("AD", "DP") if name in present]
    names = names or [name for name in ("PL", "GL") if name in present][:1]
    names += ["GQ"] * bool(rules.min_gq) + [rules.evidence or ""]
    return [name for name in dict.fromkeys(names) if name in present]


def is_strict(name: str, rules: LocusFilter) -> bool:
    """Whether a malformed value is an error. One that only shows the depth is passed over."""
    by_filter = {"AD": rules.min_depth, "DP": rules.min_depth, "GQ": rules.min_gq}
    return name == rules.evidence or bool(by_filter.get(name))


def of_count(values: Any) -> Field:
    """DP or GQ, negative where it is not given."""
    xp = values.__array_namespace__()
    return Field(xp.clip(values, UNKNOWN, _MOST - 1).astype(np.int16))


def of_reads(reference: Any, other: Any, with_evidence: bool) -> Field:
    """AD. A negative number is not given, and counts as 0 beside one that is."""
    xp, known = reference.__array_namespace__(), (reference >= 0) | (other >= 0)
    reference, other = xp.maximum(reference, 0), xp.maximum(other, 0)
    depth = reference + other
    count = of_count(xp.where(known, depth, UNKNOWN)).count
    if not with_evidence:
        return Field(count)
    share = other.astype(np.float32) / xp.maximum(depth, 1).astype(np.float32)
    other = xp.where(depth > MAX_DEPTH, xp.rint(share * MAX_DEPTH).astype(other.dtype), other)
    return Field(count, _side_by_side([xp.minimum(depth, MAX_DEPTH) - other, other], np.uint8))


def of_likelihoods(log10: Sequence[Any], with_evidence: bool) -> Field:
    """From the logarithms of each of three genotypes, of which any NaN means that none is given.

    Each read of a homozygote halves the heterozygote's likelihood, which shows the depth.
    """
    first, mixed, second = log10
    xp = first.__array_namespace__()
    best = xp.maximum(xp.maximum(first, second), mixed)
    known = ~xp.isnan(best)
    depth = xp.clip(xp.rint((best - mixed) / np.float32(np.log10(2))), 1, _MOST - 1)
    depth = xp.where(mixed < best, depth, _SOME_READS)
    depth = xp.where((first == best) & (mixed == best) & (second == best), 0, depth)
    count = xp.where(known, depth, UNKNOWN).astype(np.int16)
    if not with_evidence:
        return Field(count)
    scaled = [xp.where(known, xp.exp((own - best) * np.float32(np.log(10))), 1) for own in log10]
    return Field(count, _side_by_side(scaled, np.float32))


def of_phreds(phreds: Sequence[Any], with_evidence: bool) -> Field:
    """From the PL of each of three genotypes, with NaN for none.

    Each read of a homozygote adds 3.01 + 10 log10(1 - e) to the heterozygote's PL. Rounding that
    to 3 always errs the same way, by enough to move f by 0.01 at low depth. So it is undone, with
    the e that the other homozygote's PL implies.
    """
    first, mixed, second = phreds
    if with_evidence:
        xp = first.__array_namespace__()
        depth = xp.maximum(xp.rint(mixed / 3), 1)
        odds = xp.exp(xp.maximum(first, second) / depth * np.float32(-np.log(10) / 10))
        exact = depth * 10 * xp.log10(2 / (1 + odds))
        is_rounded = (xp.minimum(first, second) == 0) & (xp.rint(exact) == mixed) & (mixed > 0)
        mixed = _settled(xp.where(is_rounded, exact, mixed))
    return of_likelihoods([own / -10 for own in (first, mixed, second)], with_evidence)


def _side_by_side(columns: Sequence[Any], kind: type) -> Any:
    xp = columns[0].__array_namespace__()
    return xp.stack([_settled(column.astype(kind)) for column in columns], -1)


def _settled(values: Any) -> Any:
    """In a kernel, XLA then computes these once and as vectors."""
    return values if isinstance(values, np.ndarray) else lax.optimization_barrier(values)


def of_values(
    name: str,
    values: NDArray[np.floating],
    n_given: NDArray[np.integer],
    n_alleles: NDArray[np.integer],
    is_diploid: NDArray[np.bool_],
    rules: LocusFilter,
    fault: Callable[[int, int, str], Exception],
) -> Field:
    """Any field, from (loci, samples, most) values with NaN for none, and how many each call has.

    Only diploid calls must have three likelihoods. `fault` makes the error of a locus, a sample
    and a cause.
    """
    alleles, is_given = n_alleles[:, None], ~np.isnan(values).all(-1)
    genotypes = alleles * (alleles + 1) // 2
    expected = np.broadcast_to(
        {"AD": alleles, "PL": genotypes, "GL": genotypes}.get(name, 1), is_given.shape
    )
    fits = (n_given == expected) | ((alleles == 1) & (name not in ("DP", "GQ")))
    other_ploidy = ~is_diploid & (name in ("PL", "GL"))
    faults = {
        "has {} values, but needs {}": is_given & ~fits & ~other_ploidy,
        "has a value that is not finite": (np.isinf(values) & ((values > 0) | (name != "GL"))).any(
            -1
        ),
        "has a negative value": (values < 0).any(-1) & (name != "GL"),
        "is above 0, so is not a log10 likelihood": (values > 0.01).any(-1) & (name == "GL"),
        "is not in whole numbers": (values > np.floor(values)).any(-1) & (name in ("AD", "DP")),
    }
    for cause, found in faults.items():
        if is_strict(name, rules) and found.any():
            at = tuple(np.argwhere(found)[0])
            raise fault(int(at[0]), int(at[1]), cause.format(n_given[at], expected[at]))
        fits &= ~found
    values = np.where(fits[..., None], values, np.nan)
    if name == "PL":
        return of_phreds([-own for own in _three_genotypes(-values)], name == rules.evidence)
    if name == "GL":
        return of_likelihoods(_three_genotypes(values), name == rules.evidence)
    first = np.nan_to_num(values[..., 0], nan=UNKNOWN).clip(max=1 << 29).astype(np.int32)
    if name != "AD":
        return of_count(first)
    rest = values[..., 1:]
    other = np.where(np.isnan(rest).all(-1), UNKNOWN, np.nansum(rest, -1).clip(max=1 << 29))
    return of_reads(first, other.astype(np.int32), name == rules.evidence)


def malformed(
    name: str,
    loci: pl.DataFrame,
    samples: Sequence[str],
    origin: str | Path,
    row: int,
    sample: int,
    cause: str,
) -> InputError:
    """The fault of a format that has no lines."""
    whose = f"the {name} of sample {samples[sample]!r} at {loci['chrom'][row]}:{loci['pos'][row]}"
    return InputError(f"{whose} {cause}", "Mend the record, or call the variants again", origin)


def _three_genotypes(log10: NDArray[np.floating]) -> list[NDArray[np.float32]]:
    """The likeliest with 0, 1 and 2 alleles other than the reference. VCF's order is 00, 01, 11,
    02, 12, 22, ..."""
    highest, lowest = np.tril_indices(int((2 * log10.shape[-1]) ** 0.5) + 2)
    others = ((highest > 0) * 1 + (lowest > 0))[: log10.shape[-1]]
    best = [np.fmax.reduce(log10[..., others == n], axis=-1, initial=np.nan) for n in range(3)]
    return [own.clip(-1e6, None).astype(np.float32) for own in best]


def with_fields(
    block: Block, fields: Mapping[str, Field], formats: Mapping[str, int], rules: LocusFilter
) -> Block:
    """Apply the `wanted` fields. `formats` counts the records by their fields, as in GT:AD."""
    block = _with_remarks(block, formats, rules)
    if name := rules.evidence:
        shape = len(block.loci), block.n_samples
        own = fields[name] if name in fields else Field.blank(name, shape, rules)
        block = _of_diploids(replace(block, evidence={KIND_OF_FIELD[name]: own.evidence}))
    if "GQ" in fields:
        quality = fields["GQ"].count
        block = block.without((quality < rules.min_gq) & (quality != UNKNOWN), "unsure")
    counts = {name: fields[name].count for name in ("AD", "DP", "PL", "GL") if name in fields}
    return _with_depth(block, counts, rules) if counts else block


def _with_depth(block: Block, counts: Mapping[str, Any], rules: LocusFilter) -> Block:
    # In a large file few records have been parsed.
    is_known = np.any([own.max(1, initial=UNKNOWN) > UNKNOWN for own in counts.values()], 0)
    rows: Any = slice(None) if 2 * is_known.sum() > len(is_known) else np.flatnonzero(is_known)

    def in_block(values: NDArray[Any]) -> NDArray[Any]:
        if len(values) == len(is_known):
            return values
        whole = np.zeros((len(is_known), block.n_samples), values.dtype)
        whole[rows] = values
        return whole

    def called() -> NDArray[np.bool_]:
        return (block if isinstance(rows, slice) else block.take(rows)).called()

    depth, *others = (own[rows] for own in counts.values())
    unread = counts["DP"][rows] == 0 if "DP" in counts else False
    for later in others:
        depth = np.where(depth == UNKNOWN, later, depth)
    block = block.without(in_block((unread | (depth == 0)) & called()), "no_reads")
    if rules.min_depth:
        block = block.without(in_block((depth < rules.min_depth) & (depth != UNKNOWN)), "shallow")
    if rules.evidence:
        return block
    shown = depth.clip(0, MAX_DEPTH).astype(np.uint8) * (called() & (depth != _SOME_READS))
    return replace(block, evidence={DEPTH: in_block(shown)})


def _with_remarks(block: Block, formats: Mapping[str, int], rules: LocusFilter) -> Block:
    def lacking(name: str) -> int:
        return sum(count for keys, count in formats.items() if name not in keys.split(":"))

    if rules.evidence:
        merged = (
            block.loci["alleles"].str.replace(",<(\\*|NON_REF)>", "").str.count_matches(",") > 1
        ).sum()
        touched = Counter(no_evidence=lacking(rules.evidence), merged=int(merged))
        return replace(block, dropped=block.dropped + touched)
    signs = [name for name in _OF_IMPUTATION if lacking(name) < sum(formats.values())]
    notes = (_IMPUTED.format(" and ".join(signs)),) if signs else ()
    dropped = block.dropped + Counter(no_gt=lacking("GT"))
    return replace(block, dropped=dropped, notes=block.notes + notes)


def _of_diploids(block: Block) -> Block:
    """The model of reads is for two genes."""
    other = np.zeros((len(block.loci), block.n_samples), bool)
    for rows, calls in block.parts:
        if isinstance(calls, AlleleCalls):
            other[rows] = calls.genes[..., 1] == NO_GENE
    if block.polyploid is not None:
        other |= block.polyploid[:, None] & ~block.called()
    return block.without_evidence(other) if other.any() else block
