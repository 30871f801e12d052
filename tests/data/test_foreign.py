"""Other libraries' objects give what the same genotypes give from a file."""

import pickle
import subprocess
import sys
from pathlib import Path

import msprime
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import jaxpop
from jaxpop import Dataset, InputError

SNAILS = Path(__file__).parents[2] / "examples/simulated_snails.gen"


def spelt(data, max_loci=1000):
    """Each locus's calls as sorted allele names, which no numbering of alleles changes."""
    calls = {}
    for chunk in data.source.chunks(max_loci):
        block = pickle.loads(pickle.dumps(chunk.load))()
        for (locus, alleles), genes in zip(
            block.loci.select("locus", "alleles").rows(), block.genes(), strict=True
        ):
            calls[locus] = np.sort(np.array([*alleles.split(","), "", "."])[genes]).tolist()
    return calls


@pytest.fixture(scope="module")
def trees():
    islands = msprime.Demography.island_model([50, 50], 0.01)
    ancestry = msprime.sim_ancestry(
        {"pop_0": 4, "pop_1": 5}, demography=islands, sequence_length=60, random_seed=1
    )
    return msprime.sim_mutations(ancestry, rate=2e-3, random_seed=1)


def test_a_tree_sequence_reads_as_its_own_vcf(trees, tmp_path):
    (tmp_path / "trees.vcf").write_text(trees.as_vcf(allow_position_zero=True))
    ours, theirs = jaxpop.read(trees), jaxpop.read(tmp_path / "trees.vcf")
    assert max(len(site.alleles) for site in trees.sites()) > 2
    assert spelt(ours, 7) == spelt(theirs) and ours.samples == theirs.samples
    assert ours.loci.equals(theirs.loci.select(ours.loci.columns))
    assert ours.populations == ("pop_0", "pop_1") and ours.sample_pops.tolist() == [0] * 4 + [1] * 5


def test_nodes_of_no_individual_are_haploid_and_isolated_ones_missing(trees):
    tables = trees.dump_tables()
    tables.nodes.individual = np.where(
        np.arange(trees.num_nodes) < 2, -1, trees.nodes_individual
    ).astype("i4")
    tables.nodes.add_row(flags=1, population=0)
    data = jaxpop.read(tables.tree_sequence())
    genes = data.to_arrays()[1]
    assert data.samples[-3:-1] == ("node_0", "node_1") and "haploid: 3" in data.notes[0]
    assert (genes[:, -3:-1, 0] == trees.genotype_matrix()[:, :2]).all()
    assert (genes[:, -3:-1, 1] == -2).all() and (genes[:, -1] == -1).all()
    with pytest.raises(InputError, match="no sites"):
        jaxpop.read(trees.delete_sites(range(trees.num_sites)))


def sgkit_layout():
    calls = [
        [[0, 1, -2], [2, 2, -2], [-1, -1, -2]],
        [[1, -2, -2], [0, 1, 1], [0, 0, -2]],
        [[0, 0, -2], [1, 1, -2], [0, -1, -2]],
    ]
    alleles = np.array([["A", "C", "G"], ["T", "G", ""], ["C", "A", ""]], "S")
    return xr.Dataset(
        {
            "call_genotype": (("variants", "samples", "ploidy"), np.array(calls, "i1")),
            "variant_allele": (("variants", "alleles"), alleles),
            "variant_contig": ("variants", [0, 0, 1]),
            "variant_position": ("variants", [5, 9, 2]),
            "variant_id": ("variants", ["rs1", ".", "."]),
            "variant_filter": (("variants", "filters"), np.eye(2, dtype=bool)[[0, 1, 0]]),
            "filter_id": ("filters", ["PASS", "q10"]),
            "contig_id": ("contigs", ["2L", "X"]),
            "sample_id": ("samples", ["a", "b", "c"]),
            "sample_cohort": ("samples", [1, 0, -1]),
            "cohort_id": ("cohorts", ["east", "west"]),
            "sample_site": ("samples", ["u", "v", "v"]),
        }
    )


@pytest.mark.parametrize("held", [lambda x: x, lambda x: x.chunk(variants=2), xr.Dataset.transpose])
def test_an_sgkit_data_set(held):
    data = jaxpop.read(held(sgkit_layout()))
    assert spelt(data, 2) == {
        "rs1": [["A", "C"], ["G", "G"], [".", "."]],
        "2L:9": [["", "G"], [".", "."], ["T", "T"]],
        "X:2": [["C", "C"], ["A", "A"], [".", "."]],
    }
    assert (data.samples, data.populations) == (("a", "b"), ("west", "east"))
    assert data.group_by("sample_site").populations == ("u", "v")
    assert data.filter(pass_only=True, region="2L").loci["locus"].to_list() == ["rs1"]


def test_an_xarray_data_set_needs_only_calls():
    bare = sgkit_layout()[["call_genotype"]]
    assert spelt(jaxpop.read(bare))["locus1"] == [["0", "1"], ["2", "2"], [".", "."]]
    with pytest.raises(InputError, match="no call_genotype"):
        jaxpop.read(bare.rename(samples="birds"))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_tables_of_pairs_and_of_two_columns(frame):
    snails = jaxpop.read(SNAILS)
    calls = spelt(snails)
    labels = {"ID": snails.samples, "Pop": [snails.populations[p] for p in snails.sample_pops]}
    pairs = jaxpop.read(frame(labels | {n: list(map("/".join, c)) for n, c in calls.items()}))
    halves = {
        f"{name}_{side}": [None if call[side] == "." else int(call[side]) for call in column]
        for name, column in calls.items()
        for side in (0, 1)
    }
    loci = {name: (f"{name}_0", f"{name}_1") for name in calls}
    for data in (pairs, Dataset.from_table(frame(labels | halves), loci=loci)):
        assert spelt(data) == calls and data.samples == snails.samples
        assert (data.sample_pops == snails.sample_pops).all()


def test_a_table_of_dosages():
    table = pd.DataFrame({"site": [1, 1, 2], "snp": [0, 2, np.nan]}, index=list("abc"))
    data = Dataset.from_table(table, loci=["snp"]).group_by("site")
    assert spelt(data) == {"snp": [["0", "0"], ["1", "1"], [".", "."]]}
    assert (data.samples, data.populations) == (("a", "b", "c"), ("1", "2"))


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["1/2", "1/1", "2"], "'2' at locus 'L'"),
        (["1/2", "1/1", "1/2/2"], "not a diploid genotype"),
        (["120/124", "0/0", "120/0"], "could be an allele or a missing call"),
        (["1/2", "0/0", "2/2"], "could be an allele or a missing call"),
        (["x", "y", "z"], "no column of genotypes"),
    ],
)
def test_a_doubtful_table_is_refused(cells, cause):
    with pytest.raises(InputError, match=cause):
        jaxpop.read(pl.DataFrame({"L": cells}))


def test_zero_is_settled_by_missing():
    table = pl.DataFrame({"L": ["1/2", "0/0"]})
    assert spelt(Dataset.from_table(table, missing=[0]))["L"][1] == [".", "."]
    assert spelt(Dataset.from_table(table, missing=[]))["L"][1] == ["0", "0"]


def test_none_of_these_libraries_is_needed():
    blocked = "import sys; sys.modules.update(dict.fromkeys(['pandas', 'xarray', 'tskit']))"
    code = f"{blocked}; import jaxpop; jaxpop.read([[0, 1]], pops=['a', 'b']).loci"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=SNAILS.parents[1])
