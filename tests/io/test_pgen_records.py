"""Our decoder of .pgen records, against pgenlib."""

import numpy as np
import pgenlib
import pytest
from numpy.testing import assert_array_equal

import jaxpop
from jaxpop.data.calls import PackedCalls, pack_dosages
from jaxpop.engine.kernels import can_fuse_loops
from jaxpop.io.plink import pgen, pgen_records
from jaxpop.io.plink.pgen_records import read_packed

CODES = np.array([0, 1, 2, -9], np.int8)


def random_dosages(seed, n_variants, n_samples):
    """With one, two or more common codes, and with near copies of the variant before."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(n_variants):
        common = rng.choice(CODES, rng.choice([1, 1, 2, 4]), replace=False)
        row = rng.choice(common, n_samples)
        if rows and rng.random() < 0.4:
            row = np.where((rows[-1] < 0) | (rng.random() < 0.5), rows[-1], 2 - rows[-1])
        odd = rng.random(n_samples) < rng.choice([0, 3 / n_samples, 0.005, 0.05])
        rows.append(np.where(odd, rng.choice(CODES, n_samples), row))
    return np.array(rows, np.int8)


def written(path, dosages, phased=False, trusted=False):
    options = {"hardcall_phase_present": phased}
    with pgenlib.PgenWriter(bytes(path), *dosages.shape[::-1], trusted, **options) as writer:
        if phased:
            alleles = np.where(dosages[..., None] < 0, -9, dosages[..., None] > [1, 0])
            writer.append_alleles_batch(alleles.reshape(len(dosages), -1).astype(np.int32), True)
        else:
            writer.append_biallelic_batch(dosages)
    return path


def packed(dosages):
    bits = pack_dosages(np.where(dosages < 0, 3, dosages))
    bits[:, -1] &= 0xFF >> 2 * (-dosages.shape[1] % 4)
    return bits


def test_this_xla_compiles_the_decoder_as_one_function():
    assert can_fuse_loops()


@pytest.mark.parametrize("phased", [False, True])
@pytest.mark.parametrize("n_samples", [1, 127, 255, 256, 1001, 16_383, 16_384, 65_536])
def test_every_kind_of_record(tmp_path, n_samples, phased):
    dosages = random_dosages(n_samples, 120, n_samples)
    path = written(tmp_path / "x.pgen", dosages, phased)
    if n_samples > 1000:
        with path.open("rb") as file:
            assert set(pgen_records._index(file, 0, 120).kinds) == {0, 1, 2, 3, 4, 6, 7}
    for start in range(0, 120, 15):
        assert_array_equal(read_packed(path, n_samples, start, 15), packed(dosages[start:][:15]))


@pytest.mark.parametrize("trusted", [False, None])  # with None, each variant has a flag
def test_blocks_may_span_the_sections_of_the_index(tmp_path, trusted):
    dosages = np.tile(random_dosages(0, 331, 127), (401, 1))
    path = written(tmp_path / "x.pgen", dosages, trusted=trusted)
    for start in (65_530, 131_072, len(dosages) - 15):
        assert_array_equal(read_packed(path, 127, start, 15), packed(dosages[start:][:15]))


@pytest.mark.parametrize("n", [1001, 16_384])
def test_damaged_records_are_left_to_pgenlib_or_read_as_it_reads_them(tmp_path, n):
    dosages, rng, refused = random_dosages(0, 15, n), np.random.default_rng(0), 0
    whole = np.fromfile(path := written(tmp_path / "x.pgen", dosages), np.uint8)
    for _ in range(1000):
        damaged = whole.copy()
        damaged[rng.integers(20, len(whole))] = rng.integers(256)
        damaged.tofile(path)
        if (bits := read_packed(path, n, 0, 15)) is None:
            refused += 1
            continue
        try:
            pgenlib.PgenReader(bytes(path)).read_range(0, 15, theirs := np.empty_like(dosages))
        except RuntimeError:
            pytest.fail("only pgenlib saw the damage")
        assert_array_equal(PackedCalls(bits, n).unpack().sum(-1), theirs.clip(-2))
    assert refused > 20
    whole[:-1].tofile(path)
    assert read_packed(path, n, 0, 15) is None


def test_a_large_set_with_some_loci_of_three_alleles(tmp_path, monkeypatch):
    alleles = np.random.default_rng(0).integers(2, size=(40, 127, 2), dtype=np.int32)
    alleles[::7, 5], counts = 2, np.where(np.arange(40) % 7, 2, 3).astype(np.uint32)
    with pgenlib.PgenWriter(bytes(tmp_path / "x.pgen"), 127, 40, False, 3) as writer:
        writer.append_alleles_batch(alleles.reshape(40, -1), allele_cts=counts)
    (tmp_path / "x.psam").write_text("#IID\n" + "".join(f"s{n}\n" for n in range(127)))
    lines = (f"1\t{n + 1}\t.\tA\t{'C,G' if k > 2 else 'C'}\n" for n, k in enumerate(counts))
    (tmp_path / "x.pvar").write_text("#CHROM\tPOS\tID\tREF\tALT\n" + "".join(lines))
    monkeypatch.setattr(pgen, "_WORTH_COMPILING", 0)
    monkeypatch.delattr(pgen, "packed_dosages")
    chunks = jaxpop.read(tmp_path / "x.pgen").source.chunks(13)
    genes = np.concatenate([chunk.load().genes() for chunk in chunks])
    assert_array_equal(np.sort(genes), np.sort(alleles))
