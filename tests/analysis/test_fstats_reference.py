"""Real data, against hierfstat, Genepop, vcftools and PLINK 2."""

from functools import partial

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxpop
from tests.tables import read_tsv

STATISTICS = ["F_IT", "F_ST", "F_IS"]
exact = partial(assert_allclose, rtol=0, atol=1e-10)
six_digits = partial(assert_allclose, rtol=6e-6, atol=1e-12)


@pytest.fixture(scope="module")
def expected(reference):
    return lambda data, name: read_tsv(reference / data / "expected" / f"{name}.tsv")


@pytest.fixture(scope="module")
def cats(reference):
    return jaxpop.read(reference / "nancycats/nancycats.gen")


@pytest.fixture(scope="module")
def variants(reference):
    def read(name, ending):
        folder = reference / name
        return jaxpop.read(folder / f"{name}.{ending}", pops=folder / "populations.tsv")

    return read


def test_nancycats_match_hierfstat(cats, expected):
    result = jaxpop.fstats(cats, pairwise=True, per_locus=True, per_allele=True)
    theirs = expected("nancycats", "fstats_hierfstat")
    columns = ["n_pops", "a", "b", "c", *STATISTICS]
    exact(result.loci[columns], theirs[:9, columns])
    exact(result.overall["estimate"], theirs[STATISTICS].row(9))
    assert round(result.theta, 7) == 0.0849496

    alleles = expected("nancycats", "allele_components_hierfstat")
    ours = result.alleles.cast({"allele": pl.Int64}).join(alleles, on=["locus", "allele"])
    assert len(ours) == len(alleles) == len(result.alleles)
    exact(ours["a", "b", "c"], ours["a_right", "b_right", "c_right"])

    pairs = expected("nancycats", "pairwise_theta_hierfstat")
    complete = (pairs["pop2_index"] != 17).to_numpy()  # colony 17 lacks a locus
    assert result.pairs["pop1", "pop2"].equals(pairs["pop1", "pop2"])
    exact(result.pairs["F_ST"].filter(complete), pairs["theta"].filter(complete))
    assert (result.pairs["n_loci"] == np.where(complete, 9, 8)).all()


def test_genepops_weighting_matches_genepop(cats, expected):
    result = jaxpop.fstats(cats, pairwise=True, weighting="genepop")
    exact(result.overall["estimate"], expected("nancycats", "fstats_hierfstat")[STATISTICS].row(10))
    printed = expected("nancycats", "fstats_genepop")[STATISTICS].row(-1)
    assert_allclose(result.overall["estimate"], printed, atol=5e-5)
    pairs = expected("nancycats", "pairwise_theta_genepop")
    assert_allclose(result.pairs["F_ST"], pairs["theta"], atol=5e-5)


def test_diversity_matches_hierfstat(cats, expected):
    theirs = expected("nancycats", "basic_stats_by_pop_hierfstat").filter(pl.col("locus") != "ALL")
    means = theirs.group_by("pop", maintain_order=True).agg(pl.mean("Ho", "Hs"))
    exact(jaxpop.info(cats).populations["H_obs", "H_exp"], means["Ho", "Hs"])


def test_gtrunchiers_hierarchy_matches_hierfstat(reference, expected):
    snails = jaxpop.read(reference / "gtrunchier/gtrunchier.csv", levels=["locality", "patch"])
    result = jaxpop.fstats(snails, per_locus=True)
    theirs = expected("gtrunchier", "hierarchical_f_hierfstat")
    assert result.levels["level", "within"].equals(theirs["level", "within"])
    exact(result.levels["F"], theirs["F"])
    variances = expected("gtrunchier", "variance_components_hierfstat").drop("locus")
    exact(result.components["variance"], variances.to_numpy().ravel())


@pytest.mark.parametrize(
    ("name", "ending"),
    [
        *(("scrubjay", ending) for ending in ("vcf.gz", "bed", "pgen")),
        *(("pinfestans", ending) for ending in ("vcf.gz", "pgen")),
        ("vcf_edge_cases", "vcf"),
    ],
)
def test_variant_files_match_hierfstat(variants, expected, name, ending):
    data, totals = variants(name, ending), expected(name, "fst_overall_hierfstat")
    result = jaxpop.fstats(data, per_locus=True)
    for found, row in ((result, 1), (jaxpop.fstats(data, require_all_pops=True), 2)):
        exact(found.overall["estimate"], totals[STATISTICS].row(row))
        assert found.overall["n_loci"][0] == totals["n_sites"][row]
    sites = expected(name, "fst_sites_hierfstat")
    estimable = sites["estimable"] == 1
    assert (result.loci["a"].is_not_null() == estimable).all()
    ours = result.loci.filter(estimable)["a", "b", "c", "F_ST"]
    exact(ours, sites.filter(estimable)["a", "b", "c", "theta"])
    assert result.loci.filter(pl.col("F_ST").is_null())["note"].null_count() == 0


def test_scrubjay_pairs_match_plink2(variants, expected):
    pairs = jaxpop.fstats(variants("scrubjay", "bed"), pairwise=True).pairs
    theirs = expected("scrubjay", "fst_overall_plink2")
    six_digits(pairs["F_ST", "n_polymorphic"], theirs["theta", "n_sites"])


@pytest.mark.parametrize(("name", "length"), [("scrubjay", 2_000_000), ("pinfestans", 10_000)])
def test_windows_match_vcftools_under_its_rule(variants, expected, name, length):
    ours = jaxpop.fstats(
        variants(name, "vcf.gz"),
        pairwise=True,
        window=length,
        step=length // 2,
        require_all_pops=True,
    ).windows.drop_nulls("F_ST")
    theirs, keys = expected(name, "fst_windows_vcftools"), ["pop1", "pop2", "chrom", "start", "end"]
    both = theirs.join(ours, on=keys)
    assert len(both) == len(theirs) == len(ours.join(theirs, on=keys[:2], how="semi"))
    six_digits(both["F_ST", "n_polymorphic"], both["theta_weighted", "n_sites"])
