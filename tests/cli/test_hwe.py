"""`jaxpop hwe` and `jaxpop power`."""

import json
from pathlib import Path

import pytest
from polars.testing import assert_frame_equal

import jaxpop
from tests.tables import read_tsv

POWER = ("power", "--freqs", "1/4,3/4")


@pytest.fixture
def genotypes(tmp_path):
    path = tmp_path / "two.gen"
    pop = "Pop\n" + "{0}, 0101 0102\n{0}, 0202 0303\n{0}, 0102 0103\n{0}, 0101 0000\n"
    path.write_text("title\na\nb\n" + pop.format("north") + pop.format("south"))
    return path


def test_hwe_writes_what_the_library_returns(cli, genotypes):
    status, out, _ = cli("hwe", genotypes, "--mid-p", "--adjust", "holm", "--out", "out")
    assert status == 0
    assert "Of 4 polymorphic samples" in " ".join(out.split())
    expected = jaxpop.hwe(genotypes, mid_p=True, adjust="holm")
    assert_frame_equal(read_tsv(Path("out/hwe.tsv")), expected.samples)
    assert_frame_equal(read_tsv(Path("out/hwe_multisample.tsv")), expected.multisample)
    assert json.loads(Path("out/run.json").read_text())["options"]["mid_p"] is True


def test_power_writes_its_table(cli):
    status, out, _ = cli(*POWER, "--f", "1/2", "--individuals", 20, "--out", "out")
    assert status == 0
    assert "47.1%" in out
    table = read_tsv(Path("out/power.tsv"))
    assert table.filter(test="g")["power"][0] == pytest.approx(0.4068, abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("hwe", "two.gen", "--test", "defecit"), "Did you mean 'deficit'"),
        (("hwe", "two.gen", "--test", ","), "no test is named"),
        (("hwe", "two.gen", "--precision", "0"), "--precision"),
        (("hwe", "two.gen", "--adjust", "sidak"), "holm, bh"),
        ((*POWER, "--individuals", "9"), "--f and --f-ij"),
        ((*POWER, "--f", "0.1"), "--individuals and --power"),
        ((*POWER, "--f", "-0.5", "--individuals", "9"), "at least -0.333333"),
        ((*POWER, "--f", "big", "--individuals", "9"), "--f holds 'big'"),
        ((*POWER, "--f", "0.1", "--individuals", "0"), "--individuals is 0"),
        ((*POWER, "--f", "0", "--power", "0.9"), "f is 0"),
        ((*POWER, "--f", "0.1", "--power", "90"), "--power"),
        ((*POWER, "--f-ij", "0.1,0.2", "--individuals", "9"), "f12, f13"),
        ((*POWER, "--f", "0.1", "--individuals", "9", "--loci", "2", "--test", "g"), "multisample"),
        (("power", "--freqs", "0.5,0.4", "--f", "0.1", "--individuals", "9"), "sum to 0.9"),
    ],
)
def test_bad_options_are_refused(cli, genotypes, arguments, message):
    status, _, err = cli(*arguments, "--out", "out")
    assert status == 2
    assert message in err
    assert not Path("out").exists()
