"""Each method, forced in turn, against enumeration in exact fractions."""

import math
from collections import Counter, defaultdict
from fractions import Fraction
from itertools import product

import numpy as np
import polars as pl
import pytest
from scipy import optimize, special, stats

import jaxpop
from jaxpop.exact import chain, inversion, linear, multiallelic, sampling, sums
from jaxpop.exact.enumeration import all_tables
from tests.twins import hwe as twin

U_AND_N_HET = ["deficit", "excess", "n_het_deficit", "n_het_excess"]
LINEAR = [*U_AND_N_HET, "f_a_deficit", "f_a_excess"]


def small_tables():
    rng = np.random.default_rng(0)
    shapes = [(3, 3), (5, 4), (7, 3), (8, 4), (8, 5), (12, 3), (10, 4), (9, 2)]
    tables = [twin.random_table(rng, n, k, f) for n, k in shapes for f in (0, 0.5)]
    no_heterozygotes = {(0, 0): 2, (1, 1): 2, (2, 2): 4}
    no_homozygotes = {(1, 0): 3, (2, 0): 2, (2, 1): 3, (3, 1): 1}
    least_f_a = {(0, 0): 4, (1, 0): 3, (2, 0): 2}
    many_ties = {(0, 0): 1, (1, 0): 1, (2, 0): 1, (2, 1): 1, (3, 1): 2, (3, 2): 2}
    return [*tables, no_heterozygotes, no_homozygotes, least_f_a, many_ties]


def check(rows, exact, errors_allowed=1):
    for row, p in zip(rows.iter_rows(named=True), exact, strict=True):
        assert abs(row["p"] - p) <= errors_allowed * row["error"] + 1e-11 * p, (row, float(p))


def single_samples(tests, mid_p, **options):
    tables = small_tables()
    result = jaxpop.hwe(twin.dataset(tables), test=tests, mid_p=mid_p, **options)
    return result.samples, [twin.p_value(table, test, mid_p) for table in tables for test in tests]


def overall(tables, tests, **options):
    return jaxpop.hwe(twin.dataset(tables), test=tests, **options).multisample.filter(pop="ALL")


@pytest.fixture
def no_first_try_at_lists(monkeypatch):
    listed = linear._listed

    def barely(total, truncation, longest, prune):
        return listed(total, truncation, 2, prune) if prune else None

    monkeypatch.setattr(linear, "_listed", barely)
    monkeypatch.setattr(linear, "_EFFORTS", (1,))


@pytest.mark.parametrize("mid_p", [False, True])
def test_enumeration_is_exact(mid_p):
    rows, exact = single_samples(list(twin.STATISTICS), mid_p)
    assert set(rows["method"]) == {"enumeration", "recurrence"}
    assert (rows["error"] == 0).all()
    check(rows, exact)


def test_enumeration_counts_the_tables_and_stops_at_its_limit():
    louis_and_dempster = np.array([11, 19, 30, 30])
    assert len(all_tables(louis_and_dempster, 162_365)) == 162_365
    assert all_tables(louis_and_dempster, 162_364) is None
    assert all_tables(np.full(200, 5_000), 10**6) is None


@pytest.mark.parametrize("mid_p", [False, True])
def test_the_recursion_is_exact(mid_p):
    rows, exact = single_samples(LINEAR, mid_p)
    assert set(rows["method"]) == {"recursion", "recurrence"}
    assert (rows["error"] == 0).all()
    check(rows, exact)


@pytest.mark.parametrize("mid_p", [False, True])
def test_the_recursions_bounds_hold(no_first_try_at_lists, monkeypatch, mid_p):
    """However lumpy the distribution, and however little of it is listed."""
    monkeypatch.setattr(multiallelic, "_good_enough", lambda *_: True)
    rows, exact = single_samples(LINEAR, mid_p, precision=0.03)
    assert (rows["method"] == "recursion_bound").sum() > len(rows) / 2
    check(rows, exact)


