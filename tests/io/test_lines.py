"""The kernel that writes long tables gives the bytes that polars does, or leaves them to it."""

import csv
import io
import math

import jax
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import jaxpop
from jaxpop.engine.kernels import Kernel, can_fuse_loops
from jaxpop.io import output
from jaxpop.io.columns import Coded, Columns
from jaxpop.io.tsv import decimals, lines

SIZE = 1 << 14

spell = Kernel(decimals.spell, wide=True, staged=True)


def _floats(rng):
    """By kind: numbers, and the largest share of them that may be left unspelled."""
    twos = 2.0 ** np.arange(-1022, 1024)
    tens = np.array([float(f"1e{power}") for power in range(-307, 309)])
    short = rng.integers(-9999, 9999, SIZE) / 10.0 ** rng.integers(0, 12, SIZE)
    return {
        "any bits": (rng.integers(0, 2**64, SIZE, np.uint64).view(float), 0.005),
        "estimates": (rng.normal(size=SIZE) * 10.0 ** rng.integers(-30, 6, SIZE), 0),
        "few digits": (short, 0),
        "beside few digits": (np.nextafter(short[short != 0], rng.choice([-9e9, 9e9])), 0),
        "whole": (rng.integers(0, 10**15, SIZE).astype(float), 0),
        "rounding errors": (2.0 ** np.arange(-70, -30), 0),
        "twos": (np.r_[twos, np.nextafter(twos, 0), np.nextafter(twos, np.inf)], 0.02),
        "tens": (np.r_[tens, np.nextafter(tens, 0), np.nextafter(tens, np.inf)], 0.02),
        "ties": (rng.integers(1, 2**24, SIZE) / 2.0 ** rng.integers(10, 30, SIZE), 0.2),
        "large": (rng.integers(2**52, 2**62, SIZE).astype(float), 0.3),
        "special": (np.array([0.0, -0.0, np.nan, -np.nan, np.inf, -np.inf, 5e-324, 1e-310]), 0.5),
    }


def _check_spelling(numbers, most_open):
    padded = np.r_[numbers, np.zeros(SIZE - len(numbers))]
    words, lengths, forms, is_open = jax.device_get(spell(padded.view(np.uint64)))
    digits, affixes = np.stack(words, 1).view("S24")[:, 0], decimals.forms("NaN")
    assert is_open.sum() <= most_open * len(numbers)
    for i, expected in enumerate(pl.Series(numbers).cast(pl.String)):
        if not is_open[i]:
            text = digits[i][: lengths[i]].decode().join(affixes[forms[i]])
            assert text == expected
            assert float(text) == numbers[i] or math.isnan(numbers[i])


@pytest.mark.parametrize("kind", _floats(np.random.default_rng(0)))
def test_floats_are_spelled_as_polars_spells_them(x64, kind):
    _check_spelling(*_floats(np.random.default_rng(0))[kind])


@pytest.mark.slow
def test_millions_of_floats_are_spelled_as_polars_spells_them(x64):
    for seed in range(1, 100):
        for numbers, most_open in _floats(np.random.default_rng(seed)).values():
            _check_spelling(numbers, max(most_open, 0.001))


def _by_polars(table):
    return table.fill_nan(None).write_csv(separator="\t", null_value="NA", include_header=False)


def _written(table, monkeypatch):
    """The text, and how many rows were left to polars."""
    left, by_polars = [], lines._by_polars
    monkeypatch.setattr(lines, "_by_polars", lambda rows: left.append(len(rows)) or by_polars(rows))
    return b"".join(lines.lines(Columns.of(table))).decode(), sum(left)


def _columns(rng, n):
    def among(values, kind):
        return pl.Series(values, dtype=kind).gather(rng.integers(len(values), size=n))

    many = [f"é{number}" for number in range(256)]
    return {
        "float": pl.Series(rng.normal(size=n) * 10.0 ** rng.integers(-9, 4, n)),
        "gaps": among([0.25, -1e-300, None, float("nan"), -0.0], pl.Float64),
        "zeros": among([0.0, None, float("nan")], pl.Float64),
        "count": pl.Series(rng.integers(0, 2**14, n)),
        "byte": among([0, 255], pl.UInt8),
        "signed": among([-1, 7], pl.Int8),
        "position": among([2**14, 2**63 - 1, None], pl.Int64),
        "name": among(["a", "sixteen letters.", "ü", None], pl.String),
        "note": among(["x" * 17, "y" * 64, None], pl.String),
        "long": among(["z" * 254, "z"], pl.String),
        "enum": among(["seven..", "eight...", None], pl.Enum(["seven..", "eight...", "w" * 300])),
        "many": among([*many, None], pl.Enum(many)),
        "no enum": among([None], pl.Enum(["a"])),
        "category": among(["b", "c", None], pl.Categorical),
        "flag": among([True, False, None], pl.Boolean),
    }


