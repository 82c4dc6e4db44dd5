"""The report's HTML. It has no script and loads nothing, and all text in it is escaped."""

import platform
import shlex
from base64 import b64encode
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from decimal import Decimal
from functools import partial
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from reachavoid import __version__
from reachavoid.api.result import Result
from reachavoid.design.explanation import Explanation
from reachavoid.plotting.canvas import rendered
from reachavoid.plotting.paths import plot_trajectories
from reachavoid.plotting.probability import has_probability_map, plot_probability
from reachavoid.plotting.signals import plot_signals
from reachavoid.support.display import decimal_down, decimal_up, digits_for, risk_up, state_text
from reachavoid.support.errors import InputError

_KINDS = {
    "proof": "Proved",
    "statistical": "Statistical: not a proof",
    "estimate": "Estimated: not a bound",
}
_LIBRARIES = ("numpy", "scipy", "python-flint", "numba")
_LARGEST_ATTACHMENT = 10_000_000


class Evidence(NamedTuple):
    """A file that `check` reads."""

    name: str
    text: str
    proof: bool


class Findings(NamedTuple):
    result: Result
    evidence: list[Evidence]
    digest: str
    explanation: Explanation | None
    effort: float | None
    warnings: list[str]
    hurried: bool  # A map of the probability may cost as much as a proof.


def page(found: Findings) -> str:
    problem = found.result.problem
    model = problem.sections()
    controller = model.pop("controller", None)
    sections = {
        "The claim": _claim(found.result),
        "What simulation shows": _estimates(found),
        "What is assumed, and what is not covered": _list(_assumptions(found.result)),
        "The model, as it was understood": _table((k, "\n".join(v)) for k, v in model.items()),
        "The controller": controller and _controller(found, controller),
        "Plots": "".join(_figures(found)),
        "How to check this": _checking(found),
    }
    body = "".join(
        f"<section><h2>{heading}</h2>\n{text}</section>\n"
        for heading, text in sections.items()
        if text
    )
    style = (Path(__file__).parent / "page.css").read_text(encoding="utf-8")
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(problem.name)}: reachavoid report</title>\n"
        f"<style>\n{style}</style></head>\n"
        f"<body><header><h1>{escape(problem.name)}</h1>\n"
        f"{_paragraph(f'A report by reachavoid {__version__} on the problem {found.digest[:12]}')}"
        f"</header>\n{body}</body></html>\n"
    )


def _claim(result: Result) -> str:
    boxes, threshold = [], result.threshold
    start = state_text(own := result.witness or {}, own.values(), exact=True)
    worst = f"From {start}" if start else "From the worst initial state"

    def sentences(lower: float, upper: float | None) -> str:
        digits = digits_for(lower, upper, threshold)
        text = (
            f'<p class="claim">From every initial state, the probability of '
            f"{escape(result.problem.event())} is at least "
            f"<b>{decimal_down(lower, digits)}</b>.</p>\n"
        )
        more = [f"So the risk of failure is at most {risk_up(lower)}."] * (lower > 0)
        if upper is not None and upper < 1:
            more.append(f"{worst}, the probability is at most {decimal_up(upper, digits)}.")
        return text + _paragraph(" ".join(more) or "A lower bound of 0 says nothing.")

    if result.lower_bound == 0 and result.upper_bound in (None, 1):
        boxes.append(_paragraph("Nothing is proved: the certified bounds are 0 and 1."))
    elif result.lower_bound is not None:
        text = sentences(result.lower_bound, result.upper_bound)
        if result.ceiling is not None:
            text += _paragraph(f"No controller reaches more than {decimal_up(result.ceiling)}.")
        how = f"The checker proved this again for this page, from a {result.method} certificate."
        boxes.append(_box("proof", text + _paragraph(how)))
    if sampled := result.statistical:
        if result.certified:  # The witness is the proof's.
            worst = "From the worst initial state"
        how = (
            f"Both bounds hold with confidence {sampled.confidence!r}. They rest on "
            f"{sampled.runs:,} runs, which were repeated for this page."
        )
        text = sentences(sampled.lower_bound, sampled.upper_bound) + _paragraph(how)
        boxes.append(_box("statistical", text))
    if verdict := result.verdict:
        words = {
            "proved": "is met, by proof",
            "accepted": "is met statistically, with no proof",
            "refuted": "is NOT met, by proof",
            "rejected": "is NOT met, statistically",
            "unknown": "is NOT shown to be met, nor to be missed",
        }[verdict]
        text = f"The requirement, a probability of at least {threshold}, {words}."
        boxes.insert(0, f'<p class="verdict {verdict}">{text}</p>\n')
    return "".join(boxes)


def _estimates(found: Findings) -> str:
    rows = (
        [row for row in found.explanation.rows() if row[0] != "status"] if found.explanation else []
    )
    if found.explanation:
        own = (x for x in found.explanation.notes if x not in found.result.problem.remarks)
        rows += [("note", note) for note in own]
    rows += [("warning", text.removeprefix("warning: ")) for text in found.warnings]
    return _box("estimate", _table(rows)) if rows else ""


