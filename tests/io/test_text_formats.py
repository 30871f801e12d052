"""The quirks of Genepop, FSTAT, Genetix, Arlequin, STRUCTURE and GenAlEx files."""

import pytest

from tests.io import snails
from tests.io.snails import CALLS, LOCI, ROWS, calls_of, lines, loci_of, pops_of, read, refusal

TWO = "Pop\na, 0102 0303\nb, 0101 0000\n"
TWO_CALLS = [[("1", "2"), ("3", "3")], [("1", "1"), None]]


@pytest.mark.parametrize(
    ("header", "loci"),
    [
        ("# made by hand, 2 loci\nA\nB\n", ["A", "B"]),
        ("Pop\nA, B\n", ["A", "B"]),
        ("\nA\nB\n", ["A", "B"]),
        ("title\nA B\n", ["A", "B"]),
        ("title\nADH 1\nADH 2\n", ["ADH 1", "ADH 2"]),
        ("title\nADH 1, ADH 2,\n", ["ADH 1", "ADH 2"]),
        ("title\npop1\npop2\n", ["pop1", "pop2"]),
        ("title\nA\nA\n", ["A", "A (2)"]),
    ],
)
def test_genepop_loci(tmp_path, header, loci):
    data = read(tmp_path, header + TWO)
    assert (loci_of(data), calls_of(data)) == (loci, TWO_CALLS)


def test_genepop_ids_and_populations(tmp_path):
    data = read(
        tmp_path,
        "t\nA\nB\n  POP\npop, 0101 0101\n, 0101 0101\nx, 0101 0101\n"
        "pop north\npopeye ,0102\n 0202\nx, 0101 0101\n"
        "Pop\n1.5 -2.25 , 0202 0202\nPop\n, 0101 0101\n",
    )
    assert data.samples == ("pop", "sample2", "x", "popeye", "x", "1.5 -2.25", "sample7")
    assert pops_of(data) == ["x", "x", "x", "x (2)", "x (2)", "1.5 -2.25", "pop4"]
    assert calls_of(data)[3] == [("1", "2"), ("2", "2")]


def test_genepop_width_is_per_locus_and_not_guessed_from_values(tmp_path):
    data = read(tmp_path, "t\nA,B,C,D\nPop\na, 0102 001002 01 120\nb, 0100 000000 00 007\n")
    assert calls_of(data) == [
        [("1", "2"), ("1", "2"), ("1",), ("120",)],
        [None, None, None, ("7",)],
    ]
    assert "haploid: 'C', 'D'" in data.notes[0]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("a, 0102 0303\nb, 0101\n", "line 6: individual 'b' has 1 genotypes, but 2 loci"),
        ("a, 0102 0303 0101\n", "has 3 genotypes"),
        ("a, 1012 0303\nb, 1012 0303\nc, 912 0303\n", "line 7: '912' at locus 'A' does not have 4"),
        ("a, 0102 03x3\n", "line 5: '03x3' at locus 'B'"),
        ("a, 0102 0303\nb 0101 0101\n", "line 6: there is no comma"),
        ("a, 0102 0303\npopeye 0101 0101\nc, 0101 0101\n", "line 6: there is no comma"),
        ("a, 0102 0303\nPop\n", "cut short"),
    ],
)
def test_genepop_faults(tmp_path, body, message):
    assert message in refusal(tmp_path, f"t\nA\nB\nPop\n{body}")


