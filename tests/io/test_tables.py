"""Plain tables and workbooks."""

import datetime
import io
import random
import zipfile

import openpyxl
import pytest

import jaxpop
from jaxpop.io.text import workbook
from tests.io import snails
from tests.io.snails import CALLS, LOCI, calls_of, lines, loci_of, pops_of, read, refusal


@pytest.mark.parametrize(
    "rows",
    [
        *(
            snails.table(pattern)
            for pattern in ["{}|{}", "{}:{}", "{} / {}", "{}.0/{}.0", "{1}/{0}"]
        ),
        *(
            snails.table(missing=m)
            for m in ["", "-9", "?", "./.", "0/0", "0", "NA/NA", "-9/-9", "120/."]
        ),
        *(snails.table("{}{:03}", missing) for missing in ["", "0", "000000", "-9"]),
        snails.table("{}{:03}.0"),
        [[f"{c:.2E}" if type(c) is int else c for c in row] for row in snails.two_columns()],
        *(
            snails.two_columns(e)
            for e in [("", ""), ("", None), ("a", "b"), ("", ".1"), (".1", ".2")]
        ),
        *(snails.two_columns(missing=missing) for missing in ["", "0", "-9", "?", "\u22129"]),
        [
            [f"{cell}.0" if type(cell) is int else cell for cell in row]
            for row in snails.two_columns()
        ],
        [["# Exported today, by hand"], ["Sample report"], *snails.table()],
        [["Sample ID", "Population", *LOCI], *snails.table()[1:]],
        [["snail", "pond", *LOCI], *snails.table()[1:]],
        [["", "pop", *LOCI], *snails.table()[1:]],
        [["pop", *LOCI], *snails.table()[1:]],
        [[*row[2:], *row[:2]] for row in snails.table()],
        [
            [*row, "Remarks" if n == 0 else "seen, n/a"[: 4 + n % 2 * 5].replace(",", "")]
            for n, row in enumerate(snails.table())
        ],
        [
            [*row, "Sampled on" if n == 0 else f"2024-05-0{n}"]
            for n, row in enumerate(snails.table())
        ],
        [
            [*row[:2], "Lat" if n == 0 else 43 + n / 7, *row[2:]]
            for n, row in enumerate(snails.two_columns())
        ],
        [["sep=,"], *snails.table()],
    ],
)
def test_forms_of_the_same_table(tmp_path, rows):
    data = read(tmp_path, lines(rows, ","))
    assert (data.format, data.samples, pops_of(data)) == ("table", snails.SAMPLES, snails.POPS)
    assert (loci_of(data), calls_of(data)) == (LOCI, CALLS)


