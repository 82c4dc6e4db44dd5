"""`reachavoid plot`."""

import io
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import reachavoid as ra
from reachavoid.cli import arguments, figures, output
from reachavoid.methods.options import Options
from reachavoid.methods.registry import METHODS, named
from reachavoid.support.clock import Run
from reachavoid.support.errors import InputError
from reachavoid.support.validation import threshold_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

# Each kind, with the flags that it has a use for.
_KINDS = {
    "trajectories": ("states", "runs", "seed"),
    "signals": ("signals", "runs", "seed"),
    "synthesis": ("states", "runs", "seed", "after", "template"),
    "certificate": ("states", "at", "steps_left", "candidate"),
    "steps": ("states", "at", "steps_left", "candidate"),
    "probability": ("states", "at", "threshold", "steps_left"),
    "sweep": ("against", "threshold"),
    "degree": ("threshold",),
    "time": ("threshold",),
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
    "frame",
    "nonnegative",
    "time_limit",
)
_TABLE_KINDS = ("sweep", "degree", "time")
_DEFAULT_KINDS = {"problem": "trajectories", "certificate": "certificate", "table": "sweep"}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "problem",
        metavar="SOURCE",
        nargs="?",
        help="a problem, a saved certificate (.json), or a table from bench (.csv or .jsonl)",
    )
    parser.add_argument("--out", required=True, metavar="FILE", help="a .png, .svg or .pdf file")
    parser.add_argument(
        "--kind",
        choices=_KINDS,
        help="default: trajectories for a problem, certificate for a certificate, sweep for a "
        "table. A problem is verified first if the kind needs a certificate",
    )
    parser.add_argument("--states", nargs="+", metavar="NAME", help="the one or two to show")
    parser.add_argument(
        "--signals", nargs="+", metavar="NAME", help="states, sensors, inputs and so on, over time"
    )
    parser.add_argument(
        "--at", nargs="+", type=_fixed, metavar="NAME=X", help="where to slice the other states"
    )
    parser.add_argument("--steps-left", nargs="+", type=int, metavar="K", help="default: chosen")
    parser.add_argument("--runs", type=int, metavar="N", help="simulated runs (default: 40)")
    parser.add_argument("--seed", type=int, metavar="N", help="default: 0")
    parser.add_argument(
        "--threshold", nargs="+", action="extend", metavar="P", help="mark these levels"
    )
    parser.add_argument(
        "--risk", type=arguments.number, action="append", metavar="R", help="mark 1 - R; repeatable"
    )
    parser.add_argument("--against", metavar="COLUMN", help="of a table (default: what was swept)")
    parser.add_argument("--candidate", metavar="FILE", help="draw this candidate over the problem")
    after = parser.add_mutually_exclusive_group()
    after.add_argument("--after", metavar="FILE", help="synthesis: a certificate that it saved")
    after.add_argument("--template", metavar="NAME", help="synthesis: run it with this template")
    arguments.add_overrides(parser)
    arguments.add_options(parser, only=_SOLVING)


def run(args: Namespace) -> int:
    _settle_source(args)
    figures.prepare(args.out)
    figures.write(args.out, lambda: _draw(args))
    return 0


def _settle_source(args: Namespace) -> None:
    """In `--threshold 0.9 SOURCE`, the flag has taken the source for one more of its values."""
    if args.problem is None and len(args.threshold or ()) > 1:
        args.problem = args.threshold.pop()
    if args.problem is None:
        raise InputError("the following arguments are required: SOURCE")
    try:
        args.threshold = args.threshold and list(map(arguments.number, args.threshold))
    except ArgumentTypeError as error:
        raise InputError(f"argument --threshold: {error}") from None
    if args.risk:
        args.threshold = [*(args.threshold or ()), *(threshold_of(None, r) for r in args.risk)]


def _fixed(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"expected NAME=X, such as x3=0.5, not {text!r}")
    return name.strip(), value


