import math
from collections import Counter
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxpop.stats import hwe
from jaxpop.stats.counts import Counts, table_counts
from tests.twins import hwe as twin

BIALLELIC_TESTS = ("probability", "chi_square", "g", "deficit", "excess")
biallelic = jax.jit(hwe.biallelic_log_p, static_argnames=("tests", "mid_p"))


def counts_of(genotypes):
    first, mixed, second = np.array(genotypes).T
    homozygotes = np.stack([first, second], axis=-1)
    return Counts(2 * homozygotes + mixed[..., None], homozygotes)


def table_of(first, mixed, second):
    return twin.as_dict(np.array([[first, 0], [mixed, second]]))


def test_statistics_match_their_formulas(x64):
    rng = np.random.default_rng(0)
    tables = [twin.random_table(rng, 15, k, 0.2) for k in (2, 3, 4, 5)]
    padded = np.stack([twin.as_array(table, 6) for table in tables])

    @jax.jit
    def everything(t):
        statistics = hwe.log_probability, hwe.chi_square, hwe.g_statistic, hwe.asymptotic_log_p
        return [*(statistic(t) for statistic in statistics), hwe.u_score(table_counts(t))]

    for table, found, k in zip(tables, np.transpose(everything(padded)), range(2, 6), strict=True):
        chi_square = float(twin.chi_square(table))
        expected = [
            math.log(twin.probability(table)),
            chi_square,
            2 * math.log(twin.likelihood_ratio(table)),
            stats.chi2.logsf(chi_square, k * (k - 1) / 2),
            float(twin.u(table)),
        ]
        assert found == pytest.approx(expected, rel=1e-10)


def test_the_asymptotic_p_survives_underflow(x64):
    sizes = np.array([300, 400, 5_000])
    tables = sizes[:, None, None] * np.eye(2, dtype=int)
    expected = math.log(2) + special.log_ndtr(-np.sqrt(2 * sizes))
    assert np.asarray(jax.jit(hwe.asymptotic_log_p)(tables)) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("mid_p", [False, True])
def test_the_recurrence_matches_fractions_on_every_small_table(x64, mid_p):
    genotypes = [
        (first, mixed, n - first - mixed)
        for n in (1, 2, 3, 4, 6, 9, 12, 18)
        for first in range(n + 1)
        for mixed in range(n - first + 1)
    ]
    found = jax.device_get(biallelic(counts_of(genotypes), tests=BIALLELIC_TESTS, mid_p=mid_p))
    for test in BIALLELIC_TESTS:
        exact = [float(twin.p_value(table_of(*one), test, mid_p)) for one in genotypes]
        assert np.exp(found[test]) == pytest.approx(exact, rel=1e-12), test