@pytest.mark.parametrize(
    "text",
    [
        "1 2 3 1\nA\nB\n1 12 33\n1 11 0\n",
        "1 2 3 2\nA\nB\n1 102 303\n1 101 0\n",
        "1 2 999 3\nA\nB\n1 1002 003003\n1 001001 0\n",
        "1 2 3 2\nA\nA\n1 0102 0303 cat 7\n1 0101 0000 dog\n",
        "1 2 3 2\nA\nB\n1 0102 0303 55\n1 0101 0000 56\n",
    ],
)
def test_fstat_forms(tmp_path, text):
    data = read(tmp_path, text)
    assert (data.format, calls_of(data), len(set(loci_of(data)))) == ("fstat", TWO_CALLS, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2 3 1\nA\nB\n1 102 33\n", "line 4: '102' at locus 'A' is not two alleles of 1 digit"),
        ("1 2 3 1\nA\nB\n1 12 33\n1 12\n", "line 5: there are 1 genotypes"),
        ("1 2 3 1\nA\nB\n1 12 33\n1 12 33 1 11 11\n1 12 33\n", "line 5: there are 5 genotypes"),
        ("2 2 3 1\nA\nB\n1 12 33\n", "promises 2 populations"),
        ("1 3 3 1\nA\nB\n1 12 33\n1 12 33\n", "promises 3 loci"),
        ("1 999999999999 3 1\nA\nB\n1 12 33\n", "promises 999,999,999,999 loci"),
        ("1 1 3 1\nA\nB\n1 12 33\n", "'B' is not a population's number"),
    ],
)
def test_fstat_faults(tmp_path, text, message):
    assert message in refusal(tmp_path, text)


def test_genetix_blocks_of_one_name_and_counts(tmp_path):
    head = "1 C:\\cats.gtx\n3 nombre de pop\nA\n2 001 002\n"
    text = head + "n\n1\ncat 1 001002\ns\n1\n        12 002002\nn\n1\nc 000000\n"
    data = read(tmp_path, text)
    assert (data.samples, pops_of(data)) == (("cat 1", "12", "c"), ["n", "s", "n"])
    assert calls_of(data) == [[("1", "2")], [("2", "2")], [None]]
    assert "ends before the 99,999,999,999" in refusal(
        tmp_path, head + "n\n99999999999\nc 001001\n"
    )
    assert "line 14" in refusal(tmp_path, text + "d 001001\n")
    assert "line 10: the line is not an ID" in refusal(tmp_path, text.replace("12 002002", "12"))


ARLEQUIN = """# a comment
[Profile]
   Title = "Two # samples"
   NbSamples   =  2
   GenotypicData = 1   # diploid
   LocusSeparator = WHITESPACE
   DataType = STANDARD
[Data]
 [[Samples]]
   SampleName = "north pond"
   SampleSize = 3
   SampleData = {
     a 2 A 0
         B 0
     b 1 A ?
         A ?
   }
   SampleName = "south"
   SampleSize = 1
   SampleData =
   {
     c 1 B 1
         B 0 }
 [[Structure]]
   NbGroups = 2
   Group = { "north pond" }
   Group = {
     "south"
   }
"""


def test_arlequin_frequencies_and_groups(tmp_path):
    data = read(tmp_path, ARLEQUIN, levels=["group", "pop"])
    assert data.samples == ("a", "a (2)", "b", "c")
    assert data.pop_paths == (("group1", "north pond"), ("group2", "south"))
    twice = [("A", "B"), ("0", "0")]
    assert calls_of(data) == [twice, twice, [("A", "A"), None], [("B", "B"), ("0", "1")]]


def test_arlequin_sequences(tmp_path):
    text = "[Profile]\nGenotypicData=1\nDataType=DNA\nLocusSeparator=NONE\n"
    text += "SampleData={\nx 1 AC?\nAT?\n}"
    assert calls_of(read(tmp_path, text)) == [[("A", "A"), ("C", "T"), None]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("GenotypicData = 1", "GenotypicData = 0", "line 5: the data are haplotypic"),
        ("DataType = STANDARD", "RecessiveData=1", "recessive"),
        ("SampleSize = 3", "SampleSize = 2", "line 11: this line promises '2' individuals"),
        ("NbSamples   =  2", "NbSamples=3", "promises '3' samples"),
        ("         B 0\n", "         B\n", "line 14: there are 1 alleles"),
        ("         A ?\n", "", "line 15: this is not the first of a genotype's two rows"),
        ("SampleSize = 3\n   SampleData = {\n     a 2", "SampleData={\na 99999999999", "the limit"),
    ],
)
def test_arlequin_faults(tmp_path, old, new, message):
    assert message in refusal(tmp_path, ARLEQUIN.replace(old, new))


