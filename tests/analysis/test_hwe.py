"""`jaxpop.hwe` against other programs, and what must change none of its results."""

import math
import pickle
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import jaxpop
from jaxpop.analysis.hwe import HweOptions, HweTask, tables
from jaxpop.analysis.hwe.result import show_p
from tests.tables import read_tsv
from tests.twins import hwe as twin

HWXTEST = {
    "probability": "P_probability",
    "deficit": "P_deficit",
    "excess": "P_excess",
    "g": "P_G",
    "chi_square": "P_chisq",
}


def long(table, keys, columns):
    pieces = (table.select(*keys, test=pl.lit(test), P=name) for test, name in columns.items())
    return pl.concat(pieces)


def check_against_hwxtest(rows, their_error=0.0):
    allowed = pl.when(method="monte_carlo").then(4 * (pl.col("error") ** 2 + their_error**2).sqrt())
    allowed = allowed.otherwise(pl.col("error") + 1e-7)
    assert rows.filter((pl.col("p") - pl.col("P")).abs() > allowed).is_empty()
    assert rows["error"].max() <= 0.003
    assert rows.filter(pl.col("test").is_in(["deficit", "excess"]))["error"].max() <= 0.001


@pytest.fixture(scope="module")
def cats(reference):
    return jaxpop.hwe(reference / "nancycats/nancycats.gen", test=list(HWXTEST))


def test_nancycats_agree_with_hwxtest(cats, reference):
    expected = read_tsv(reference / "nancycats/expected/hw_exact_hwxtest.tsv")
    keys = ["pop", "locus"]
    rows = cats.samples.join(long(expected, keys, HWXTEST), [*keys, "test"])
    assert len(rows) == len(cats.samples)
    assert rows["p"].is_null().to_list() == rows["P"].is_null().to_list()
    rows = rows.drop_nulls("P")
    assert len(rows) == 5 * 152
    check_against_hwxtest(rows)
    assert (rows.filter(test="deficit")["error"] == 0).all()
    assert (
        cats.samples.filter(pop="17", locus="fca45")["note"].to_list() == ["no diploid calls"] * 5
    )


def test_nancycats_multisample_tests_agree_with_genepop(cats, reference):
    expected = read_tsv(reference / "nancycats/expected/hw_multisample_u_genepop.tsv")
    rows = cats.multisample.join(expected.rename({"alternative": "test"}), ["pop", "locus", "test"])
    assert len(rows) == len(expected) == len(cats.multisample)
    assert ((rows["p"] - rows["P"]).abs() <= 5 * rows["SE"] + 0.002).all()
    assert rows["error"].max() <= 0.001
    assert "too few heterozygotes" in repr(cats)


@pytest.mark.parametrize(
    "name",
    [
        "louis_dempster_1987",
        "guo_thompson_1992_fig2",
        "maoa",
        pytest.param("rhesus", marks=pytest.mark.slow),
    ],
)
def test_the_classic_tables_agree_with_hwxtest(reference, name):
    counts = read_tsv(reference / "classic_tables/genotype_counts.tsv").filter(table=name)
    table = {(i, j): n for _, i, j, n in counts.rows() if n}
    expected = read_tsv(reference / "classic_tables/expected/hw_hwxtest.tsv").filter(table=name)
    rows = jaxpop.hwe(twin.dataset([table]), test=list(HWXTEST)).samples
    check_against_hwxtest(rows.join(long(expected, [], HWXTEST), "test"), 0.00022)
    assert rows.filter(test="deficit")["error"][0] == 0 or name == "rhesus"


