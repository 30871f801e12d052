"""Fixtures and settings for every test."""

import os
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

from jaxpop.cli.main import run
from jaxpop.engine.kernels import Kernel

# Shared by `make test` runs and the workers of one; `make clean` removes it.
jax.config.update("jax_compilation_cache_dir", str(Path(__file__).parents[1] / ".jax_cache"))
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared"
QUICK_COMPILER = (
    "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false "
    "--xla_cpu_parallel_codegen_split_count=1"
)


def pytest_addoption(parser):
    parser.addoption("--optimised", action="store_true", help="compile as a user's run does")


def pytest_configure(config):
    """On small data, optimising is most of the time. Subprocesses inherit the setting."""
    if not config.getoption("optimised"):
        os.environ["XLA_FLAGS"] = QUICK_COMPILER


@pytest.fixture
def users_environment():
    """For a subprocess that must compile as a user's run does."""
    return {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}


def _shared(folder):
    if not (SHARED / folder).is_dir():
        message = f"the reference data in ../shared/{folder} are absent"
        if os.environ.get("CI"):
            pytest.fail(message)
        pytest.skip(message)
    return SHARED / folder


@pytest.fixture(scope="session")
def reference():
    """Real data sets, with other programs' results."""
    return _shared("reference")


@pytest.fixture(scope="session")
def paper_tables():
    """The five papers' tables, as TSV."""
    return _shared("papers/tables")


@pytest.fixture(scope="session", autouse=True)
def lowered_for_cuda():
    """Each kernel that any test runs must also lower for CUDA. Holds their exports."""
    compiled_for, exports = Kernel.compiled_for, {}

    def lowering_first(kernel, mode):
        def call(*arguments, **keywords):
            if kernel not in exports:
                jitted = jax.jit(kernel._function, **kernel._jit_options)
                exporter = jax.export.export(jitted, platforms=["cuda"])
                exports[kernel] = exporter(*arguments, **keywords)
            return compiled_for(kernel, mode)(*arguments, **keywords)

        return call

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Kernel, "compiled_for", lowering_first)
        yield exports


@pytest.fixture
def x64():
    """Compute in 64 bits, as the analyses do."""
    with jax.enable_x64(True):
        yield


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in this process, in a scratch folder: (status, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        status = run([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return command
