"""The ``ambc`` command. Each subcommand is a module with ``configure`` and ``run``."""

import importlib.util
import os
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from .. import __version__
from ..core.errors import BadInput, RadioError
from .console import abandon_standard_output, interrupt_on_signals, own_the_streams, say, show_notices
from .parsing import Parser

# Each command's job, and two examples with which its help opens.
COMMANDS = {
    "demo": (
        "send a message through the simulated flowgraph and print what arrived",
        "--message hello",
        "--carrier dvbt --scheme cuif --reflection-db -35",
    ),
    "inspect": (
        "say and draw what is in a signal, with no hint but its rate",
        "air.sigmf-data --out air.png",
        "rtlsdr --frequency 98.65M",
    ),
    "rx": (
        "receive from a recording, -, a radio or a ZMQ address",
        "air.sigmf-data --carrier wifi",
        "rtlsdr --frequency 98.65M --carrier any --shift 300k",
    ),
    "tx": (
        "transmit a carrier, with or without an emulated BD",
        "air.sigmf-data --carrier wifi --message hello --cnr-db 25",
        "plain.sigmf-data --carrier wifi --seconds 0.01",
    ),
    "inject": (
        "add an emulated BD, repeating its message, to a recording",
        "plain.sigmf-data with-bd.sigmf-data --carrier wifi --message hello",
        "plain.sigmf-data faint.sigmf-data --carrier wifi --prbs 9 --reflection-db -35",
    ),
    "ber": (
        "sweep error rates, and draw them",
        "--detector em,structured-em --cnr-db 0:4:2 --out sweep.csv",
        "--from sweep.csv --title 'Two detectors' --size column --out sweep.pdf",
    ),
    "figures": ("draw the paper's figures, and more", "--quick", "--only snr,taps --out paper"),
    "bench": ("measure speed, latency and memory", "--quick", "--only detectors,receiver --json"),
    "companion": ("open GNU Radio Companion with these blocks", "", "examples/dashboard.grc"),
    "doctor": ("say what is installed, what is missing and how to mend it", "", "--fix"),
}


def run(arguments: Sequence[str], on_interrupt: Callable[[], None] = lambda: None) -> int:
    """Run a command. Return 0 if the job ran, 2 for bad input, and 1 for any other failure."""
    try:
        return _dispatch(list(arguments))
    except BadInput as error:
        say(str(error))
        return 2
    except BrokenPipeError:
        pass  # whoever read the output has all that they want
    except KeyboardInterrupt as error:
        say(str(error) or "interrupted")
        on_interrupt()
    except RadioError as error:
        say(str(error))
    except OSError as error:
        say(f"{error.filename or 'output'}: {error.strerror or error}")
    except MemoryError:
        say("out of memory")
    except ImportError as error:
        say(f"{error}; run `ambc doctor`")
    return 1


def _dispatch(arguments: list[str]) -> int:
    parser = Parser(prog="ambc", description="An ambient-backscatter testbed. Try `ambc demo`.")
    parser.add_argument("--version", action="version", version=f"ambc {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (job, *examples) in COMMANDS.items():
        lines = "\n".join(f"  ambc {name} {each}".rstrip() for each in examples)
        description = f"{job[0].upper()}{job[1:]}.\n\nexamples:\n{lines}"
        command = commands.add_parser(name, help=job, description=description)
        if arguments[:1] == [name]:  # only its own imports, so that each starts quickly
            module = importlib.import_module(f".{name}", __name__)
            module.configure(command)
            command.shorten_usage()
    options = parser.parse_args(arguments)
    options.given = commands.choices[arguments[0]].given_in(options)
    status = module.run(options) or 0
    sys.stdout.flush()
    return status


def _loaded(name: str) -> Any:
    """Return one of this package's modules, if the command has imported it."""
    return sys.modules.get(importlib.util.resolve_name(f"..{name}", __name__))


def _exit_soon() -> None:
    """End the process in a moment, even if a thread of a user's detector never does. The outputs are closed by now."""
    timer = threading.Timer(1.0, os._exit, [1])
    timer.daemon = True
    timer.start()


def main() -> NoReturn:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and starve the receiver's
    sys.setswitchinterval(2e-4)  # a thread that leaves a kernel would otherwise wait up to 5 ms for the interpreter
    interrupt_on_signals()
    own_the_streams()
    show_notices()
    status = run(sys.argv[1:], _exit_soon)
    if (taps := _loaded("radios.flowgraphs")) and taps.stuck:
        os._exit(status)  # a driver that never returned would hold up an orderly exit
    try:
        sys.stdout.flush()
    except OSError:
        abandon_standard_output()
    sys.exit(status)
