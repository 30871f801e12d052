"""Genotypes in other libraries' objects: tskit's tree sequences and sgkit's xarray data sets.

Both are decoded a block at a time. They are known by their attributes, so neither is imported.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxpop.data.block import Block, Chunk
from jaxpop.data.calls import MISSING, NO_GENE
from jaxpop.data.labels import Column, as_text
from jaxpop.errors import InputError

_CALLS_PER_BLOCK = 1 << 22


@dataclass(frozen=True)
class _Decoded:
    samples: tuple[str, ...]
    n_loci: int
    load: Callable[[int, int], Block]

    def chunks(self, max_loci: int) -> Iterator[Chunk]:
        size = max(1, min(max_loci, _CALLS_PER_BLOCK // len(self.samples)))
        for start in range(0, self.n_loci, size):
            stop = min(start + size, self.n_loci)
            yield Chunk(partial(self.load, start, stop), stop / self.n_loci)


class Opened(NamedTuple):
    """The first fields of a `Dataset`."""

    source: _Decoded
    labels: dict[str, Column]
    levels: tuple[str, ...]
    origin: str
    format: str
    assumptions: tuple[str, ...] = ()


def open_foreign(given: Any) -> Opened | None:
    """None for anything but a tree sequence or an xarray data set."""
    if hasattr(given, "num_sites") and hasattr(given, "variants"):
        return _open_trees(given)
    return _open_xarray(given) if hasattr(given, "data_vars") else None


def _open_trees(trees: Any) -> Opened:
    """An individual's sample nodes are its genes. A node of no individual is a haploid sample."""
    nodes = trees.samples()
    if not len(nodes) or not trees.num_sites:
        cause = f"the tree sequence has no {'sites' if len(nodes) else 'samples'}"
        raise InputError(cause, "Give one with samples and mutations, as from sim_mutations")
    members: dict[tuple[bool, int], list[int]] = {}
    for column, (node, owner) in enumerate(zip(nodes, trees.nodes_individual[nodes], strict=True)):
        members.setdefault((owner < 0, node if owner < 0 else owner), []).append(column)
    members = dict(sorted(members.items()))
    columns = np.full((len(members), max(map(len, members.values()))), -1)
    for row, own in zip(columns, members.values(), strict=True):
        row[: len(own)] = own
    names = tuple(f"node_{number}" if lone else f"tsk_{number}" for lone, number in members)
    of_pop = {pop.id: _population_name(pop) for pop in trees.populations()}
    pops = tuple(map(of_pop.get, trees.nodes_population[nodes[columns[:, 0]]].tolist()))
    lone = sum(lone for lone, _ in members)
    notes = (f"Sample nodes of no individual, taken as haploid: {lone:,}.",) if lone else ()
    source = _Decoded(names, trees.num_sites, partial(_decode_sites, trees, columns))
    labels = {"pop": pops} if any(pops) else {}
    return Opened(source, labels, tuple(labels), "tree sequence", "tskit", notes)


def _population_name(population: Any) -> str:
    metadata = population.metadata
    name = metadata.get("name") if isinstance(metadata, dict) else None
    return str(name or population.id)


def _decode_sites(trees: Any, columns: NDArray[np.intp], start: int, stop: int) -> Block:
    """Sites are named by their IDs and placed as by tskit's `write_vcf`."""
    positions = trees.sites_position
    right = positions[stop] if stop < len(positions) else trees.sequence_length
    genes = np.full((stop - start, trees.num_samples + 1), NO_GENE, np.int16)
    alleles = []
    for row, variant in enumerate(trees.variants(left=positions[start], right=right, copy=False)):
        genes[row, :-1] = variant.genotypes
        names = (name for name in variant.alleles if name is not None)
        alleles.append(",".join(name.replace(",", ";") or "-" for name in names))
    loci = pl.DataFrame({"locus": list(map(str, range(start, stop))), "alleles": alleles})
    places = np.round(positions[start:stop]).astype(np.int64)
    return _block(loci.with_columns(chrom=pl.lit("1"), pos=places), genes[:, columns])


