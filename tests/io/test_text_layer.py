"""Every format, saved again in every way, and the limits of the layer that they share."""

import gzip
import os
import random
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxpop
from jaxpop.io.text import decoding
from jaxpop.io.text.vocabulary import Vocabulary
from tests.io import snails
from tests.io.snails import CALLS, FORMS, RESAVED, calls_of, content, lines, read, refusal


@pytest.mark.parametrize("form", FORMS)
def test_clean_file(tmp_path, form):
    data = read(tmp_path, lines(*FORMS[form]))
    assert data.format == form.split()[0]
    assert calls_of(data) == CALLS
    assert data.sample_pops.tolist() == [0, 0, 0, 1, 1, 1]
    assert form == "fstat" or data.samples == snails.SAMPLES
    assert form == "arlequin" or snails.loci_of(data) == snails.LOCI
    assert form in ("fstat", "genepop") or snails.pops_of(data) == snails.POPS


@pytest.mark.parametrize("way", RESAVED)
@pytest.mark.parametrize("form", FORMS)
def test_saved_again(tmp_path, form, way):
    clean = content(read(tmp_path, lines(*FORMS[form])))
    assert content(read(tmp_path, RESAVED[way](*FORMS[form]))) == clean


@pytest.mark.parametrize("ending", ["gen", "dat", "gtx", "str"])
def test_nancycats_theta(reference, tmp_path, ending):
    data = read(tmp_path, (reference / "nancycats" / f"nancycats.{ending}").read_bytes())
    table = jaxpop.fstats(data).tables["fstats"].collect()
    assert table.filter(statistic="F_ST")["estimate"].item() == pytest.approx(0.0849496, abs=5e-8)


def _damaged(raw, draw):
    at, other = draw.randrange(len(raw)), draw.randrange(len(raw))
    pieces = raw.splitlines(keepends=True)
    line, other_line = draw.randrange(len(pieces)), draw.randrange(len(pieces))
    swapped = bytearray(raw)
    swapped[at], swapped[other] = raw[other], raw[at]
    moved = list(pieces)
    moved[line], moved[other_line] = pieces[other_line], pieces[line]
    odd = draw.choice([b'"', b",", b"\t", b"\n", b"#", b"\xff", b"0", b"-", b"/", b"9" * 30, b" "])
    return draw.choice(
        [
            raw[:at],
            raw[at:],
            raw[:at] + raw[at + draw.randint(1, 8) :],
            raw[:at] + odd + raw[at:],
            bytes(swapped),
            b"".join(moved),
            b"".join(pieces[:line] + pieces[line + 1 :]),
            b"".join(pieces[: line + 1] + pieces[line:]),
        ]
    )


def _fuzz(folder, clean, rounds, open_it):
    draw = random.Random(0)
    outcomes = set()
    for _ in range(rounds):
        raw = clean
        for _ in range(draw.randint(1, 3)):
            raw = _damaged(raw, draw) or b" "
        (folder / "damaged").write_bytes(raw)
        try:
            data = open_it(folder / "damaged", draw)
            loci, genes = data.to_arrays()
            assert genes.shape == (len(loci), len(data.samples), 2)
            outcomes.add("read")
        except jaxpop.InputError as error:
            assert error.cause and error.remedy
            outcomes.add("refused")
        except Exception as error:
            error.add_note(repr(raw))
            raise
    assert outcomes == {"read", "refused"}


ROUNDS = [150, pytest.param(4000, marks=pytest.mark.slow)]


@pytest.mark.parametrize("rounds", ROUNDS)
@pytest.mark.parametrize("form", FORMS)
def test_fuzzed_files_give_a_result_or_a_message(tmp_path, form, rounds):
    def open_it(path, draw):
        return jaxpop.read(path, format=draw.choice([None, form.split()[0]]))

    _fuzz(tmp_path, lines(*FORMS[form]).encode(), rounds, open_it)


@pytest.mark.parametrize("rounds", ROUNDS)
def test_fuzzed_population_files(tmp_path, rounds):
    (tmp_path / "data.gen").write_text(lines(snails.genepop()), encoding="utf-8")
    listing = lines([row[:2] for row in snails.table()], "\t").encode()
    _fuzz(tmp_path, listing, rounds, lambda path, _: jaxpop.read(tmp_path / "data.gen", pops=path))


@pytest.mark.parametrize(
    "format", ["genepop", "fstat", "genetix", "structure", "genalex", "arlequin", "table"]
)
def test_the_wrong_format_gives_a_result_or_a_message(tmp_path, format):
    refused = 0
    for text in [*(lines(*form) for form in FORMS.values()), "x", "1", "1 2", "#", ",", "sep=;"]:
        try:
            read(tmp_path, text, format=format)
        except jaxpop.InputError:
            refused += 1
    assert refused >= 10


@given(st.lists(st.text("01é/ NAabcdefgh", max_size=12), min_size=1), st.sampled_from([",", None]))
def test_long_lines_split_as_short_ones_do(cells, mark):
    vocabulary = Vocabulary()
    line = (mark or " \t").join((cells + [str(n) for n in range(300)]) * 4)
    for _ in range(2):  # the second time from the cache
        found = [vocabulary.words[code] for code in vocabulary.split(line, mark)]
        assert found == [cell.strip() for cell in line.split(mark)]


