"""`jaxpop info`."""

from jaxpop.analysis.info import InfoTask
from jaxpop.analysis.stream import run_task
from jaxpop.cli.inputs import FilterFlags, InputFlags, Inputs
from jaxpop.cli.running import RunFlags


def info(
    inputs: Inputs,
    /,
    *,
    reading: InputFlags = InputFlags(),
    filters: FilterFlags = FilterFlags(),
    run: RunFlags = RunFlags(),
) -> None:
    """Show how a file was understood: samples, populations, loci, alleles and missing calls.

    Nothing is written unless --out is given.

    Example: `jaxpop info calls.vcf.gz --pops pops.tsv`
    """
    if run.out is not None:
        run.analyse("info", (inputs, reading, filters), lambda data: [InfoTask(preview=True)])
        return
    with run.runtime() as runtime:
        result = run_task(filters.apply(reading.read(inputs)), InfoTask(preview=True), runtime)
    print(repr(result))
