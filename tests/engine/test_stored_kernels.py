"""The command line's cache of compiled kernels changes no result."""

import subprocess
import sys
from pathlib import Path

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

    assert run("--estimator", "U") != expected
    assert len(stored()) > len(first)

    # Any other setting of JAX makes a new folder, as another release does.
    assert run(JAX_TRACEBACK_FILTERING="off") == expected
    folders = [path.parent for path in stored()]
    assert min(map(folders.count, folders)) == len(first)

    for path in first:
        path.write_bytes(path.read_bytes()[:100])
    assert run() == expected
