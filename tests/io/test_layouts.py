"""A table's orientation, label columns and coding: read rightly, or refused with both readings."""

import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import jaxpop
from tests.io import layouts, snails
from tests.io.layouts import LAYOUTS, copies_read, dosages
from tests.io.snails import calls_of, lines, loci_of, pops_of, read, refusal

SAVED = {
    "utf-16": lambda rows: lines(rows, "\t").encode("utf-16"),
    "marked, semicolons": lambda rows: lines(rows, ";").encode("utf-8-sig"),
    "windows": lambda rows: lines(rows, ",").replace("\n", ",\r\n\r\n").encode("cp1252"),
    "bare CR": lambda rows: lines(rows, ",").replace("\n", "\r").rstrip(),
    "quoted, spaces": lambda rows: lines([f'"{cell}"' for cell in row] for row in rows),
    "title, gzip": lambda rows: gzip.compress(lines([["Bees of 2024"], *rows], ",").encode()),
    "upper case": lambda rows: lines(rows, ",").upper(),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=4)
@given(seed=st.integers(0, 1 << 30), n_samples=st.integers(20, 31), n_loci=st.integers(30, 41))
def test_random_data_are_read_back(tmp_path, layout, seed, n_samples, n_loci):
    copies = dosages(seed, n_samples, n_loci)
    data = read(tmp_path, lines(LAYOUTS[layout](copies), ","))
    assert list(data.samples) == layouts.names(copies)[0]
    assert_array_equal(copies_read(data), copies)


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_small_tables_are_read_back_or_refused(tmp_path, layout):
    rng, n_read = np.random.default_rng(0), 0
    for seed in range(150):
        copies = dosages(seed, *rng.integers(4, 16, 2), missing=rng.choice([0, 0.2]))
        try:
            data = read(tmp_path, lines(LAYOUTS[layout](copies), ","))
        except jaxpop.InputError:
            continue
        assert_array_equal(copies_read(data), copies)
        n_read += 1
    assert n_read > 40


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_saved_form_gives_the_clean_result(tmp_path, layout):
    copies = dosages(1)
    for form, save in SAVED.items():
        data = read(tmp_path, save(LAYOUTS[layout](copies)))
        assert [name.lower() for name in data.samples] == layouts.names(copies)[0], form
        assert_array_equal(copies_read(data), copies, form)


def test_names_that_tell_nothing_leave_the_orientation_to_the_calls(tmp_path):
    copies = dosages(2)
    rows = layouts.turned([""], lambda n: [f"q{n}"], 0, 1, 2, "NA")(copies)
    for options in ({}, {"coding": "dosage"}):
        assert "--loci-in-rows or --samples-in-rows" in refusal(
            tmp_path, lines(rows, ","), **options
        )
    assert_array_equal(copies_read(read(tmp_path, lines(rows, ","), loci_in_rows=True)), copies)
    assert len(read(tmp_path, lines(rows, ","), samples_in_rows=True).samples) == 40
    assert_array_equal(copies_read(read(tmp_path, lines(zip(*rows, strict=True), ","))), copies)


def test_a_turned_table_keeps_places_populations_and_lines(tmp_path):
    rows = LAYOUTS["hapmap"](dosages(0))
    loci = read(tmp_path, lines(rows, "\t")).filter(region="2:121-122").loci
    assert loci["locus", "chrom", "pos"].rows() == [("snp21", "2", 121), ("snp22", "2", 122)]
    rows[5][-1] = "AX"
    assert "line 6: 'AX' at locus 'snp4'" in refusal(tmp_path, lines(rows, "\t"))
    data = read(tmp_path, "marker,a,b,c\npop,N,N,S\nLa,1/1,1/2,2/2\nLb,1/1,1/1,1/2\n")
    assert (data.samples, pops_of(data), loci_of(data)) == (tuple("abc"), list("NNS"), ["La", "Lb"])


