"""The pass, with a task of the kind that docs/architecture.md shows."""

import gc
import threading
from dataclasses import dataclass, replace
from functools import partial

import grimp
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import jaxpop
from jaxpop import Dataset, Runtime
from jaxpop.analysis.result import Result
from jaxpop.analysis.stream import Summary, Task, run_task, run_tasks
from jaxpop.data.block import Chunk, Source
from jaxpop.engine.kernels import Kernel
from tests.genotypes import random_genotypes
from tests.io.test_vcf import as_bcf
from tests.sequencing import populations, sequenced


@Kernel
def by_individual(batch, pops):
    called = batch.genes[..., 0] >= 0
    return called.sum(0), (batch.evidence["depth"] * called).sum(0), batch.counts.n.sum(0)[pops]


class Depths(Task):
    def summarise(self, block):
        return Summary(block.sum(by_individual), {"seen": block.loci.select("locus")})

    def finish(self, sums, context):
        table = pl.DataFrame(np.array(sums), ["calls", "reads", "in_pop"], orient="col")
        return Result(tables=context.tables(depths=table))


@dataclass(frozen=True)
class WithDepths:
    source: Source
    depths: np.ndarray

    @property
    def samples(self):
        return self.source.samples

    def chunks(self, max_loci):
        return (Chunk(partial(self.load, c), c.done) for c in self.source.chunks(max_loci))

    def load(self, chunk):
        block = chunk.load()
        rows = block.loci["locus"].cast(int).to_numpy()
        return replace(block, evidence={"depth": self.depths[rows]})


@pytest.mark.parametrize("block_size", [7, None])
def test_sums_by_individual_see_the_evidence_of_the_kept_loci_and_samples(block_size):
    genes, pops = random_genotypes(0, n_loci=40)
    genes[::3] = np.minimum(genes[::3], 1)  # these are packed
    depths = np.random.default_rng(0).poisson(5, genes.shape[:2])
    data = Dataset.from_arrays(genes, pops, loci=range(40), chrom=[1] * 40, pos=range(1, 41))
    data = replace(data, source=WithDepths(data.source, depths))
    data = data.filter(exclude_samples=data.samples[0], region="1:6-40")
    tables = run_task(data, Depths(), Runtime(block_size=block_size)).tables
    called, pops = (genes[5:, 1:] >= 0).all(-1), pops[1:]
    expected = [called.sum(0), (depths[5:, 1:] * called).sum(0)]
    expected.append(np.bincount(pops, expected[0])[pops])
    assert_array_equal(tables["depths"].collect().to_numpy().T, expected)
    assert tables["seen"].collect()["locus"].to_list() == [str(n) for n in range(5, 40)]


class Names(Task):
    """It can wait to summarise until another has finished."""

    def __init__(self, table, after=None):
        self.table, self.after, self.has_finished = table, after, threading.Event()

    def summarise(self, block):
        assert self.after is None or self.after.has_finished.wait(60)
        return Summary(block.loci["locus"].to_list(), {self.table: block.loci.select("locus")})

    def finish(self, sums, context):
        self.has_finished.set()
        return Result(tables=context.tables(), notes=(" ".join(sums),))


@pytest.mark.parametrize("block_size", [7, None])
def test_in_a_short_run_no_task_waits_for_another_and_each_keeps_the_order(block_size):
    data = Dataset.from_arrays(*random_genotypes(0, n_loci=40), loci=range(40))
    quick, names = Names("quick"), [str(n) for n in range(40)]
    runtime = Runtime(threads=2, block_size=block_size)
    results = run_tasks(data, [Names("slow", after=quick), quick], runtime)
    for table, result in zip(["slow", "quick"], results, strict=True):
        assert list(result.tables) == [table]
        assert result.tables[table].collect()["locus"].to_list() == names
        assert result.notes[-1].split() == names


def test_the_layers_above_import_no_private_module_of_stats():
    graph = grimp.build_graph("jaxpop", cache_dir=None)
    private = [name for name in graph.find_descendants("jaxpop.stats") if "._" in name]
    users = {user for name in private for user in graph.find_modules_that_directly_import(name)}
    assert {user.split(".")[1] for user in users} == {"stats", "sim"}


@pytest.mark.parametrize("name", ["x.vcf", "x.bcf", "x.bed", "reads.vcf"])
def test_no_block_waits_for_the_collector_of_cycles(tmp_path, name):
    """The command line hardly runs it, so memory would grow with the loci."""
    rng = np.random.default_rng(0)
    made = sequenced(rng, populations(rng, 2000), 4)
    source = made.write(tmp_path / "reads.vcf", "GT:AD:DP")
    if name == "x.bcf":
        as_bcf(source, tmp_path / name)
    elif name != "reads.vcf":
        jaxpop.write(jaxpop.read(source), tmp_path / name)
    data = jaxpop.read(tmp_path / name, pops=made.truth.pops)
    genotypes = "reads" if name == "reads.vcf" else "calls"
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        jaxpop.fstats(data, genotypes=genotypes, resample="loci")
        gc.collect()
        kinds = {type(garbage).__name__ for garbage in gc.garbage}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert not kinds & {"DataFrame", "Block", "PackedCalls", "Field", "Lines"}