@pytest.mark.parametrize("mid_p", [False, True])
def test_long_recurrences_match_whole_numbers(x64, mid_p):
    genotypes, exact = [], []
    for n, minor in [(40, 40), (75, 50), (188, 36), (301, 170), (1200, 1199)]:
        tables = [(h, minor - 2 * h, n - minor + h) for h in range(minor // 2 + 1)]
        ways = [2**het * math.comb(n, het) * math.comb(n - het, hom) for hom, het, _ in tables]
        genotypes += tables
        for own in ways:
            twice = 2 * sum(w for w in ways if w <= own) - mid_p * own * ways.count(own)
            exact.append(math.log(twice) - math.log(2 * sum(ways)))
    found = biallelic(counts_of(genotypes), tests=("probability",), mid_p=mid_p)["probability"]
    assert np.asarray(found) == pytest.approx(exact, abs=1e-12)


def test_the_recurrence_is_right_for_half_a_million_individuals_and_tiny_p(x64):
    genotypes = [
        (125_300, 249_400, 125_300),
        (5_600, 88_800, 405_600),
        (250_000, 0, 250_000),
        (0, 500_000, 0),
        (9_000, 82_000, 409_000),
        (3, 200, 499_797),
    ]
    found = biallelic(counts_of(genotypes), tests=BIALLELIC_TESTS)
    for row, (first, mixed, second) in enumerate(genotypes):
        steps = np.arange(-(mixed // 2), min(first, second) + 1)
        cells = np.array([first - steps, mixed + 2 * steps, second - steps])
        logs = cells[1] * math.log(2) - special.gammaln(cells + 1).sum(0)
        logs -= special.logsumexp(logs)
        scores = {
            "probability": -logs,
            "chi_square": np.abs(cells[1] ** 2 - 4 * cells[0] * cells[2]),
            "g": special.xlogy(cells, cells).sum(0) - cells[1] * math.log(2),
            "deficit": -steps,
            "excess": steps,
        }
        for test, score in scores.items():
            expected = special.logsumexp(logs[score >= score[steps == 0] - 1e-7])
            assert found[test][row] == pytest.approx(expected, rel=1e-11, abs=1e-8), (row, test)
    assert found["probability"][2] / math.log(10) < -150_000


def test_the_recurrence_follows_single_precision_and_batch_axes():
    genotypes = [(30, 40, 30), (3, 40, 57), (0, 0, 0), (200, 0, 200)]
    counts = jax.tree.map(lambda array: array.reshape(2, 2, 2), counts_of(genotypes))
    found = jax.jit(jax.vmap(hwe.biallelic_log_p))(counts)["probability"]
    assert found.dtype == jnp.float32
    exact = [twin.p_value(table_of(*one), "probability") if sum(one) else 1 for one in genotypes]
    assert np.ravel(found) == pytest.approx([math.log(p) for p in exact], rel=1e-4)


@pytest.mark.parametrize("max_n", [127, 32_767, 100_000])
def test_drawn_tables_follow_levenes_probabilities(max_n):
    alleles, draws = np.array([[3, 0, 4, 2, 5], [1, 6, 0, 0, 9]]), 100_000
    draw = jax.jit(partial(hwe.draw_tables, draws=draws, max_n=max_n))
    for copies, tables in zip(alleles, np.asarray(draw(jax.random.key(1), alleles)), strict=True):
        seen = Counter(table.tobytes() for table in tables.astype(int))
        exact = twin.all_tables(tuple(copies.tolist()))
        observed = [seen[twin.as_array(table, 5).tobytes()] for table, _ in exact]
        assert sum(observed) == draws
        assert stats.chisquare(observed, [float(p) * draws for _, p in exact]).pvalue > 1e-3


def test_drawn_tables_are_independent_and_right_for_large_samples():
    alleles, draws = np.array([9_000, 31_000, 40_000]), 512
    tables = np.asarray(hwe.draw_tables(jax.random.key(2), alleles, draws, max_n=40_000))
    assert (table_counts(tables).alleles == alleles).all()
    chi_square = np.asarray(hwe.chi_square(tables))
    assert stats.kstest(chi_square, stats.chi2(3).cdf).pvalue > 1e-3
    assert abs(np.corrcoef(chi_square[1:], chi_square[:-1])[0, 1]) < 4 / math.sqrt(draws)


def test_monte_carlo_p_values_are_within_their_errors(x64):
    rng = np.random.default_rng(3)
    tables = [twin.random_table(rng, 8, k, 0.3) for k in (2, 3, 4, 4)]
    tests = tuple(test for test in twin.STATISTICS if "f_a" not in test)
    padded = np.stack([*(twin.as_array(table, 4) for table in tables), 30 * np.eye(4, dtype=int)])
    padded = np.stack([padded, 2 * padded])
    run = jax.jit(partial(hwe.monte_carlo_test, tests=tests, draws=20_000, max_n=127))
    for test, (p, se) in jax.device_get(run(jax.random.key(0), padded)).items():
        exact = [float(twin.p_value(table, test)) for table in tables]
        assert (np.abs(p[0, :4] - exact) <= 4 * se[0, :4] + 1e-12).all(), test
        assert p[0, 4] == (1 if "excess" in test else 1 / 20_001)
        assert np.isnan(p[1, 4])  # more individuals than max_n


@pytest.mark.parametrize("mid_p", [False, True])
def test_monte_carlo_tells_large_tables_apart_in_single_precision(mid_p):
    genotypes = [(1000, 2010, 990), (1000, 1950, 1050), (1, 60, 3939), (0, 30, 3970), (2, 3, 4)]
    tables = np.array([[[first, 0], [mixed, second]] for first, mixed, second in genotypes])
    run = partial(hwe.monte_carlo_test, tests=BIALLELIC_TESTS, draws=4_000, mid_p=mid_p)
    found = jax.jit(run)(jax.random.key(0), tables)
    with jax.enable_x64(True):
        exact = jax.device_get(biallelic(counts_of(genotypes), tests=BIALLELIC_TESTS, mid_p=mid_p))
    for test, (p, se) in jax.device_get(found).items():
        assert p.dtype == np.float32
        assert (np.abs(p - np.exp(exact[test])) <= 4 * se + 1 / 4_000).all(), test


def test_impossible_allele_counts_get_no_tables():
    alleles = np.array([[100, 154], [100, 156], [3, 4]])
    tables = np.asarray(hwe.draw_tables(jax.random.key(0), alleles, 4, max_n=127))
    assert (table_counts(tables[0]).alleles == alleles[0]).all()
    assert (tables[1:] == -1).all()


def test_the_normal_approximation_and_its_inverse(x64):
    power = stats.norm.cdf(0.25 * math.sqrt(50 * 2 * 3) - stats.norm.isf(0.01))
    assert hwe.normal_power(-0.25, 3, 50, loci=3, alpha=0.01) == pytest.approx(power)
    assert hwe.normal_sample_size(0.25, 3, power=power, loci=3, alpha=0.01) == pytest.approx(50)


def test_the_kernels_lower_for_cuda(x64):
    def kernels(key, tables):
        pairs = table_counts(tables[:, :2, :2])
        exact = hwe.biallelic_log_p(pairs, tests=BIALLELIC_TESTS)
        return exact, hwe.monte_carlo_test(key, tables, draws=64), hwe.asymptotic_log_p(tables)

    arguments = jax.random.key(0), jnp.zeros((4, 3, 3), int)
    exported = jax.export.export(jax.jit(kernels), platforms=["cuda"])(*arguments)
    assert exported.platforms == ("cuda",)
    assert "callback" not in exported.mlir_module()