def test_codes_that_fit_two_readings(tmp_path):
    rng = np.random.default_rng(0)
    bands = (rng.random((30, 40)) < rng.uniform(0.1, 0.9, 40)).astype(int)
    bands[rng.random(bands.shape) < 0.1] = -1
    assert "--coding centred" in refusal(tmp_path, lines(layouts.wide(0, 1, -1)(bands), ","))
    copies = dosages(0, missing=0)
    assert_array_equal(copies_read(read(tmp_path, lines(LAYOUTS["centred"](copies), ","))), copies)
    assert "--coding one-based" in refusal(tmp_path, lines(layouts.wide(1, 3, 2)(copies), ","))
    with_zero = lines(layouts.wide(1, 2, 3, 0)(dosages(0)), ",")
    assert "--coding one-based --missing 0" in refusal(tmp_path, with_zero)
    data = read(tmp_path, with_zero, coding="one-based", missing="0")
    assert_array_equal(copies_read(data), dosages(0))
    for codes, warned in [((0, 2, 1), True), ((0, 1, 2), False)]:
        notes = read(tmp_path, lines(layouts.wide(*codes)(copies), ",")).notes
        assert ("--coding dart" in " ".join(notes)) == warned


def test_faulty_dart_reports(tmp_path):
    rows = LAYOUTS["dart, two rows"](dosages(0))
    assert "only one of its two rows" in refusal(tmp_path, lines(rows[:7] + rows[8:], ","))
    silico = layouts.turned(["CloneID", "CallRate"], lambda n: [n, 0.9], 0, 1, 1, "-")(dosages(0))
    assert "dominant" in refusal(tmp_path, lines(silico, ","))


def test_columns_for_several_alleles(tmp_path):
    text = "id,La.98,La.102,La.106,Lb.A,Lc.1,Lc.2\na,1,0,1,2,0,2\nb,0,2,0,2,NA,NA\nc,1,1,0,2,1,1\n"
    data = read(tmp_path, text)
    assert loci_of(data) == ["La", "Lb", "Lc"]
    assert calls_of(data)[:2] == [
        [("98", "106"), ("A", "A"), ("2", "2")],
        [("102", "102"), ("A", "A"), None],
    ]
    rows = LAYOUTS["allele counts"](dosages(0, missing=0))
    rows[3][2:4] = 1, 0
    assert "line 4: locus 'snp0' has 1 alleles" in refusal(tmp_path, lines(rows, ","))


def test_long_tables(tmp_path):
    text = "Sample File,Sample Name,Site,Marker,Allele 1,Allele 2,Allele 3,Height 1\n"
    text += "f1,a,N,La,120,124,,900\nf2,b,S,La,124,,,850\nf1,a,N,Lb,98,,,700\n"
    assert "--single-alleles" in refusal(tmp_path, text)
    data = read(tmp_path, text, single_alleles="homozygous")
    assert (data.samples, pops_of(data)) == (("a", "b"), ["N", "S"])
    assert calls_of(data) == [[("120", "124"), ("98", "98")], [("124", "124"), None]]
    assert "line 5: sample 'a' has two calls" in refusal(tmp_path, text + "f3,a,N,La,120,128,,5\n")
    assert "nearly alike" in refusal(tmp_path, text + "f2,b,S,LB,98,98,,5\n")
    assert "--missing OL" in refusal(tmp_path, text + "f2,b,S,Lb,OL,98,,5\n")


@pytest.mark.parametrize(
    ("header", "rows"),
    [("La_1,La_2", ["120,124", "120,", "124,0"]), ("La", ["120/124", "120/.", "./124"])],
)
def test_homozygotes_written_with_one_allele(tmp_path, header, rows):
    text = lines([["id", header], *zip("abc", rows, strict=True)], ",")
    assert "line 3: sample 'b' has one allele" in refusal(tmp_path, text)
    for setting, expected in [
        ("homozygous", ("120",) * 2),
        ("haploid", ("120",)),
        ("missing", None),
    ]:
        assert calls_of(read(tmp_path, text, single_alleles=setting))[1] == [expected]


def test_a_key_below_the_data_is_no_sample(tmp_path):
    for key in ("\n,Colour key\n,Yellow was scored twice\n", ",,,\nKey,,,,,,,\nRed,failed,,,,,,\n"):
        data = read(tmp_path, lines(snails.two_columns(), ",") + key)
        assert (data.samples, calls_of(data)) == (snails.SAMPLES, snails.CALLS)
        assert "remarks" in data.notes[0]
    assert read(tmp_path, lines(snails.two_columns(), ",") + "\ns4,Sud,,,,,,\n").samples[-1] == "s4"


def test_rows_typed_twice_are_not_a_structure_file(tmp_path):
    header, *rows = snails.two_columns(missing=0)
    data = read(tmp_path, lines([header, *(row for row in rows for _ in range(2))], ","))
    assert (calls_of(data)[::2], loci_of(data)) == (snails.CALLS, snails.LOCI)
    assert "names repeat" in " ".join(data.notes)


