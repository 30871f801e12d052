"""`jaxpop.mating`, against the dense likelihood and simulated truth.

Compiling is most of the cost, so the tests keep to a few shapes of data.
"""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from polars.testing import assert_frame_equal
from scipy import optimize

import jaxpop
from jaxpop import Families, InputError
from jaxpop.analysis.mating.bootstrap import generator
from jaxpop.analysis.mating.design import Sample, make_samples
from jaxpop.analysis.mating.markers import choose_panel
from jaxpop.analysis.mating.options import MatingOptions
from jaxpop.analysis.mating.problem import Problem
from jaxpop.analysis.mating.run import prepare
from jaxpop.stats import mating
from tests.progeny import draw, frequencies, hide
from tests.stats.test_mating import quick
from tests.twins import mating as twin

FREQS = np.array([[0.4, 0.6], [0.5, 0.5], [0.65, 0.35]])
slow = pytest.mark.slow


def small(seed=0, t=0.6, **options):
    """16 families of 6 at three diallelic loci. Every other mother is scored."""
    seeds = draw(seed, FREQS, 16, 6, t, **{"maternal_f": 0.3} | options)
    seeds.mothers[1::2] = -1
    return seeds


def analyse(seeds, groups=None, **options):
    return jaxpop.mating(Families.from_arrays(*seeds[:2], groups=groups), **options)


def rows_of(result):
    return {row["parameter"]: row for row in result.estimates.iter_rows(named=True)}


def parameters_of(result):
    rows, table = rows_of(result), result.frequencies
    loci = table["locus"].n_unique()
    pollen, ovule = (table[name].to_numpy().reshape(loci, -1) for name in ("pollen", "ovule"))
    t, f, error_rate = (rows[name]["estimate"] for name in ("t", "F", "error_rate"))
    return mating.Parameters(t, pollen, ovule, f, error_rate)


@pytest.fixture(scope="module")
def fitted():
    seeds = small()
    return seeds, analyse(seeds, error_rate=0.01)


def test_the_tables_are_the_dense_posterior_at_the_estimates(fitted):
    seeds, result = fitted
    at = parameters_of(result)
    expected = twin.log_likelihood(at, *seeds[:2])
    assert rows_of(result)["loglik"]["estimate"] == pytest.approx(expected, abs=1e-6)
    outcrossed, mothers = twin.posterior(at, *seeds[:2])
    assert_allclose(result.offspring["p_outcrossed"], outcrossed.ravel(), atol=1e-6)
    assert at.t == pytest.approx(outcrossed.mean(), abs=1e-4)  # the condition for a maximum
    assert_allclose(result.mothers["probability"], mothers.max(-1).ravel(), atol=1e-6)
    names = np.array(["0/0", "0/1", "1/1"])
    assert_array_equal(result.mothers["genotype"], names[mothers.argmax(-1).ravel()])
    assert result.families["mother"].to_list() == ["scored", "inferred"] * 8
    assert "The likelihood is summed exactly." in result.notes


def test_each_family_has_the_t_that_maximises_its_own_likelihood(fitted):
    seeds, result = fitted
    at = parameters_of(result)
    for index, row in enumerate(result.families.head(6).iter_rows(named=True)):

        def loss(t, index=index):
            own = (calls[[index]] for calls in seeds[:2])
            return -twin.log_likelihood(at._replace(t=t), *own)

        best = optimize.minimize_scalar(loss, bounds=(0, 1))
        assert row["t"] == pytest.approx(best.x, abs=2e-3)
        for end in {row["ci_low"], row["ci_high"]} - {0, 1}:
            assert loss(end) - best.fun == pytest.approx(1.92, abs=0.03)


def test_errors_and_intervals_are_those_of_the_likelihood(fitted, x64):
    seeds, result = fitted
    at, rows, progeny = parameters_of(result), rows_of(result), mating.Progeny(*seeds[:2])
    se = np.sqrt(np.diag(np.linalg.inv(quick(mating.observed_information)(at, progeny))))
    table = result.frequencies.filter(allele="0")
    ours = [rows["t"]["se"], *table["pollen_se"], *table["ovule_se"], rows["F"]["se"]]
    assert_allclose(ours, se, rtol=1e-3)

    likelihood = quick(mating.log_likelihood)

    def loss(x, t):
        pollen, ovule = (np.stack([p, 1 - p], 1) for p in (x[:3], x[3:6]))
        return -float(likelihood(mating.Parameters(t, pollen, ovule, x[6], 0.01), progeny))

    for end in (rows["t"]["ci_low"], rows["t"]["ci_high"]):
        best = optimize.minimize(loss, np.full(7, 0.5), (end,), bounds=[(0.01, 0.99)] * 7)
        assert rows["loglik"]["estimate"] + best.fun == pytest.approx(1.92, abs=0.02)
    assert rows["t"]["interval"] == "profile"
    gap = rows["t"]["estimate"] - rows["t_single"]["estimate"]
    assert rows["t_minus_t_single"]["estimate"] == pytest.approx(gap)


