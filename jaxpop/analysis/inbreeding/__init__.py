"""The inbreeding coefficient f of each population, per locus and over loci."""

from jaxpop.analysis.inbreeding.options import InbreedingOptions
from jaxpop.analysis.inbreeding.result import InbreedingResult
from jaxpop.analysis.inbreeding.task import InbreedingTask
from jaxpop.analysis.stream import Input, as_dataset, run_task
from jaxpop.options import takes

__all__ = ["InbreedingOptions", "InbreedingResult", "InbreedingTask", "inbreeding"]


@takes(InbreedingOptions)
def inbreeding(data: Input, options: InbreedingOptions) -> InbreedingResult:
    """Estimate each population's inbreeding coefficient f, with its error and 95% interval."""
    dataset = as_dataset(data)
    return run_task(dataset, InbreedingTask(dataset, options), options.runtime)