@pytest.mark.parametrize("has_ids", [False, True])
def test_coordinates_are_no_populations(tmp_path, has_ids):
    rows = [
        [*[name] * has_ids, 1.5 + n / 7, -0.25 * n - 0.1, *snails.alleles(calls, -9)]
        for n, (name, _, calls) in enumerate(snails.ROWS)
    ]
    data = read(tmp_path, lines(rows))
    assert (data.levels, set(data.labels), calls_of(data)) == ((), {"x", "y"}, snails.CALLS)


def test_hierfstats_levels(tmp_path):
    rows = [[1 + n // 4, 1 + n // 2, 2121 + n, 3131 + n] for n in range(8)]
    data = read(tmp_path, lines([["lev1", "lev2", "Aat", "Pgm"], *rows], "\t"))
    assert (loci_of(data), data.populations) == (["Aat", "Pgm"], tuple("1234"))


@pytest.mark.parametrize(
    ("top", "noted"), [("1,4,2,2,2\n,,,,", False), ("1,4,1\nT", True), ("1,4,3,2,2\nT", True)]
)
def test_genalex_headers(tmp_path, top, noted):
    data = read(tmp_path, f"{top}\nInd,Pop,La,\n1,N,98,98\n2,N,98,102\n3,S,98,102\n4,S,0,0\n")
    assert (pops_of(data), loci_of(data)) == (list("NNSS"), ["La"])
    assert ("count of populations" in " ".join(data.notes)) == noted


def test_seeds_that_bear_their_mothers_id(tmp_path):
    text = "ID,OffID,Population,La_a,La_b\n7,0,N,1,2\n8,0,N,2,2\n7,1,N,1,1\n7,2,N,2,3\n8,1,N,2,3\n"
    assert len(read(tmp_path, text).samples) == 5
    families = jaxpop.read_families(tmp_path / "data.txt")
    assert (families.names, families.samples) == (("7", "8"), ("7_1", "7_2", "8_1"))
    assert families.mothers.tolist() == [[[0, 1]], [[1, 1]]]


def _tetraploid(endings, *codes):
    return layouts.several_columns(endings, *codes)(dosages(0, 8, 6, missing=0))


ALLELES = "120 120 120 124", "120 124 128 128", "124 124 124 124"


@pytest.mark.parametrize(
    "rows",
    [
        _tetraploid([""] * 4, *ALLELES),
        _tetraploid(["_1", "_2", "_3", "_4"], *ALLELES),
        _tetraploid(["", ".1", ".2", ".3"], *ALLELES),
        _tetraploid([".A", ".G"], "4 0", "1 3", "2 2"),
        _tetraploid([""], "AAAG", "AAGG", "GGGG"),
        _tetraploid([""], "1/1/1/2", "1/1/2/2", "2/2/2/2"),
        _tetraploid([""], "1", "2", "4"),
        [["La", "Lb"], *([f"i{n // 4}", 1, 120 + n % 3, 98 + n % 2] for n in range(16))],
    ],
)
def test_polyploids_are_named(tmp_path, rows):
    with pytest.raises(jaxpop.InputError, match=r"(?i)(?<!_)polyploid"):
        jaxpop.info(read(tmp_path, lines(rows, "\t")))


def test_vcftools_012_and_geno(tmp_path):
    copies = dosages(0, 5, 7)
    samples, loci = layouts.names(copies)
    files = {
        "a.012": lines(([n, *row] for n, row in enumerate(copies.tolist())), "\t"),
        "a.012.indv": lines([name] for name in samples),
        "a.012.pos": lines((["c1", n + 1] for n in range(7)), "\t"),
        "a.geno": lines(copies.T % 10, ""),
        "lea.txt": lines(copies.T % 10, ""),
        "a.ind": lines([name, "U", "NS"[n // 3]] for n, name in enumerate(samples)),
        "a.snp": lines([name, "c1", 0.0, n + 1, "G", "A"] for n, name in enumerate(loci)),
    }
    for encoding, line_end in [("utf-16", "\r\n"), ("utf-8", "\n")]:
        for name, text in files.items():
            (tmp_path / name).write_bytes(text.replace("\n", line_end).encode(encoding))
        for name in ("a.012", "a.geno"):
            data = jaxpop.read(tmp_path / name)
            assert (list(data.samples), data.loci["pos"].to_list()) == (samples, [*range(1, 8)])
            assert_array_equal(copies_read(data), copies)
    assert pops_of(data) == list("NNNSS")
    assert_array_equal(copies_read(jaxpop.read(tmp_path / "lea.txt")), copies)
    (tmp_path / "a.012.indv").write_text("one\n")
    with pytest.raises(jaxpop.InputError, match="names 1 samples"):
        jaxpop.read(tmp_path / "a.012")


@pytest.mark.parametrize(
    ("name", "text", "program"),
    [
        ("a.map", "1\tm0\t0\t7\n1\tm1\t0\t9\n", "PLINK's .map"),
        ("a.dat", "'p'\n'p'\n2 ! Number of offspring\n1 ! Number of loci\na 1 2\n", "COLONY"),
        ("a.geno", "GENO 5 7 ab cd\0\0", "packed"),
    ],
)
def test_other_programs_files_are_named(tmp_path, name, text, program):
    (tmp_path / name).write_text(text)
    with pytest.raises(jaxpop.InputError, match=program):
        jaxpop.read(tmp_path / name)


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("", "{} {sex} {}", "{}"),
        ("", "{} Lac {}", "Lac {}"),
        ("Code\tCountry\tState\n", "{}\tFrance\t{}", "{}"),
        ("", "{1} {0} 0 0 {number} -9", "{}"),
    ],
)
def test_the_column_of_populations_is_one_that_groups(tmp_path, header, row, expected):
    rows = (
        row.format(name, pop, sex="MF"[n % 2], number=1 + n % 2) + "\n"
        for n, (name, pop, _) in enumerate(snails.ROWS)
    )
    (tmp_path / "pops").write_text(header + "".join(rows), encoding="utf-8")
    data = read(tmp_path, lines(snails.table(), ","), pops=tmp_path / "pops")
    assert pops_of(data) == list(map(expected.format, snails.POPS))


def test_labels_that_may_have_been_split_at_a_space_are_pointed_out(tmp_path):
    rows = ([name, pop, "ab"[n % 2]] for n, (name, pop, _) in enumerate(snails.ROWS))
    (tmp_path / "pops").write_text(lines(rows), encoding="utf-8")
    data = read(tmp_path, lines(snails.table(), ","), pops=tmp_path / "pops")
    assert (pops_of(data), "If labels hold spaces" in " ".join(data.notes)) == (snails.POPS, True)


def test_info_shows_what_was_understood(cli, tmp_path):
    (tmp_path / "a.csv").write_text("id,Site,Lat,La,Lb\na,N,1.5,A,R\nb,S,2.5,N,G\nc,,3.5,G,G\n")
    shown = [line.split() for line in cli("info", "a.csv")[1].splitlines()]
    for line in ("id sample names", "Site population", "Lat label", "a N A/A A/G", "b S NA G/G"):
        assert line.split() in shown
    assert "They are 'c'." in jaxpop.read(tmp_path / "a.csv").notes[-1]


def test_units_totals_and_remarks_are_no_samples_or_loci(tmp_path):
    copies = dosages(0)
    header, *rows = LAYOUTS["binary"](copies)
    text = lines([header, ["", "", *["bp"] * 40], *rows, ["Total", "", *range(40)]], ",")
    assert_array_equal(copies_read(read(tmp_path, text)), copies)
    rows = [[*row, "ok" if n else "Notes"] for n, row in enumerate(LAYOUTS["hapmap"](copies))]
    assert_array_equal(copies_read(read(tmp_path, lines(rows, ","))), copies)


def test_a_stray_word_is_named_whatever_the_codes(tmp_path):
    for layout in ("binary", "centred", "one-based"):
        rows = LAYOUTS[layout](dosages(0))
        rows[2][3] = "#DIV/0!"
        assert "line 3: '#DIV/0!' at locus 'snp1'" in refusal(tmp_path, lines(rows, ","))


def test_rare_alleles_numbered_1_and_2_are_not_counts(tmp_path):
    copies = np.zeros((24, 10), int)
    for rare in (0, 1):
        copies[0] = rare
        rows = layouts.several_columns(["_1", "_2"], "1 1", "1 2")(copies)
        assert calls_of(read(tmp_path, lines(rows, ",")))[1] == [("1", "1")] * 10
