"""`jaxpop mating`."""

import json
from pathlib import Path

import pytest
from polars.testing import assert_frame_equal

import jaxpop
from jaxpop.io.families import write_families
from tests.analysis.test_mating import small
from tests.tables import read_tsv

TABLES = ("families", "frequencies", "loci", "mothers", "offspring")


@pytest.fixture
def families(tmp_path):
    """The same plants in seeds.csv, and in seeds.vcf with mothers.tsv."""
    seeds, names = small(), [f"m{n}" for n in range(16)]
    families = jaxpop.Families.from_arrays(*seeds[:2], loci="abc", families=names)
    write_families(families, tmp_path / "seeds.csv")
    plants = [*seeds.offspring.reshape(-1, 3, 2), *seeds.mothers[::2]]
    fixed = "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT"
    rows = [[*fixed.split(), *families.samples, *names[::2]]] + [
        ["1", f"{i + 1}00", locus, *"AC...", "GT", *("{}/{}".format(*x[i]) for x in plants)]
        for i, locus in enumerate("abc")
    ]
    header = '##fileformat=VCFv4.2\n##FORMAT=<ID=GT,Number=1,Type=String,Description="">\n'
    (tmp_path / "seeds.vcf").write_text(header + "".join("\t".join(row) + "\n" for row in rows))
    listing = "".join(f"{seed}\t{seed.partition('_')[0]}\n" for seed in families.samples)
    (tmp_path / "mothers.tsv").write_text("offspring\tmother\n" + listing)
    return families


def test_both_layouts_give_what_the_library_returns(cli, families):
    expected = jaxpop.mating(families, error_rate=0.01, pollen="shared", maternal_f=0.2)
    options = "--error-rate", 0.01, "--pollen", "shared", "--maternal-f", 0.2, "--out", "out"
    for source in (["seeds.csv"], ["seeds.vcf", "--mothers", "mothers.tsv"]):
        status, out, _ = cli("mating", *source, *options)
        assert status == 0
        assert "From 96 offspring of 16 mothers, the outcrossing rate t is" in out
        written = read_tsv(Path("out/mating.tsv"))
        assert_frame_equal(written, expected.estimates, check_dtypes=False, abs_tol=1e-6)
    files = {path.name for path in Path("out").iterdir()}
    assert files == {"mating.tsv", "report.html", "run.json", *(f"mating_{x}.tsv" for x in TABLES)}
    assert json.loads(Path("out/run.json").read_text())["options"]["maternal_f"] == 0.2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("absent.csv",), "absent.csv"),
        (("seeds.vcf",), "--mothers"),
        (("seeds.vcf", "--mothers", "absent.tsv"), "absent.tsv"),
        (("seeds.vcf", "--mothers", "mothers.tsv", "--endosperm", "all"), "order of their alleles"),
        (("seeds.csv", "--maternal-f", "-0.2"), "from 0 to 1"),
        (("seeds.csv", "--maternal-f", "fre"), "Did you mean 'free'"),
        (("seeds.csv", "--error-rate", "5"), "from 0 to 0.4"),
        (("seeds.csv", "--pollen", "same"), "shared"),
        (("seeds.csv", "--recessive", "a=1,b"), "LOCUS=ALLELE"),
        (("seeds.csv", "--recessive", "a=9"), "no allele of a named '9'"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(cli, families, arguments, message):
    status, _, errors = cli("mating", *arguments, "--out", "out")
    assert status == 2
    assert message in errors
    assert not list(Path().glob("out/*"))