@pytest.mark.parametrize(("mid_p", "by_cells"), [(False, False), (True, False), (False, True)])
def test_monte_carlo_is_within_its_errors(monkeypatch, mid_p, by_cells):
    monkeypatch.setattr(sampling.Request, "by_cells", by_cells)
    monkeypatch.setattr(multiallelic, "all_tables", lambda *_: None)
    monkeypatch.setattr(multiallelic, "_good_enough", lambda *_: False)
    rows, exact = single_samples(list(twin.STATISTICS), mid_p, precision=0.009)
    assert set(rows["method"]) == {"monte_carlo", "recurrence"}
    assert rows["error"].max() <= 0.009
    assert rows.filter(pl.col("test").is_in(LINEAR))["error"].max() <= 0.003
    check(rows, exact, errors_allowed=4)


def test_tables_drawn_by_cells_follow_levenes_probabilities(monkeypatch):
    monkeypatch.setattr(sampling.Request, "by_cells", True)
    alleles = (2, 3, 4, 5)
    code = np.tril(6.0 ** np.cumsum(np.tri(4)).reshape(4, 4))  # a digit for each cell
    request = sampling.Request(np.array(alleles), 400 * sampling.ROUND, 0, np.maximum(code, code.T))
    pieces = [null.cells["weighted"] for _, null in sampling.draw([request], ["weighted"], 0)]
    seen, exact = Counter(np.concatenate(pieces).tolist()), twin.all_tables(alleles)
    observed = [seen[(code * twin.as_array(table, 4)).sum()] for table, _ in exact]
    assert sum(observed) == request.draws
    assert stats.chisquare(observed, [float(p) * request.draws for _, p in exact]).pvalue > 1e-3


def test_drawn_tables_tie_with_the_observed_one_beside_a_very_common_allele():
    """Nearly every drawn table is the observed one, which is the likeliest."""
    tables = [{(12, 12): n} | {(12, i): 2 + i % 4 for i in range(12)} for n in (90_000, 500_000)]
    rows = jaxpop.hwe(twin.dataset(tables), test="probability,g", precision=0.03).samples
    assert rows.select("p", "method").unique().rows() == [(1, "monte_carlo")]


def test_half_a_million_individuals_with_common_alleles_match_the_large_sample_limits():
    table = twin.random_table(np.random.default_rng(5), 500_000, 3)
    rows = jaxpop.hwe(twin.dataset([table]), test="chi_square,deficit", precision=0.01).samples
    assert set(rows["method"]) == {"monte_carlo"}
    z = float(twin.u(table) + 1) / math.sqrt(2 * 500_000)
    check(rows, [stats.chi2.sf(float(twin.chi_square(table)), 3), stats.norm.sf(z)], 4)


def test_the_joint_ml_test_ranks_tables_by_a_general_optimiser():
    def joint_f(table):
        def genotypes(x):
            p = np.append(x[1:], 1 - x[1:].sum())
            return np.tril((1 - x[0]) * np.outer(p, p) * (2 - np.eye(3)) + x[0] * np.diag(p))

        counts = twin.as_array(table, 3)
        fit = optimize.minimize(
            lambda x: -special.xlogy(counts, genotypes(x).clip(1e-300)).sum(),
            [0, 1 / 3, 1 / 3],
            method="SLSQP",
            bounds=[(-1, 1), (0.01, 0.9), (0.01, 0.9)],
            constraints={"type": "ineq", "fun": lambda x: genotypes(x).diagonal()},
            tol=1e-12,
        )
        return round(fit.x[0], 4)

    tables = [table for table, _ in twin.all_tables((3, 5, 8))]
    rows = jaxpop.hwe(twin.dataset(tables), test="f_ml_deficit").samples
    check(rows, [twin.p_value(table, joint_f) for table in tables])


def groups():
    rng = np.random.default_rng(1)
    shapes = [
        [(6, 2), (9, 2), (14, 2)],
        [(5, 2)] * 40,
        [(7, 3), (6, 4), (11, 2), (8, 3)],
        [(4, 3)] * 12,
    ]
    return [[twin.random_table(rng, *one, f) for one in some] for some in shapes for f in (0, 0.5)]


