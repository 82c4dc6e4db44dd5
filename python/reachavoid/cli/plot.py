"""`reachavoid plot`."""

import io
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import reachavoid as ra
from reachavoid.cli import arguments, output
from reachavoid.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

# Each kind, with the flags that it has a use for.
_KINDS = {
    "trajectories": ("states", "runs", "seed"),
    "synthesis": ("states", "runs", "seed", "after", "template"),
    "certificate": ("states", "at", "steps_left"),
    "steps": ("states", "at", "steps_left"),
    "probability": ("states", "at", "threshold"),
    "degree": (),
    "time": (),
}
_SOLVING = (
    "method",
    "certificate",
    "degree",
    "steps",
    "jumps",
    "engine",
    "solver",
    "tolerance",
    "time_limit",
)
_TABLE_KINDS = ("degree", "time")
_SOURCES = {".json": "certificate", ".csv": "table"}  # anything else is a problem
_DEFAULT_KINDS = {"problem": "trajectories", "certificate": "certificate", "table": "degree"}
# Without dates, the same command gives the same file.
_METADATA: dict[str, dict[str, None]] = {
    "png": {},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "problem",
        metavar="SOURCE",
        help="a problem, a saved certificate (.json), or a table from bench (.csv)",
    )
    parser.add_argument("--out", required=True, metavar="FILE", help="a .png, .svg or .pdf file")
    parser.add_argument(
        "--kind",
        choices=_KINDS,
        help="default: trajectories for a problem, certificate for a certificate, degree for a "
        "table. A problem is verified first if the kind needs a certificate",
    )
    parser.add_argument("--states", nargs="+", metavar="NAME", help="the one or two to show")
    parser.add_argument(
        "--at", nargs="+", type=_fixed, metavar="NAME=X", help="where to slice the other states"
    )
    parser.add_argument("--steps-left", nargs="+", type=int, metavar="K", help="default: chosen")
    parser.add_argument("--runs", type=int, metavar="N", help="simulated runs (default: 40)")
    parser.add_argument("--seed", type=int, metavar="N", help="default: 0")
    parser.add_argument("--threshold", type=arguments.number, metavar="P", help="mark this level")
    after = parser.add_mutually_exclusive_group()
    after.add_argument("--after", metavar="FILE", help="synthesis: a certificate that it saved")
    after.add_argument("--template", metavar="NAME", help="synthesis: run it with this template")
    arguments.add_overrides(parser)
    arguments.add_options(parser, only=_SOLVING)


def run(args: Namespace) -> int:
    import matplotlib

    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    from reachavoid.support.files import ensure_writable, write_atomically

    file_format = Path(args.out).suffix.lower().removeprefix(".")
    if file_format not in _METADATA:
        raise InputError(f"--out {args.out}: the name must end in .png, .svg or .pdf")
    ensure_writable(args.out)
    try:
        _draw(args)
        image = io.BytesIO()
        with matplotlib.rc_context({"svg.hashsalt": "reachavoid"}):
            plt.savefig(image, format=file_format, dpi=130, metadata=_METADATA[file_format])
    finally:
        plt.close("all")
    write_atomically(args.out, image.getvalue())
    output.note(f"wrote {args.out}")
    return 0


def _fixed(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"expected NAME=X, such as x3=0.5, not {text!r}")
    return name.strip(), value


def _draw(args: Namespace) -> "Axes | list[Axes]":
    source = _SOURCES.get(Path(args.problem).suffix.lower(), "problem")
    kind = args.kind or _DEFAULT_KINDS[source]
    if (source == "table") != (kind in _TABLE_KINDS):
        wanted = "a .csv table from bench" if kind in _TABLE_KINDS else "a problem or a certificate"
        raise InputError(f"--kind {kind} needs {wanted}")
    _refuse_unused(args, kind, source)
    if source == "table":
        return ra.plot_sweep(_table(args.problem), against=kind)
    view = arguments.given(args, ("states", "at", "runs", "seed", "threshold"))
    if "at" in view:
        view["at"] = dict(view["at"])
    shown = ra.check(args.problem) if source == "certificate" else arguments.load_problem(args)
    if kind == "trajectories":
        return ra.plot_trajectories(shown, **view)
    if kind == "synthesis":
        return ra.plot_synthesis(*_before_and_after(shown, args), **view)
    if kind == "certificate" and len(args.steps_left or ()) > 1:
        raise InputError("--kind certificate takes one --steps-left; use --kind steps for several")
    if kind == "probability" and args.method in (None, "auto"):
        args.method = "piecewise"  # no other gives the map, so say why not before any solve
    result = _verified(shown, args)
    if kind == "probability":
        return ra.plot_probability(result, **view)
    if kind == "steps":
        return ra.plot_steps(result, steps=args.steps_left, **view)
    return ra.plot_certificate(result, steps=(args.steps_left or [None])[0], **view)


def _refuse_unused(args: Namespace, kind: str, source: str) -> None:
    usable = list(_KINDS[kind])
    if source == "problem":
        usable += ["horizon", "set"]
    if (source == "problem" and kind != "trajectories") or (kind == "synthesis" and not args.after):
        usable += _SOLVING
    every = [*(name for names in _KINDS.values() for name in names), "horizon", "set", *_SOLVING]
    for name in arguments.given(args, every):
        if name not in usable:
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"--kind {kind} of a {source} cannot use {flag}; drop it")


def _verified(shown: "ra.Problem | ra.Result", args: Namespace) -> "ra.Result":
    if isinstance(shown, ra.Result):
        return shown
    return _noted(ra.verify(shown, **arguments.chosen_options(args)))


def _before_and_after(
    shown: "ra.Problem | ra.Result", args: Namespace
) -> tuple["ra.Problem | ra.Result", "ra.Result"]:
    problem = shown.problem if isinstance(shown, ra.Result) else shown
    if args.after:
        after = ra.check(args.after)
        if after.problem.with_controller(None) != problem.with_controller(None):
            raise InputError(f"--after {args.after} is about another system, sets or horizon")
    else:
        template = arguments.given(args, ["template"])
        after = _noted(ra.synthesize(problem, **template, **arguments.chosen_options(args)))
    return shown if problem.controller is None else _verified(shown, args), after


def _noted(result: "ra.Result") -> "ra.Result":
    output.note(*result.notes)
    return result


def _table(path: str) -> "DataFrame":
    import pandas

    from reachavoid.support.files import read_text

    text = read_text(path, limit=50_000_000)
    try:
        return pandas.read_csv(io.StringIO(text))
    except ValueError as error:
        raise InputError(f"{path} is not a CSV table: {error}") from None
