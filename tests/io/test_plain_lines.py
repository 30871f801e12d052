"""The kernel for a long .bim or .pvar gives what `str.split` does, or leaves the lines alone."""

import io

import numpy as np
import pgenlib
import pytest

import jaxpop
from jaxpop import InputError
from jaxpop.data.block import Detail
from jaxpop.io.plink import plain_lines, variant_file

BIM = "CHROM", "ID", "CM", "POS", "ALT", "REF"
PVAR = "CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO"
ROOM = 256, 1 << 17


def _read(text, columns=BIM, texts=("ID",)):
    found = plain_lines.plain_columns(io.BytesIO(text), len(text), ROOM, columns, list(texts))
    return None if found is None else found.rows()


def _split(text, columns=BIM, texts=("ID",)):
    lines = text.decode(errors="replace").splitlines()
    rows = [dict(zip(columns, line.split(), strict=True)) for line in lines]
    return [(row["CHROM"], int(row["POS"]), *(row[name] for name in texts)) for row in rows]


def _random_lines(rng, columns, n_lines, n_chroms=3):
    def word(letters, most):
        return "".join(rng.choice(list(letters), rng.integers(1, most + 1)))

    def field(name):
        if name == "POS":
            return word("0123456789", 15)
        return word('rs09:.,"é', rng.choice([3, 20, 150], p=[0.5, 0.45, 0.05]))

    chroms = np.sort(rng.choice([word("chrX1_!~", 15) for _ in range(n_chroms)], n_lines))
    blank = rng.choice(["\t", " "])
    return "\n".join(blank.join([chrom, *map(field, columns[1:])]) for chrom in chroms).encode()


@pytest.mark.parametrize(("columns", "texts"), [(BIM, []), (BIM, ["ID"]), (PVAR, ["FILTER", "ID"])])
def test_plain_lines_are_split_at_their_blanks(columns, texts):
    rng = np.random.default_rng(0)
    for n_lines, n_chroms in [(1, 1), (2, 2), (100, 1), (256, 3), (256, 99)]:
        text = _random_lines(rng, columns, n_lines, n_chroms) + b"\n" * (n_lines % 3 > 0)
        assert _read(text, columns, texts) == _split(text, columns, texts)


@pytest.mark.parametrize("columns", [BIM, PVAR])
def test_random_files_are_read_as_pgenlib_reads_them(tmp_path, columns):
    rng, rows = np.random.default_rng(0), []
    for chrom in np.sort(rng.choice(["1", "12", "contig_7", "scaffold_12345"], 256)):
        position, alt = rng.integers(1, 2**31 - 1) >> rng.integers(28), "G" * rng.integers(1, 70)
        name = f"{chrom}:{position}:A:{alt}"[: rng.integers(1, 90)]
        row = {"CHROM": chrom, "POS": position + 1, "ID": name, "REF": "A", "ALT": alt, "CM": 0}
        rows.append("\t".join(str(row.get(column, ".")) for column in columns) + "\n")
    text = "".join(rows)
    (path := tmp_path / "variants").write_text(
        ("#" + "\t".join(PVAR) + "\n") * (columns == PVAR) + text
    )
    with pgenlib.PvarReader(bytes(path)) as peer:
        expected = [
            (
                peer.get_variant_chrom(n).decode(),
                peer.get_variant_pos(n),
                peer.get_variant_id(n).decode(),
            )
            for n in range(peer.get_variant_ct())
        ]
    assert _read(text.encode(), columns) == expected


@pytest.mark.parametrize("digits", range(1, 16))
def test_a_position_may_end_near_the_start_of_the_text(digits):
    position = "123456789012345"[:digits]
    assert _read(f"1 v 0 {position} G A".encode()) == [("1", int(position), "v")]


def test_chromosomes_that_differ_only_at_their_end_are_told_apart():
    names = ["scaffold", "scaffold_1", "scaffold_2", "scaffold_123456", "scaffold_123457", "s"]
    text = "".join(f"{name}\tv\t0\t1\tG\tA\n" for name in names).encode()
    assert [row[0] for row in _read(text)] == names


@pytest.mark.parametrize(
    "line",
    [
        *(
            b"1 v 0 %b G A" % odd
            for odd in [b"-5", b"+5", b"5.0", b"1:", b"/1", b"1" * 16, b"\xb9"]
        ),
        *(b"%b v 0 5 G A" % odd for odd in [b"sixteen_letters.", "é".encode(), b" 1"]),
        *(b"1 v 0 5 G%b" % end for end in [b"", b" ", b"\r", b" A ", b" A\r", b" A T"]),
        b"1  v 0 5 G",
        b"1 \xe9 0 5 G A",
        b"",
    ],
)
@pytest.mark.parametrize("place", range(3))
def test_any_other_line_is_left_alone(line, place):
    lines = [b"1 a 0 1 G A"] * 2
    lines.insert(place, line)
    assert _read(b"\n".join(lines) + b"\n") is None


def test_damaged_lines_are_never_misread():
    rng, n_read = np.random.default_rng(0), 0
    whole = _random_lines(rng, BIM, 6) + b"\n"
    for _ in range(1500):
        text = bytearray(whole)
        for at in rng.integers(len(text) - 3, size=2):
            text[at : at + rng.integers(2)] = rng.choice([b"", b" ", b"\t", b"\n", b"7", b"x"])
        if (rows := _read(bytes(text))) and len(rows) == text.count(b"\n"):
            assert rows == _split(bytes(text))
            n_read += 1
    assert 100 < n_read < 1400


@pytest.fixture
def by_kernel(monkeypatch):
    """Whether each run of lines was read by the kernel, which is now offered all."""
    found, read = [], plain_lines.plain_columns

    def recorded(*arguments):
        found.append((fields := read(*arguments)) is not None)
        return fields

    for limit in ("_WORTH_LOADING", "_WORTH_COMPILING", "_LONG_RUN"):
        monkeypatch.setattr(variant_file, limit, 1)
    monkeypatch.setattr(plain_lines, "plain_columns", recorded)
    return found


@pytest.mark.parametrize("detail", [Detail.PLACES, Detail.NAMES])
def test_a_file_gives_the_same_loci_either_way(tmp_path, by_kernel, detail):
    rows = [
        [f"chr{n // 200}", str(n + 1), "." if n % 7 else f"v{n}", "A", "G", ".", "PASS", "AC=1"]
        for n in range(600)
    ]
    rows[9][6], rows[300][1] = "LowQual", "-1"
    path = tmp_path / "set.pvar"
    path.write_text("##x\n#" + "".join("\t".join(row) + "\n" for row in [PVAR, *rows]))
    for _, lines in variant_file.VariantFile.open(path).runs(256):
        loci = lines.read(detail)
        assert loci.equals(lines.read(Detail.ALLELES).select(loci.columns))
        assert ("locus" in loci.columns, "passed" in loci.columns) == (detail == Detail.NAMES, True)
    assert by_kernel == [True, False, True]


def test_a_line_that_is_broken_in_two_is_refused(tmp_path, by_kernel):
    (tmp_path / "set.bim").write_text("1 a 0 1 G A\n1 b 0\n2 G A\n")
    (tmp_path / "set.fam").write_text("f a 0 0 1 -9\n")
    (tmp_path / "set.bed").write_bytes(b"\x6c\x1b\x01\0\0\0")
    with pytest.raises(InputError, match="line 2: there are 3 fields"):
        jaxpop.hwe(tmp_path / "set.bed")
    assert by_kernel == [True]
