"""The settings of a process that runs one command."""

import subprocess
import sys

SCRIPT = """
import sys
from jaxpop.cli import process
process.prepare(["info", sys.executable])
import numpy, scipy.special
assert not {"numpy.f2py", "numpy.polynomial", "numpy.testing"} & set(sys.modules)
assert numpy.polynomial.Polynomial([1, 2])(3) == 7
from numpy.testing import assert_equal
assert numpy.testing.assert_equal is assert_equal
"""


def test_numpys_tools_are_imported_only_when_used(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
