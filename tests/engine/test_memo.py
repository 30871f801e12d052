import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jaxpop.engine import memo
from jaxpop.engine.memo import Memo


def recall(remembered, counts):
    """How many samples had to be computed. A sample's values are its counts."""
    asked = []

    def compute(places):
        asked.extend(places)
        return counts.T[places].astype(float)

    assert_array_equal(remembered.recall(counts, compute), counts.T)
    return len(asked)


def test_samples_are_computed_about_once_until_the_memo_is_pickled():
    counts, remembered = np.random.default_rng(0).integers(0, 6, (3, 20_000), np.int32), Memo(3)
    assert 216 <= recall(remembered, counts) < 1_000
    assert recall(remembered, counts) == 0
    assert len(pickle.dumps(remembered)) < 200
    assert recall(pickle.loads(pickle.dumps(remembered)), counts) >= 216


@pytest.mark.parametrize("values", [[0, 1, 2, 3, 4], [0, 1, (1 << 21) - 1], [0, 1, 1 << 21]])
def test_a_crowded_memo_on_many_threads_never_mistakes_a_sample(monkeypatch, values):
    monkeypatch.setattr(memo, "_BYTES", 8 * 32)
    rng, remembered = np.random.default_rng(1), Memo(3)
    blocks = [rng.choice(values, (3, size)) for size in [0, 1, *rng.integers(2, 2_000, 200)]]
    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(lambda counts: recall(remembered, counts), blocks)) > 200
