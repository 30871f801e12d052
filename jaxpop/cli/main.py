"""The entry point: finds the command, and turns failures into one message and an exit status."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from jaxpop import __version__
from jaxpop.cli import process, stopping
from jaxpop.engine.stack import with_room
from jaxpop.errors import InputError, printable

if TYPE_CHECKING:
    from cyclopts import App

BAD_INPUT = 2
INTERRUPTED = 130

# A command's module is imported only when it runs.
_COMMANDS = {
    "analyze": "The main job: F-statistics, inbreeding, exact tests and a report.",
    "fst": "Weir and Cockerham's F-statistics.",
    "gtest": "Exact tests of whether populations differ.",
    "isolation": "Isolation by distance, from a table of coordinates.",
    "disequilibrium": "Exact tests of association between pairs of loci.",
    "inbreeding": "The inbreeding coefficient f of each population.",
    "hwe": "Exact tests of Hardy-Weinberg proportions.",
    "individuals": "Doubtful samples, kinship, selfing, and why heterozygotes are missing.",
    "mating": "Outcrossing rates from progeny arrays.",
    "power": "The power of the Hardy-Weinberg tests, and sample sizes.",
    "simulate": "Write simulated genotypes.",
    "convert": "Write a data set in another format.",
    "info": "Show how a file was understood.",
}


def build_app(chosen: str = "") -> "App":
    from cyclopts import App, Parameter  # after `process.prepare`, imports are quicker

    app = App(
        name="jaxpop",
        help="How organisms mate and how their populations are structured.\n\n"
        "Example: `jaxpop analyze genotypes.gen`",
        version=__version__,
        default_parameter=Parameter(negative=()),
        suppress_keyboard_interrupt=False,
    )
    for order, (name, summary) in enumerate(_COMMANDS.items()):
        # The chosen command is imported anyway, so its help is its whole docstring.
        text = {} if name == chosen else {"help": summary}
        app.command(f"jaxpop.cli.{name}:{name}", name=name, alias=None, sort_key=order, **text)
    return app


def run(arguments: Sequence[str]) -> int:
    """Run one command and return its exit status."""
    from cyclopts import CycloptsError

    words = ["./-" if word == "-" else word for word in arguments]  # cyclopts refuses a bare -
    try:
        build_app(arguments[0] if arguments else "")(
            words, exit_on_error=False, print_error=False, result_action="return_value"
        )
    except CycloptsError as error:
        return _fail(f"{' '.join(str(error).splitlines())} See --help.", BAD_INPUT)
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except BrokenPipeError:
        return 0  # the reader of the summary has seen enough
    except OSError as error:
        remedy = "Check the path and its permissions"
        return _fail(
            str(InputError(error.strerror or str(error), remedy, error.filename)), BAD_INPUT
        )
    except MemoryError:
        return _fail("out of memory. Try a smaller --block-size or fewer --threads.", 1)
    except KeyboardInterrupt:
        return _fail("interrupted; nothing was written.", INTERRUPTED)
    return 0


def main() -> None:
    try:
        status = with_room(_prepare_and_run, sys.argv[1:])
    except BaseException as error:  # a library may turn an interruption into an error of its own
        if not isinstance(error, KeyboardInterrupt) and stopping.status() is None:
            raise
        status = INTERRUPTED
    if status and (stopped := stopping.status(wait=0.2 * (status == INTERRUPTED))):
        stopping.remove_unfinished()
        process.leave(stopped, at_once=True)
    process.leave(status)


def _prepare_and_run(arguments: Sequence[str]) -> int:
    process.tune_memory(arguments)
    stopping.watch()
    process.prepare(arguments)
    with process.loading_kernels(arguments):
        return run(arguments)


def _fail(message: str, status: int) -> int:
    print(f"jaxpop: error: {printable(message)}", file=sys.stderr)
    return status
