"""Every writer: what is written reads back unchanged, or is refused by name."""

import gzip
import random
import re

import numpy as np
import pytest
from Bio.PopGen import GenePop
from cyvcf2 import VCF

import jaxpop
from jaxpop import Dataset
from jaxpop.io.writers import job
from tests.io import snails
from tests.io.snails import calls_of, loci_of, pops_of

ENDINGS = ["gen", "gen.gz", "dat", "str", "vcf", "vcf.gz", "bed", "csv", "tsv"]


def _random_data(seed, ending):
    draw = np.random.default_rng(seed)
    n_loci, n_samples = draw.integers(1, 9), draw.integers(1, 14)
    most = 2 if ending == "bed" else draw.choice([2, 4, 30])
    codes = draw.integers(0, most, (n_loci, n_samples, 2)) * draw.choice([1, 7]) + draw.choice(
        [0, 1, 95]
    )
    codes[draw.random(codes.shape[:2]) < draw.choice([0, 0.3])] = -1
    codes[draw.random(n_loci) < 0.1] = -1
    if ending[:3] in ("gen", "vcf", "csv", "tsv"):
        haploid = draw.random((n_loci, 1 if ending[:3] == "gen" else n_samples)) < draw.choice(
            [0, 0.3]
        )
        codes[..., 1][haploid & (codes[..., 0] >= 0)] = -2
    pops = {
        "coast": draw.choice(["é", "NA"], n_samples),
        "pond": draw.choice(["01", "1", "=a b", "-9"], n_samples),
    }
    levels = [None, pops["pond"], pops][draw.integers(3)]
    samples = [draw.choice(["", "0", "-", "@é"]) + str(n + 1) for n in range(n_samples)]
    return Dataset.from_arrays(codes, levels, samples=samples)


def _pattern(data, names):
    """Each named sample's population and calls, with alleles numbered as they first appear."""
    rows = [data.samples.index(name) for name in names]
    genes = data.to_arrays()[1][:, rows]
    numbered = []
    for locus in np.sort(genes).reshape(len(genes), -1).tolist():
        seen = {-2: -2, -1: -1}
        numbered.append([seen.setdefault(gene, len(seen)) for gene in locus])
    return [pops_of(data)[row] for row in rows], loci_of(data), numbered


@pytest.mark.parametrize("ending", ENDINGS)
def test_write_then_read(tmp_path, ending):
    for seed in range(40):
        data = _random_data(seed, ending)
        jaxpop.write(data, tmp_path / f"x.{ending}")
        back = jaxpop.read(tmp_path / f"x.{ending}")
        names = back.samples if ending == "dat" else data.samples
        assert sorted(back.samples) == sorted(names)
        assert _pattern(back, names) == _pattern(data, data.samples), seed


def _odd_names(draw, count):
    words = [
        "pop",
        "id",
        "NA",
        "x",
        *("".join(draw.choices("aN A1é,;\"'#=-/:|?.", k=k)) for k in [1, 2, 3] * 2),
    ]
    return draw.sample(sorted({word.strip() or "p" for word in words}), count)


