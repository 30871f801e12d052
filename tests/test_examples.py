"""The worked examples run as they stand, are short, use public names, and find what is there."""

import ast
import runpy
from importlib import import_module
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from jaxpop.stats import mating

ROOT = Path(__file__).parents[1]


@pytest.fixture
def run(monkeypatch):
    def namespace(name):
        path = ROOT / "examples" / name
        assert len(path.read_text().splitlines()) < 40
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxpop.stats."):
                assert {alias.name for alias in node.names} <= {*import_module(node.module).__all__}
            elif isinstance(node, ast.ImportFrom) and node.module.startswith("jaxpop"):
                assert node.module in ("jaxpop", "jaxpop.stats")
            elif isinstance(node, ast.Attribute):
                assert node.attr == "_replace" or not node.attr.startswith("_")
        return runpy.run_path(str(path))

    monkeypatch.chdir(ROOT)
    before = jax.config.jax_enable_x64
    yield namespace
    jax.config.update("jax_enable_x64", before)


def test_outcrossing_by_density_finds_the_line_that_made_the_data(run):
    found = run("outcrossing_by_density.py")
    x, se = np.asarray(found["x"]), found["se"]
    assert (abs(x[:2] - [-1, 0.5]) < 2 * se[:2]).all() and x[1] > 3 * se[1]
    assert abs(found["gradient"](x) * se).max() < 1e-3


def marginal_likelihood(f, copies, homozygotes):
    """Of one sample, up to a constant, with a flat Dirichlet integrated out exactly."""
    carriers, by_power = (copies - homozygotes)[copies > 0], np.ones(1)
    for m, h in zip(carriers, homozygotes[copies > 0], strict=True):
        j = np.arange(h + 1)  # homozygotes whose second gene was drawn anew
        by_power = np.convolve(by_power, special.comb(h, j) * special.factorial(m + j))
    j = np.arange(len(by_power))[:, None]
    weights = by_power[:, None] / special.factorial(len(carriers) - 1 + carriers.sum() + j)
    heterozygotes = copies.sum() // 2 - homozygotes.sum()
    chance = (weights * f ** (homozygotes.sum() - j) * (1 - f) ** (heterozygotes + j)).sum(0)
    return chance / chance.max()


def test_the_hierarchical_model_has_the_posterior_that_quadrature_gives(run):
    found = run("hierarchical_f.py")
    edges = np.linspace(0, 1, 401)
    f = (edges[1:] + edges[:-1]) / 2
    by_pond = np.array(found["counts"]).transpose(2, 1, 0, 3)
    likelihood = np.prod([[marginal_likelihood(f, *x) for x in pond] for pond in by_pond], 1)
    mean, size = f[::2, None, None], np.exp(3 + stats.norm.ppf(f[5::10]))[:, None]
    prior = np.diff(stats.beta.cdf(edges, mean * size, (1 - mean) * size))
    evidence = prior @ likelihood.T
    weights = evidence.prod(-1, keepdims=True) / evidence.prod(-1).sum()
    expected = (weights * (prior @ (f * likelihood).T) / evidence).sum((0, 1))
    draws = found["draws"]["f"]
    assert (abs(draws.mean(0) - expected) < 0.3 * draws.std(0)).all()  # 3 errors of 100 draws


def test_the_design_study_agrees_with_the_expected_information(run):
    found = run("design_study.py")
    for loci, se in zip(found["LOCI"], found["se"], strict=True):
        even = np.full((loci, 2), 0.5)
        information = jax.jit(mating.expected_information)(
            mating.Parameters(0.7, even, even, 3 / 17)
        )
        expected = np.sqrt(np.linalg.inv(information)[0, 0] / (10 * found["FAMILIES"]))
        assert_allclose(se, expected, rtol=3 / (2 * found["REPLICATES"]) ** 0.5)
    assert found["se"].min() < 0.05 < found["se"].max()
