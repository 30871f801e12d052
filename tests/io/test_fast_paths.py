"""The quick readers of large VCFs, BCF, indexes, .pgen and Zarr, against plainer ones."""

import errno
import re
import shutil
import subprocess

import numpy as np
import pgenlib
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import jaxpop
from jaxpop.io import vcf as vcf_package
from jaxpop.io import vcf_zarr
from jaxpop.io.vcf import bcf, htslib, index, lines, pieces
from tests.io.test_sequenced import numbers_of, random_records, saved
from tests.io.test_vcf import as_bcf, by_htslib, calls_of, random_vcf, vcf
from tests.sequencing import populations, sequenced


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(vcf_package, "_LARGE_BYTES", 0)
    monkeypatch.setattr(vcf_package, "_MANY_RECORDS", 0)
    monkeypatch.setattr(lines, "_WORTH_A_KERNEL", 0)


@pytest.mark.parametrize("seed", range(3))
def test_a_large_vcf_is_read_as_htslib_reads_it(tmp_path, as_if_large, seed):
    (path := tmp_path / "in.vcf").write_bytes(random_vcf(seed, 9, polyploid=False))
    loci, genes = calls_of(jaxpop.read(path))
    expected = by_htslib(path)
    assert loci == expected[0]
    assert_array_equal(genes, expected[1])


def test_a_short_record_and_a_remark_are_not_taken_for_one_of_the_usual_width(tmp_path):
    usual, short = "1 5 . A C . . . GT 0/1 0/1 1/1", "1 6 . A C . . . GT 0 1 1"
    text = vcf(usual, short, usual, samples="a b c").replace(b"\t1\t1\n", b"\t1\t1\n##a=b\n")
    (path := tmp_path / "in.vcf").write_bytes(text)
    assert jaxpop.read(path).to_arrays()[1][1].tolist() == [[0, -2], [1, -2], [1, -2]]
    path.write_bytes(text[:-2] + b"x\n")
    with pytest.raises(jaxpop.InputError) as caught:
        jaxpop.read(path).to_arrays()
    assert caught.value.line == text.count(b"\n")


@pytest.mark.parametrize("length", [1, 58, 59, 60, 61, 200])
@pytest.mark.parametrize("n_calls", [6, 7, 8])
def test_calls_of_any_length_are_counted_in_a_large_vcf(tmp_path, as_if_large, length, n_calls):
    good, odd = ([f"0/1:{'x' * length}"] * n for n in (7, n_calls))
    path = saved(tmp_path, [("C", "GT:XX", calls) for calls in (good, odd, good)])
    if n_calls == 7:
        assert (jaxpop.read(path).to_arrays()[1].sum(-1) == 1).all()
    else:
        with pytest.raises(jaxpop.InputError, match=f"there are {9 + n_calls} fields"):
            jaxpop.read(path).to_arrays()


@pytest.mark.parametrize("names", [["AD"], ["DP"], ["AD", "DP", "PL"]])
@pytest.mark.parametrize("seed", range(3))
def test_every_call_without_reads_is_found_in_a_large_vcf(tmp_path, as_if_large, names, seed):
    """Most calls are plain, so that the others are sought out and not parsed with the rest."""
    records = [
        (alt, keys, [*calls, *[keys.replace("GT", "0/1").replace("DP", "7")] * 33])
        for alt, keys, calls in random_records(names, seed)
        if {"AD", "DP"} & set(keys.split(":"))
    ]
    records = [
        (alt, keys, [call.replace("AD", "1" + ",1" * len(alt.split(","))) for call in calls])
        for alt, keys, calls in records
    ]
    missing = [
        [
            call.startswith(".")
            or any(not sum(numbers_of(keys, call, name) or [1]) for name in ("AD", "DP"))
            for call in calls
        ]
        for _, keys, calls in records
    ]
    genes = jaxpop.read(saved(tmp_path, records, 40)).to_arrays()[1]
    assert_array_equal(genes[..., 0] < 0, missing)


@pytest.mark.parametrize("before", ["./.:0,0:0", ".|.:.:0", ".:.:0", "./.", "."])
@pytest.mark.parametrize("unread", ["0/1:0,0:0", "1:.:0", "0/0:.:0", "1/1:0,0"])
def test_a_call_without_reads_is_found_beside_a_missing_one(tmp_path, as_if_large, before, unread):
    plain = ["0/1:3,4:7"] * 38
    records = [("C", "GT:AD:DP", [*plain[:n], before, unread, *plain[n:]]) for n in range(39)]
    genes = jaxpop.read(saved(tmp_path, records, 40)).to_arrays()[1]
    assert_array_equal(genes[..., 0] < 0, np.eye(39, 40) + np.eye(39, 40, 1))


