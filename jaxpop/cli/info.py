"""`jaxpop info`."""

from jaxpop.analysis.info import InfoTask
from jaxpop.analysis.stream import run_task
from jaxpop.cli.filter_options import FilterOptions
from jaxpop.cli.input_options import InputOptions, Inputs
from jaxpop.cli.run_options import RunOptions


def info(
    inputs: Inputs,
    /,
    *,
    reading: InputOptions = InputOptions(),
    filters: FilterOptions = FilterOptions(),
    run: RunOptions = RunOptions(),
) -> None:
    """Show how a file was understood: samples, populations, loci, alleles and missing calls.

    Example: `jaxpop info calls.vcf.gz --pops pops.tsv`
    """
    with run.runtime() as runtime:
        data = filters.apply(reading.read(inputs))
        summary = repr(run_task(data, InfoTask(), runtime))
    print(summary)