@pytest.mark.parametrize("name", ["scrubjay", "pinfestans"])
@pytest.mark.parametrize(("mid_p", "column"), [(False, "P"), (True, "P_mid")])
def test_biallelic_p_values_agree_with_plink2(reference, name, mid_p, column):
    folder = reference / name
    expected = read_tsv(folder / "expected/hardy_plink2.tsv")
    expected = expected.filter(~pl.col("other_alleles").str.contains(","))
    compared = 0
    for pops in (None, folder / "populations.tsv"):
        data = jaxpop.read(folder / f"{name}.bed", pops=pops)
        data = data if pops else data.group_by()
        rows = jaxpop.hwe(data, test="probability", mid_p=mid_p).samples
        places = data.to_arrays()[0].select("chrom", "pos")
        rows = rows.hstack(places[np.arange(len(rows)) // len(data.populations)])
        rows = rows.with_columns(pl.col("pop").replace("all_samples", "ALL"))
        rows = rows.join(expected, ["pop", "chrom", "pos"])
        untested = 0.5 if mid_p else 1.0
        assert rows["p"].fill_null(untested).to_numpy() == pytest.approx(rows[column], rel=6e-6)
        compared += len(rows)
    assert compared == len(expected)


def mixed_genes():
    """Loci of one to nine alleles with missing calls, in three populations."""
    rng = np.random.default_rng(0)
    genes = np.stack([rng.integers(k, size=(60, 2)) for k in (2, 9, 1, 3, 2, 2, 4, 2)])
    genes[rng.random(genes.shape[:2]) < 0.1] = -1
    return genes, np.arange(60) % 3


@pytest.fixture(scope="module")
def mixed():
    return jaxpop.hwe(jaxpop.Dataset.from_arrays(*mixed_genes()))


@pytest.mark.parametrize("options", [{"block_size": 1}, {"block_size": 3, "threads": 1}])
def test_blocks_and_threads_change_nothing(mixed, options):
    data = jaxpop.Dataset.from_arrays(*mixed_genes())
    again = jaxpop.hwe(data, runtime=jaxpop.Runtime(**options), per_locus="threads" in options)
    assert "monte_carlo" in mixed.samples["method"]
    for table in ("samples", "multisample", "thinned", "strongest", "rejections"):
        assert_frame_equal(getattr(again, table), getattr(mixed, table), check_exact=True)


def test_order_labels_and_padding_change_nothing(mixed):
    genes, pops = mixed_genes()
    rng = np.random.default_rng(1)
    order = np.r_[:3, 3 + rng.permutation(57)]
    relabelled = np.where(genes < 0, -1, 100 + rng.permutation(9)[genes])[:, order, ::-1]
    padded = np.concatenate([relabelled, np.full((len(genes), 5, 2), -1)], axis=1)
    again = jaxpop.hwe(jaxpop.Dataset.from_arrays(padded, np.r_[pops[order], [0] * 5]))
    assert_frame_equal(again.samples, mixed.samples, rel_tol=1e-12)
    assert_frame_equal(again.multisample, mixed.multisample, rel_tol=1e-9)


def test_the_seed_changes_monte_carlo_rows_only(mixed):
    other = jaxpop.hwe(jaxpop.Dataset.from_arrays(*mixed_genes()), seed=1).samples
    changed = mixed.samples.filter(other["p"] != mixed.samples["p"])
    assert set(changed["method"]) == {"monte_carlo"}


def test_samples_without_a_test_keep_their_rows(mixed):
    fixed = mixed.samples.filter(locus="locus3")
    assert fixed.select("k", "p", "method", "note").unique().rows() == [
        (1, None, None, "monomorphic")
    ]
    assert mixed.multisample.filter(locus="locus3")["note"][0] == "no polymorphic sample"
    haploid = jaxpop.hwe(jaxpop.Dataset.from_arrays(mixed_genes()[0][..., :1]))
    assert set(haploid.samples["note"]) == {"no diploid calls"}
    assert "nothing to test" in repr(haploid)


def test_adjusted_p_values_match_their_definitions():
    rng = np.random.default_rng(2)
    tables = [twin.random_table(rng, 25, 2, f) for f in (0, 0.3, 0.7) * 8]
    tables += [tables[2], {(0, 0): 5}]
    rows = jaxpop.hwe(twin.dataset(tables), adjust="holm,bh", runtime=jaxpop.Runtime(block_size=7))
    assert rows.samples["p_holm"].null_count() == 3
    for _, family in rows.samples.drop_nulls("p").group_by("test"):
        p = family["p"].to_numpy()
        holm = [min(1, max(q * (p >= q).sum() for q in p if q <= own)) for own in p]
        assert family["p_holm"].to_list() == pytest.approx(holm)
        assert family["p_bh"].to_list() == pytest.approx(stats.false_discovery_control(p))
    assert rows.multisample["p_holm"].to_list() == rows.multisample["p"].to_list()


def test_the_asymptotic_test_is_pearsons():
    rng = np.random.default_rng(3)
    tables = [twin.random_table(rng, 40, k, 0.1) for k in (2, 5)]
    rows = jaxpop.hwe(twin.dataset(tables), test="chi_square_asymptotic").samples
    expected = [
        stats.chi2.sf(float(twin.chi_square(table)), df)
        for table, df in zip(tables, (1, 10), strict=True)
    ]
    assert rows["p"].to_list() == pytest.approx(expected)
    assert rows.select("error", "method").unique().rows() == [(None, "asymptotic")]


def test_long_data_are_thinned_and_skip_their_loci_unless_asked(monkeypatch):
    monkeypatch.setattr(tables, "MOST_LOCI_UNASKED", 20)
    monkeypatch.setattr(tables, "_MOST_THINNED", 30)
    dosages = np.random.default_rng(4).binomial(2, 0.4, (50, 24))
    data = jaxpop.Dataset.from_arrays(dosages, np.arange(24) % 2)
    whole, cut = (jaxpop.hwe(data, runtime=jaxpop.Runtime(block_size=size)) for size in (64, 7))
    assert_frame_equal(whole.thinned, cut.thinned)
    assert_frame_equal(whole.multisample, cut.multisample)
    thinned = cut.thinned.filter(pop="0", test="deficit")
    assert thinned["n_het"].to_list() == (dosages[::4, ::2] == 1).sum(1).tolist()
    freqs = dosages[::4, ::2].mean(1) / 2
    assert thinned["major_freq"].to_list() == pytest.approx(np.maximum(freqs, 1 - freqs))
    assert set(cut.multisample["locus"]) == {"ALL"}
    assert "--per-locus" in cut.notes[-1]
    assert jaxpop.hwe(data, per_locus=True).multisample["locus"].n_unique() == 51


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "k", "loci"), [(3, 2, 3000), (12, 3, 400), (120, 2, 400), (200, 9, 4)]
)
def test_errors_are_within_the_defaults_and_p_values_are_valid(n, k, loci):
    rng = np.random.default_rng(5)
    freqs = rng.dirichlet(np.full(k, 0.7), loci)
    genes = np.stack([rng.choice(k, (4 * n, 2), p=p) for p in freqs])
    result = jaxpop.hwe(jaxpop.Dataset.from_arrays(genes, np.arange(4 * n) % 4))
    for rows in (result.samples, result.multisample):
        assert rows.filter(pl.col("test") != "probability")["error"].max() <= 0.001
        for _, p in rows.drop_nulls("p").group_by("test").agg("p").rows():
            assert np.mean(np.array(p) < 0.05) <= 0.05 + 4 * math.sqrt(0.05 / len(p))


