from functools import partial

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from scipy.stats import t as student

import jaxpop
from jaxpop import Dataset, InputError, Runtime
from jaxpop.analysis.fstats import units
from tests.genotypes import awkward_genotypes, random_genotypes
from tests.twins import fstats as twin

close = partial(assert_allclose, rtol=1e-9, atol=1e-12)
same = partial(assert_frame_equal, rel_tol=1e-9, abs_tol=1e-12)


def placed(seed, n_loci=300, span=400_000):
    genotypes, pops = random_genotypes(seed, n_loci, n_alleles=3)
    rng = np.random.default_rng(seed)
    chrom, pos = np.sort(rng.choice(["1", "2"], n_loci)), rng.integers(1, span, n_loci)
    order = np.lexsort((pos, chrom))
    return genotypes, pops, chrom[order], pos[order]


def theta_of(components):
    total = np.sum(components, 0)
    return total[0] / total.sum()


@pytest.mark.parametrize("seed", range(3))
def test_the_jackknife_over_loci_is_the_papers(seed):
    genotypes, pops = awkward_genotypes(seed)
    loci = [twin.split(locus, pops) for locus in genotypes]
    parts = [np.array(p, float) for p in map(twin.locus_components, loci) if any(p)]
    se, corrected = twin.jackknife(theta_of, parts)
    result = jaxpop.fstats(Dataset.from_arrays(genotypes, pops), resample="loci")
    row = result.overall.row(1, named=True)
    low = theta_of(parts) - student.ppf(0.975, len(parts) - 1) * se
    close(
        [row[k] for k in ("estimate", "se", "corrected", "ci_low")],
        [theta_of(parts), se, corrected, low],
    )


def test_the_jackknife_over_populations_is_the_papers():
    genotypes, pops = random_genotypes(5, n_samples=40, n_pops=5, missing=0.05)
    genotypes[0, pops == 2] = -1
    found = jaxpop.fstats(Dataset.from_arrays(genotypes, pops), jackknife_pops=True).loci
    expected = [
        twin.jackknife(lambda locus: twin.theta([locus], "W"), twin.split(calls, pops))[0]
        for calls in genotypes
    ]
    close(found["F_ST_se"], expected)


def test_undefined_loci_keep_their_rows_and_say_why():
    loci = jaxpop.fstats(Dataset.from_arrays(*awkward_genotypes(0)), per_locus=True).loci
    reasons = ["no calls", "monomorphic", "one population", "one call in each population"]
    assert loci["note"][:4].to_list() == reasons
    assert loci["F_ST"][:4].null_count() == 4


@pytest.mark.parametrize("options", [{}, {"estimator": "RH"}, {"random_union": True}])
def test_one_pair_equals_the_overall_value(options):
    data = Dataset.from_arrays(*random_genotypes(1, n_pops=2))
    result = jaxpop.fstats(data, pairwise=True, **options)
    close(
        result.pairs["F_ST", "se", "n_loci"].row(0),
        result.overall["estimate", "se", "n_loci"].row(1),
    )


def test_one_population_still_has_f_is():
    result = jaxpop.fstats(Dataset.from_arrays([[0] * 3 + [1] * 2 + [2] * 5]), pairwise=True)
    # Rousset and Raymond's eq. 7, with 4N^2 - sum n^2 = 192 and two heterozygotes.
    assert result.overall["estimate"].to_list() == [None, None, pytest.approx(116 / 188)]
    assert result.overall["note"][1] == "one population"
    assert result.pairs.is_empty()


def test_block_size_and_threads_change_nothing():
    genotypes, pops, chrom, pos = placed(2)
    data = Dataset.from_arrays(genotypes, pops, chrom=chrom, pos=pos)
    options = {"distances": True, "per_locus": True, "window": 30_000, "step": 20_000}
    whole = jaxpop.fstats(data, bootstrap=50, **options)
    cut = jaxpop.fstats(data, bootstrap=50, runtime=Runtime(block_size=7, threads=3), **options)
    assert whole.overall["method"][0] == "bootstrap over blocks of 16,384 bp"
    for name, table in whole.tables.items():
        same(table.collect(), cut.tables[name].collect())


def test_the_order_of_samples_loci_and_alleles_changes_nothing():
    genotypes, pops, chrom, pos = placed(3)
    rng = np.random.default_rng(0)
    loci, samples = rng.permutation(len(pos)), rng.permutation(len(pops))
    renamed = np.array([170, 3, 52, -1])[genotypes[loci][:, samples, ::-1]]
    first, second = (
        jaxpop.fstats(data, window=50_000, runtime=Runtime(block_size=64))
        for data in (
            Dataset.from_arrays(genotypes, pops, chrom=chrom, pos=pos),
            Dataset.from_arrays(renamed, pops[samples], chrom=chrom[loci], pos=pos[loci]),
        )
    )
    same(first.overall, second.overall)
    same(first.windows, second.windows, check_row_order=False)