def _numbered_pops(rows, *extras):
    return [[row[0], 1 + (row[1] == "Sud"), *extras, *row[2:]] for row in rows]


TWO_ROWS, ONE_ROW = snails.structure()[1:], snails.structure_one_row()[1:]
TWICE = [locus for locus in LOCI for _ in range(2)]


@pytest.mark.parametrize(
    "rows",
    [
        TWO_ROWS,
        ONE_ROW,
        _numbered_pops(TWO_ROWS),
        _numbered_pops(ONE_ROW),
        _numbered_pops(TWO_ROWS, 1),
        _numbered_pops(ONE_ROW, 1),
        _numbered_pops(TWO_ROWS, 0, "wild"),
        [LOCI, *_numbered_pops(ONE_ROW, 1, "wild")],
        [TWICE, *ONE_ROW],
        [["", "", *TWICE], *ONE_ROW],
        [["ID", "Pop", *LOCI], *TWO_ROWS],
        [[1, 2, 7], *_numbered_pops(TWO_ROWS)],
        [LOCI, [-1, 2.5, 10], *TWO_ROWS],
        [
            ["# Stacks v2.60; Structure v2.3"],
            ["", "", "1_5", "2_9", "3_1"],
            *snails.structure(0)[1:],
        ],
        snails.structure(0),
        [[row[0], row[1], " ".join(map(str, row[2:]))] for row in TWO_ROWS],
    ],
)
def test_structure_forms(tmp_path, rows):
    data = read(tmp_path, lines(rows, "\t"))
    assert (data.format, data.samples, calls_of(data)) == ("structure", snails.SAMPLES, CALLS)
    assert data.sample_pops.tolist() == [0, 0, 0, 1, 1, 1]
    assert "--first-locus" in data.notes[0]


def test_structure_without_populations(tmp_path):
    for rows, blanks in [(TWO_ROWS, 0), (ONE_ROW, 0), (TWO_ROWS, 5)]:  # ipyrad leaves five blank
        data = read(tmp_path, lines(([row[0], *[""] * blanks, *row[2:]] for row in rows), "\t"))
        assert (data.levels, calls_of(data)) == ((), CALLS)


def test_structure_zero(tmp_path):
    ipyrad = "a 1 0 2\na 1 3 2\nb 2 -9 0\nb 2 -9 0\n"
    assert calls_of(read(tmp_path, ipyrad)) == [[("0", "3"), ("2", "2")], [None, ("0", "0")]]
    stacks = "a 1 1 2\na 1 3 4\nb 2 0 2\nb 2 0 2\n"
    assert calls_of(read(tmp_path, stacks)) == [[("1", "3"), ("2", "4")], [None, ("2", "2")]]
    assert calls_of(read(tmp_path, stacks, zero="allele"))[1][0] == ("0", "0")


