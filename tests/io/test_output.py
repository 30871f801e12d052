"""Names stay text, and a run that fails leaves earlier results whole."""

import csv
import signal
from contextlib import contextmanager

import numpy as np
import polars as pl
import pytest

import jaxpop
from jaxpop.io import staging
from jaxpop.io.output import OutputFolder
from jaxpop.io.staging import reserve

WRITTEN_AS = {
    "=1+1": "'=1+1",
    "+a": "'+a",
    "-a": "'-a",
    "@a": "'@a",
    " =a": "' =a",
    "\ta": "'\ta",
    "'=a": "''=a",
    "NA": "'NA",
    **{name: name for name in ["-9", "-1.5e3", "007", "'a", "a=b", 'a\t"b"\r\nc', "a\rb", "é", ""]},
}


def _files(folder):
    return {path.name: path.read_bytes() if path.is_file() else None for path in folder.iterdir()}


@pytest.mark.parametrize("kind", [pl.String, pl.Categorical, pl.Enum(list(WRITTEN_AS))])
def test_names_cannot_run_or_break_a_row(tmp_path, kind):
    names = [*WRITTEN_AS, None]
    table = pl.DataFrame({"pop": pl.Series(names, dtype=kind), "f": -0.5})
    with OutputFolder(tmp_path) as output:
        for row in table.iter_slices(1):
            output.append("t", row)
        assert output.scan("t").collect().equals(table)
    with (tmp_path / "t.tsv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.reader(file, delimiter="\t"))
    assert rows[1:] == [[cell, "-0.5"] for cell in [*WRITTEN_AS.values(), "NA"]]
    with OutputFolder(tmp_path, "parquet") as output:
        output.append("t", table)
    stored = pl.read_parquet(tmp_path / "t.parquet")["pop"]
    assert stored.to_list() == names
    assert not isinstance(stored.dtype, pl.Enum)


@pytest.fixture
def earlier(tmp_path):
    folder = tmp_path / "results"
    folder.mkdir()
    for name in ("a.tsv", "c.tsv", "a.parquet", "x.bed", "x.vcf.gz", "x.gen", "fstats.tsv"):
        (folder / name).write_text(f"earlier {name}")
    before = _files(folder)
    yield folder
    assert _files(folder) == before


def _write_three(folder, tables="tsv", **options):
    with OutputFolder(folder, tables, **options) as output:
        for name in "abc":
            output.append(name, pl.DataFrame({"f": np.random.default_rng(0).random(9000)}))


@contextmanager
def _small_disk():
    """Writes fail past 2 kB a file, through the calls that fail on a full disk."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        with pytest.raises(jaxpop.InputError, match="Free some space"):
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("tables", ["tsv", "parquet"])
def test_full_disk(earlier, tables):
    with _small_disk():
        _write_three(earlier, tables)


@pytest.mark.parametrize("name", ["x.bed", "x.vcf.gz", "x.gen"])
def test_full_disk_while_converting(earlier, name):
    data = jaxpop.read(np.random.default_rng(0).integers(0, 3, (900, 8)))
    with _small_disk():
        jaxpop.write(data, earlier / name)


@pytest.mark.parametrize("failure", [KeyboardInterrupt, jaxpop.InputError])
def test_a_commit_is_undone_if_stopped_half_way(earlier, monkeypatch, failure):
    move, stopped = staging._move_or_remove, []

    def stop_once(source, target):
        if target.name == "c.tsv" and not stopped:
            stopped.append(target)
            if failure is not KeyboardInterrupt:
                raise OSError(28, "No space left on device")
            signal.raise_signal(signal.SIGINT)
        move(source, target)

    monkeypatch.setattr(staging, "_move_or_remove", stop_once)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(failure):
        _write_three(earlier)
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


def test_inputs_and_folders_are_not_replaced(earlier, tmp_path):
    with pytest.raises(jaxpop.InputError, match=r"c\.tsv: this input would be overwritten"):
        _write_three(earlier, inputs=[earlier / ".." / "results" / "c.tsv"])
    (tmp_path / "b.tsv").mkdir()
    with pytest.raises(jaxpop.InputError, match="in the way"):
        _write_three(tmp_path)
    with pytest.raises(jaxpop.InputError, match="choose another place"):
        _write_three(earlier / "a.tsv")


def _variants(tmp_path, name):
    dosages = np.random.default_rng(0).integers(0, 3, (3000, 8))
    return jaxpop.write(jaxpop.read(dosages, pops=list("aaaabbbb")), tmp_path / name).files[0]


@pytest.mark.parametrize("name", ["cut.vcf.gz", "cut.bed"])
@pytest.mark.parametrize("lost", [28, 1000])
def test_truncated_input(cli, earlier, tmp_path, name, lost):
    path = _variants(tmp_path, name)
    path.write_bytes(path.read_bytes()[:-lost])
    assert cli("fst", path, "--per-locus", "--out", earlier)[0] == 2
    assert cli("convert", path, earlier / "x.gen")[0] == 2


def test_ctrl_c_during_a_run(cli, earlier, tmp_path, monkeypatch):
    append = OutputFolder.append

    def interrupted(*arguments):
        append(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(OutputFolder, "append", interrupted)
    status, _, error = cli("fst", _variants(tmp_path, "x.bed"), "--out", earlier)
    assert (status, "nothing was written" in error) == (130, True)


def test_reserving_room_changes_neither_the_bytes_nor_the_length(tmp_path):
    with (tmp_path / "table").open("ab") as file:
        file.write(b"head")
        reserve(file, 1 << 20)
        file.write(b" rows")
    assert (tmp_path / "table").read_bytes() == b"head rows"