def _open_xarray(data: Any) -> Opened:
    axes = ("variants", "samples", "ploidy")
    if "call_genotype" not in data or set(data["call_genotype"].dims) != set(axes):
        cause = "the data set has no call_genotype with the dimensions variants, samples and ploidy"
        raise InputError(cause, "Give one in sgkit's layout")
    if not data.sizes["samples"]:
        raise InputError("there are no samples", "Give a data set with genotypes")
    data = data.transpose(*axes, ...)
    labels = {str(name): _text(data[name]) for name in data if data[name].dims == ("samples",)}
    ids = labels.pop("sample_id", _text(data["samples"]) if "samples" in data.coords else None)
    numbered = enumerate(ids or [None] * data.sizes["samples"], 1)
    names = tuple(name or f"sample{number}" for number, name in numbered)
    if "sample_cohort" in labels:
        labels["sample_cohort"] = _cohorts(data)
    levels = ("sample_cohort",) if "sample_cohort" in labels else ()
    source = _Decoded(names, data.sizes["variants"], partial(_decode_variants, data))
    return Opened(source, labels, levels, "xarray data set", "sgkit")


def _cohorts(data: Any) -> Column:
    """sgkit numbers cohorts from 0, and gives a negative number to a sample of none."""
    cohorts = data["sample_cohort"].values
    if cohorts.dtype.kind not in "iuf":
        return _text(data["sample_cohort"])
    names = next((_text(data[n]) for n in ("cohort_id", "cohorts") if n in data.variables), ())
    numbers = [int(number) if number >= 0 else None for number in cohorts]
    return tuple(None if n is None else names[n] if n < len(names) else str(n) for n in numbers)


def _decode_variants(data: Any, start: int, stop: int) -> Block:
    part = data.isel(variants=slice(start, stop))
    calls = np.nan_to_num(part["call_genotype"].values, nan=MISSING).astype(np.int16)
    if "call_genotype_mask" in part:
        calls[part["call_genotype_mask"].values & (calls >= 0)] = MISSING
    if "variant_allele" in part:
        rows = part["variant_allele"].values.astype(str).tolist()
        alleles = [",".join(row).rstrip(",") for row in rows]
    else:
        alleles = [",".join(map(str, range(max(top, 1) + 1))) for top in calls.max((1, 2))]
    names = [f"locus{number + 1}" for number in range(start, stop)]
    columns: dict[str, Any] = {}
    if "variant_contig" in part and "variant_position" in part:
        contigs = part["variant_contig"].values.tolist()
        known = _text(part["contig_id"]) if "contig_id" in part else part.attrs.get("contigs")
        columns["chrom"] = [str(known[contig] if known else contig) for contig in contigs]
        columns["pos"] = part["variant_position"].values.astype(np.int64)
        names = list(map("{}:{}".format, *columns.values()))
    if "variant_id" in part:
        ids = zip(_text(part["variant_id"]), names, strict=True)
        names = [own if own and own != "." else place for own, place in ids]
    if "variant_filter" in part and "filter_id" in part:
        failures = np.array(_text(part["filter_id"])) != "PASS"
        columns["passed"] = ~part["variant_filter"].values[:, failures].any(1)
    return _block(pl.DataFrame({"locus": names, "alleles": alleles, **columns}), calls)


def _text(variable: Any) -> Column:
    values = variable.values
    return as_text(values.astype(str) if values.dtype.kind == "S" else values)


def _block(loci: pl.DataFrame, calls: NDArray[np.int16]) -> Block:
    """From (loci, samples, ploidy) calls that are filled out with NO_GENE."""
    calls = np.pad(calls, [(0, 0), (0, 0), (0, int(calls.shape[2] == 1))], constant_values=NO_GENE)
    polyploid = (calls[..., 2:] != NO_GENE).any(-1)
    genes = np.where(polyploid[..., None], np.int16(MISSING), calls[..., :2])
    lost = int((polyploid & (calls >= 0).any(-1)).sum())
    return Block.from_genes(loci, genes, Counter(polyploid=lost))
