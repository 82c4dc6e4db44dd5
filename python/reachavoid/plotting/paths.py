"""Simulated runs over the sets, alone or before and after synthesis."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from reachavoid.api.result import Result
from reachavoid.plotting.canvas import add_legend, axes_row, own_axes, plain, set_title
from reachavoid.plotting.probability import (
    add_probability_bar,
    draw_probability,
    goal_text,
    has_probability_map,
)
from reachavoid.plotting.sets import draw_sets, draw_sets_over_time
from reachavoid.plotting.view import View
from reachavoid.problems.loading import ProblemLike, load
from reachavoid.problems.problem import Problem
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.simulation.estimate import Trajectories, trajectories
from reachavoid.simulation.runs import FAILED, SUCCEEDED, UNDECIDED
from reachavoid.simulation.signals import OUTCOMES, Signals
from reachavoid.support.display import decimal_down, digits_for
from reachavoid.support.errors import InputError

_COLOURS = {SUCCEEDED: "#12355b", UNDECIDED: "#888888", FAILED: "#d55e00"}
_MARKERS = {SUCCEEDED: "o", UNDECIDED: ".", FAILED: "X"}
_STAGE_MARKERS = "Xsv^"
_LONGEST_LABEL = 40
_ADDED_FAILURES = 3


def plot_trajectories(
    problem: ProblemLike | Result,
    ax: Axes | None = None,
    *,
    states: str | Sequence[str] | None = None,
    runs: int = 40,
    seed: int = 0,
    parameters: Mapping[str, Any] | None = None,
) -> Axes:
    """The sets, with simulated runs from the initial set. A problem with no controller has none.

    `states` names two states for a phase plane, or one to show against time. For a result, the
    title gives its certified bound.
    """
    shown, paths = simulated(problem, runs, seed, parameters)
    view = View.of(shown, states, paths=[] if paths is None else [paths.states])
    ax = own_axes(ax)
    _draw_sets(ax, view, paths)
    _draw_paths(ax, view, paths)
    set_title(ax, goal_title(shown), caption(problem, paths))
    add_legend(ax)
    return ax


def plot_synthesis(
    before: ProblemLike | Result,
    after: Result,
    axes: Iterable[Axes] | None = None,
    *,
    states: str | Sequence[str] | None = None,
    runs: int = 40,
    seed: int = 0,
) -> list[Axes]:
    """Runs under the given and the synthesized controller, on two axes.

    With two states, a result that has a probability map is drawn over it.
    """
    sides = [(side, *simulated(side, runs, seed)) for side in (before, after)]
    if sides[0][1].states != sides[1][1].states:
        raise InputError("the problems before and after have different states")
    visited = [paths.states for *_, paths in sides if paths is not None]
    view = View.of(sides[0][1], states, paths=visited)
    row = axes_row(axes, 2)
    for ax, (side, shown, paths), title in zip(row, sides, ("Given", "Synthesized")):
        view = replace(view, model=shown.lowered.stated)
        certificate = side.certificate if isinstance(side, Result) else None
        if has_probability_map(certificate) and len(view.shown) == shown.model.dimension == 2:
            start = replace(view, steps=(0,))
            draw_probability(ax, start, certificate.bounds(view.grid()[1]))
        else:
            _draw_sets(ax, view, paths)
        _draw_paths(ax, view, paths)
        set_title(ax, f"{title} controller: {goal_text(shown)}", caption(side, paths))
        add_legend(ax)
    add_probability_bar(row)
    return row


def simulated(
    source: ProblemLike | Result, runs: int, seed: int, parameters: Mapping[str, Any] | None = None
) -> tuple[Problem, Trajectories | None]:
    if isinstance(source, Result) and parameters:
        raise InputError("a result is about its own parameters; give them to `verify`")
    problem = load(source.problem if isinstance(source, Result) else source, parameters=parameters)
    if not problem.model.controlled:
        return problem, None
    return problem, trajectories(problem, runs, seed, failing=_ADDED_FAILURES)


def goal_title(problem: Problem) -> str:
    return f"{plain(problem.name)}: {goal_text(problem)}"


def caption(source: ProblemLike | Result, paths: Trajectories | None) -> str:
    if isinstance(source, Result) and source.lower_bound is not None:
        bound = decimal_down(source.lower_bound, digits_for(source.lower_bound, None))
        return f"from every initial state, certified probability ≥ {bound}"
    if paths is None:
        return "no controller is given"
    drawn = paths.outcomes[: len(paths.outcomes) - paths.added]
    counts = {word: np.sum(drawn == outcome) for outcome, word in OUTCOMES.items()}
    title = "runs against the worst adversary found: " if paths.adversary else "simulated runs: "
    return title + ", ".join(f"{n} {word}" for word, n in counts.items() if n)


def _draw_sets(ax: Axes, view: View, paths: Trajectories | None) -> None:
    if len(view.shown) == 2:
        draw_sets(ax, view, project=True)
        return
    last = max(1, view.model.horizon or 1) if paths is None else max(1, paths.states.shape[1] - 1)
    if view.model.spec.has_target:
        last = max(last, view.model.spec.first_success)
    draw_sets_over_time(ax, view, last)
    ax.set_xlim(-0.5, last + 0.5)


def _draw_paths(ax: Axes, view: View, paths: Trajectories | None) -> None:
    if paths is not None:
        lines = paths.states[..., view.shown]
        if len(view.shown) == 1:
            steps = np.broadcast_to(np.arange(lines.shape[1])[:, None], lines.shape)
            lines = np.concatenate([steps, lines], axis=-1)
        draw_runs(ax, paths, lines)
    if len(view.shown) == 2:
        view.frame(ax)
    else:
        ax.set(xlabel="time step", ylabel=view.names[0], ylim=view.limits[0])
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def draw_runs(ax: Axes, sample: Signals, lines: Array) -> None:
    """`lines` has a point for each run and step."""
    for chosen, outcome, label, marker in _groups(sample):
        runs = [own for run in lines[chosen] if len(own := run[np.isfinite(run).all(axis=1)])]
        if runs:
            colour, size = _COLOURS[outcome], 7 if outcome == FAILED else 3.5
            ax.add_collection(LineCollection(runs, colors=colour, linewidths=0.7, alpha=0.55))
            ends = np.array([run[-1] for run in runs]).T
            ax.plot(*ends, marker, color=colour, ms=size, mec="white", mew=0.4, label=label)


def _groups(sample: Signals) -> Iterator[tuple[NDArray[np.bool_], int, str, str]]:
    """The runs of each outcome, with a label and a marker. Those that fail a mission are told
    apart by how far they got."""
    stages = sample.problem.lowered.stages
    picked = " (picked from many more runs)" * bool(getattr(sample, "added", 0))
    for outcome, word in OUTCOMES.items():
        chosen, usual = sample.outcomes == outcome, _MARKERS[outcome]
        if outcome == FAILED and len(stages) > 1 and chosen.any():
            reached = sample.last_states[:, -1].round().astype(int)
            commonest = Counter(reached[chosen].tolist()).most_common(len(_STAGE_MARKERS))
            for (stage, _), marker in zip(commonest, _STAGE_MARKERS):
                short = len(stages[stage]) <= _LONGEST_LABEL
                when = f"with {stages[stage]} to do" if short else f"in state {stage}"
                yield chosen & (reached == stage), outcome, f"failed {when}{picked}", marker
                chosen = chosen & (reached != stage)
            word, usual = "failed elsewhere", "P"
        yield chosen, outcome, word + picked * (outcome == FAILED), usual
