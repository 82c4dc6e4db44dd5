"""The `reachavoid` command: it parses, calls the public API, and prints.

A command is a module here with `configure(parser)` and `run(args) -> exit status`. It imports
numerical code only inside `run`, so that `--help` and `--version` answer at once.
"""

import argparse
import io
import os
import sys
import traceback
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from importlib import import_module
from typing import NoReturn

from reachavoid import __version__
from reachavoid.cli.output import INTERRUPTED, UNEXPECTED, print_json
from reachavoid.cli.signals import ending_cleanly
from reachavoid.support.errors import InputError, ReachAvoidError

COMMANDS = {
    "verify": "prove bounds on the probability under the problem's controller",
    "synthesize": "find a controller, and prove a bound for it",
    "check": "prove a saved certificate again, with no solver",
    "audit": "find what a certificate from another tool really proves",
    "simulate": "estimate the probability by Monte Carlo",
    "explain": "estimate the risk, however small, and say why runs fail",
    "margin": "find how far a parameter can move before a threshold is missed",
    "report": "check a result, and write one HTML page for a reviewer",
    "export": "write a controller as C or Python that stands alone",
    "crosscheck": "solve one SOS program on both engines, beside simulation",
    "julia": "set up the Julia engine, report on it, or export a problem for it",
    "bench": "run a grid of problems and options, or a table of the paper",
    "plot": "draw sets, runs, certificates or a batch, as PNG, SVG or PDF",
    "examples": "list the bundled problems, or print one to start from",
}
_EPILOG = """\
start with: reachavoid verify contraction-1

exit status: 0 done; 1 threshold not proved, or certificate rejected;
2 bad input, or past a limit; 3 engine unavailable or failed;
4 unexpected error; 130 interrupted"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="reachavoid",
        description="Certified reach-avoid probabilities and controllers for\n"
        "discrete-time stochastic systems.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"reachavoid {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, purpose in COMMANDS.items():
        module = import_module(f"{__name__}.{name}")
        sentence = f"{purpose[0].upper()}{purpose[1:]}."
        command = commands.add_parser(name, help=purpose, description=sentence, allow_abbrev=False)
        command.set_defaults(run=module.run)
        module.configure(command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # Greek names on an ASCII terminal
    try:
        with ending_cleanly():
            status = _run_for_json(words) if "--json" in words else _run(words)[0]
            sys.stdout.flush()
    except OSError as error:
        # Python would flush again on exit, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):  # The reader has left, as `head` does.
            return 141
        with suppress(OSError):
            print(f"error: the output cannot be written: {error.strerror}", file=sys.stderr)
        return UNEXPECTED
    return status


def _run(words: list[str]) -> tuple[int, str | None]:
    """The exit status, and the error if there was one."""
    try:
        args = build_parser().parse_args(words or ["--help"])
        return args.run(args), None
    except ReachAvoidError as error:
        status, message = error.exit_status, " ".join(str(error).splitlines())
    except MemoryError:
        status, message = 2, "out of memory; lower --degree or --horizon, or raise --tolerance"
    except KeyboardInterrupt:
        status, message = INTERRUPTED, "interrupted"
    except SystemExit as request:
        return int(request.code or 0), None
    except BrokenPipeError:
        raise
    except Exception as error:  # Python's own status would be 1, which here means "not proved".
        if not isinstance(error, OSError):
            traceback.print_exc()
        text = " ".join(str(error).splitlines())
        status, message = UNEXPECTED, f"unexpected {type(error).__name__}: {text:.300}"
    print(f"error: {message}", file=sys.stderr)
    return status, message


def _run_for_json(words: list[str]) -> int:
    """Print exactly one object: the command's own, or else the error."""
    with redirect_stdout(io.StringIO()) as printed:
        status, error = _run(words)
    if error is not None and not printed.getvalue():
        print_json({"error": error, "certified": False})
    sys.stdout.write(printed.getvalue())
    return status
