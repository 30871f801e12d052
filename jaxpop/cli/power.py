"""`jaxpop power`."""

from jaxpop.analysis.power import PowerOptions, PowerResult, run_power
from jaxpop.cli.flags import Flags
from jaxpop.cli.running import RunFlags
from jaxpop.engine.runtime import Runtime
from jaxpop.io.output import OutputFolder


class PowerFlags(Flags[PowerOptions]):
    pass


def power(*, flags: PowerFlags, run: RunFlags = RunFlags()) -> None:
    """The power of the Hardy-Weinberg tests, or the sample size for a wanted power.

    Example: `jaxpop power --freqs 0.5,0.3,0.2 --f 0.25 --individuals 50`
    """
    options = flags.parsed(seed=run.seed)

    def compute(runtime: Runtime, output: OutputFolder) -> PowerResult:
        result = run_power(options, runtime)
        output.append("power", result.table)
        return result

    run.execute("power", (), compute, options)
