"""The scan of a .bim or .pvar, in this process or begun in another."""

import sys

import numpy as np
import pytest

from jaxpop.cli import process
from jaxpop.io import line_index
from jaxpop.io.line_index import begin_to_index, index_lines

HEADER = b"##x\n#CHROM\tPOS\n"
LINES = (
    [b"1\t5\n"] * 300 + [b"12\t5\n", b"1 5\n", b"scaffold_9\t5\n", b" Y\t5\n"] + [b"X\t5\n"] * 300
)


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "set.pvar").write_bytes(HEADER + b"".join(LINES) + b"\n\n")
    return path


def _check(index, lines=LINES):
    starts = np.cumsum([len(HEADER), *map(len, lines)])
    assert index.n_lines == len(lines)
    assert index.marks.tolist() == [*starts[:-1:256], starts[-1] - 1]
    assert index.first_words - {""} == {line.split()[0][:8].decode() for line in lines}
    assert index.has_lists == (b"," in b"".join(lines))


@pytest.mark.parametrize("piece", [3, 7, 100, 1 << 20])
def test_every_first_word_is_found(path, monkeypatch, piece):
    monkeypatch.setattr(line_index, "_SCAN_BYTES", piece)
    _check(index_lines(path, len(HEADER)))


def test_one_line_among_many_alike_is_not_missed(path):
    for odd in [b"11\t5\n", b"2\t5\n", b"1\t5,6\n"]:
        lines = [*LINES[:99], odd, *LINES[:99]]
        path.write_bytes(HEADER + b"".join(lines))
        _check(index_lines(path, len(HEADER)), lines)


def test_the_command_line_leaves_a_long_list_to_another_process(path, monkeypatch):
    monkeypatch.setattr(process, "_AHEAD", range(10**6))
    monkeypatch.setattr(process, "usable_cores", lambda: 2)
    process._begin_to_index([path.with_name("pops.tsv"), path.with_suffix(".pgen")])
    _check(index_lines(path, len(HEADER), each=None))  # a scan here would fail


def test_a_file_that_has_changed_since_is_scanned_again(path):
    begin_to_index(path)
    line_index._begun[path].wait()
    path.write_bytes(HEADER + b"".join(LINES[:9]))
    _check(index_lines(path, len(HEADER)), LINES[:9])


@pytest.mark.parametrize("python", ["absent", "false", "echo"])
def test_if_the_other_process_fails_this_one_scans(path, monkeypatch, python):
    monkeypatch.setattr(sys, "executable", python)
    begin_to_index(path)
    _check(index_lines(path, len(HEADER)))
