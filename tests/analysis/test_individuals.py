"""`individuals`: against hierfstat and inbreedR, and on samples with known faults."""

from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import jaxpop
from jaxpop.analysis import locus_sample
from jaxpop.analysis.individuals import pairs, task
from jaxpop.io.sample_list import read_sample_list, sample_list_text
from tests import populations as sim
from tests.tables import read_tsv

exact = partial(assert_allclose, rtol=0, atol=1e-10)


def test_scrubjay_matches_hierfstat_and_inbreedr(reference):
    folder = reference / "scrubjay"
    expected = {
        path.stem: read_tsv(path)
        for path in (folder / "expected").glob("*.tsv")
        if path.stem.startswith(("individual", "kinship", "g2"))
    }
    result = jaxpop.individuals(
        jaxpop.read(folder / "scrubjay.bed", pops=folder / "populations.tsv")
    )
    own, theirs = result.individuals, expected["individual_f_hierfstat"]
    exact(own["n_loci", "F_total", "F"], theirs["n_called", "F_total", "F_within_pop"])
    exact(own["heterozygosity", "sMLH"], expected["individual_het_inbreedr"]["MLH", "sMLH"])
    theirs = expected["kinship_hierfstat"]
    assert result.kinship["sample1", "sample2"].equals(theirs["sample1", "sample2"])
    exact(result.kinship["n_loci", "matching", "kinship"], theirs["n_sites", "matching", "kinship"])
    pooled = jaxpop.individuals(folder / "scrubjay.vcf.gz").selfing.filter(method="g2")
    exact(pooled["g2"], expected["g2_inbreedr"].filter(method="g2_microsats")["g2"])


def test_nancycats_match_inbreedr(reference):
    folder = reference / "nancycats"
    result = jaxpop.individuals(folder / "nancycats.gen")
    theirs = read_tsv(folder / "expected/individual_het_inbreedr.tsv")
    exact(result.individuals["n_loci", "heterozygosity", "sMLH"], theirs["n_called", "MLH", "sMLH"])
    theirs = read_tsv(folder / "expected/g2_inbreedr.tsv")
    exact(result.selfing.filter(method="g2")["g2"], theirs["g2"][:-1])


@pytest.fixture(scope="module")
def faulty():
    """1 repeats 0 with errors, 3 is a child of 2, 5 is mislabelled and 25 is haploid."""
    rng = np.random.default_rng(0)
    freqs = [sim.drifted(rng, sim.snp_freqs(np.random.default_rng(1), 1000), 0.1) for _ in range(2)]
    first, second = (sim.draw(rng, own, 20) for own in freqs)
    first[20:, 1], first[:, 3, 0] = first[20:, 0], first[:, 2, 0]
    first[:, 5], second[:, 5, 1] = sim.draw(rng, freqs[1], 1)[:, 0], second[:, 5, 0]
    samples = sim.labelled(rng, [first, second])
    samples.genes[:200, 1] = -1
    return samples.dataset(samples=[f"s{i}" for i in range(40)])


def test_faulty_samples_are_named_and_kept(faulty):
    result = jaxpop.individuals(faulty)
    assert len(result.individuals) == 40 and len(result.kinship) == 780
    assert dict(result.individuals.drop_nulls("flag").select("sample", "flag").rows()) == {
        **dict.fromkeys(["s0", "s1"], "duplicate"),
        **dict.fromkeys(["s2", "s3"], "relative"),
        "s5": "other_population",
        "s25": "no_heterozygotes",
    }
    assert "s0 and s1" in repr(result) and "s2 and s3" in repr(result)
    assert set(result.to_exclude) - {"s2", "s3"} == {"s1", "s5", "s25"}
    assert len(result.to_exclude) == 4


def test_the_list_to_exclude_clears_the_flags_and_survives_its_own_use(faulty, cli, tmp_path):
    jaxpop.write(faulty, tmp_path / "in.gen")
    listed = tmp_path / "jaxpop_results/samples_to_exclude.txt"
    assert cli("individuals", "in.gen")[0] == 0
    first = set(read_sample_list(listed))
    status, summary, _ = cli("individuals", "in.gen", "--exclude-samples", listed)
    assert status == 0 and "No sample is clearly" in summary
    assert len(first) == 4 and set(read_sample_list(listed)) == first
    assert len(read_tsv(listed.with_name("individuals.tsv"))) == 36


@pytest.mark.parametrize(
    "names", [(), ("a",), ("id", "b"), ("#1", "two words", "a,b", 'q"', "=1+1", "NA"), ("a b",)]
)
def test_any_names_are_read_back_from_a_list(names, tmp_path):
    (tmp_path / "list.txt").write_text(sample_list_text(names))
    assert read_sample_list(tmp_path / "list.txt") == names


def test_each_cause_is_named_and_two_may_coexist():
    rng = np.random.default_rng(2)
    freqs, causes = sim.snp_freqs(rng, 1000), [None, "inbreeding", "subdivision", "null_alleles"]
    samples = [sim.with_cause(rng, freqs, 40, cause) for cause in causes]
    samples.append(sim.draw(rng, freqs, 40, 0.4, 0.3 * (np.arange(1000) % 3 == 0)))
    result = jaxpop.individuals(sim.labelled(rng, samples, 0.05).dataset())
    named = [
        set(rows.filter(supported="yes")["cause"]) for rows in result.causes.partition_by("pop")
    ]
    assert named == [set(), *({cause} for cause in causes[1:]), {"inbreeding", "null_alleles"}]
    assert "point to inbreeding and null alleles" in " ".join(repr(result).split())
    assert "Null alleles inflate F_ST" in repr(result)