def test_structure_questions_and_their_answers(tmp_path):
    selfed = "a 1 7 1\na 1 7 2\nb 1 8 1\nb 1 8 1\nc 2 7 2\nc 2 7 2\n"
    assert "column 3 could be a label or a locus. Give --first-locus" in refusal(tmp_path, selfed)
    assert calls_of(read(tmp_path, selfed, first_locus=3))[0] == [("7", "7"), ("1", "2")]
    assert calls_of(read(tmp_path, selfed, first_locus=4))[0] == [("1", "2")]

    stray_word = lines([["all_samples", *LOCI], *TWO_ROWS])
    assert "looks like a column of populations" in refusal(tmp_path, stray_word)
    assert calls_of(read(tmp_path, stray_word, first_locus=3)) == CALLS

    halves = lines([f"i{n // 2}{'ab'[n % 2]}", *row[1:]] for n, row in enumerate(TWO_ROWS))
    assert "--rows-per-individual" in refusal(tmp_path, halves)
    assert calls_of(read(tmp_path, halves, rows_per_individual=2)) == CALLS

    haploid = lines([LOCI, *TWO_ROWS[::2]])
    assert "--coding haploid" in refusal(tmp_path, haploid, format="structure")
    assert calls_of(read(tmp_path, haploid, coding="haploid"))[0] == [("120",), ("98",), ("200",)]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (TWO_ROWS[:-1], "line 11: the last individual, 's3', has only one"),
        (TWO_ROWS[:2] + TWO_ROWS[3:], "line 3: this row and the next"),
        ([*TWO_ROWS[:5], TWO_ROWS[5][:-1], *TWO_ROWS[6:]], "line 6: there are 4 cells, not 5"),
        ([ONE_ROW[0][:-1], *ONE_ROW[1:]], "line 1: there are 7 cells"),
        ([LOCI, [120, -9, -9], *TWO_ROWS], "recessive"),
    ],
)
def test_structure_faults(tmp_path, rows, message):
    assert message in refusal(tmp_path, lines(rows))


def test_genalex_regions_and_coordinates(tmp_path):
    rows = snails.genalex()
    rows[0] += [2, 3, 3]
    rows[1] += ["Regions", "East", "West"]
    rows[2] += ["", "X", "Y"]
    rows[3:] = [[*row, "", 1.5, 7] for row in rows[3:]]
    data = read(tmp_path, lines(rows, ","), levels=["region", "pop"])
    assert data.pop_paths == (("East", "Nîmes"), ("West", "Sud"))
    assert (calls_of(data), data.labels["X"][0]) == (CALLS, "1.5")


def test_genalex_populations_only_in_the_header(tmp_path):
    rows = snails.genalex()
    rows[3:] = [[row[0], "", *row[2:]] for row in rows[3:]]
    assert pops_of(read(tmp_path, lines(rows, ","))) == snails.POPS


def test_genalex_blank_second_row(tmp_path):
    rows = snails.genalex()
    assert calls_of(read(tmp_path, lines([rows[0], [""] * 8, *rows[2:]], ","))) == CALLS


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([3, 7, 2, 3, 4], "promises 7 samples, but 6 rows"),
        ([4, 6, 2, 3, 3], "promises 4 loci, but there are 6 columns"),
        ([2, 6, 2, 3, 3], "promises 2 loci"),
        ([6, 6, 2, 3, 3], "promises 6 loci"),
        ([10**15, 6, 2, 3, 3], "promises 1,000,000,000,000,000 loci"),
        ([3, 6, 2, 2, 4], "sizes are not those of the second column"),
        ([3, 6, 2, 3, 4], "do not add up to 6"),
    ],
)
def test_genalex_counts_are_checked(tmp_path, counts, message):
    assert message in refusal(tmp_path, lines([counts, *snails.genalex()[1:]], ","))


def test_genalex_one_column_a_locus(tmp_path):
    header = [*snails.genalex()[:2], ["Sample", "Pop", *LOCI]]
    bands = [[name, pop, 1, 0, index % 2] for index, (name, pop, _) in enumerate(ROWS)]
    assert "dominant markers" in refusal(tmp_path, lines(header + bands, ","))
    as_haploid = read(tmp_path, lines(header + bands, ","), coding="haploid")
    assert calls_of(as_haploid)[0] == [("1",), ("0",), ("0",)]
    sizes = [[name, pop, 120, 0, 98] for name, pop, _ in ROWS]
    assert calls_of(read(tmp_path, lines(header + sizes, ",")))[0] == [("120",), None, ("98",)]
