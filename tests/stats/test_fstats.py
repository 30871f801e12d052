from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jaxpop.stats import fstats
from jaxpop.stats.counts import Counts, count_genotypes, count_tables, table_counts
from jaxpop.stats.diversity import diversity
from jaxpop.stats.fstats._anova import biallelic_components
from jaxpop.stats.fstats.terms import Model
from tests.genotypes import awkward_genotypes, random_genotypes
from tests.twins import fstats as twin

pytestmark = pytest.mark.usefixtures("x64")
seeds = st.integers(0, 2**32 - 1)
count = jax.jit(count_genotypes, static_argnums=(2, 3))
locus_components = jax.jit(
    fstats.locus_components, static_argnames=("estimator", "random_union", "size_weighted")
)
close = partial(assert_allclose, rtol=1e-10, atol=1e-12)


def example(seed):
    genotypes, pops = awkward_genotypes(seed)
    return count(genotypes, pops, 4, 4), [twin.split(locus, pops) for locus in genotypes]


def theta(counts, estimator="W", **options):
    return fstats.f_statistics(locus_components(counts, estimator, **options).sum()).F_ST


@given(seeds)
def test_each_alleles_components_are_eqs_2_to_4(seed):
    counts, loci = example(seed)
    expected = [
        [twin.components(locus, u) if twin.is_estimable(locus) else (0, 0, 0) for u in range(4)]
        for locus in loci
    ]
    close(np.stack(jax.jit(fstats.allele_components)(counts), -1), np.array(expected, float))


@pytest.mark.parametrize("estimator", ["W", "U", "RH", "T", "M"])
@given(seeds)
def test_each_way_of_combining_matches_its_twin(estimator, seed):
    counts, loci = example(seed)
    close(theta(counts, estimator), twin.theta(loci, estimator))


@given(seeds)
def test_random_union_is_the_papers_general_expression(seed):
    counts, loci = example(seed)
    ratios = [
        twin.random_union_ratio(locus, u)
        for locus in loci
        if len(locus) > 1
        for u in twin.alleles(locus)
    ]
    top, bottom = map(sum, zip(*ratios, strict=True))
    close(theta(counts, random_union=True), float(top / bottom))


@pytest.mark.parametrize("estimator", ["W", "U", "RH", "T", "M"])
def test_padding_and_order_change_nothing_and_gradients_stay_finite(estimator):
    counts, _ = example(1)
    padded = Counts(*(np.pad(x, ((0, 3), (1, 1), (2, 1)))[::-1, ::-1, ::-1] * 1.0 for x in counts))
    value, gradient = jax.jit(jax.value_and_grad(partial(theta, estimator=estimator)))(padded)
    close(value, theta(counts, estimator))
    assert all(np.isfinite(part).all() for part in gradient)


@given(seeds)
def test_pairs_are_the_two_population_case(seed):
    genotypes, pops = awkward_genotypes(seed)
    expected = [
        [
            twin.locus_components(twin.split(locus[members], pops[members]))
            for members in (np.isin(pops, pair) for pair in np.transpose(np.triu_indices(4, 1)))
        ]
        for locus in genotypes
    ]
    found = jax.jit(fstats.pair_components)(count(genotypes, pops, 4, 4))
    close(np.stack(found, -1), np.array(expected, float))


@given(seeds)
def test_two_alleles_have_the_components_of_any_number(seed):
    genotypes, pops = awkward_genotypes(seed)
    genotypes = np.minimum(genotypes, 1)
    expected = [twin.locus_components(twin.split(locus, pops)) for locus in genotypes]
    counts = count(genotypes, pops, 4, 2)
    found, defined = jax.jit(biallelic_components)(counts)
    close(np.stack(found, -1), np.array(expected, float))
    assert (defined == Model().usable(counts)).all()


@pytest.mark.parametrize("haploid", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_deep_unbalanced_hierarchy_is_the_nested_analysis_of_variance(seed, haploid):
    genotypes, pops = random_genotypes(seed, n_loci=3, n_samples=50, n_pops=9)
    genotypes[0, pops == 4] = -1
    groups = np.array([[0, 0, 0, 0, 0, 1, 1, 1, 1], [0, 0, 1, 1, 1, 2, 3, 3, 3]])
    found, defined = jax.jit(partial(fstats.hierarchical_components, haploid=haploid))(
        count(genotypes, pops, 9, 4), groups
    )
    assert defined.all()
    for locus, components in zip(genotypes, found, strict=True):
        called = np.repeat(np.flatnonzero(locus[:, 0] >= 0), 2)
        labels = [*groups[:, pops[called]], pops[called], *([] if haploid else [called])]
        close(components, twin.nested_components(locus[locus >= 0], labels))


def test_a_hierarchy_without_groups_is_the_plain_analysis():
    counts, _ = example(2)
    variances, _ = jax.jit(fstats.hierarchical_components)(counts, [])
    plain = locus_components(counts)
    close(variances, np.stack(plain, -1))
    f_it, f_st, f_is = fstats.f_statistics(plain.sum())
    close(fstats.hierarchical_f(variances.sum(0)), [[f_st, f_it], [np.nan, f_is]])


def test_distances_by_hand():
    # p = (1/2, 1/2, 0) and (1/4, 1/4, 1/2): 2 (1/16) / (3/8) + (1/4) / (1/4)
    first, second = jnp.array([[2, 2, 0, 0], [0, 0, 0, 0]]), jnp.array([[1, 1, 2, 0]] * 2)
    squares, freedom = fstats.distance_terms(first, second)
    close([squares, freedom], [[4 / 3, 0], [2, 0]])
    close(fstats.robertson_hill_distance(squares.sum(), freedom.sum()), [2 / 3, 2 / 3])
    close(fstats.reynolds_distance(jnp.array(1 - 0.99**30)), -30 * np.log(0.99))


def test_counts_tables_and_diversity_by_hand():
    genotypes = jnp.array([[0, 0], [2, 0], [0, 2], [1, -1], [1, 1], [2, 2]])
    pops = jnp.array([0, 0, 0, 0, 1, -1])
    counts, tables = count(genotypes, pops, 2, 3), count_tables(genotypes, pops, 2, 3)
    assert counts.alleles.tolist() == [[4, 0, 2], [0, 2, 0]]
    assert counts.homozygotes.tolist() == [[1, 0, 0], [0, 1, 0]]
    assert tables[0].tolist() == [[1, 0, 0], [0, 0, 0], [2, 0, 0]]
    close(table_counts(tables), counts)
    # Of the 12 pairs of genes from two individuals, 6 differ.
    close(diversity(counts), [[2 / 3, 0], [6 / 12, np.nan]])


def test_single_precision_stays_single():
    counts = Counts(*(x.astype(jnp.float32) for x in example(3)[0]))
    for estimator in ["W", "U", "RH", "T", "M"]:
        shapes = jax.eval_shape(partial(fstats.locus_components, estimator=estimator), counts)
        assert {part.dtype.name for part in shapes} == {"float32"}
