"""Power against Rousset and Raymond's Tables 1 to 3, and against literal enumeration."""

import math
from fractions import Fraction
from itertools import combinations_with_replacement

import numpy as np
import pytest
from scipy import stats

import jaxpop
from jaxpop.exact import power as methods
from tests.tables import read_tsv
from tests.twins import hwe as twin

COLUMNS = {"bound": "bound", "fA": "f_a_{}", "U": "{}", "NHet": "n_het_{}"}
COLUMNS |= {"Pr": "probability", "X2": "chi_square", "G": "g"}


def numbers(text):
    return [float(Fraction(item)) for item in str(text).split(",")]


def powers(*arguments, **options):
    table = jaxpop.power(*arguments, **options).table
    return {row["test"]: row for row in table.iter_rows(named=True)}


def of_paper_row(row, columns):
    side = "excess" if row["alternative"] == "excess" else "deficit"
    tests = {column: test.format(side) for column, test in columns.items()}
    if "f" in row:
        model = {"f": numbers(row["f"])[0]}
    else:
        model = {"f_ij": [numbers(row[name])[0] for name in ("f12", "f13", "f23")]}
    found = powers(numbers(row["p"]), individuals=row["N"], test=tests.values(), **model)
    return {column: found[test] for column, test in tests.items()}


def within_sampling_error(found, printed, replicates, errors=4):
    se = math.hypot(found["error"], math.sqrt(printed * (1 - printed) / replicates))
    return abs(found["power"] - printed) <= errors * se


def slow_but(quick, count):
    return [
        row if row in quick else pytest.param(row, marks=pytest.mark.slow) for row in range(count)
    ]


@pytest.mark.parametrize("number", slow_but({0, 1, 2, 3, 14, 19}, 24))
def test_table_1(paper_tables, number):
    row = read_tsv(paper_tables / "rousset-raymond-1995-table1.tsv").row(number, named=True)
    for column, found in of_paper_row(row, COLUMNS).items():
        assert within_sampling_error(found, row[column], row["replicates"]), column
        if row["calc_method"] == "exact":
            assert found["power"] == pytest.approx(row[f"calc_{column}"], abs=1e-4), column
        else:
            assert within_sampling_error(found, row[f"calc_{column}"], 4000), column


@pytest.mark.parametrize("number", slow_but({2}, 4))
def test_table_2(paper_tables, number):
    row = read_tsv(paper_tables / "rousset-raymond-1995-table2.tsv").row(number, named=True)
    for column, found in of_paper_row(row, {"f_joint": "f_ml_{}", "fA": "f_a_{}"}).items():
        assert within_sampling_error(found, row[column], row["replicates"]), column
        if row["k"] == 3 and row[f"calc_{column}"] is not None:
            assert found["power"] == pytest.approx(row[f"calc_{column}"], abs=1e-4), column


@pytest.mark.parametrize("number", slow_but((), 8))
def test_table_3(paper_tables, number):
    """The printed bounds are left out: in five rows they are not those of the stated model."""
    row = read_tsv(paper_tables / "rousset-raymond-1995-table3.tsv").row(number, named=True)
    for column, found in of_paper_row(row, COLUMNS).items():
        assert found["power"] == pytest.approx(row[f"calc_{column}"], abs=1e-4), column
        assert column == "bound" or within_sampling_error(found, row[column], row["replicates"])


FREQS = [Fraction(1, 2), Fraction(3, 10), Fraction(1, 5)]
F_IJ = {(1, 0): Fraction(3, 5), (2, 0): Fraction(1), (2, 1): Fraction(-1, 4)}
MODEL = {"freqs": numbers("1/2,3/10,1/5"), "f_ij": numbers("3/5,1,-1/4"), "alpha": 0.2}


def literal_power(n, mid_p):
    """Eq. 1, summed over every sample."""
    p = FREQS
    genotypes = {(i, j): 2 * p[i] * p[j] * (1 - f) for (i, j), f in F_IJ.items()}
    for i in range(3):
        genotypes[i, i] = p[i] - sum(g for cell, g in genotypes.items() if cell.count(i) == 1) / 2

    def likelihood(table):
        return math.prod(genotypes[cell] ** n / math.factorial(n) for cell, n in table.items())

    def ratio(table):
        return likelihood(table) / twin.probability(table)

    samples = combinations_with_replacement(genotypes, n)
    tables = [{cell: sample.count(cell) for cell in sample} for sample in samples]
    tables = [table for table in tables if max(twin.allele_counts(table)) < 2 * n]
    return {
        test: float(
            sum(
                likelihood(t) for t in tables if twin.p_value(t, statistic, mid_p) <= Fraction(1, 5)
            )
            / sum(map(likelihood, tables))
        )
        for test, statistic in {"bound": ratio, **twin.STATISTICS}.items()
    }