@pytest.mark.parametrize("fuses", [True, False])
@pytest.mark.parametrize(
    "layouts", [["GT:AD:DP:X"], ["GT:X:DP:AD"], ["GT:X:Y:AD", "GT:DP:AD"], ["X:GT:DP", "GT:DP"]]
)
def test_calls_without_reads_are_found_among_fields_of_any_length(
    tmp_path, as_if_large, monkeypatch, layouts, fuses
):
    if not fuses:
        monkeypatch.setattr(lines, "can_fuse_loops", lambda: False)
    rng, records, missing = np.random.default_rng(0), [], []

    def pick(usual, *others):
        return rng.choice(others) if rng.random() < 0.04 else usual

    for keys in rng.choice(layouts, 101):
        calls = []
        for _ in range(41):
            values = {
                "GT": pick("0/1", "1", ".", "./.", "1|1"),
                "AD": pick("0,9", "0,0", ".", "1000,1000", "0,.", "00,0", "10,0"),
                "DP": pick("9", "0", ".", "10", "00"),
                **{name: pick("0,0", ".", "0", "7" * rng.integers(1, 40)) for name in "XY"},
            }
            given = keys.split(":")[: int(pick(9, 2, 3))]
            calls.append(":".join(values[name] for name in given))
            zeros = {values[n] for n in ("AD", "DP") if n in given} & {
                "0,0",
                "0,.",
                "00,0",
                "0",
                "00",
            }
            missing.append(values["GT"].startswith(".") or bool(zeros))
        records.append(("C", keys, calls))
    genes = jaxpop.read(saved(tmp_path, records, 41)).to_arrays()[1]
    assert_array_equal(genes[..., 0].ravel() < 0, missing)


def test_a_compressed_vcf_is_read_where_files_cannot_be_mapped(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENODEV, "No such device")

    (source := tmp_path / "in.vcf").write_bytes(random_vcf(0, 30, polyploid=False, repeats=50))
    jaxpop.write(jaxpop.read(source), path := tmp_path / "out.vcf.gz")
    expected = by_htslib(path)[1]
    monkeypatch.setattr(pieces, "_WALKED_AT_ONCE", 100)
    assert_array_equal(calls_of(jaxpop.read(path))[1], expected)
    monkeypatch.setattr(pieces.mmap, "mmap", refuse)
    assert_array_equal(calls_of(jaxpop.read(path))[1], expected)


@pytest.mark.parametrize("depth", [3, 8, 40])
def test_a_sample_of_the_records_shows_the_depth(tmp_path, request, depth):
    rng = np.random.default_rng(0)
    made = sequenced(rng, populations(rng, 3000), depth)
    whole = jaxpop.fstats(made.dataset(tmp_path, "GT:AD:DP"))
    request.getfixturevalue("as_if_large")
    glanced = jaxpop.fstats(made.dataset(tmp_path, "GT:AD:DP"))
    assert glanced.overall.equals(whole.overall)
    assert bool(glanced.doubt) == bool(whole.doubt) == (depth < 40)
    figures = [re.findall(r"(?:, at|About) ([\d.]+)", str(one.notes)) for one in (glanced, whole)]
    assert len(figures[0]) == 2 * (depth < 40)
    assert_allclose(*np.array(figures, float), rtol=0.15)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("run", [1, 1 << 20])
def test_common_bcf_records_are_read_as_htslib_reads_them_and_without_it(
    tmp_path, monkeypatch, seed, run
):
    """Records are longer than BGZF's blocks when the samples are many."""
    text = random_vcf(seed, [9, 1, 16, 30][seed], polyploid=False, repeats=[1, 1, 1, 700][seed])
    (source := tmp_path / "in.vcf").write_bytes(text)
    as_bcf(source, path := tmp_path / "in.bcf")
    monkeypatch.setattr(bcf, "_BYTES_PER_RUN", run)
    monkeypatch.setattr(bcf, "_ROOM_FOR_A_RECORD", 1000)
    monkeypatch.delattr(htslib, "read_block")
    loci, genes = calls_of(jaxpop.read(path), 50)
    expected = calls_of(jaxpop.read(source)) if seed == 3 else by_htslib(path)
    assert loci == expected[0]
    assert_array_equal(genes, expected[1])
    assert jaxpop.read(path).loci.equals(jaxpop.read(source).loci)


@pytest.fixture(scope="module")
def sorted_vcf(tmp_path_factory):
    """With some long deletions, which an index files under wider bins."""
    if not shutil.which("bcftools"):
        pytest.skip("bcftools is not installed")
    rng, records = np.random.default_rng(0), []
    for chrom in ("1", "HLA-A*01:01"):
        for pos in np.sort(rng.integers(1, 3_000_000, 6000)):
            calls = " ".join(f"0/{n % 2}:{n}" for n in rng.integers(1, 30_000, 40))
            ref = "A" * rng.choice([1, 30_000], p=[0.99, 0.01])
            records.append(f"{chrom} {pos} . {ref} G . . . GT:DP {calls}")
    path = tmp_path_factory.mktemp("indexed") / "plain.vcf"
    path.write_bytes(vcf(*records, samples=" ".join(f"s{n}" for n in range(40))))
    return path