def test_the_task_pickles():
    ready = HweTask(twin.dataset([{(0, 0): 2}]), HweOptions(test="g", seed=3))
    assert pickle.loads(pickle.dumps(ready)).options.seed == 3


@pytest.mark.parametrize(
    ("log10_p", "text"), [(-400.5, "3.2e-401"), (-5.00001, "1.0e-05"), (-1, "0.1000"), (None, "NA")]
)
def test_summaries_show_p_without_underflow(log10_p, text):
    assert show_p(log10_p) == text


def test_a_locus_named_all_is_kept_apart_from_the_totals():
    genes = np.random.default_rng(0).integers(0, 2, (2, 40, 2))
    tables = [
        jaxpop.hwe(
            jaxpop.Dataset.from_arrays(genes, np.arange(40) % 2, loci=[name, "B"]), adjust="holm"
        ).multisample
        for name in ("ALL", "ALL (locus)")
    ]
    assert_frame_equal(*tables)
    assert not tables[0].select("pop", "locus", "test").is_duplicated().any()


def test_a_p_at_the_floor_of_the_draws_is_marked():
    genes = np.random.default_rng(0).integers(0, 12, (2, 80, 2))
    genes[0, :, 1] = genes[0, :, 0]
    result = jaxpop.hwe(jaxpop.Dataset.from_arrays(genes), test="probability", adjust=None)
    assert result.samples["method"].to_list() == ["monte_carlo"] * 2
    assert result.samples["note"].str.contains("--precision").to_list() == [True, None]
    assert "smaller than shown: 1." in result.notes[-1]


@pytest.mark.parametrize(
    ("test", "verdict"),
    [
        ("deficit", "too few heterozygotes"),
        ("deficit,excess", "it would take P < 0.025"),
        ("n_het_deficit,deficit,excess", "(multisample deficit test"),
    ],
)
def test_the_verdict_rests_on_u_and_allows_for_the_directions_tested(test, verdict):
    data = jaxpop.Dataset.from_arrays(np.repeat([0, 1, 2], [15, 18, 17])[None])
    result = jaxpop.hwe(data, test=test)
    assert 0.025 < result.over_loci.filter(pop="ALL", test="deficit")["p"].item() < 0.05
    assert verdict in result.sections()[0].text


@pytest.mark.parametrize("genotypes", ["calls", "reads"])
def test_sizes_are_whole_numbers_whatever_they_are_counted_from(genotypes):
    path = Path(__file__).parents[2] / "examples/simulated_rad.vcf.gz"
    rows = jaxpop.hwe(path, genotypes=genotypes).samples
    assert rows.select("n", "k", "p").dtypes == [pl.Int64, pl.Int64, pl.Float64]
