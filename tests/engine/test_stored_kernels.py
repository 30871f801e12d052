"""The command line's cache of compiled kernels changes no result."""

import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from jaxpop.engine import store

EXAMPLE = Path(__file__).parents[2] / "examples/simulated_snails.gen"


def test_stored_kernels_are_reused_unless_damaged_or_outdated(tmp_path, users_environment):
    def run(*options, **settings):
        command = [sys.executable, "-m", "jaxpop", "fst", EXAMPLE, "--out", tmp_path, *options]
        environment = users_environment | {"XDG_CACHE_HOME": str(tmp_path / "cache")} | settings
        finished = subprocess.run(command, env=environment, check=True, capture_output=True)
        assert finished.stderr == b""
        return (tmp_path / "fstats.tsv").read_text()

    def stored():
        files = (tmp_path / "cache/jaxpop/kernels").glob("*/*")
        return {path: (path.stat().st_mtime_ns, path.stat().st_size) for path in files}

    expected, first = run(), stored()
    assert len(first) >= 3
    assert (run(), stored()) == (expected, first)

    # They are loaded while the command is imported, so that must import nothing of ours.
    script = (
        "import sys, pathlib; from jaxpop.engine import store\n"
        "assert sum(bool(store._load(pathlib.Path(path))) for path in sys.argv[1:]) >= 3\n"
        "assert 'jaxpop.stats' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, *first], env=users_environment, check=True)

    assert run("--estimator", "U") != expected
    assert len(stored()) > len(first)

    # Any other setting of JAX makes a new folder, as another release does.
    assert run(JAX_TRACEBACK_FILTERING="off") == expected
    folders = [path.parent for path in stored()]
    assert min(map(folders.count, folders)) == len(first)

    for path in first:
        path.write_bytes(path.read_bytes()[:100])
    assert run() == expected


def test_a_stored_kernel_that_does_not_run_is_compiled_again(monkeypatch):
    def broken(_):
        raise jax.errors.JaxRuntimeError("NOT_FOUND")

    monkeypatch.setattr(store, "_stored", lambda _: broken)
    monkeypatch.setattr(store, "_renamed", lambda function: function)
    monkeypatch.setattr(store, "_compiled", lambda _, lowered: lowered.compile())
    kernel = store.StoredKernel(lambda x: 2 * x, jax.jit, set(), "double")
    assert [kernel(np.int32(x)) for x in (1, 2)] == [2, 4]


@pytest.mark.parametrize("answer", [False, True])
def test_a_question_about_jax_is_asked_again_only_if_its_answer_is_damaged(
    tmp_path, monkeypatch, answer
):
    monkeypatch.setenv(store.FOLDER_VARIABLE, str(tmp_path))
    monkeypatch.setattr(store, "_folder", lambda: tmp_path / "version")
    asked = []

    def question():
        asked.append(None)
        return answer

    assert [store.remembered(question) for _ in range(2)] == [answer] * 2
    assert len(asked) == 1
    [entry] = (tmp_path / "version").iterdir()
    entry.write_bytes(entry.read_bytes()[:-1])
    assert store.remembered(question) == answer
    assert len(asked) == 2