def _draw(args: Namespace) -> "Axes | list[Axes]":
    from reachavoid.problems.loading import is_json

    source = "certificate" if is_json(args.problem) else "problem"
    if Path(args.problem).suffix.lower() in (".csv", ".jsonl"):
        source = "table"
    kind = args.kind or _DEFAULT_KINDS["certificate" if args.candidate else source]
    kind = "signals" if args.signals and not args.kind else kind
    if (source == "table") != (kind in _TABLE_KINDS):
        wanted = "a .csv table from bench" if kind in _TABLE_KINDS else "a problem or a certificate"
        raise InputError(f"--kind {kind} needs {wanted}")
    _refuse_unused(args, kind, source)
    if source == "table":
        against = args.against if kind == "sweep" else kind
        return ra.plot_sweep(_table(args.problem), against=against, threshold=args.threshold)
    view = arguments.given(args, ("states", "signals", "at", "runs", "seed", "threshold"))
    if "at" in view:
        view["at"] = dict(view["at"])
    shown = ra.check(args.problem) if source == "certificate" else arguments.load_problem(args)
    if kind == "trajectories":
        return ra.plot_trajectories(shown, **view)
    if kind == "signals":
        return ra.plot_signals(shown, **view)
    if kind == "synthesis":
        return ra.plot_synthesis(*_before_and_after(shown, args), **view)
    if kind != "steps" and len(args.steps_left or ()) > 1:
        raise InputError(f"--kind {kind} takes one --steps-left; use --kind steps for several")
    steps = (args.steps_left or [None])[0]
    if kind == "probability":
        return ra.plot_probability(_mapped(shown, args), steps=steps, **view)
    drawn = (
        ra.load_candidate(args.candidate, _problem(shown))
        if args.candidate
        else _verified(shown, args)
    )
    if kind == "steps":
        return ra.plot_steps(drawn, steps=args.steps_left, **view)
    return ra.plot_certificate(drawn, steps=steps, **view)


def _refuse_unused(args: Namespace, kind: str, source: str) -> None:
    usable = list(_KINDS[kind])
    if source == "problem":
        usable += ["horizon", "set"]
    verified = source == "problem" and kind not in ("trajectories", "signals")
    verified = verified and not args.candidate
    if verified or (kind == "synthesis" and not args.after):
        usable += _SOLVING
    every = [*(name for names in _KINDS.values() for name in names), "horizon", "set", *_SOLVING]
    for name in arguments.given(args, every):
        if name not in usable:
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"--kind {kind} of a {source} cannot use {flag}; drop it")


def _verified(shown: "ra.Problem | ra.Result", args: Namespace) -> "ra.Result":
    if isinstance(shown, ra.Result):
        return shown
    return _noted(ra.verify(shown, **_solving(args)))


def _mapped(shown: "ra.Problem | ra.Result", args: Namespace) -> "ra.Result":
    """Verified by the first method that applies and gives a map."""
    from reachavoid.methods.search.choice import choose
    from reachavoid.plotting.probability import no_map

    if isinstance(shown, ra.Result):
        return shown
    shown.require_controller()
    asked = named(args.method or "auto")
    if asked is not None and not asked.gives_map:
        raise no_map(asked.name)
    given, obstacles = arguments.given(args, set(_SOLVING) - {"method", "time_limit"}), []
    for method in [asked] if asked else [each for each in METHODS if each.gives_map]:
        try:
            choose(shown, Options(method=method.name, **given), Run())
        except InputError as error:
            obstacles.append(str(error).partition("; use --method")[0])
        else:
            return _noted(ra.verify(shown, **_solving(args, method=method.name)))
    raise InputError(f"no method gives a probability map here: {'; '.join(obstacles)}")


def _solving(args: Namespace, **chosen: str) -> dict[str, Any]:
    """The thresholds are only to be drawn."""
    return arguments.chosen_options(args) | {"threshold": None, **chosen}


def _problem(shown: "ra.Problem | ra.Result") -> "ra.Problem":
    return shown.problem if isinstance(shown, ra.Result) else shown


def _before_and_after(
    shown: "ra.Problem | ra.Result", args: Namespace
) -> tuple["ra.Problem | ra.Result", "ra.Result"]:
    problem = _problem(shown)
    if args.after:
        after = ra.check(args.after)
        if after.problem.with_controller(None) != _retuned(problem, after.problem):
            raise InputError(f"--after {args.after} is about another system, sets or horizon")
    else:
        template = arguments.given(args, ["template"])
        after = _noted(ra.synthesize(problem, **template, **_solving(args)))
    return shown if problem.controller is None else _verified(shown, args), after


def _retuned(problem: "ra.Problem", other: "ra.Problem") -> "ra.Problem":
    """With no controller, and with the other's values of the parameters that its own uses."""
    from reachavoid.problems.values import mentioned

    document, values = problem.to_dict(), other.system.constants.written
    laws = document.get("controller", {}).values()
    texts = [*laws, *(own.next for own in problem.system.memory.values())]
    used = set().union(*(mentioned(text) for text in texts if not isinstance(text, dict)))
    tuned = {name: values[name] for name in used & values.keys() & problem.system.parameters.keys()}
    return problem.with_parameters(tuned).with_controller(None)


def _noted(result: "ra.Result") -> "ra.Result":
    output.note(*result.notes)
    return result


def _table(path: str) -> "DataFrame":
    import pandas

    from reachavoid.support.files import read_text

    if path.lower().endswith(".jsonl"):
        return ra.load_journal(path)
    text = read_text(path, limit=50_000_000)
    try:
        return pandas.read_csv(io.StringIO(text))
    except ValueError as error:
        raise InputError(f"{path} is not a CSV table: {error}") from None