@pytest.mark.parametrize("rounds", [30, pytest.param(1000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("ending", ["gen", "dat", "str", "vcf", "bed", "csv"])
def test_odd_names_are_kept_or_refused(tmp_path, ending, rounds):
    draw, path = random.Random(0), tmp_path / f"x.{ending}"
    for _ in range(rounds):
        samples, pops, loci = (_odd_names(draw, count) for count in (3, 3, 2))
        data = Dataset.from_arrays(
            np.array([[0, 1, 2], [1, 1, -1]]), pops, samples=samples, loci=loci
        )
        try:
            jaxpop.write(data, path)
        except jaxpop.InputError as error:
            assert "--rename" in error.remedy
            jaxpop.write(data, path, rename=True)
            assert pops_of(jaxpop.read(path)) == pops
        else:
            back = jaxpop.read(path)
            assert _pattern(back, back.samples if ending == "dat" else samples) == _pattern(
                data, samples
            )


@pytest.mark.parametrize("ending", ["gen", "dat", "str", "csv"])
def test_fragment_lengths_keep_their_names(tmp_path, ending):
    jaxpop.write(snails.read(tmp_path, snails.lines(snails.table(), ",")), tmp_path / f"x.{ending}")
    assert calls_of(jaxpop.read(tmp_path / f"x.{ending}")) == snails.CALLS


def test_other_parsers_agree(tmp_path):
    data = snails.read(tmp_path, snails.lines(snails.table(), ","))
    with jaxpop.write(data, tmp_path / "x.gen").files[0].open(encoding="utf-8") as file:
        record = GenePop.read(file)
    expected = [[call or (None, None) for call in calls] for _, _, calls in snails.ROWS]
    assert [calls for pop in record.populations for _, calls in pop] == expected
    for variant, calls in zip(
        VCF(jaxpop.write(data, tmp_path / "x.vcf.gz").files[0]),
        zip(*expected, strict=True),
        strict=True,
    ):
        names = [*map(int, variant.INFO["NAMES"].split(",")), None]
        assert tuple((names[a], names[b]) for a, b, _ in variant.genotypes) == calls


def test_a_bed_is_written_as_plink_wrote_it(reference, tmp_path):
    folder = reference / "scrubjay"
    jaxpop.write(jaxpop.read(folder / "scrubjay.vcf.gz"), tmp_path / "x.bed")
    for ending in ("bed", "bim", "fam"):
        assert (tmp_path / f"x.{ending}").read_bytes() == (
            folder / f"scrubjay.{ending}"
        ).read_bytes()


@pytest.mark.parametrize("ending", ["vcf", "vcf.gz", "csv"])
@pytest.mark.parametrize(
    "name", ["vcf_edge_cases/vcf_edge_cases.vcf", "pinfestans/pinfestans.vcf.gz"]
)
def test_real_variants_read_back(reference, tmp_path, name, ending):
    data = jaxpop.read(reference / name, pops=(reference / name).with_name("populations.tsv"))
    jaxpop.write(data, tmp_path / f"x.{ending}")
    assert snails.content(jaxpop.read(tmp_path / f"x.{ending}"))[1:] == snails.content(data)[1:]


@pytest.mark.parametrize("ending", ["vcf", "vcf.gz", "bed"])
def test_blocks_and_filters(tmp_path, monkeypatch, ending):
    monkeypatch.setattr(job, "_CALLS_PER_BLOCK", 15)
    dosages = np.random.default_rng(0).integers(-1, 3, (20, 5))
    chrom = [f"c{n // 5}" for n in range(20)]
    data = Dataset.from_arrays(dosages, list("aabbb"), chrom=chrom, pos=np.arange(20) + 1)
    data = data.filter(exclude_samples=["sample2"], region=["c0", "c3"])
    path = jaxpop.write(data, tmp_path / f"x.{ending}").files[0]
    back = jaxpop.read(path)
    assert (back.to_arrays()[1] == data.to_arrays()[1]).all()
    assert back.to_arrays()[0]["chrom", "pos"].equals(data.to_arrays()[0]["chrom", "pos"])
    if ending != "bed":
        raw = gzip.decompress(path.read_bytes()) if ending == "vcf.gz" else path.read_bytes()
        assert re.findall(rb"##contig=<ID=(\w+)>", raw) == [b"c0", b"c3"]


def test_sex_chromosomes_in_a_bed(tmp_path):
    genes = np.array([[[0, 1], [1, -2]], [[-1, -1], [0, -2]], [[1, -2], [0, -2]]])
    data = Dataset.from_arrays(genes, chrom=["X", "Y", "MT"], pos=[1, 1, 1])
    with pytest.raises(jaxpop.InputError, match="ploidy of calls at locus 'locus1'"):
        jaxpop.write(data, tmp_path / "x.bed")
    jaxpop.write(data.with_labels({"sex": ["F", "M"]}).group_by(), tmp_path / "x.bed")
    assert (jaxpop.read(tmp_path / "x.bed").to_arrays()[1] == genes).all()


RICH = np.arange(1, 1001).reshape(1, 500, 2)


@pytest.mark.parametrize(
    ("name", "genes", "message"),
    [
        ("x.bed", [[[1, 2], [3, 3]]], "locus 'locus1' has 3 alleles, and a .bed holds two"),
        ("x.bed", [[[1], [2]]], "ploidy"),
        ("x.bed.gz", [[0, 1]], "cannot be compressed"),
        ("x.dat", [[[1], [2]]], "haploid calls at 'locus1'"),
        ("x.gen", [[[1, -2], [1, 2]]], "'locus1' has haploid and diploid calls"),
        ("x.gen", RICH, "1,000 alleles, and Genepop holds 999"),
        ("x.txt", [[0, 1]], "does not tell which format"),
        ("x.xlsx", [[0, 1]], "read but not written"),
    ],
)
def test_refusals_leave_nothing(tmp_path, name, genes, message):
    with pytest.raises(jaxpop.InputError, match=message):
        jaxpop.write(Dataset.from_arrays(np.array(genes)), tmp_path / "new" / name)
    assert not list(tmp_path.iterdir())


def test_structure_takes_haploids_and_rich_loci(tmp_path):
    jaxpop.write(Dataset.from_arrays(np.array([[[1], [2]], [[3], [3]]])), tmp_path / "x.str")
    assert calls_of(jaxpop.read(tmp_path / "x.str", coding="haploid")) == [
        [("1",), ("3",)],
        [("2",), ("3",)],
    ]
    jaxpop.write(Dataset.from_arrays(RICH), tmp_path / "x.str")
    assert (jaxpop.read(tmp_path / "x.str").to_arrays()[1] == RICH - 1).all()


def test_a_stale_table_of_populations_is_never_used(tmp_path):
    data = Dataset.from_arrays(np.array([[0, 1, 2]]), ["a", "a", "b"])
    path, _ = jaxpop.write(data, tmp_path / "x.gen").files
    path.write_text(path.read_text().replace("sample2", "Pop\nsample2"))
    edited = jaxpop.read(path)
    assert len(edited.populations) == 3
    assert "is ignored" in edited.notes[0]
    jaxpop.write(data, tmp_path / "x.vcf")
    jaxpop.write(data.group_by(), tmp_path / "x.vcf")
    assert jaxpop.read(tmp_path / "x.vcf").levels == ()


def test_convert_command(cli, tmp_path):
    (tmp_path / "in.csv").write_text("id,pop,La\nn 1,A,1/2\nn2,B,2/2\n")
    status, _, error = cli("convert", "in.csv", "out.str")
    assert status == 2 and "STRUCTURE cannot hold the sample name 'n 1'" in error
    status, printed, _ = cli("convert", "in.csv", "out.txt", "--to", "structure", "--rename")
    assert status == 0 and "Wrote 2 samples to out.txt, out.txt.pops.tsv" in printed
    assert jaxpop.read("out.txt").samples == ("n_1", "n2")
    status, _, error = cli("convert", "in.csv", "./in.csv")
    assert status == 2 and "input would be overwritten" in error