@pytest.mark.parametrize(
    ("name", "kind"), [("x.vcf.gz", "-t"), ("x.vcf.gz", "-c"), ("x.bcf", "-c")]
)
def test_an_index_gives_the_loci_of_a_whole_reading(sorted_vcf, tmp_path, name, kind):
    def write(*more):
        subprocess.run(["bcftools", "view", *more, "-o", tmp_path / name, sorted_vcf], check=True)

    write()
    subprocess.run(["bcftools", "index", kind, tmp_path / name], check=True)
    data, (every, calls) = jaxpop.read(tmp_path / name), jaxpop.read(sorted_vcf).to_arrays()
    rng = np.random.default_rng(1)
    for _ in range(12):
        firsts = rng.integers(6000, size=rng.integers(1, 4))
        ends = np.stack([firsts, firsts + rng.choice([0, 30, 2000], len(firsts))], 1).clip(0, 5999)
        ends += 6000 * rng.integers(2, size=(len(ends), 1))
        regions = [
            f"{every['chrom'][a]}:{every['pos'][a]}-{every['pos'][b]}" for a, b in ends.tolist()
        ]
        kept = data.filter(region=regions)
        inside = kept.locus_filter.by_label(every)
        loci, genes = kept.to_arrays()
        assert loci.equals(every.filter(inside))
        assert_array_equal(genes, calls[inside])
    assert len(data.filter(region="HLA-A*01:01").loci) == 6000
    rules = data.filter(region="1:5000-90000").locus_filter
    [found] = index.stretches(tmp_path / name, rules, ["1", "HLA-A*01:01"])
    assert (found.end >> 16) - (found.first >> 16) < (tmp_path / name).stat().st_size / 5
    write("-t", "HLA-A*01:01,1:100000-", "-e", "POS<100000")  # now the index is stale
    assert index.stretches(tmp_path / name, rules, ["1", "HLA-A*01:01"]) is None


@pytest.mark.parametrize("n_samples", [8, 13])
def test_a_pgen_is_read_as_pgenlib_wrote_it_and_opened_once(tmp_path, monkeypatch, n_samples):
    rng = np.random.default_rng(0)
    dosages = rng.choice(np.array([0, 1, 2, -9], np.int8), (100, n_samples), p=[0.7, 0.1, 0.1, 0.1])
    with pgenlib.PgenWriter(bytes(tmp_path / "x.pgen"), n_samples, 100, False) as writer:
        writer.append_biallelic_batch(dosages)
    (tmp_path / "x.psam").write_text("#IID\n" + "".join(f"s{n}\n" for n in range(n_samples)))
    (tmp_path / "x.pvar").write_text(
        "#CHROM\tPOS\tID\tREF\tALT\n" + "".join(f"1\t{n + 1}\t.\tA\tC\n" for n in range(100))
    )
    data, opened, reader = jaxpop.read(tmp_path / "x.pgen"), [], pgenlib.PgenReader
    monkeypatch.setattr(pgenlib, "PgenReader", lambda *a, **k: opened.append(a) or reader(*a, **k))
    assert_array_equal(
        np.concatenate([c.load().genes() for c in data.source.chunks(19)]).sum(-1), dosages.clip(-2)
    )
    assert len(opened) == 1


def test_short_blocks_share_one_unpacking_of_a_zarr_chunk(tmp_path, monkeypatch):
    rng, group = np.random.default_rng(0), zarr.open_group(tmp_path / "x.vcz", mode="w")
    calls = rng.integers(2, size=(100, 7, 2), dtype=np.int8)
    calls[rng.random((100, 7)) < 0.1], calls[3, 1, 1], calls[50, 2, 0] = -1, -2, 2
    arrays = {
        "call_genotype": calls,
        "sample_id": np.array(list("abcdefg"), np.dtypes.StringDType()),
        "contig_id": np.array(["1"], np.dtypes.StringDType()),
        "variant_contig": np.zeros(100, int),
        "variant_position": np.arange(100),
        "variant_allele": np.array([list("ACG")] * 100, np.dtypes.StringDType()),
    }
    for name, values in arrays.items():
        group.create_array(name, data=values, chunks=(40, *values.shape[1:]))
    spans, unpack = [], vcf_zarr._ZarrSource.unpacked
    monkeypatch.setattr(
        vcf_zarr._ZarrSource, "unpacked", lambda s, rows: spans.append(rows) or unpack(s, rows)
    )
    blocks = [chunk.load().genes() for chunk in jaxpop.read(tmp_path / "x.vcz").source.chunks(16)]
    expected = np.where((calls == -1).any(-1, keepdims=True), -1, calls)
    assert_array_equal(np.sort(np.concatenate(blocks)), np.sort(expected))
    assert spans == [range(40), range(40, 80), range(80, 100)]
