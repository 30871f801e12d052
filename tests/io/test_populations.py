"""The population file, and lists of samples."""

import numpy as np
import pytest

import jaxpop
from jaxpop.io.sample_list import read_sample_list
from tests.io import snails
from tests.io.snails import POPS, RESAVED, SAMPLES, lines, pops_of

PAIRS = [list(pair) for pair in zip(SAMPLES, POPS, strict=True)]


@pytest.fixture
def read(tmp_path):
    def with_pops(text, **options):
        (tmp_path / "pops").write_bytes(text if isinstance(text, bytes) else text.encode())
        return snails.read(tmp_path, lines(snails.genepop()), pops=tmp_path / "pops", **options)

    return with_pops


@pytest.mark.parametrize("way", RESAVED)
@pytest.mark.parametrize("header", [[], [["sample", "pop"]]])
def test_saved_again(read, header, way):
    assert pops_of(read(RESAVED[way](header + PAIRS, "\t"))) == POPS


@pytest.mark.parametrize(
    "rows",
    [
        PAIRS[::-1],
        PAIRS + PAIRS[:1],
        [["snail", "pond"], *PAIRS],
        [["pop", "id"], *(pair[::-1] for pair in PAIRS)],
        [pair[::-1] for pair in PAIRS],
        [["#FID", "IID", "POP"], *([0, *pair] for pair in PAIRS)],
        [[pair[0], *pair] for pair in PAIRS],
        [[*pair, "France"] for pair in PAIRS],
        [["id", "sex", "site"], *([name, "F", pop] for name, pop in PAIRS)],
        [["# made by hand"], *PAIRS[:2], ["# and checked"], *PAIRS[2:]],
    ],
)
def test_layouts(read, rows):
    assert pops_of(read(lines(rows, "\t"))) == POPS


def test_columns_and_levels(read):
    text = lines([["who", "coast", "pond"], *([name, "W", pop] for name, pop in PAIRS)], ",")
    assert read(text, pop_column="POND").populations == ("Nîmes", "Sud")
    assert read(text, levels=["coast", "pond"]).pop_paths == (("W", "Nîmes"), ("W", "Sud"))
    assert "'pond', since the column 'coast' has one value" in read(text).notes[1]
    with pytest.raises(jaxpop.InputError, match="Did you mean 'pond'"):
        read(text, pop_column="ponds")


@pytest.mark.parametrize("at", [0, 2])
def test_an_absent_sample_stops_the_run_even_on_line_one(read, at):
    rows = [list(pair) for pair in PAIRS]
    rows[at][0] = {0: "Jose", 2: "7"}[at]
    near = (
        f"line {at + 1}: .* '{rows[at][0]}' .did you mean '{SAMPLES[at]}'.*--allow-absent-samples"
    )
    with pytest.raises(jaxpop.InputError, match=near):
        read(lines(rows))
    data = read(lines(rows), allow_absent_samples=True)
    assert data.samples == SAMPLES[:at] + SAMPLES[at + 1 :]
    assert "that the data lack: 1" in data.notes[0]
    assert "no population: 1" in data.notes[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n2 A\ns1 A\nn2 B\n", "line 3: sample 'n2' is in both 'A' .line 1. and 'B'"),
        ("x A\ny A\n", "No listed sample is there"),
        ("n2\ns1\n", "no column of populations"),
        ("sample pop\n", "no sample is listed"),
        ("n2 Sud\ns1 Sud Est\ns2 Sud\n", "line 2: there are 3 cells"),
        ("n2 Sud Est\ns1 Sud\ns2 Sud\n", "line 2: there are 2 cells"),
    ],
)
def test_faults(read, text, message):
    with pytest.raises(jaxpop.InputError, match=message):
        read(text)


def test_a_population_that_is_named_pop(read):
    assert read("sample pop\nn2 pop\ns1 pop\n").samples == ("n2", "s1")
    assert read("n2 pop\ns1 pop\n").samples == ("n2", "s1")


def test_slips_of_typing(read):
    assert "nearly alike: 'Sud', 'sud.'" in read("n2 Sud\ns1 sud.\n").notes[0]
    with pytest.raises(jaxpop.InputError, match="did you mean 'José'"):
        read("JOSÉ alone\nn2 Sud\ns1 Sud\n")


def test_the_label_na(read):
    assert read("n2,NA\ns1,EU\ns2,SA\n").populations == ("NA", "EU", "SA")
    assert read("n2,NA\ns1,north\ns2,\n").samples == ("s1",)
    assert read("n2,NA\ns1,north\n", na_label="name").populations == ("NA", "north")
    assert read("n2,NA\ns1,EU\n", na_label="missing").populations == ("EU",)


def test_numeric_names_stay_text(tmp_path):
    (tmp_path / "pops").write_text("1 2\n2 1\n01 1\n1.0 01\n")
    data = jaxpop.Dataset.from_arrays(np.array([[0, 1, 2, 1]]), samples=["01", "1", "1.0", "2"])
    jaxpop.write(data, tmp_path / "x.vcf")
    assert pops_of(jaxpop.read(tmp_path / "x.vcf", pops=tmp_path / "pops")) == ["1", "2", "01", "1"]


def test_families_tell_repeated_plink_names_apart(tmp_path):
    jaxpop.write(jaxpop.read(np.array([[0, 1, 2]])), tmp_path / "x.bed")
    (tmp_path / "x.fam").write_text("f 1 0 0 0 -9\ng 1 0 0 0 -9\ng 2 0 0 0 -9\n")
    (tmp_path / "pops").write_text("#FID IID POP\ng 1 B\nf 1 A\ng 2 B\n")
    assert pops_of(jaxpop.read(tmp_path / "x", pops=tmp_path / "pops")) == ["A", "B", "B"]


def test_mappings_and_sequences(tmp_path):
    text = lines(snails.genepop())
    for pops in (dict(PAIRS), POPS, np.array(POPS), {"pond": POPS}):
        assert pops_of(snails.read(tmp_path, text, pops=pops)) == POPS
    assert "did you mean 's1'" in snails.refusal(tmp_path, text, pops={"n2": "A", "S1": "B"})


@pytest.mark.parametrize(
    "text",
    [
        "a\n007\nb c\n",
        "\ufeffsample\r\na\r\n007\r\n\r\nb c",
        "a,007,b c",
        "#FID\tIID\n0\ta\n0\t007\n0\tb c",
    ],
)
def test_sample_lists(tmp_path, text):
    (tmp_path / "list").write_bytes(text.encode())
    assert read_sample_list(tmp_path / "list") == ("a", "007", "b c")