def test_the_order_of_families_loci_and_alleles_changes_nothing(fitted):
    seeds, result = fitted
    turned = [1 - seeds.offspring[::-1, ::-1, ::-1], seeds.mothers[::-1, ::-1].copy()]
    turned[1][turned[1] >= 0] ^= 1
    assert_frame_equal(analyse(turned, error_rate=0.01).estimates, result.estimates, abs_tol=1e-4)


def test_the_options_tie_what_they_say():
    at = parameters_of(analyse(small(), pollen="shared", maternal_f="equilibrium"))
    assert_allclose(at.pollen, at.ovule)
    assert at.maternal_f == pytest.approx((1 - at.t) / (1 + at.t))
    assert parameters_of(analyse(small(), maternal_f=0.25)).maternal_f == pytest.approx(0.25)


@pytest.mark.parametrize("t", [0, 1])
def test_a_rate_at_a_bound_has_an_interval(t):
    result = analyse(small(1, t), error_rate=0)
    row = rows_of(result)["t"]
    assert (row["estimate"], row["se"], row["note"]) == (t, None, "at a bound")
    near, far = (row["ci_high"], row["ci_low"]) if t else (row["ci_low"], row["ci_high"])
    assert near == t
    assert 1.92 / 96 < abs(far - t) < 0.35  # no narrower than if all 96 origins were known
    assert result.frequencies["pollen"].null_count() == (0 if t else 6)


def test_with_no_error_rate_mismatches_are_set_missing():
    seeds = small()
    seeds.mothers[0, 1], seeds.offspring[0, :, 1] = 0, 0
    seeds.offspring[0, 2, 1] = 1
    given = Families.from_arrays(*seeds[:2])
    result = jaxpop.mating(given, error_rate=0)
    assert given.offspring[2, 1].tolist() == [1, 1]
    assert any(note.startswith("Warning") and "set missing" in note for note in result.notes)
    assert result.loci["mismatches"].to_list() == [0, 1, 0]
    assert result.families["mismatches"].to_list() == [1] + [0] * 15
    assert result.mothers.filter(mismatches=1).select("family", "call").rows() == [("1", "0/0")]
    assert result.offspring["mismatches"].arg_max() == 2
    seeds.offspring[0, 2, 1] = -1
    assert_frame_equal(analyse(seeds, error_rate=0).estimates, result.estimates)


def test_the_error_rate_is_estimated_only_where_the_data_can_tell():
    result = analyse(small())
    assert rows_of(result)["error_rate"]["estimate"] == pytest.approx(0.001)
    assert "The error rate is not estimated, but taken as 0.001." in result.notes
    row = rows_of(analyse(small(t=0.3, error_rate=0.1)))["error_rate"]
    assert 0.001 < row["ci_low"] < 0.1 < row["ci_high"]


def test_each_group_gets_the_result_that_it_would_get_alone(fitted):
    first, alone = fitted
    both = [np.concatenate(pair) for pair in zip(first, small(1, 0.2), strict=True)]
    table = analyse(both, ["north"] * 16 + ["south"] * 16, error_rate=0.01).estimates
    assert table["group"].unique(maintain_order=True).to_list() == ["north", "south"]
    north = table.filter(group="north").drop("group")
    assert_frame_equal(north, alone.estimates.drop("group"), abs_tol=1e-6)
    pooled = analyse(first, "ab" * 8, pool=True, error_rate=0.01)
    assert_frame_equal(pooled.estimates, alone.estimates, abs_tol=1e-6)


def test_groups_without_information_keep_their_rows():
    seeds = small()
    seeds.offspring[0], seeds.mothers[0] = -1, -1
    seeds.offspring[2], seeds.mothers[2] = 0, 0
    parts = [np.concatenate([x[:3], small(1)[i]]) for i, x in enumerate(seeds[:2])]
    result = analyse(parts, ["no calls", "one family", "no variation", *["whole"] * 16])
    rates = result.estimates.filter(parameter="t")
    assert rates["estimate"].is_null().to_list()[::2] == [True, True]
    assert set(rates["note"][::2]) == {"not estimable from these data"}
    assert result.offspring.filter(group="no calls")["p_outcrossed"].is_null().all()


