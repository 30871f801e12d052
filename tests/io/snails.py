"""One small made-up data set, spelled in each text format, and ways to compare what is read."""

import gzip
import re

import pytest

import jaxpop

LOCI = ["La", "Lb", "Lc"]
ROWS = [
    ("José", "Nîmes", [(120, 124), (98, 98), (200, 204)]),
    ("n2", "Nîmes", [(120, 120), (98, 102), (204, 204)]),
    ("007", "Nîmes", [(124, 128), None, (200, 200)]),
    ("s1", "Sud", [(128, 128), (102, 102), (200, 208)]),
    ("s2", "Sud", [None, (98, 106), (208, 208)]),
    ("s3", "Sud", [(120, 128), (102, 106), None]),
]
SAMPLES = tuple(name for name, _, _ in ROWS)
POPS = [pop for _, pop, _ in ROWS]
CALLS = [[call and tuple(map(str, call)) for call in calls] for _, _, calls in ROWS]


def calls_of(data):
    """For each sample and locus: its allele names in order, or None."""
    loci, genes = data.to_arrays()
    names = [alleles.split(",") for alleles in loci["alleles"]]
    return [
        [
            tuple(sorted((n[g] for g in pair if g >= 0), key=_by_size)) or None
            for n, pair in zip(names, row, strict=True)
        ]
        for row in genes.swapaxes(0, 1).tolist()
    ]


def _by_size(name):
    return len(name), name


def pops_of(data):
    return [data.populations[index] for index in data.sample_pops]


def loci_of(data):
    return data.to_arrays()[0]["locus"].to_list()


def content(data):
    return data.format, data.samples, pops_of(data), loci_of(data), calls_of(data)


def read(folder, text, **options):
    """Read text or bytes from a file whose name does not tell its format."""
    path = folder / "data.txt"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return jaxpop.read(path, **options)


def refusal(folder, text, **options):
    with pytest.raises(jaxpop.InputError) as caught:
        read(folder, text, **options).to_arrays()
    return str(caught.value)