def test_haploid_males_are_not_taken_for_inbreeding():
    rng = np.random.default_rng(3)
    genes = sim.draw(rng, sim.snp_freqs(rng, 1000), 40)
    genes[:, :15, 1] = genes[:, :15, 0]
    result = jaxpop.individuals(sim.labelled(rng, [genes]).dataset())
    assert result.to_exclude == tuple(result.individuals["sample"][:15])
    assert result.causes.filter(cause="inbreeding")["supported"].item() == "cannot tell"


def test_a_sample_of_loci_does_not_depend_on_the_blocks(faulty, monkeypatch):
    monkeypatch.setattr(locus_sample, "EVERY_LOCUS_BELOW", 40 * 600)
    monkeypatch.setattr(task, "_GENOTYPES", 0)
    monkeypatch.setattr(task, "_FEWEST_LOCI", 400)
    whole, cut = (
        jaxpop.individuals(faulty, runtime=jaxpop.Runtime(block_size=size)) for size in (None, 64)
    )
    assert "on a sample of 400 of the 1,000 loci" in repr(cut)
    assert_frame_equal(whole.individuals, cut.individuals)


def test_beyond_the_limit_of_kinship_every_sample_is_still_described(faulty, monkeypatch):
    whole = jaxpop.individuals(faulty).individuals
    for module in (pairs, task):
        monkeypatch.setattr(module, "MOST_SAMPLES", 30)
        monkeypatch.setattr(module, "REFERENCE_SAMPLES", 30)
    result = jaxpop.individuals(faulty)
    assert result.kinship.is_empty() and "kinship is not given" in repr(result)
    assert_allclose(result.individuals["F"], whole["F"], atol=0.005)
    assert abs(np.corrcoef(result.individuals["PC1"], whole["PC1"])[0, 1]) > 0.98


@pytest.mark.parametrize("missing", [0.02, 0.3])
@pytest.mark.parametrize("form", ["arrays", "bed"])
def test_many_samples_are_compared_as_few_are(tmp_path, monkeypatch, missing, form):
    rng = np.random.default_rng(2)
    drawn = [sim.draw(rng, sim.snp_freqs(rng, 300), n) for n in (17, 14)]
    samples = sim.labelled(rng, drawn, missing)
    samples.genes[:, 4] = -1
    if form == "arrays":
        samples.genes[:9, 6, 1] = np.where(samples.genes[:9, 6, 0] < 0, -1, -2)
    data = samples.dataset(samples=[f"s{i}" for i in range(31)])
    if form == "bed":
        jaxpop.write(data, tmp_path / "x.bed")
        data = jaxpop.read(tmp_path / "x.bed").with_labels(samples.pops)
        monkeypatch.setattr(locus_sample, "_FEW_CELLS", 0)
    data = data.filter(exclude_samples=["s2"])
    few = jaxpop.individuals(data)
    monkeypatch.setattr(pairs, "_DENSE", 5)
    monkeypatch.setattr(pairs, "_ROWS_A_PIECE", 200)
    many = jaxpop.individuals(data)
    assert_frame_equal(many.kinship, few.kinship, rel_tol=0, abs_tol=1e-12)
    assert_frame_equal(many.individuals, few.individuals, rel_tol=0, abs_tol=1e-9)


@pytest.mark.parametrize(
    "genes",
    [
        [[[0, 1]]],
        [[[0, 0], [0, 0], [0, 0]]],
        [[[0, 1], [-1, -1], [1, 1]], [[0, 0], [-1, -1], [0, 1]]],
        [[[0, -2], [1, -2], [1, -2]], [[0, -2], [0, -2], [1, -2]]],
    ],
    ids=["one call", "monomorphic", "a sample without calls", "haploid"],
)
def test_too_little_data_gives_no_verdict(genes):
    genes = np.array(genes)
    result = jaxpop.individuals(jaxpop.Dataset.from_arrays(genes, [0] * genes.shape[1]))
    assert result.causes.select(pl.col("supported") == "cannot tell").to_series().all()
    assert result.to_exclude == () and "too few individuals or loci" in repr(result)


def test_the_list_leaves_out_only_the_flagged_sample_where_names_repeat(cli, reference):
    """Each cat is named for its colony."""
    cats = reference / "nancycats/nancycats.gen"
    summary = cli("individuals", cats, "--out", "all")[1]
    table = read_tsv(Path("all/individuals.tsv"))
    [flag] = table.with_row_index().drop_nulls("flag").to_dicts()
    number = (table["sample"][: flag["index"] + 1] == flag["sample"]).sum()
    assert f"'{flag['sample']}#{number}'" in summary
    cli("individuals", cats, "--out", "rest", "--exclude-samples", "all/samples_to_exclude.txt")
    kept = table.filter(pl.col("flag").is_null())["sample", "heterozygosity"]
    assert read_tsv(Path("rest/individuals.tsv"))["sample", "heterozygosity"].equals(kept)
