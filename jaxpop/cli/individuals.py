"""`jaxpop individuals`."""

from jaxpop.analysis.individuals import IndividualsTask
from jaxpop.cli.inputs import FilterFlags, InputFlags, Inputs
from jaxpop.cli.running import RunFlags


def individuals(
    inputs: Inputs,
    /,
    *,
    reading: InputFlags = InputFlags(),
    filters: FilterFlags = FilterFlags(),
    run: RunFlags = RunFlags(),
) -> None:
    """Each individual's heterozygosity, F and kinship; doubtful samples; the selfing rate; and why
    heterozygotes are missing.

    Example: `jaxpop individuals calls.vcf.gz --pops pops.tsv`
    """
    run.analyse("individuals", (inputs, reading, filters), lambda data: [IndividualsTask(data)])
