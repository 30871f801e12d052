"""`jaxpop info`."""

from jaxpop.analysis.info import InfoTask
from jaxpop.analysis.result import Result
from jaxpop.analysis.runtime import Runtime
from jaxpop.analysis.stream import run_task
from jaxpop.cli.filter_options import FilterOptions
from jaxpop.cli.input_options import InputOptions, Inputs
from jaxpop.cli.run_options import RunOptions
from jaxpop.io.output import OutputFolder


def info(
    inputs: Inputs,
    /,
    *,
    reading: InputOptions = InputOptions(),
    filters: FilterOptions = FilterOptions(),
    run: RunOptions = RunOptions(),
) -> None:
    """Show how a file was understood: samples, populations, loci, alleles and missing calls.

    Nothing is written unless --out is given.

    Example: `jaxpop info calls.vcf.gz --pops pops.tsv`
    """

    def compute(runtime: Runtime, output: OutputFolder | None = None) -> Result:
        return run_task(filters.apply(reading.read(inputs)), InfoTask(), runtime, output)

    if run.out is not None:
        run.execute("info", {"inputs": inputs, "reading": reading, "filters": filters}, compute)
        return
    with run.runtime() as runtime:
        result = compute(runtime)
    print(repr(result))
