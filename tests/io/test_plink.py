import numpy as np
import pgenlib
import pytest
from numpy.testing import assert_array_equal

import jaxpop
from jaxpop import InputError, Runtime
from jaxpop.data.block import Detail
from jaxpop.io import line_index
from jaxpop.io.plink import variant_file
from tests.genotypes import random_genotypes

# From the low bits: alternative homozygote, heterozygote, reference homozygote, missing.
ROW = bytes([0b01_11_10_00])
DIPLOID = [[1, 1], [0, 1], [0, 0], [-1, -1]]
MALES_HAPLOID = [[1, -2], [-1, -1], [0, 0], [-1, -1]]
MALES_ONLY = [[1, -2], [-1, -1], [-1, -1], [-1, -1]]
HAPLOID = [[1, -2], [-1, -1], [0, -2], [-1, -1]]


@pytest.fixture
def bed(tmp_path):
    """Two males and two females, with the same calls on each of the chromosomes."""

    def write(chroms, separator="\t", line_end="\n"):
        lines = (
            separator.join([c, f"v{n}", "0", str(n + 1), "G", "A"]) for n, c in enumerate(chroms)
        )
        (tmp_path / "set.1.bim").write_bytes("".join(line + line_end for line in lines).encode())
        (tmp_path / "set.1.fam").write_text(
            "".join(f"f 00{n} 0 0 {1 + n // 2} -9\n" for n in range(4))
        )
        (tmp_path / "set.1.bed").write_bytes(b"\x6c\x1b\x01" + ROW * len(chroms))
        return tmp_path / "set.1.bed"

    return write


@pytest.mark.parametrize("name", ["set.1", "set.1.bed", "set.1.bim", "set.1.fam"])
def test_any_file_or_the_prefix_opens_the_set(bed, name):
    data = jaxpop.read(bed(["1"]).with_name(name))
    loci, genes = data.to_arrays()
    assert data.samples == ("000", "001", "002", "003")
    assert loci["locus", "chrom", "pos", "alleles"].row(0) == ("v0", "1", 1, "A,G")
    assert genes.tolist() == [DIPLOID]


@pytest.mark.parametrize(
    ("separator", "line_end"),
    [("\t", "\n"), ("  ", "\n"), ("\t", "\r\n"), (" \t", " \n"), ("\t", " \n")],
)
@pytest.mark.parametrize("n_variants", [255, 256, 513])
def test_every_block_gets_its_own_variants(bed, separator, line_end, n_variants):
    data = jaxpop.read(bed(["1"] * n_variants, separator, line_end))
    loci = [
        row
        for chunk in data.source.chunks(100)
        for row in chunk.load().loci["pos", "alleles"].rows()
    ]
    assert loci == [(n + 1, "A,G") for n in range(n_variants)]


@pytest.mark.parametrize(
    "odd", [None, ("Supercontig_1", "5"), ("é", "5"), ("1", "-5"), ("1", "+5")]
)
@pytest.mark.parametrize("detail", [Detail.PLACES, Detail.NAMES])
def test_the_quick_scan_of_places_equals_the_full_parse(bed, odd, detail):
    rng = np.random.default_rng(0)
    chroms = rng.choice(["1", "chr22", "scaffold"], 600).tolist()
    rows = [(chrom, str(rng.integers(10 ** rng.integers(1, 17)))) for chrom in chroms]
    rows[300] = odd or rows[300]
    path = bed(chroms)
    path.with_suffix(".bim").write_text("".join(f"{c}\tv\t0\t{pos}\tG\tA\n" for c, pos in rows))
    source = jaxpop.read(path).source.with_detail(detail)
    blocks = [chunk.load() for chunk in source.chunks(200)]
    assert ("locus" in blocks[0].loci) == (detail == Detail.NAMES)
    found = [row for block in blocks for row in block.loci["chrom", "pos"].rows()]
    assert found == [(chrom, int(pos)) for chrom, pos in rows]


@pytest.mark.parametrize(
    ("chroms", "options", "expected", "note"),
    [
        (["X", "chrY", "MT", "XY"], {}, [MALES_HAPLOID, MALES_ONLY, HAPLOID, DIPLOID], "haploid"),
        (
            ["23", "24", "26", "25"],
            {},
            [MALES_HAPLOID, MALES_ONLY, HAPLOID, DIPLOID],
            "as in PLINK",
        ),
        (["23", "29"], {}, [DIPLOID] * 2, "as an autosome"),
        (["23", "X"], {}, [DIPLOID, MALES_HAPLOID], "as an autosome"),
        (
            ["23", "25"],
            {"autosomes": 24},
            [DIPLOID, MALES_HAPLOID],
            "haploid, taken as missing: 1.",
        ),
    ],
)
def test_x_y_and_mt_by_name_or_number(bed, chroms, options, expected, note):
    data = jaxpop.read(bed(chroms), **options)
    assert data.to_arrays()[1].tolist() == expected
    assert note in " ".join(jaxpop.info(data).notes)