@pytest.mark.parametrize("mid_p", [False, True])
def test_exact_power_matches_literal_enumeration(mid_p):
    expected = literal_power(6, mid_p)
    found = powers(**MODEL, individuals=6, test=list(expected), mid_p=mid_p)
    assert {test: found[test]["power"] for test in expected} == pytest.approx(expected, abs=1e-6)


def test_simulated_power_matches_exact_power(monkeypatch):
    options = {
        "individuals": 14,
        "test": "bound,f_a_deficit,deficit,probability,chi_square_asymptotic",
    }
    exact = powers(**MODEL, **options)
    monkeypatch.setattr(methods, "likely_counts", lambda *_: None)
    simulated = powers(**MODEL, **options, replicates=2000)
    for test in options["test"].split(","):
        assert simulated[test]["method"] == "monte_carlo"
        assert abs(simulated[test]["power"] - exact[test]["power"]) <= 4 * simulated[test]["error"]


def test_the_power_of_many_loci_is_that_of_the_multisample_test():
    rng = np.random.default_rng(0)
    replicates, loci, n, f = 400, 4, 15, 0.3
    genotypes = [0.25 * (1 + f), 0.5 * (1 - f), 0.25 * (1 + f)]
    dosages = rng.choice(3, (loci, replicates * n), p=genotypes)
    data = jaxpop.Dataset.from_arrays(dosages, np.arange(replicates * n) % replicates)
    p = jaxpop.hwe(data, test="deficit").multisample.filter(locus="ALL")["p"][:replicates]
    found = powers([0.5, 0.5], f=f, individuals=n, loci=loci, test="deficit")
    assert within_sampling_error(found["deficit"], (p <= 0.05).mean(), replicates, errors=3)
    normal = stats.norm.cdf(f * math.sqrt(n * loci) - stats.norm.isf(0.05))
    assert found["normal_approximation"]["power"] == pytest.approx(normal)


def test_the_sample_size_is_where_power_crosses_the_wanted_one():
    model = {"freqs": [0.8, 0.2], "f": 0.4, "test": "deficit,probability"}
    found = powers(**model, power=0.8)
    for test in ("deficit", "probability"):
        n = found[test]["individuals"]
        below, at = (powers(**model, individuals=size)[test]["power"] for size in (n - 1, n))
        assert below < 0.8 <= at == found[test]["power"]
    z = stats.norm.ppf(0.8) + stats.norm.isf(0.05)
    assert found["normal_approximation"]["individuals"] == math.ceil((z / 0.4) ** 2)


def test_simulated_power_nears_the_normal_approximation_in_large_samples():
    found = powers([0.25] * 4, f=0.005, individuals=50_000, test="deficit,bound", replicates=600)
    for test in ("deficit", "bound"):
        gap = found[test]["power"] - found["normal_approximation"]["power"]
        assert abs(gap) <= 4 * found[test]["error"]


def test_what_costs_too_much_is_left_to_the_normal_approximation():
    found = powers([0.25] * 4, f=0.01, individuals=50, loci=1000, test="deficit")
    assert found["deficit"]["power"] is None
    assert "too costly" in found["deficit"]["note"]
    assert 0.98 < found["normal_approximation"]["power"] < 0.99


def test_a_sample_that_cannot_be_polymorphic_has_no_power():
    table = jaxpop.power([0.5, 0.5], f=1, individuals=1, test="deficit").table
    assert table.select("power", "note").row(0) == (None, "no sample is polymorphic")


def test_a_costly_simulation_names_the_replicates_that_would_do():
    result = jaxpop.power([0.99, 0.01], f=0.03, individuals=10, loci=1_000, test="deficit")
    assert "--replicates to 585 " in result.table["note"][0]  # 3e10 / (1,000 x 1,024 x 50)
    assert "optimistic" in result.sections()[0].text