@pytest.mark.parametrize("mid_p", [False, True])
def test_the_convolution_is_exact(mid_p):
    for tables in groups():
        rows = overall(tables, U_AND_N_HET, mid_p=mid_p)
        assert set(rows["method"]) == {"convolution"}
        assert rows["statistic"][0] == pytest.approx(float(sum(map(twin.u, tables))))
        assert rows["statistic"][2] == sum(map(twin.n_het, tables))
        check(rows, [twin.multisample_p_value(tables, test, mid_p) for test in U_AND_N_HET])


@pytest.mark.parametrize("mid_p", [False, True])
def test_the_convolutions_bounds_hold(no_first_try_at_lists, mid_p):
    for tables in groups():
        rows = overall(tables, U_AND_N_HET, mid_p=mid_p, precision=0.03)
        assert set(rows["method"]) == {"convolution_bound"}
        check(rows, [twin.multisample_p_value(tables, test, mid_p) for test in U_AND_N_HET])


@pytest.mark.parametrize("mid_p", [False, True])
def test_the_multisample_f_a_test_is_exact(mid_p):
    alleles = [(3, 5), (2, 2, 4), (2, 8)]
    choices = list(product(*map(twin.all_tables, alleles)))
    roots = [twin.f_a(*(table for table, _ in choice)) for choice in choices]
    chances = defaultdict(Fraction)
    for root, choice in zip(roots, choices, strict=True):
        chances[root] += math.prod(chance for _, chance in choice)
    for root, choice in zip(roots, choices, strict=True):
        rows = overall([table for table, _ in choice], "f_a_deficit,f_a_excess", mid_p=mid_p)
        assert rows["statistic"][0] == pytest.approx(root, abs=1e-9)
        deficit = twin.tail(chances, root, mid_p)
        check(rows, [deficit, 1 - deficit + chances[root] * (not mid_p)])


def test_samples_too_costly_for_the_recursion_are_drawn(monkeypatch):
    monkeypatch.setattr(chain, "affordable", lambda alleles: len(alleles) < 4)
    rng = np.random.default_rng(2)
    tables = [twin.random_table(rng, *shape, 0.1) for shape in [(9, 4), (11, 3), (9, 4), (20, 2)]]
    tables.append(tables[0])
    rows = overall(tables, U_AND_N_HET)
    assert set(rows["method"]) == {"monte_carlo"}
    assert rows["error"].max() <= 0.001
    check(rows, [twin.multisample_p_value(tables, test) for test in U_AND_N_HET], errors_allowed=4)


@pytest.mark.parametrize("lists", [True, False])
def test_the_drawn_part_of_a_sum_keeps_its_ties(monkeypatch, request, lists):
    """Its values are few and heavy, and f_A makes some of them vast."""
    if not lists:
        request.getfixturevalue("no_first_try_at_lists")
    rare = {(0, 0): 1, (4, 1): 3, (4, 2): 2, (4, 3): 5, (4, 4): 12}
    mixed = {(1, 0): 2, (2, 1): 3, (3, 1): 1, (3, 2): 9, (3, 3): 2}
    pairs = [twin.random_table(np.random.default_rng(n), n, 2) for n in range(20, 28)]
    groups = [[rare], [rare, pairs[0]], [mixed]] if lists else [[rare, *pairs], [mixed, *pairs]]
    exact = [overall(tables, LINEAR, precision=0.009) for tables in groups]
    monkeypatch.setattr(chain, "affordable", lambda alleles: False)
    for tables, expected in zip(groups, exact, strict=True):
        rows = overall(tables, LINEAR, precision=0.009)
        assert set(rows["method"]) == {"monte_carlo"}
        assert ((rows["p"] - expected["p"]).abs() <= 4 * rows["error"] + expected["error"]).all()