@pytest.mark.parametrize(
    ("ending", "damage", "message"),
    [
        (".bed", lambda data: data[:-1], "has 5 bytes.*need 6"),
        (".bed", lambda data: b"chr1\t1\t2\n", "not a PLINK .bed"),
        (".bed", lambda data: data[:2] + b"\0" + data[3:], "ordered by sample"),
        (".bim", lambda data: data + b"1\tv\t0\t9\tG\tA\n", "4 variants"),
        (".bim", lambda data: data.replace(b"\t2\t", b"\tx\t"), "line 2: the position 'x'"),
        (".bim", lambda data: data[:-3], "line 3: there are 5 fields"),
        (".fam", lambda data: data + b"f 5 0 0 1 -9\n", "5 samples"),
        (".fam", lambda data: data + b"f 5\n", "line 5: there are 2 fields"),
        (".fam", lambda data: b"", "is empty"),
        (".fam", lambda data: b"#FID IID\n", "no samples"),
    ],
)
def test_files_that_disagree_are_refused(bed, ending, damage, message):
    path = bed(["1"] * 3)
    path.with_suffix(ending).write_bytes(damage(path.with_suffix(ending).read_bytes()))
    with pytest.raises(InputError, match=message):
        jaxpop.read(path).to_arrays()


@pytest.mark.parametrize(
    ("encoding", "line_end"), [("utf-16", "\r\n"), ("cp1252", "\n"), ("utf-8", "\r")]
)
def test_a_fam_is_decoded_like_other_text(bed, encoding, line_end):
    path = bed(["1"])
    lines = "".join(f"f Zoé{n} 0 0 1 -9{line_end}" for n in range(4))
    path.with_suffix(".fam").write_bytes(lines.encode(encoding))
    data = jaxpop.read(path)
    assert data.samples == ("Zoé0", "Zoé1", "Zoé2", "Zoé3")
    assert any("not UTF-8" in note for note in data.assumptions) == (encoding == "cp1252")


@pytest.mark.parametrize(("encoding", "line_end"), [("utf-16", "\n"), ("utf-8", "\r")])
def test_a_bim_that_plink_could_not_read_is_refused_by_its_cause(bed, encoding, line_end):
    bim = bed(["1", "2"], line_end=line_end).with_suffix(".bim")
    bim.write_bytes(bim.read_bytes().decode().encode(encoding))
    with pytest.raises(InputError, match="UTF-16, or its lines end in a bare CR"):
        jaxpop.read(bim)


@pytest.mark.parametrize("detail", list(Detail))
@pytest.mark.parametrize("line", ["1\tv\t0\t2\tG", "1\tv\t7\t0\t2\tG\tA", "1  v 0 2 G"])
def test_a_line_of_the_wrong_length_is_refused_at_any_detail(bed, detail, line):
    bim = bed(["1", "1"]).with_suffix(".bim")
    bim.write_text(f"1\tv\t0\t1\tG\tA\n{line}\n")
    [chunk] = jaxpop.read(bim).source.with_detail(detail).chunks(100)
    with pytest.raises(InputError, match=r"line 2: there are [57] fields"):
        chunk.load()


@pytest.mark.parametrize("detail", list(Detail))
@pytest.mark.parametrize(
    "text",
    [
        "1 a 0 1 G A\n1 v 0 2 G \n1 v 0 3 G A\n",
        "1 a 0 1 G A\n1 v 0 2 G\n1 v 7 0 3 G A\n",
        "1 a 0 1 G A\n1 v 0 2 G\n1 v 7 0 3 G A\n".replace(" ", "\t"),
        "#CHROM POS ID REF ALT QUAL\n1 2 A G .\n1 3 c x A G .\n".replace(" ", "\t"),
    ],
)
def test_nothing_makes_up_for_a_short_line(tmp_path, detail, text):
    (path := tmp_path / "variants").write_text(text)
    [(_, lines)] = variant_file.VariantFile.open(path).runs(100)
    with pytest.raises(InputError, match="line 2: there are 5 fields"):
        lines.read(detail)


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n"])
def test_a_last_field_that_is_not_needed_may_be_empty(tmp_path, line_end):
    text = b"#CHROM POS ID REF ALT INFO\n1 2 a A G \n1 3 b A G .\n".replace(b" ", b"\t")
    (path := tmp_path / "set.pvar").write_bytes(text.replace(b"\n", line_end))
    [(_, lines)] = variant_file.VariantFile.open(path).runs(100)
    assert lines.read(Detail.NAMES).rows() == [("a", "1", 2), ("b", "1", 3)]