def lines(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def digits(calls):
    return ["{:03}{:03}".format(*(call or (0, 0))) for call in calls]


def alleles(calls, missing):
    return [allele for call in calls for allele in call or (missing, missing)]


def genepop():
    rows = [["Made-up snails"], *([locus] for locus in LOCI)]
    for index, (name, _, calls) in enumerate(ROWS):
        rows += [["Pop"]] * (index % 3 == 0) + [[f"{name},", *digits(calls)]]
    return rows


def fstat():
    rows = ([1 + index // 3, *digits(calls)] for index, (_, _, calls) in enumerate(ROWS))
    return [[2, 3, 208, 3], *([locus] for locus in LOCI), *rows]


def genetix():
    rows = [
        [3],
        [2],
        ["La"],
        [3, 120, 124, 128],
        ["Lb"],
        [3, "098", 102, 106],
        ["Lc"],
        [3, 200, 204, 208],
    ]
    for index, (name, pop, calls) in enumerate(ROWS):
        rows += [[pop], [3]] * (index % 3 == 0) + [[name, *digits(calls)]]
    return rows


def structure(missing=-9):
    rows = [[n, pop, *alleles(calls, missing)[i::2]] for n, pop, calls in ROWS for i in (0, 1)]
    return [LOCI, *rows]


def structure_one_row():
    return [LOCI, *([name, pop, *alleles(calls, -9)] for name, pop, calls in ROWS)]


def genalex():
    header = [[3, 6, 2, 3, 3], ["Snails", "", "", "Nîmes", "Sud"]]
    titles = ["Sample", "Pop", "La", "", "Lb", "", "Lc", ""]
    return [*header, titles, *([name, pop, *alleles(calls, 0)] for name, pop, calls in ROWS)]


def arlequin():
    rows = [["[Profile]"], ["NbSamples=2"], ["DataType=MICROSAT"], ["GenotypicData=1"]]
    rows += [["MissingData='?'"], ["[Data]"], ["[[Samples]]"]]
    for index, (name, pop, calls) in enumerate(ROWS):
        rows += [[f'SampleName="{pop}"'], ["SampleSize=3"], ["SampleData={"]] * (index % 3 == 0)
        rows += [[name, 1, *alleles(calls, "?")[0::2]], alleles(calls, "?")[1::2]]
        rows += [["}"]] * (index % 3 == 2)
    return rows


def table(pattern="{}/{}", missing="NA"):
    rows = (
        [n, pop, *(pattern.format(*c) if c else missing for c in calls)] for n, pop, calls in ROWS
    )
    return [["sample", "pop", *LOCI], *rows]


def two_columns(endings=("_1", "_2"), missing="NA"):
    titles = [locus + end if end is not None else "" for locus in LOCI for end in endings]
    return [["sample", "pop", *titles], *([n, pop, *alleles(c, missing)] for n, pop, c in ROWS)]


FORMS = {
    "genepop": (genepop(), " "),
    "fstat": (fstat(), " "),
    "genetix": (genetix(), " "),
    "structure": (structure(), "\t"),
    "structure one row": (structure_one_row(), " "),
    "genalex": (genalex(), ","),
    "arlequin": (arlequin(), " "),
    "table": (table(), ","),
    "table two columns": (two_columns(), "\t"),
    "table digits": (table("{:03}{:03}"), "\t"),
}


def _quoted(rows):
    return [['"{}"'.format(str(cell).replace('"', '""')) for cell in row] for row in rows]


def _padded(rows):
    width = max(map(len, rows))
    return [[*row, *[""] * (width + 1 - len(row))] for row in rows]


def _other_case(text):
    keywords = r"\b(Pop|pop|[sS]ample\w*|Profile|NbSamples|GenotypicData|MissingData)\b"
    return re.sub(keywords, lambda word: word[0].upper(), text)


RESAVED = {
    "byte-order mark": lambda rows, mark: lines(rows, mark).encode("utf-8-sig"),
    "UTF-16": lambda rows, mark: lines(rows, mark).replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": lambda rows, mark: lines(rows, mark).encode("utf-16-be"),
    "Windows-1252": lambda rows, mark: lines(rows, mark).encode("cp1252"),
    "two encodings": lambda rows, mark: (
        lines(rows, mark).encode().replace("î".encode(), b"\xee", 1)
    ),
    "accents apart": lambda rows, mark: lines(rows, mark).replace("î", "i\u0302", 1),
    "CRLF": lambda rows, mark: lines(rows, mark).replace("\n", "\r\n"),
    "CR": lambda rows, mark: lines(rows, mark).replace("\n", "\r"),
    "no final newline": lambda rows, mark: lines(rows, mark)[:-1],
    "blank lines": lambda rows, mark: lines(rows, mark).replace("\n", "\n \n"),
    "trailing separators": lambda rows, mark: lines(rows, mark).replace("\n", f"{mark}\n"),
    "tabs": lambda rows, mark: lines(rows, "\t"),
    "commas": lambda rows, mark: lines(rows, ","),
    "semicolons": lambda rows, mark: lines(rows, ";"),
    "spaces": lambda rows, mark: lines(rows, "  "),
    "padded with commas": lambda rows, mark: lines(_padded([*rows, []]), ","),
    "padded with tabs": lambda rows, mark: lines(_padded([*rows, []]), "\t"),
    "quoted": lambda rows, mark: lines(_quoted(rows), mark),
    "quoted with commas": lambda rows, mark: lines(_quoted(rows), ","),
    "title": lambda rows, mark: "Snails of the south coast\n\n" + lines(rows, mark),
    "capitals": lambda rows, mark: _other_case(lines(rows, mark)),
    "gzip": lambda rows, mark: gzip.compress(lines(rows, mark).encode()),
}