def test_very_many_snps_are_summed_as_normal_within_the_bound(monkeypatch):
    rng = np.random.default_rng(3)
    genes = rng.random((6_000, 400, 2)) < rng.uniform(0.01, 0.5, (6_000, 1, 1))
    data = jaxpop.Dataset.from_arrays(genes)
    exact = jaxpop.hwe(data, test="deficit").multisample.row(-1, named=True)
    monkeypatch.setattr(inversion, "_MOST_BIALLELIC_CELLS", 0)
    rough = jaxpop.hwe(data, test="deficit", precision=0.03).multisample.row(-1, named=True)
    assert (exact["method"], rough["method"]) == ("convolution_bound", "normal_bound")
    assert abs(rough["p"] - exact["p"]) <= rough["error"] <= 0.01
    assert exact["error"] <= 0.001


@pytest.mark.parametrize("f", [-0.1, 0.3])
def test_a_tilt_found_from_few_kinds_of_snps_gives_the_same_far_tail(monkeypatch, f):
    rng = np.random.default_rng(4)
    p = rng.uniform(0.1, 0.5, (1_500, 1))
    draws, mixed = rng.random((1_500, 300)), 2 * p * (1 - p) * (1 - f)
    data = jaxpop.Dataset.from_arrays(np.stack([draws < p + mixed / 2, draws < p - mixed / 2], -1))
    tests = [name + ("excess" if f < 0 else "deficit") for name in ("", "f_a_")]
    every = jaxpop.hwe(data, test=tests).multisample["log10_p"].to_numpy()
    monkeypatch.setattr(sums, "_MOST_ROUGH_KINDS", 8)
    few = jaxpop.hwe(data, test=tests).multisample["log10_p"].to_numpy()
    assert (every < -400).all()
    assert few == pytest.approx(every, abs=0.01)


def log10_of(fraction):
    return math.log10(fraction.numerator) - math.log10(fraction.denominator)


@pytest.mark.parametrize(
    ("homozygotes", "test", "method"),
    [
        ((4, 5, 1500), "deficit", "recursion"),
        ((4, 600, 700), "probability,deficit", "enumeration"),
        ((10, 12, 14, 16, 18), "deficit", "recursion"),
        ((150, 200, 250, 300), "deficit", "recursion_bound"),
    ],
)
def test_tiny_p_values_keep_their_precision(homozygotes, test, method):
    """With no heterozygotes, only the observed table is as extreme in a one-sided test."""
    table = {(i, i): count for i, count in enumerate(homozygotes)}
    row = jaxpop.hwe(twin.dataset([table]), test=test).samples.row(-1, named=True)
    assert row["method"] == method
    digits = 0.01 if row["error"] else 1e-8
    assert row["log10_p"] == pytest.approx(log10_of(twin.probability(table)), abs=digits)


@pytest.mark.parametrize(
    "rows",
    [
        [[30], [12, 540], [27, 408, 1482]],
        [[3], [4, 382], [10, 731, 1370]],
        [[0], [40, 0], [40, 1400, 1000]],
        [[25], [1, 220], [2, 1050, 1200]],
        [[3], [0, 500], [0, 0, 40_000]],
    ],
)
def test_a_large_sample_far_in_a_tail_gets_the_right_size(rows):
    """Too large for the recursion to keep its least likely tables, and with uneven departures."""
    table = {(i, j): count for i, row in enumerate(rows) for j, count in enumerate(row) if count}
    found = jaxpop.hwe(twin.dataset([table]), test="deficit,excess").samples
    exact = twin.log10_u_tails(table)
    assert set(found["method"]) == {"recursion_bound"}
    assert exact.min() < -13 and found["error"].max() < 1e-15
    assert found["log10_p"].to_list() == pytest.approx(exact, abs=0.05)
    assert abs(found["p"].min() - 10 ** exact.min()) <= found["error"][0]


def test_a_tiny_multisample_p_keeps_its_precision():
    rng = np.random.default_rng(4)
    tables = [twin.random_table(rng, 6, 2 + i % 2, 0.8) for i in range(4)] * 60
    for row in overall(tables, "deficit,n_het_deficit").iter_rows(named=True):
        exact = log10_of(twin.multisample_p_value(tables, row["test"]))
        assert exact < -100
        assert abs(10**exact - row["p"]) <= row["error"] + 1e-9 * row["p"]
        assert row["log10_p"] == pytest.approx(exact, abs=0.02)