@pytest.mark.parametrize("detail", list(Detail))
def test_single_spaces_are_not_left_to_the_slow_parser(bed, monkeypatch, detail):
    def loci(separator):
        [chunk] = jaxpop.read(bed(["1", "2"], separator)).source.with_detail(detail).chunks(100)
        return chunk.load().loci

    monkeypatch.delattr(variant_file.Lines, "_parse_line_by_line")
    assert loci(" ").equals(loci("\t"))


@pytest.mark.parametrize("piece", [7, 14, 15, 16, 100])
def test_a_bim_is_scanned_alike_in_pieces_of_any_size(bed, monkeypatch, piece):
    path = bed(["1"] * 300 + ["scaffold"] + ["X"] * 300).with_suffix(".bim")
    lengths = [len(line) for line in path.read_bytes().splitlines(keepends=True)]
    starts = np.cumsum([0, *lengths])
    monkeypatch.setattr(line_index, "_SCAN_BYTES", piece)
    variants = variant_file.VariantFile.open(path)
    assert (variants.count, variants.chrom_starts) == (601, {"1", "scaffold", "X"})
    assert variants.marks.tolist() == [*starts[::256], starts[-1] - 1]


@pytest.mark.parametrize("unnamed", [0, 499])
def test_names_alone_still_serve_unnamed_variants_regions_and_x(bed, unnamed):
    path = bed(["1"] * 500)
    bim = path.with_suffix(".bim")
    bim.write_text(bim.read_text().replace(f"\tv{unnamed}\t", "\t.\t"))
    names = [f"1:{n + 1}" if n == unnamed else f"v{n}" for n in range(500)]
    assert jaxpop.hwe(path, test="probability").samples["locus"].to_list() == names
    part = jaxpop.read(bed(["1"] * 9)).filter(region="1:3-4")
    assert jaxpop.hwe(part, test="probability").samples["locus"].to_list() == ["v2", "v3"]
    assert jaxpop.hwe(bed(["1", "X"]), test="probability").samples["n"].to_list() == [3, 1]


@pytest.mark.parametrize("line", ["1 v1\t0\t3\tG\tA\t", "\t1\tv1\t0\t3\tG A", "1\tv1\t0\tx\tG\tA"])
def test_names_alone_are_never_taken_from_the_wrong_field(bed, line):
    bim = bed(["1", "1"]).with_suffix(".bim")
    bim.write_text(f"1\tv0\t0\t1\tG\tA\n{line}\n")
    [chunk] = jaxpop.read(bim).source.with_detail(Detail.NAMES).chunks(100)
    if "x" in line:
        with pytest.raises(InputError, match="line 2: the position 'x'"):
            chunk.load()
    else:
        assert chunk.load().loci["locus"].to_list() == ["v0", "v1"]


def test_a_fam_that_lost_its_last_samples_is_refused(bed):
    path = bed(["1"] * 3)
    path.with_suffix(".fam").write_text("f a 0 0 1 -9\n")
    with pytest.raises(InputError, match="more samples"):
        jaxpop.read(path).to_arrays()


def test_damage_gives_a_result_or_our_own_error(bed):
    rng, refused = np.random.default_rng(0), 0
    for ending in [".bim", ".fam", ".bed"] * 50:
        path = bed(["1", "23", "X"])
        damaged = bytearray(path.with_suffix(ending).read_bytes())
        i, j = rng.integers(0, len(damaged), 2)
        damaged[i], damaged[j] = damaged[j], damaged[i]
        del damaged[i : i + rng.choice([0, 1, 9, 999])]
        path.with_suffix(ending).write_bytes(damaged)
        try:
            jaxpop.read(path).to_arrays()
        except InputError:
            refused += 1
    assert refused > 50


