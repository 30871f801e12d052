"""Our parsers give a result or an `InputError`, in bounded time and memory."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")
def test_damaged_files_give_only_clean_errors(tmp_path):
    command = [sys.executable, "-m", "tests.io.fuzzing", tmp_path, "400"]
    finished = subprocess.run(
        command, cwd=Path(__file__).parents[2], capture_output=True, text=True
    )
    assert finished.returncode == 0, finished.stderr
    n_read, n_refused = map(int, finished.stdout.split())
    assert min(n_read, n_refused) > 2000
