from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jaxpop.data import packed_counting
from jaxpop.data.calls import PackedCalls, impose_ploidy, pack
from jaxpop.data.packed_counting import count_packed_calls
from tests.genotypes import random_genotypes

pytestmark = pytest.mark.usefixtures("x64")


def by_hand(genes, pops, n_pops):
    members = pops[:, None] == np.arange(n_pops)
    is_allele = (genes[..., None] == np.arange(2)).astype(int)
    diploid, haploid = genes[..., 1, None] >= 0, genes[..., 1, None] == -2
    per_sample = is_allele.sum(2) * diploid, is_allele.prod(2), is_allele[:, :, 0] * haploid
    return [np.einsum("lsu,sp->lpu", values, members) for values in per_sample]


@pytest.mark.parametrize(
    ("n_samples", "n_pops", "arrangement"),
    [
        (1, 1, "mixed"),
        (33, 3, "mixed"),
        (257, 5, "mixed"),
        (900, 40, "sorted"),
        (700, 300, "mixed"),
    ],
)
@pytest.mark.parametrize("mixed_ploidy", [False, True])
def test_packed_counts_equal_counts_by_hand(n_samples, n_pops, arrangement, mixed_ploidy):
    rng = np.random.default_rng(n_samples)
    genes, pops = random_genotypes(0, 21, n_samples, n_pops, n_alleles=2)
    if arrangement == "sorted":
        pops = np.sort(pops * (rng.random(n_samples) < 0.5))  # and one large population
    pops = np.where(np.arange(n_samples) % 11 == 5, -1, pops).astype(np.int32)
    calls = pack(genes)
    assert_array_equal(calls.unpack(), np.sort(genes))
    if mixed_ploidy:
        ploidy = rng.integers(0, 3, n_samples).astype(np.int8)
        calls, genes = PackedCalls(calls.bits, n_samples, ploidy), impose_ploidy(genes, ploidy)
    counts, haploid = count_packed_calls(calls, pops, n_pops)
    alleles, homozygotes, single = by_hand(genes, pops, n_pops)
    assert_array_equal(counts, [alleles, homozygotes])
    assert_array_equal(0 if haploid is None else haploid, single)


@pytest.mark.parametrize(("n_samples", "n_pops"), [(37, 1), (257, 1), (250, 2), (1000, 12)])
@pytest.mark.parametrize("mixed_ploidy", [False, True])
def test_rows_counted_where_they_lie(monkeypatch, n_samples, n_pops, mixed_ploidy):
    n_pops //= 2 if mixed_ploidy and n_pops > 2 else 1
    rng = np.random.default_rng(n_samples)
    genes, pops = random_genotypes(0, 32, n_samples, n_pops, n_alleles=2)
    pops = np.where(np.arange(n_samples) % 11 == 5, -1, pops).astype(np.int32)
    bits, ploidy = pack(genes).bits, None
    if mixed_ploidy:
        ploidy = rng.integers(0, 3, n_samples).astype(np.int8)
        genes = impose_ploidy(genes, ploidy)
    alleles, homozygotes, single = by_hand(genes, pops, n_pops)
    monkeypatch.setattr(packed_counting, "_LEAST_BYTES_IN_PLACE", 0)
    kernel = Mock(wraps=packed_counting._count_unaligned_rows)
    monkeypatch.setattr(packed_counting, "_count_unaligned_rows", kernel)
    for before, after in [*((before, 400) for before in range(64, 128, 3)), (64, 0)]:
        whole = rng.integers(0, 256, before + bits.size + after, np.uint8)
        rows = whole[before : before + bits.size].reshape(bits.shape)
        rows[:] = bits
        kernel.reset_mock()
        counts, haploid = count_packed_calls(PackedCalls(rows, n_samples, ploidy), pops, n_pops)
        assert kernel.called == (after > 0)
        assert_array_equal(counts, [alleles, homozygotes])
        assert_array_equal(0 if haploid is None else haploid, single)