@pytest.fixture
def pgen(tmp_path):
    genotypes, pops = random_genotypes(0, n_loci=40, n_samples=21)
    counts = np.maximum(genotypes.max((1, 2)) + 1, 2)
    path = tmp_path / "set.pgen"
    with pgenlib.PgenWriter(bytes(path), 21, 40, allele_ct_limit=4) as writer:
        for calls, count in zip(genotypes, counts, strict=True):
            writer.append_alleles(
                np.where(calls < 0, -9, calls).astype(np.int32).ravel(), allele_ct=count
            )
    variants = (f"1\t{n + 1}\t.\tA\t{','.join('CGT'[: k - 1])}\n" for n, k in enumerate(counts))
    path.with_suffix(".pvar").write_text("##x\n#CHROM\tPOS\tID\tREF\tALT\n" + "".join(variants))
    samples = (f"s{n}\tNA\tp{pop}\n" for n, pop in enumerate(pops))
    path.with_suffix(".psam").write_text("#IID\tSEX\tPopulation\n" + "".join(samples))
    return path, genotypes, pops


def test_a_pgen_with_many_alleles_and_its_own_populations(pgen):
    path, genotypes, pops = pgen
    data = jaxpop.read(path)
    assert_array_equal(np.sort(data.to_arrays()[1]), np.sort(genotypes))
    expected = jaxpop.fstats(jaxpop.Dataset.from_arrays(genotypes, pops)).theta
    assert jaxpop.fstats(data, runtime=Runtime(block_size=7)).theta == pytest.approx(expected)


def test_a_truncated_pgen_is_refused(pgen):
    path = pgen[0]
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="truncated"):
        jaxpop.read(path).to_arrays()


def test_one_file_a_chromosome_is_one_data_set(tmp_path):
    genotypes, pops = random_genotypes(1, n_loci=30, n_alleles=2)
    places = {"chrom": np.repeat(["1", "2", "3"], 10), "pos": np.arange(1, 31)}
    whole = jaxpop.Dataset.from_arrays(genotypes, pops, **places)
    for chrom in "123":
        jaxpop.write(whole.filter(region=chrom), tmp_path / f"chr{chrom}.bed")
    parts = jaxpop.read(sorted(tmp_path.glob("*.bed")))
    assert jaxpop.fstats(parts).theta == pytest.approx(jaxpop.fstats(whole).theta)


def test_large_blocks_of_a_bed_are_counted_as_small_ones_are(tmp_path):
    genes, pops = random_genotypes(0, 8_300, 1_030, 3, n_alleles=2)
    jaxpop.write(jaxpop.Dataset.from_arrays(genes, pops), tmp_path / "set.bed")
    data = jaxpop.read(tmp_path / "set.bed")
    large, small = (
        jaxpop.hwe(data, test="probability", runtime=Runtime(block_size=size)).samples
        for size in (4_096, 1_000)
    )
    assert large.equals(small)
    assert large["n"].sum() == (genes >= 0).all(-1).sum()


def test_the_encoding_of_a_fam_can_be_named(bed):
    fam = bed(["1"]).with_suffix(".fam")
    fam.write_bytes(fam.read_text().replace("001", "Ян").encode("koi8-r"))
    assert any("--encoding" in note for note in jaxpop.read(fam).notes)
    assert jaxpop.read(fam, encoding="koi8-r").samples == ("000", "Ян", "002", "003")


def test_chromosomes_are_numbered_over_all_the_files(bed):
    paths = []
    for chrom in ("23", "29"):
        for old in list(bed([chrom]).parent.glob("set.1.*")):
            new = old.rename(old.with_name(f"c{chrom}{old.suffix}"))
        paths.append(new)
    assert jaxpop.read(paths[0]).to_arrays()[1].tolist() == [MALES_HAPLOID]
    data = jaxpop.read(paths)
    assert data.to_arrays()[1].tolist() == [DIPLOID] * 2
    assert ["as an autosome" in note for note in data.assumptions] == [True]
    assert jaxpop.hwe(paths, test="probability").samples["n"].to_list() == [3, 3]


@pytest.mark.parametrize("chrom", ["1", "X"])
def test_unknown_sex_is_pointed_out_where_it_matters(bed, chrom):
    fam = bed([chrom]).with_suffix(".fam")
    assert not jaxpop.read(fam).assumptions
    fam.write_text(fam.read_text().replace(" 1 -9", " 0 -9"))
    notes = jaxpop.read(fam).assumptions
    assert ["diploid on X: 2." in note for note in notes] == [True] * (chrom == "X")


def test_a_region_that_holds_nothing_is_named(bed):
    data = jaxpop.read(bed(["1", "2", "3"])).filter(region=["1", "chr2", "3:1-9", "3:50-"])
    notes = jaxpop.hwe(data, test="probability", runtime=Runtime(block_size=1)).notes
    assert any("hold no locus: 'chr2', '3:50-'." in note for note in notes)