@pytest.mark.parametrize(
    ("names", "n_rows"),
    [
        (None, 1025),
        (["float"], 1),
        (["name"], 1024),
        (["count"], 3),
        (["long", "enum", "gaps", "name"], 140_000),  # several slices, and several calls for one
    ],
)
def test_the_kernel_writes_what_polars_does(monkeypatch, names, n_rows):
    table = pl.DataFrame(_columns(np.random.default_rng(n_rows), n_rows)).select(names or pl.all())
    table = pl.concat([table[:1], table[1:]], rechunk=False)
    assert can_fuse_loops()
    assert _written(table, monkeypatch) == (_by_polars(table), 0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_any_choice_of_columns_compiles(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    columns = list(_columns(rng, rng.integers(1, 5000)).values())
    chosen = rng.integers(len(columns), size=rng.integers(1, 14))
    table = pl.DataFrame({f"c{place}": columns[own] for place, own in enumerate(chosen)})
    assert _written(table, monkeypatch) == (_by_polars(table), 0)


@pytest.mark.parametrize(
    "odd",
    [
        *(pl.Series([text, "a"]) for text in ["", "a\tb", 'a"', "a\nb", "a\r", "x" * 255]),
        *(pl.Series([text, "a"], dtype=pl.Enum(["a", text])) for text in ["", "a\tb", "x" * 255]),
        *(pl.Series([number, 0.5]) for number in [np.inf, 5e-324]),
        pl.Series([0.1, np.nan], dtype=pl.Float32),
    ],
)
def test_what_the_kernel_does_not_know_is_left_to_polars(monkeypatch, odd):
    table = pl.DataFrame({"odd": odd})
    assert _written(table, monkeypatch) == (_by_polars(table), 2)


def test_polars_takes_over_only_the_piece_with_an_odd_float(monkeypatch):
    table = pl.DataFrame(_columns(np.random.default_rng(0), 100_000))
    table = table.select("long", "enum", "gaps", "name")
    table[50_000, "gaps"] = 1e-320
    text, left = _written(table, monkeypatch)
    assert text == _by_polars(table)
    assert 0 < left < 50_000


def test_a_run_writes_the_same_tables_either_way(cli, tmp_path, monkeypatch):
    genes = np.random.default_rng(0).integers(0, 2, (300, 12, 2))
    names = [f"v{number}" for number in range(300)]
    names[5], names[170], names[171] = "=1+1", "NA", 'a"b'
    data = jaxpop.Dataset.from_arrays(genes, pops=["-a", "b"] * 6, loci=names)
    jaxpop.write(data, tmp_path / "in.csv")
    command = "analyze", "in.csv", "--block-size", 64, "--threads", 1
    status, summary, _ = cli(*command, "--out", "polars")
    assert status == 0

    written, encode = [], lines.lines
    monkeypatch.setattr(output, "_LONG_TABLE", 0)
    monkeypatch.setattr(output, "_LONG_PIECE", 1)
    monkeypatch.setattr(lines, "lines", lambda rows: written.append(len(rows)) or encode(rows))
    assert cli(*command, "--out", "kernel")[1] == summary.replace("to polars", "to kernel")
    assert sum(written) == 300 * (1 + 2 * 3)  # fstats_loci and hwe
    for table in (tmp_path / "polars").glob("*.tsv"):
        assert (tmp_path / "kernel" / table.name).read_bytes() == table.read_bytes()
    rows = csv.reader(io.StringIO((tmp_path / "kernel" / "hwe.tsv").read_text()), delimiter="\t")
    assert {"'=1+1", "'NA", 'a"b'} < {row[1] for row in rows}


@pytest.mark.parametrize("n_values", [1, 3, 300])
def test_arrays_are_written_like_the_frame_that_they_stand_for(monkeypatch, n_values):
    rng = np.random.default_rng(0)
    values = (None, *(f"v{number}" for number in range(n_values)), "unused" * 50)
    places, counts = rng.integers(n_values + 1, size=(2, 999), dtype=np.int16)
    arrays = {"count": counts, "signed": counts - 1, "float": counts / 7}
    rows = Columns({"coded": Coded(places, values), **arrays})
    expected = pl.DataFrame(
        {"coded": [values[place] for place in places]} | {n: a.tolist() for n, a in arrays.items()},
        schema_overrides={"coded": pl.Enum(values[1:])},
    )
    assert_frame_equal(rows(), expected, check_exact=True)
    assert rows[:0]().schema == expected.schema
    assert _written(rows, monkeypatch) == (_by_polars(expected), 0)
