"""The inbreeding coefficient f of each population, per locus and over loci."""

from jaxpop.analysis.inbreeding.result import InbreedingResult
from jaxpop.analysis.inbreeding.task import InbreedingTask, inbreeding

__all__ = ["InbreedingResult", "InbreedingTask", "inbreeding"]