@pytest.mark.parametrize("mark", [",", None])
def test_long_lines_of_equal_cells(mark):
    vocabulary, cells = Vocabulary(), [f"{n % 997:04}" for n in range(40_000)]
    assert [vocabulary.words[c] for c in vocabulary.split((mark or " ").join(cells), mark)] == cells


def test_more_words_than_the_cache_has_slots():
    vocabulary, words = Vocabulary(), [str(number) for number in range(70_000)]
    for _ in range(2):
        assert [vocabulary.words[c] for c in vocabulary.split(" ".join(words), None)] == words


def test_one_rich_locus_widens_no_other(tmp_path):
    rows = [[f"i{n},", f"{2 * n + 1:03}{2 * n + 2:03}", *["0102"] * 500] for n in range(150)]
    data = read(tmp_path, lines([["title"], *([f"l{n}"] for n in range(501)), ["pop"], *rows]))
    block = next(data.source.chunks(1000)).load()
    assert sorted((calls.width, len(loci)) for loci, calls in block.parts)[0] == (2, 500)
    assert [row[0] for row in calls_of(data)] == [
        (str(2 * n + 1), str(2 * n + 2)) for n in range(150)
    ]


def test_many_allele_names_and_few_samples(tmp_path):
    rows = [[name, *(f"a{n}/{name}{n}" for n in range(200))] for name in "bc"]
    data = read(tmp_path, lines([["id", *(f"l{n}" for n in range(200))], *rows], ","))
    assert calls_of(data) == [[tuple(call.split("/")) for call in row[1:]] for row in rows]


def test_too_many_alleles(tmp_path):
    rows = [["id", "rich"], *([f"i{n}", f"{2 * n + 1}/{2 * n + 2}"] for n in range(513))]
    assert "'rich' has 1,026 alleles, and the limit is 1,024" in refusal(tmp_path, lines(rows, ","))


def test_other_code_pages(tmp_path):
    names = ["Иванова", "Петрова", "Смирнова", "Кузнецова"]
    raw = lines([["id", "La"], *([name, "1/2"] for name in names)], ",").encode("cp1251")
    assert read(tmp_path, raw, encoding="cp1251").samples == tuple(names)
    assert "--encoding" in read(tmp_path, raw).notes[0]
    assert "not valid utf-8" in refusal(tmp_path, raw, encoding="utf-8")
    assert "no encoding 'klingon'" in refusal(tmp_path, raw, encoding="klingon")


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (b"", "empty"),
        (b"\n \n", "empty"),
        (b"id,La\nx,1/2\0\n", "line 2: there is a NUL"),
        (gzip.compress(lines(snails.table()).encode())[:-12], "cut short"),
        (b"BZh91AY&SY", "bzip2"),
        (b'id,La\n"x,1/2\ny,1/1\n', "line 2: a quoted cell does not end"),
        (b"3,1,0,,\rLa,Lb,Lc\r10,S,1,1,2,2,-9,-9\r", "jaxpop mating"),
    ],
)
def test_what_is_no_genotype_file(tmp_path, raw, message):
    assert message in refusal(tmp_path, raw)


def test_absent_file_and_folder(tmp_path):
    with pytest.raises(jaxpop.InputError, match="no such file"):
        jaxpop.read(tmp_path / "absent.gen")
    with pytest.raises(jaxpop.InputError, match="folder"):
        jaxpop.read(tmp_path)


def test_limits_on_lines_and_text(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_LINE_BYTES", 5 << 20)
    monkeypatch.setattr(decoding, "MAX_TEXT_BYTES", 9 << 20)
    assert "longer than 5 MiB" in refusal(tmp_path, gzip.compress(b"0" * (12 << 20), 1))
    assert "5,000,000 lines" in refusal(tmp_path, gzip.compress(b"\r" * (6 << 20), 1))
    assert "over 9 MiB of text" in refusal(tmp_path, gzip.compress(b"0 0 0\n" * (2 << 20), 1))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes here")
def test_a_pipe_is_read_once(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    text = lines(snails.genepop()).encode()
    threading.Thread(target=pipe.write_bytes, args=(text,), daemon=True).start()
    assert calls_of(jaxpop.read(pipe)) == CALLS


def test_options_that_do_not_apply_are_refused(tmp_path):
    text = lines(snails.genepop())
    assert "--zero does not apply to a genepop file" in refusal(tmp_path, text, zero="allele")
    assert "Did you mean 'genepop'" in refusal(tmp_path, text, format="genpop")
    assert "--coding" in refusal(tmp_path, text, coding="pair")


def test_arrays_and_several_files(tmp_path):
    data = jaxpop.read(np.array([[0, 1, 2]]), pops=["a", "a", "b"])
    assert calls_of(data) == [[("0", "0")], [("0", "1")], [("1", "1")]]
    assert data.populations == ("a", "b")
    paths = [tmp_path / "first.csv", tmp_path / "second.csv"]
    paths[0].write_text("id,pop,La\nx,A,1/2\ny,B,2/2\n")
    paths[1].write_text("id,pop,Lb\ny,B,3/3\nx,A,3/4\n")
    assert calls_of(jaxpop.read(paths)) == [[("1", "2"), ("3", "4")], [("2", "2"), ("3", "3")]]