@pytest.mark.parametrize(
    ("cells", "options", "calls"),
    [
        (["AG", "GG", "NN", "--", "ag"], {}, ["AG", "GG", None, None, "AG"]),
        (["A/G", "G/G", "N/N", "-/-", "0/0"], {}, ["AG", "GG", None, None, None]),
        (["0", "1", "2", "NA", "-9", "1.0"], {}, ["00", "01", "11", None, None, "01"]),
        (["0", "1", "2", "9"], {"missing": "9"}, ["00", "01", "11", None]),
        (["0/0", "0/1", "1|1", "./."], {}, ["00", "01", "11", None]),
        (["0/0", "1/1"], {}, ["00", "11"]),
        (["0/0", "0/2", "1/2"], {}, ["00", "02", "12"]),
        (["0/0", "1/1", "1/2"], {}, [None, "11", "12"]),
        (["0/0", "1/1", "2/2"], {"zero": "missing"}, [None, "11", "22"]),
        (["0/0", "1/2", "NA"], {"zero": "allele"}, ["00", "12", None]),
        (["1/1", "1/2", "2", "1/2/2/2"], {}, ["11", "12", "2", None]),
        (["1/2", "2"], {"single_alleles": "homozygous"}, ["12", "22"]),
        (["0102", "0202", "0000"], {}, ["12", "22", None]),
        (["102", "202", "0"], {}, ["12", "22", None]),
        (["1002", "2002"], {"allele_digits": 3}, ["12", "22"]),
        (["0", "1", "1"], {"coding": "haploid"}, ["0", "1", "1"]),
        (["0", "1", "1"], {"coding": "dosage"}, ["00", "01", "01"]),
    ],
)
def test_codings(tmp_path, cells, options, calls):
    text = lines([["id", "La"], *([f"i{n}", cell] for n, cell in enumerate(cells))], ",")
    assert calls_of(read(tmp_path, text, **options)) == [[call and tuple(call)] for call in calls]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1/1", "1/2", "2-Jan"], "line 4: '2-Jan' at locus 'La' is a date"),
        (["Jan-02", "Feb-02", "1/1"], "line 2: 'Jan-02' at locus 'La' is a date"),
        (["01/02/2024", "02/02/2024"], "'01/02/2024' at locus 'La' is a date"),
        (["1/1", "1/2", "45293"], "day number of a date"),
        (["1/1", "1/2", "failed"], "line 4: 'failed' at locus 'La' is not a genotype"),
        (["1/2", "1/2", "2"], "--single-alleles"),
        (["0/0", "1/1", "2/2"], "--zero allele or --zero missing"),
        (["0/0", "1/2", "NA"], "--zero allele or --zero missing"),
        (["0", "1", "1"], "dominant markers"),
        (["0", "1", "2", "3"], "'3' at locus 'La' is not a dosage"),
        (["0", "1", "2", "0.7"], "'0.7' at locus 'La' is not a dosage"),
        (["1002", "2002"], "--allele-digits"),
        (["120", "124"], "--coding"),
        (["102", "104", "106"], "--coding"),
        (["AG", "GG", "AX"], "'AX' at locus 'La' is not two letters"),
    ],
)
def test_cells_that_are_refused(tmp_path, cells, message):
    text = lines([["id", "La"], *([f"i{n}", cell] for n, cell in enumerate(cells))], ",")
    assert message in refusal(tmp_path, text)


def test_zero_beside_fragment_lengths_and_an_untyped_locus(tmp_path):
    data = read(tmp_path, "id,rs1,sat,none\na,0/0,0/0,\nb,0/1,120/124,NA\n")
    assert calls_of(data) == [[("0", "0"), None, None], [("0", "1"), ("120", "124"), None]]


