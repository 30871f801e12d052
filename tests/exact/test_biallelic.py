"""The recurrence gives the same values however XLA runs its loops."""

import numpy as np
import pytest

from jaxpop.analysis.hwe.options import HweOptions
from jaxpop.exact import biallelic
from jaxpop.exact.settings import TESTS


@pytest.mark.parametrize(
    ("tests", "mid_p"),
    [(("probability",), False), (("deficit", "n_het_deficit"), True), (TESTS, False)],
)
def test_one_function_gives_what_separate_steps_do(x64, monkeypatch, tests, mid_p):
    rng = np.random.default_rng(0)
    n = rng.integers(1, 3000, 700)
    minor = rng.integers(0, n + 1)
    samples = biallelic.Biallelic(n, minor, rng.integers(0, minor // 2 + 1))
    settings = HweOptions(test=tests, mid_p=mid_p).settings
    assert biallelic.can_fuse_loops()
    fused = biallelic.log_p_values(samples, settings)
    monkeypatch.setattr(biallelic, "can_fuse_loops", lambda: False)
    assert np.isfinite(fused[minor > 0]).all()
    np.testing.assert_allclose(fused, biallelic.log_p_values(samples, settings), 1e-12, 1e-13)
