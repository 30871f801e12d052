"""Slips that would give a wrong number are refused where they can be seen."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxpop import InputError, sim
from jaxpop.stats import diversity, fstats, hwe, inbreeding, mating, resampling
from jaxpop.stats.counts import Counts, count_genotypes, count_tables, table_counts
from jaxpop.stats.mating import Parameters, Progeny
from tests.progeny import draw

CALLS, POPS = np.array([[0, 1], [2, 2], [1, 1], [0, -1]]), np.array([0, 0, 1, 1])
TABLE = np.array([[5, 0, 0], [3, 2, 0], [1, 4, 6]])
COUNTS = Counts(np.array([[14, 11, 17]] * 4), np.array([[5, 2, 6]] * 4))
SWAPPED, HALVES = Counts(*COUNTS[::-1]), Counts(np.array([[3.5, 4.5]]), np.ones((1, 2)))
EVEN = np.full((2, 2), 0.5)
AT, SEEDS = Parameters(0.5, EVEN, EVEN), Progeny(draw(0, EVEN, 4, 3, 0.5).offspring)
KEY = np.zeros(2, np.uint32)


def likelihood(progeny=SEEDS, **changed):
    return mating.log_likelihood(AT._replace(**changed), progeny)


@pytest.mark.parametrize(
    ("slip", "cause"),
    [
        (lambda: count_genotypes(CALLS, POPS, 2, 2), "an allele is 2"),
        (lambda: count_tables(CALLS, POPS, 2, 2), "an allele is 2"),
        (lambda: count_genotypes(CALLS, POPS + 1, 2, 3), "a population index is 2"),
        (lambda: count_tables(CALLS, POPS + 1, 2, 3), "a population index is 2"),
        (lambda: count_genotypes(np.zeros((4, 4), int), POPS, 2, 3), r"shape \(4, 4\)"),
        (lambda: count_genotypes(CALLS[:, None], POPS, 2, 3), "for 1 individuals"),
        (lambda: table_counts(TABLE + TABLE.T), "symmetric"),
        (lambda: hwe.chi_square(TABLE + TABLE.T), "symmetric"),
        (lambda: inbreeding.deviations(TABLE[:, :1]), r"shape \(3, 1\)"),
        (lambda: diversity.diversity(SWAPPED), "fewer copies"),
        (lambda: fstats.locus_components(SWAPPED), "fewer copies"),
        (lambda: fstats.pair_components(SWAPPED), "fewer copies"),
        (lambda: inbreeding.ml(SWAPPED), "fewer copies"),
        (lambda: hwe.u_score(SWAPPED), "fewer copies"),
        (lambda: hwe.biallelic_log_p(HALVES), "fractions"),
        (lambda: hwe.multisample_test(KEY, HALVES), "fractions"),
        (lambda: hwe.monte_carlo_test(KEY, TABLE / 21), "fractions"),
        (lambda: hwe.draw_tables(KEY, HALVES.alleles, 5), "fractions"),
        (lambda: inbreeding.log_likelihood(0.1, [14, 11, 17], COUNTS), "sum to 42"),
        (lambda: inbreeding.log_likelihood(0.1, [1.0], COUNTS), "have 3 alleles"),
        (lambda: inbreeding.variance(0.1, [0.3, 0.4], 50, estimator="ml"), "sum to 0.7"),
        (lambda: fstats.theta_bias([0.3], fstats.DescentMeasures(0, 0, 0, 0), 5), "sum to 0.3"),
        (lambda: fstats.hierarchical_components(COUNTS, [[1, 1, 4, 4]]), "index is 4"),
        (lambda: fstats.hierarchical_components(COUNTS, [[0, 0, 1, -1]]), "index is -1"),
        (lambda: fstats.hierarchical_components(COUNTS, [POPS, [0, 1, 0, 1]]), "two groups"),
        (lambda: resampling.adjusted_p(np.log([0.1, 0.2]), "holm"), "logarithm"),
        (lambda: sim.observed_freqs(TABLE.T / 21, alleles=2), "above the diagonal"),
        (lambda: likelihood(t=np.full(4, 0.5)), "each family.*groups"),
        (lambda: likelihood(t=np.full((4, 3), 0.5)), "each offspring"),
        (lambda: jax.jit(lambda t: likelihood(t=t))(np.full((4, 1), 0.5)), "each family"),
        (lambda: mating.posterior(AT._replace(maternal_f=np.zeros(4)), SEEDS), "each family"),
        (lambda: likelihood(error_rate=np.zeros(2)), "each locus"),
        (lambda: likelihood(t=70), "proportion"),
        (lambda: likelihood(pollen=EVEN * 100), "sum to 100"),
        (lambda: likelihood(ovule=np.ones((2, 1))), "ovule frequencies have the shape"),
        (lambda: likelihood(Progeny(SEEDS.offspring[:, :, :1])), "for 1 loci"),
        (lambda: likelihood(Progeny(SEEDS.offspring + 1)), "offspring is 2"),
        (lambda: likelihood(SEEDS._replace(mothers=np.full((4, 2, 2), 5))), "mothers is 5"),
        (lambda: likelihood(SEEDS._replace(mothers=np.zeros((4, 1, 2), int))), "mothers have"),
        (lambda: likelihood(SEEDS._replace(recessive=np.array([0, 2]))), "recessive is 2"),
        (lambda: likelihood(SEEDS._replace(groups=POPS + 1), t=EVEN[0]), "groups is 2"),
        (lambda: likelihood(SEEDS._replace(groups=POPS)), "t is one number"),
        (lambda: mating.log_likelihood(AT._replace(t=np.ones(3)), SEEDS, t_loci=[2]), "t_loci"),
        (lambda: mating.fit(Progeny(SEEDS.offspring + 1), 2), "offspring is 2"),
        (lambda: mating.fit(SEEDS._replace(groups=POPS), 2, n_groups=1), "groups is 1"),
        (lambda: mating.fit(SEEDS, 2, error_rate=np.zeros(4)), "single numbers"),
        (lambda: mating.fit(SEEDS, 2, maternal_f=0, algorithm="two_step", se=True), "no standard"),
        (
            lambda: mating.chi_square(
                AT._replace(t=EVEN[0]), SEEDS._replace(mothers=SEEDS.offspring[:, 0], groups=POPS)
            ),
            "one t for all",
        ),
    ],
)
def test_a_slip_is_refused(slip, cause):
    with pytest.raises(InputError, match=cause):
        slip()


def test_under_jit_calls_beyond_the_axes_are_missing_and_negative_codes_keep_their_meaning():
    count = jax.jit(count_genotypes, static_argnums=(2, 3))
    assert count(CALLS, np.array([0, 0, 0, 9]), 1, 2).alleles.tolist() == [[1, 3]]
    left_out = jax.jit(lambda: count_genotypes(CALLS, np.array([0, -1, 0, 0]), 1, 2))()
    assert left_out.alleles.tolist() == [[1, 3]]
    narrow = count(np.array([[0, 1], [1, 1]], np.uint8), np.array([0, 1]), 200, 2)
    assert narrow.homozygotes.sum() == 1


def test_a_traced_index_that_is_too_large_spoils_a_mating_result():
    offspring = np.stack([SEEDS.offspring, SEEDS.offspring + 1, SEEDS.offspring])
    progeny = Progeny(offspring, groups=np.stack([POPS, POPS, POPS + 1]))
    found = jax.jit(lambda progeny: likelihood(progeny, t=EVEN[0]))(progeny)
    assert np.isnan(found).tolist() == [False, True, True]


def test_either_triangle_gives_the_same_statistics():
    both = jax.jit(lambda table: (hwe.chi_square(table), hwe.g_statistic(table)))
    assert_array_equal(both(TABLE.T), both(TABLE))


def test_sizes_of_units_lie_along_the_units():
    left_out, sizes = np.random.default_rng(0).random((3, 3)), np.array([1, 2, 7])
    jackknife = jax.jit(resampling.jackknife)
    alone = [jackknife(0.5, column, sizes).se for column in left_out.T]
    assert_allclose(jackknife(np.full(3, 0.5), left_out, sizes).se, alone, rtol=1e-5)


@pytest.mark.slow
def test_migration_for_each_population_lies_along_the_populations():
    design = {"loci": 50, "populations": 2, "size": 10, "generations": 1}
    freqs = sim.drift_freqs(KEY, [0.5, 0.5], migration=np.array([0.0, 1.0]), **design)
    assert_allclose(freqs[:, 0], freqs[:, 1], atol=1e-6)
    assert freqs.std() > 0.05


def test_a_traced_population_that_is_not_there_gives_no_dosages():
    assert (jax.jit(sim.dosages)(KEY, EVEN, POPS + 1) == -1).all()
