"""Batching, summing and the threads, each against plain NumPy or Python."""

import threading
from collections import Counter
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxpop.engine.batching import ALIGNMENT, aligned_empty, map_rows, pad, repeat_last
from jaxpop.engine.devices import device_size
from jaxpop.engine.histogram import Histogram
from jaxpop.engine.memo import distinct_rows
from jaxpop.engine.runtime import map_on_threads
from jaxpop.engine.sums import Accumulator, merge, sum_by_group, sum_rows


@pytest.mark.parametrize("offset", [0, 2])
def test_a_large_full_batch_is_copied_only_to_align_it(offset):
    rows = 1 << 15
    given = aligned_empty((rows + offset,), np.int64)[offset:]
    given[:] = np.arange(rows)
    batch = pad(given, rows)
    assert_array_equal(batch, np.arange(rows))
    assert batch.ctypes.data % ALIGNMENT == 0
    assert (batch is given) == (offset == 0)


@pytest.mark.parametrize(("rows", "columns"), [(3, 5), (4, 5), (3, 8), (4, 8)])
def test_a_matrix_is_padded_on_both_axes(rows, columns):
    given = np.arange(15).reshape(3, 5)
    expected = np.pad(given, [(0, rows - 3), (0, columns - 5)], constant_values=-1)
    assert_array_equal(pad(given, rows, -1, columns), expected, strict=True)


@pytest.mark.parametrize("total", [0, 1, 16, 50])
@pytest.mark.parametrize(("shape", "size"), [({"max_rows": 20}, 16), ({"rows": 7}, 7)])
def test_rows_come_back_in_order_from_batches_of_one_shape(total, shape, size):
    tree, seen = {"x": np.arange(3 * total).reshape(total, 3), "y": np.arange(total)}, set()

    def kernel(batch):
        seen.add((batch["x"].shape, batch["y"].shape))
        return batch["x"].sum(1), -batch["y"]

    assert_array_equal(map_rows(kernel, tree, **shape), [tree["x"].sum(1), -tree["y"]])
    assert seen == {((size, 3), (size,))}


@pytest.mark.parametrize(
    ("fill", "last"), [(0, [9, 0, 0]), (-1, [9, -1, -1]), (repeat_last, [9] * 3)]
)
def test_padding(fill, last):
    batches = []
    map_rows(lambda batch: batches.append(batch) or batch, np.arange(10), rows=3, fill=fill)
    assert batches[-1].tolist() == last


@pytest.mark.parametrize(("gigabytes", "times"), [(0.5, 1), (6, 4), (12, 8), (60, 16)])
def test_batches_on_a_gpu_follow_the_memory_of_the_smallest(monkeypatch, gigabytes, times):
    cards = [
        SimpleNamespace(memory_stats=partial(dict, bytes_limit=int(own * 2**30)))
        for own in (80, gigabytes)
    ]
    assert device_size(8, "memory") == device_size(8, "cache") == 8
    monkeypatch.setattr("jax.local_devices", lambda backend: cards)
    assert 8 * times == device_size(8, "memory", "gpu") < device_size(8, "cache", "gpu")


def powers(rows):
    return rows["x"], rows["x"] ** 2


@pytest.mark.parametrize("n_groups", [1, 12, 700])
def test_sums_by_group_are_those_of_numpy(x64, n_groups):
    rng = np.random.default_rng(n_groups)
    x, groups = rng.normal(size=(1000, 2)), rng.integers(-1, n_groups, 1000)
    expected = np.zeros((n_groups + 1, 2, 2))
    np.add.at(expected, groups, np.stack([x, x**2], -1))
    for cells in (1, 1 << 16):
        [found] = sum_by_group([powers], {"x": x}, groups, n_groups, cells)
        assert_allclose(found, expected[:-1], atol=1e-10)


class Largest(Accumulator):
    value = 0

    def add(self, part):
        self.value = max(self.value, part)


class Sums(NamedTuple):
    array: object
    by_name: object
    rows: object
    seen: object
    largest: object


@pytest.mark.parametrize("n_rows", [0, 1, 127, 128, 40_000])
@pytest.mark.parametrize("value", [True, np.int32((1 << 24) - 1), 0.25])
def test_rows_are_summed_without_overflow(n_rows, value):
    array = np.full((n_rows, 3, 2), value)
    array[::3, 1] = 0
    assert_array_equal(sum_rows(array), array.astype(object).sum(0))


def test_summaries_merge_by_their_structure():
    first = np.ones(2)
    total = Sums(None, Counter(), [], set(), Largest())
    total = merge(total, Sums(first, {"a": 1}, ["x"], {1}, 7))
    total = merge(total, Sums(np.arange(2), {"a": 2, "b": 5}, ["y"], {1, 2}, 3))
    total = merge(merge(total, None), Sums(None, {}, None, None, None))
    assert (total.array.tolist(), first.tolist()) == ([1, 2], [1, 1])
    assert total[1:4] == ({"a": 3, "b": 5}, ["x", "y"], {1, 2})
    assert total.largest.value == 7


@pytest.mark.parametrize("largest", [1, 4, 1 << 20, 1 << 30])
@pytest.mark.parametrize("n_rows", [0, 1, 500])
def test_distinct_rows_at_every_width_of_key(largest, n_rows):
    rng = np.random.default_rng(0)
    columns = rng.choice([0, 1, largest], (3, n_rows)).astype(np.int32)
    examples, kinds = distinct_rows(columns)
    assert_array_equal(columns[:, examples[kinds]], columns)
    assert len(examples) == len(set(zip(*columns.tolist(), strict=True)))


def test_threads_keep_the_order_and_the_callers_precision():
    with jax.enable_x64(True):
        found = list(map_on_threads(lambda n: (n, jnp.zeros(()).dtype), range(20), threads=3))
    assert found == [(n, np.float64) for n in range(20)]


def test_a_failure_cancels_the_work_that_has_not_begun():
    begun, failed = [], threading.Event()

    def work(n):
        begun.append(n)
        failed.wait(0.5)

    def items():
        yield from range(10)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(map_on_threads(work, items(), threads=1, ahead=20))
    assert begun in ([], [0])


@pytest.mark.parametrize("largest", [0, 4, 1 << 12, 1 << 20])
def test_a_histogram_counts_the_kept_rows_of_many_blocks(largest):
    rng, total, expected = np.random.default_rng(0), Histogram(), Counter()
    for most, n_rows in [(largest, 300), (2, 50), (largest, 0), (largest, 200)]:
        columns, keep = rng.choice([0, 1, most], (3, n_rows)), rng.random(n_rows) < 0.8
        total.add(Histogram.of(columns.astype(np.int32), keep))
        expected.update(map(tuple, columns.T[keep].tolist()))
    found = Counter()
    for table, times in total.drain():
        found.update(dict(zip(map(tuple, table.T.tolist()), times, strict=True)))
    assert found == expected and not list(total.drain())
    assert Histogram.of(np.full((3, 1), 1 << 21), np.ones(1, bool)) is None