@pytest.mark.parametrize(("length", "step"), [(1000, 1000), (1000, 300), (7, 1), (10**9, 10**9)])
def test_windows_are_sums_of_their_loci_and_empty_ones_stay(length, step):
    genotypes, pops, chrom, pos = placed(4, n_loci=40, span=min(30 * length, 10**6))
    data = Dataset.from_arrays(genotypes, pops, chrom=chrom, pos=pos)
    result = jaxpop.fstats(data, per_locus=True, window=length, step=step)
    rows = result.windows.rows(named=True)
    assert len(rows) == sum((pos[chrom == name].max() - 1) // step + 1 for name in "12")
    for row in rows:
        inside = (chrom == row["chrom"]) & (row["start"] <= pos) & (pos <= row["end"])
        if inside.any():
            close(
                [row[part] for part in "abc"],
                result.loci.filter(inside)["a", "b", "c"].sum().row(0),
            )
        else:
            assert (row["n_loci"], row["F_ST"]) == (0, None)
            assert row["note"]


def test_one_window_over_everything_is_the_total():
    genotypes, pops, _, pos = placed(5)
    data = Dataset.from_arrays(genotypes, pops, chrom=["1"] * len(pos), pos=pos)
    result = jaxpop.fstats(data, pairwise=True, window=10**6)
    close(result.windows["F_ST"], [result.theta, *result.pairs["F_ST"]])


def test_blocks_keep_linked_loci_from_shrinking_the_error():
    genotypes, pops = random_genotypes(6, n_loci=40, missing=0)
    independent = jaxpop.fstats(Dataset.from_arrays(genotypes, pops)).overall["se"]
    pos = (np.arange(40)[:, None] * 2**23 + np.arange(1, 10)).ravel()
    linked = Dataset.from_arrays(np.repeat(genotypes, 9, 0), pops, chrom=["1"] * 360, pos=pos)
    close(jaxpop.fstats(linked).overall["se"], independent)
    close(jaxpop.fstats(linked, jackknife=128).overall["se"], independent)
    assert_allclose(
        jaxpop.fstats(linked, jackknife="loci").overall["se"], independent / 3, rtol=0.1
    )


@pytest.mark.parametrize("with_positions", [False, True])
def test_pooling_units_to_save_memory_keeps_the_estimate(monkeypatch, with_positions):
    genotypes, pops = random_genotypes(7, n_loci=600, n_alleles=2)
    places = {"chrom": np.arange(600), "pos": np.ones(600)} if with_positions else {}
    data = Dataset.from_arrays(genotypes, pops, **places)
    exact = jaxpop.fstats(data).overall
    monkeypatch.setattr(units, "_BYTES_KEPT", 0)
    pooled = jaxpop.fstats(data).overall
    same(pooled, jaxpop.fstats(data, runtime=Runtime(block_size=50)).overall)
    assert pooled["method"][0] == "jackknife over 128 groups of loci and over individuals"
    close(pooled["estimate"], exact["estimate"])
    assert_allclose(pooled["se"], exact["se"], rtol=3 / (2 * 127) ** 0.5)


def test_the_bootstrap_agrees_with_one_by_hand():
    data = Dataset.from_arrays(*random_genotypes(8, n_loci=30))
    result = jaxpop.fstats(data, per_locus=True, bootstrap=20_000)
    parts = result.loci.drop_nulls("F_ST")["a", "b", "c"].to_numpy()
    sums = np.random.default_rng(0).choice(parts, (20_000, len(parts))).sum(1)
    below = sums[:, :1] / sums.sum(1, keepdims=True) < result.overall["ci_low", "ci_high"].row(1)
    assert_allclose(below.mean(0), [0.025, 0.975], atol=0.005)


def haploid_theta(genes, pops):
    total = sum(twin.nested_components(row[row >= 0], [pops[row >= 0]]) for row in genes)
    return total[0] / total.sum()


def test_haploid_loci_get_their_own_theta_and_join_only_each_other():
    genotypes, pops = random_genotypes(9)
    genes = genotypes[..., 0]
    alone = jaxpop.fstats(Dataset.from_arrays(genes[..., None], pops), pairwise=True)
    close(alone.theta, haploid_theta(genes, pops))
    close(alone.pairs["F_ST"][0], haploid_theta(*first_pair(genes, pops)))
    assert alone.overall["estimate"].null_count() == 2

    mixed = genotypes.copy()
    mixed[:5, :, 1] = -2
    mixed[5, :7, 1] = -2
    genotypes[5, :7] = -1
    for runtime in (Runtime(), Runtime(block_size=4)):
        result = jaxpop.fstats(Dataset.from_arrays(mixed, pops), per_locus=True, runtime=runtime)
        same(result.overall, jaxpop.fstats(Dataset.from_arrays(genotypes[5:], pops)).overall)
        close(result.loci["F_ST"][:5], [haploid_theta([row], pops) for row in genes[:5]])
        assert result.loci["note"][:5].to_list() == ["haploid"] * 5
        assert any(f"{(mixed[..., 0] >= 0)[mixed[..., 1] == -2].sum()}." in n for n in result.notes)


def first_pair(genes, pops):
    members = np.isin(pops, list(dict.fromkeys(pops))[:2])
    return genes[:, members], pops[members]


def test_a_level_without_replication_is_undefined_with_a_reason():
    genotypes, pops = random_genotypes(10)
    data = Dataset.from_arrays(genotypes, {"region": ["all"] * len(pops), "site": pops})
    levels = jaxpop.fstats(data).levels
    assert levels.select(
        pl.col("F").is_null().all() & pl.col("note").str.contains("replicate").all()
    ).item()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 10}, "need positions"),
        ({"step": 10}, "without --window"),
        ({"window": 0}, "at least|from 1"),
        ({"estimator": "Nei"}, "no estimator 'Nei'"),
        ({"levels": ["site"]}, "no label column 'site'"),
        ({"estimator": "U", "weighting": "genepop"}, "for the estimator W"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        jaxpop.fstats(Dataset.from_arrays(*random_genotypes(0)), **options)


def test_too_many_pairs_are_refused_at_once():
    with pytest.raises(InputError, match="at most 1,000"):
        jaxpop.fstats(Dataset.from_arrays(np.zeros((1, 1001)), range(1001)), pairwise=True)