def test_a_column_that_may_be_a_label_or_a_locus(tmp_path):
    rows = [[f"i{n}", 1 + n // 6, n % 3, n % 2 * 2] for n in range(12)]
    text = lines([["id", "shore", "rs1", "rs2"], *rows], ",")
    assert "'shore' could be a label or a locus" in refusal(tmp_path, text)
    by_shore = read(tmp_path, text, pop_column="Shore")
    assert (by_shore.populations, loci_of(by_shore)) == (("1", "2"), ["rs1", "rs2"])
    assert loci_of(read(tmp_path, text, label_columns=["shore"])) == ["rs1", "rs2"]
    assert loci_of(read(tmp_path, text, first_locus="shore")) == ["shore", "rs1", "rs2"]


def test_a_column_between_loci_is_not_dropped(tmp_path):
    text = "id,La,mt,Lb\na,1/1,7,1/2\nb,1/2,8,2/2\n"
    assert "'mt' could be a label or a locus" in refusal(tmp_path, text)
    assert calls_of(read(tmp_path, text, first_locus=2, single_alleles="haploid"))[0][1] == ("7",)


def test_numbered_snps_are_not_pairs_of_columns(tmp_path):
    text = "id,{},{}\na,0,2\nb,1,1\nc,2,0\n"
    assert loci_of(read(tmp_path, text.format("snp1", "snp2"))) == ["snp1", "snp2"]
    assert "dosages, or two for each locus" in refusal(tmp_path, text.format("snp_1", "snp_2"))


@pytest.mark.parametrize("first", ["id", "snail"])
def test_loci_that_are_named_by_numbers(tmp_path, first):
    data = read(tmp_path, f"{first},1,2,3,4,5\n" + "".join(f"{n},0,1,2,2,0\n" for n in "abcd"))
    assert (data.format, loci_of(data), data.samples) == ("table", list("12345"), tuple("abcd"))


def test_one_mistyped_column_is_not_dropped(tmp_path):
    rows = snails.two_columns()
    rows[0][3] = "Lq_2"
    assert "could be a label or a locus" in refusal(tmp_path, lines(rows, ","))
    rows = snails.two_columns()
    rows[0][-1] = "Lq_2"
    assert "could be a label or a locus" in refusal(tmp_path, lines(rows, ","))


def test_tables_of_other_shapes(tmp_path):
    assert "rows are loci" in refusal(tmp_path, "id,marker,a,b\n1,La,1/1,1/2\n2,Lb,1/1,1/1\n")
    assert "no header" in refusal(tmp_path, lines(snails.table()[1:], ","))
    assert "no header" in refusal(tmp_path, "a 0 1 2 2\nb 1 1 0 2\nc 2 0 1 0\n")
    assert "no header" in refusal(
        tmp_path, lines(row[:-1] for row in snails.table("{}{:03}", 0)[1:])
    )
    assert "no individual" in refusal(tmp_path, "id,pop,La\n")
    assert "line 3: there are 2 cells, not 3" in refusal(tmp_path, "id,La,Lb\na,1/1,1/2\nb,1/1\n")


def test_nested_levels(reference):
    data = jaxpop.read(reference / "gtrunchier" / "gtrunchier.csv", levels=["locality", "patch"])
    assert (len(data.samples), len(data.populations), len(loci_of(data))) == (370, 29, 6)
    assert len({locality for locality, _ in data.pop_paths}) == 6


def _book(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize("rows", [snails.genalex(), snails.table(), snails.two_columns(missing="")])
def test_workbooks_of_several_sheets(tmp_path, rows):
    sites = [["site", "lat", "n"], ["Nîmes", 43.8, 3], ["Sud", 43.1, 3]]
    raw = _book(
        about=[["Read me"]], sites=sites, data=[[], *(["", *row] for row in rows)], empty=[]
    )
    data = read(tmp_path, raw)
    assert (data.samples, pops_of(data), calls_of(data)) == (snails.SAMPLES, snails.POPS, CALLS)
    assert "Of 4 sheets, 'data' was read" in data.notes[0]
    assert "Did you mean 'data'" in refusal(tmp_path, raw, sheet="date")


def test_a_chosen_sheet_and_a_date_cell(tmp_path):
    dated = snails.table()
    dated[2][3] = datetime.datetime(2024, 1, 2)
    raw = _book(first=snails.table(), second=dated)
    assert "line 3: '2024-01-02' at locus 'Lb' is a date" in refusal(tmp_path, raw, sheet="second")


def test_workbook_limits(tmp_path, monkeypatch):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1048576"] = "id", "stray"
    book.save(file)
    assert "spans 1,048,576 rows and 16,384 columns" in refusal(tmp_path, file.getvalue())
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1000)
    assert "unpacks to" in refusal(tmp_path, _book(data=snails.table()))


def test_damaged_workbooks_give_a_result_or_a_message(tmp_path):
    raw, draw, refused = _book(data=snails.genalex()), random.Random(0), 0
    assert "cannot be read" in refusal(tmp_path, raw[:-40])
    with zipfile.ZipFile(io.BytesIO(raw)) as whole:
        members = {name: whole.read(name) for name in whole.namelist()}
    for attempt in range(120):
        name = draw.choice(["xl/worksheets/sheet1.xml", "xl/workbook.xml"])
        at = draw.randrange(len(raw) if attempt % 2 else len(members[name]))
        with zipfile.ZipFile(file := io.BytesIO(), "w") as damaged:
            for member, text in members.items():
                damaged.writestr(member, text[:at] + text[at + 3 :] if member == name else text)
        try:
            read(tmp_path, raw[:at] + b"\xff" + raw[at + 1 :] if attempt % 2 else file.getvalue())
        except jaxpop.InputError:
            refused += 1
    assert refused > 20