def _assumptions(result: Result) -> Iterator[str]:
    problem, system = result.problem, result.problem.system
    yield "The claim is about the model below. Nothing checks that the real plant is like it."
    yield "Runs start in the initial set. Nothing is claimed from any other state."
    if system.noise or system.constants.random:
        yield "The noise has exactly the stated laws. Its draws are independent, unless stated."
    if names := ", ".join((*system.disturbances, *system.constants.ranges)):
        yield f"The worst case is covered for {names}, within the stated ranges and no further."
    if problem.inputs:
        if not system.sensors:
            yield "The controller sees the exact state."
        yield "Inputs act in the step in which they are computed, unless the model has a delay."
        yield "The controller computes in real numbers. Its hardware's rounding is not covered."
        if result.certified and not result.inputs_proved:
            yield "The controller is not proved to keep to its input set."
    if problem.model.spec.ends_at_target:
        yield "A run ends when it succeeds. Nothing is claimed about what happens after that."
    if problem.model.horizon is not None:
        yield f"Nothing is claimed after step {problem.horizon}."
    if result.certified:
        yield "The checker is tested, and is not formally verified."
    if result.statistical:
        yield "Statistical bounds take the draws to be random, and their seed not to be picked."
    for remark in (result.record or problem).remarks:
        yield f"{remark[0].upper() if remark.startswith('results') else remark[0]}{remark[1:]}."


def _controller(found: Findings, lines: list[str]) -> str:
    text = "<pre>" + escape("\n".join(lines)) + "</pre>\n"
    if found.result.inputs_proved:
        text += _paragraph("It is proved to keep to its input set wherever a run goes on.")
    if found.effort is not None:
        scale = "the mean square of the inputs, each over half the width of its range"
        text += _paragraph(f"Its effort, {scale}, is about {found.effort:.3g} in simulation.")
    return text


def _figures(found: Findings) -> Iterator[str]:
    result, explanation = found.result, found.explanation
    plots: list[tuple[str, str, Callable[[], object]]] = []
    if has_probability_map(result.certificate) and result.lower_bound and not found.hurried:
        draw = partial(plot_probability, result, threshold=result.threshold)
        plots.append(("proof", "The certified probability from each state.", draw))
    if len(result.problem.states) > 1:
        draw = partial(plot_trajectories, result.problem)
        plots.append(("estimate", "Simulated runs from the initial set, over the sets.", draw))
    if explanation and explanation.failure:
        plots.append(("estimate", "The likeliest failure, over ordinary runs.", explanation.plot))
    else:
        plots.append(
            ("estimate", "Simulated runs against time.", partial(plot_signals, result.problem))
        )
    for kind, caption, plot in plots:
        with suppress(InputError):
            image = b64encode(rendered(plot, "png", dpi=150)).decode()
            yield (
                f'<figure><img alt="{caption}" src="data:image/png;base64,{image}">\n'
                f'<figcaption><span class="tag {kind}">{_KINDS[kind]}</span> '
                f"{caption}</figcaption></figure>\n"
            )


def _checking(found: Findings) -> str:
    threshold, text = found.result.threshold, ""
    asked = "" if threshold is None else f" --threshold {Decimal(repr(threshold)):f}"
    for own in found.evidence:
        name = escape(own.name)
        if len(own.text) <= _LARGEST_ATTACHMENT:
            data = b64encode(own.text.encode()).decode()
            name = f'<a download="{name}" href="data:application/json;base64,{data}">{name}</a>'
            name += ", which this page carries,"
        does = "proves the claim again, with no solver" if own.proof else "repeats the draws"
        command = (
            f"reachavoid check {shlex.quote('./' * own.name.startswith('-') + own.name)}{asked}"
        )
        text += f"<p>The file {name} holds the problem. This command prints it, and {does}:</p>\n"
        text += f"<pre>{escape(command)}</pre>\n"
    versions = [f"reachavoid {__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {version(name)}" for name in _LIBRARIES]
    return text + _table([("problem's SHA-256", found.digest), ("versions", ", ".join(versions))])


def _box(kind: str, inside: str) -> str:
    return (
        f'<div class="box {kind}"><span class="tag {kind}">{_KINDS[kind]}</span>\n{inside}</div>\n'
    )


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>\n"


def _list(items: Iterable[str]) -> str:
    return "<ul>\n" + "".join(f"<li>{escape(item)}</li>\n" for item in items) + "</ul>\n"


def _table(rows: Iterable[tuple[str, str]]) -> str:
    cells = (f"<tr><th>{escape(label)}</th><td>{escape(text)}</td></tr>\n" for label, text in rows)
    return f"<table>\n{''.join(cells)}</table>\n"
