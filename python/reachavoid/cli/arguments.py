"""The arguments that several commands share."""

from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Collection, Iterable
from decimal import Decimal, InvalidOperation
from typing import TYPE_CHECKING, Any

from reachavoid.cli import settings
from reachavoid.methods.options import CERTIFICATES, ENGINE_VARIABLE, NONNEGATIVE, SOLVERS
from reachavoid.methods.registry import METHOD_NAMES

if TYPE_CHECKING:
    from reachavoid.problems.problem import Problem


def number(text: str) -> Decimal:
    """The number exactly as it was typed."""
    try:
        return Decimal(text)
    except InvalidOperation:
        raise ArgumentTypeError(f"{text!r} is not a number such as 0.95") from None


def _one_of(words: Collection[str], purpose: str) -> dict[str, Any]:
    """`Options` checks the word, and suggests the nearest."""
    return {"metavar": "|".join(words), "type": str.lower, "help": purpose}


_OPTIONS: dict[str, dict[str, Any]] = {
    "method": _one_of(METHOD_NAMES, "auto, the default, keeps the best bounds of all"),
    "certificate": _one_of(CERTIFICATES, "default: time-varying"),
    "degree": {"type": int, "metavar": "D", "help": "the certificate's degree (default: chosen)"},
    "steps": {
        "type": int,
        "metavar": "K",
        "help": "the paper's k, for a time-varying SOS certificate and an infinite horizon",
    },
    "jumps": {
        "action": BooleanOptionalAction,
        "help": "let an SOS certificate jump at the sets' faces, which is far tighter "
        "(default: yes, unless --degree is given)",
    },
    "engine": _one_of(SOLVERS, f"for SOS programs (default: ${ENGINE_VARIABLE}, or embedded)"),
    "solver": {
        "type": str.lower,
        "metavar": "NAME",
        "help": "; ".join(f"{engine}: {' or '.join(own)}" for engine, own in SOLVERS.items()),
    },
    "threshold": {
        "type": number,
        "metavar": "P",
        "help": "is the probability at least P? Exit status 1 unless that is proved",
    },
    "risk": {"type": number, "metavar": "R", "help": "the same as --threshold 1 - R"},
    "tolerance": {
        "type": float,
        "metavar": "W",
        "help": "the width of the piecewise interval to reach (default: 0.001)",
    },
    "frame": {
        "type": float,
        "metavar": "W",
        "help": "as-published: the width of the unsafe frame around the safe set",
    },
    "nonnegative": _one_of(NONNEGATIVE, "as-published: where R >= 0 (default: everywhere)"),
    "confidence": {
        "type": float,
        "metavar": "C",
        "help": "statistical: how sure the bounds are (default: 0.999999999)",
    },
    "seed": {"type": int, "metavar": "N", "help": "statistical: of the draws (default: 0)"},
    "from_samples": {
        "action": "store_const",
        "const": True,
        "help": "statistical: bounds for the unknown law behind measured noise",
    },
    "scheduler": {"metavar": "ADDRESS", "help": "statistical: draw on this Dask cluster"},
    "time_limit": {
        "type": float,
        "metavar": "S",
        "help": "stop after S seconds with the best checked result",
    },
}


def add_problem(parser: ArgumentParser) -> None:
    parser.add_argument(
        "problem", metavar="PROBLEM", help="a TOML file, or a name from `reachavoid examples`"
    )
    add_overrides(parser)


def add_overrides(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        metavar="NAME=VALUE",
        help="a value in place of a parameter's; repeatable",
    )
    parser.add_argument(
        "--horizon", metavar="H", help="a whole number or inf, in place of the problem's"
    )


def load_problem(args: Namespace) -> "Problem":
    from reachavoid.problems.loading import as_problem

    return as_problem(args.problem, args.horizon, settings.single(args.set))


def given(args: Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of these flags that the user gave, so that the API's defaults hold for the rest."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def add_options(parser: ArgumentParser, only: Collection[str] | None = None) -> None:
    """The keyword arguments of `verify` as flags: all of them, or only those named."""
    names = [name for name in _OPTIONS if only is None or name in only]
    for name in names:
        parser.add_argument(f"--{name.replace('_', '-')}", **_OPTIONS[name])
    parser.set_defaults(option_names=names)  # A command may have a --seed of its own.
    parser.add_argument("--quiet", action="store_true", help="show no progress and no problem")


def given_options(args: Namespace) -> dict[str, Any]:
    """The flags of `add_options` that the user gave."""
    return given(args, args.option_names)


def chosen_options(args: Namespace) -> dict[str, Any]:
    """Keyword arguments for `verify`."""
    return {**given_options(args), "progress": not args.quiet}


def add_sampling(parser: ArgumentParser) -> None:
    parser.add_argument("--runs", type=int, metavar="N", help="default: 100000")
    parser.add_argument("--seed", type=int, metavar="N", help="default: 0")


def add_initial_state(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--initial-state",
        type=float,
        nargs="+",
        metavar="X",
        help="one number per state (default: the worst initial state found)",
    )


def add_out(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--out", metavar="FILE", help="save the certificate, or a statistical record, as JSON"
    )


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")