def test_a_fit_that_does_not_converge_says_so(monkeypatch):
    job = Problem.job

    def breaking_down(problem, start, *tolerance):
        return job(problem, start._replace(error_rate=start.error_rate * np.nan), *tolerance)

    monkeypatch.setattr(Problem, "job", breaking_down)
    result = analyse(small(), error_rate=0.01)
    assert "not converged" in rows_of(result)["t"]["note"]
    assert "Warning: a fit has not converged; do not rely on it." in result.notes
    assert not any("--method labels" in note for note in result.notes)
    by_beliefs = analyse(small()[:1], error_rate=0.01, method="belief")
    assert any("--method labels" in note for note in by_beliefs.notes)


def test_a_bootstrap_replicate_is_the_fit_to_its_resampled_families(fitted):
    seeds, plain = fitted
    result = analyse(seeds, error_rate=0.01, bootstrap=16, seed=3)
    counts = generator(3, Sample("ALL", [], [], [])).multinomial(16, np.full(16, 1 / 16), 16)
    by_name = np.argsort([str(n) for n in range(1, 17)])
    chosen = np.repeat(by_name, counts[9])
    again = rows_of(analyse([calls[chosen] for calls in seeds[:2]], error_rate=0.01))
    for name in ("t", "t_single", "F"):
        assert result.bootstrap[name][9] == pytest.approx(again[name]["estimate"], abs=5e-3)
    row, rates = rows_of(result)["t"], result.bootstrap["t"].to_numpy()
    assert row["estimate"] == pytest.approx(rows_of(plain)["t"]["estimate"], abs=1e-5)
    assert_allclose([row["ci_low"], row["ci_high"]], np.quantile(rates, [0.025, 0.975]))
    assert (row["se"], row["interval"]) == (pytest.approx(rates.std(ddof=1)), "bootstrap")
    other = analyse(seeds, error_rate=0.01, bootstrap=16, seed=3, runtime=jaxpop.Runtime(threads=1))
    assert_frame_equal(other.bootstrap, result.bootstrap)

    selfing = rows_of(analyse(small(1, 0), error_rate=0, bootstrap=16))["t"]
    assert selfing["ci_high"] > 0.02 and selfing["interval"] == "bootstrap and profile"


def test_setting_unlikely_mothers_aside_leaves_the_likelihood(x64):
    freqs = frequencies(0, 3, 12)
    seeds = draw(0, freqs, 12, 5, 0.6, error_rate=0.02)
    families = Families.from_arrays(hide(1, seeds.offspring, 0.1), hide(2, seeds.mothers, 0.5))
    options = MatingOptions(recessive={families.loci["locus"][0]: "3"})
    study = prepare(families, options)
    [sample] = make_samples(study.panel, study.units, {"": np.arange(12)}, options, None)
    [pruned] = sample.batches
    assert pruned.candidates.shape[2] < 70  # of 78
    even = (np.arange(study.panel.k) < study.panel.n_alleles[:, None]) / pruned.n_alleles[:, None]
    at, likelihood = mating.Parameters(0.6, even, even, 0.2, 0.02), quick(mating.log_likelihood)
    full = float(likelihood(at, pruned._replace(candidates=None)))
    assert float(likelihood(at, pruned)) == pytest.approx(full, abs=1e-3)


def test_loci_are_thinned_and_those_of_one_allele_are_left_out():
    offspring = draw(0, frequencies(0, 6, 2), 10, 4, 0.5).offspring
    offspring[:, :, 1] = 0
    families = Families.from_arrays(offspring, loci="abcdef")
    places = {"chrom": pl.Series(list("111122")), "pos": pl.Series([1, 200, 50, 101, 5, 90])}
    placed = replace(families, loci=families.loci.with_columns(**places))
    for options, kept in [({}, "acdef"), ({"thin": 100}, "ade"), ({"max_loci": 3}, "adf")]:
        assert "".join(choose_panel(placed, MatingOptions(**options)).loci) == kept


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"error_rate": -0.1}, "--error-rate"),
        ({"error_rate": np.nan}, "--error-rate"),
        ({"maternal_f": 1.5}, "--maternal-f"),
        ({"maternal_f": "equilibrum"}, "Did you mean 'equilibrium'"),
        ({"pollen": "both"}, "separate, shared"),
        ({"bootstrap": 1}, "--bootstrap"),
        ({"method": "single"}, "auto, mothers, labels, belief"),
        ({"t_by": "group"}, "--pool"),
        ({"t_by": "group", "pool": True}, "needs populations"),
        ({"t_by": "d"}, "no polymorphic locus 'd'"),
        ({"t_by": "a", "algorithm": "two_step"}, "joint algorithm"),
        ({"recessive": "7"}, "no allele named '7'"),
        ({"recessive": {"d": "0"}}, "no locus 'd'"),
        ({"endosperm": ["d"]}, "no locus 'd'"),
        ({"thin": 100}, "no positions"),
        ({"max_loci": 0}, "--max-loci"),
        ({"bulked": True}, "no mother has a genotype"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        jaxpop.mating(Families.from_arrays(small().offspring, loci="abc"), **options)


def test_data_without_variation_are_refused():
    with pytest.raises(InputError, match="no locus is polymorphic"):
        jaxpop.mating(Families.from_arrays(np.zeros((2, 3, 4, 2), int)))


@slow
def test_dominant_and_endosperm_loci_mix_with_others():
    seeds = small()
    options = {"recessive": {"a": "1"}, "endosperm": ["b"], "error_rate": 0.01}
    result = jaxpop.mating(Families.from_arrays(*seeds[:2], loci="abc"), **options)
    at, markers = parameters_of(result), ([1, -1, -1], [False, True, False])
    expected = twin.log_likelihood(at, *seeds[:2], *markers)
    assert rows_of(result)["loglik"]["estimate"] == pytest.approx(expected, abs=1e-6)
    assert at.t == pytest.approx(twin.posterior(at, *seeds[:2], *markers)[0].mean(), abs=1e-4)


@slow
def test_bulked_lots_give_the_t_of_known_mothers():
    seeds = draw(0, FREQS, 16, 6, 0.6)
    bulked, known = (rows_of(analyse(seeds, error_rate=0, bulked=flag)) for flag in (True, False))
    for column in ("estimate", "se", "ci_low", "ci_high"):
        assert bulked["t"][column] == pytest.approx(known["t"][column], abs=1e-3)


@slow
@pytest.mark.parametrize("algorithm", ["two_step", "likeliest"])
def test_the_papers_algorithms_are_options(algorithm):
    offspring = small().offspring
    result = analyse([offspring], algorithm=algorithm, error_rate=0, method="mothers")
    expected, _, _ = twin.two_step(offspring, algorithm == "likeliest", steps=600)
    assert rows_of(result)["t"]["estimate"] == pytest.approx(expected, abs=1e-4)


@slow
def test_t_by_maternal_genotype_and_by_group_finds_a_difference():
    rates = np.array([0.2, 0.5, 0.9])
    seeds = draw(0, FREQS, 90, 6, lambda m: rates[m[:, 1].sum(1)], maternal_f=0.3)
    groups = np.array(["0/0", "0/1", "1/1"])[seeds.mothers[:, 1].sum(1)]
    families = Families.from_arrays(*seeds[:2], loci="abc", groups=groups)
    by_genotype, by_group = (
        jaxpop.mating(families, pool=True, t_by=by, error_rate=0).classes.sort("class")
        for by in ("b", "group")
    )
    assert_frame_equal(by_genotype, by_group, abs_tol=2e-3)
    assert ((by_group["t"][:3] - rates).abs() < 3 * by_group["se"][:3]).all()
    assert by_group["df"][3] == 2 and by_group["p"][3] < 1e-6


@slow
def test_single_loci_and_the_tests_of_fit():
    seeds = draw(0, FREQS[:2], 60, 6, 0.6)
    options = {"error_rate": 0, "per_locus": True, "goodness_of_fit": 39}
    result = analyse(seeds, **options)
    alone = rows_of(analyse([seeds.offspring[:, :, :1], seeds.mothers[:, :1]], error_rate=0))["t"]
    first = result.loci.row(0, named=True)
    assert_allclose([first["t"], first["se"]], [alone["estimate"], alone["se"]], atol=1e-3)
    assert first["correlation"] == pytest.approx(rows_of(result)["t"]["se"] / first["se"])
    assert result.goodness_of_fit["p"].min() > 0.025
    assert result.goodness_of_fit.filter(test="chi_square")["df"].to_list() == [2, 2, 37]

    linked = [calls[..., [0, 0], :] for calls in seeds[:2]]
    assert analyse(linked, **options).goodness_of_fit["p"][-1] < 1e-6
