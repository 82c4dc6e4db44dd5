"""Simulated runs over the sets, alone or before and after synthesis."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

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
from reachavoid.simulation.estimate import Trajectories, trajectories
from reachavoid.simulation.runs import FAILED, SUCCEEDED, UNDECIDED
from reachavoid.support.display import decimal_down, digits_for
from reachavoid.support.errors import InputError

_OUTCOMES = {
    SUCCEEDED: ("succeeded", "#12355b", "o"),
    UNDECIDED: ("undecided", "#888888", "."),
    FAILED: ("failed", "#d55e00", "X"),
}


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
    shown, paths = _simulated(problem, runs, seed, parameters)
    view = View.of(shown.model, states, paths=[] if paths is None else [paths.states])
    ax = own_axes(ax)
    _draw_sets(ax, view, paths)
    _draw_paths(ax, view, paths)
    set_title(ax, f"{plain(shown.name)}: {goal_text(shown)}", _caption(problem, paths))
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
    sides = [(side, *_simulated(side, runs, seed)) for side in (before, after)]
    if sides[0][1].states != sides[1][1].states:
        raise InputError("the problems before and after have different states")
    visited = [paths.states for *_, paths in sides if paths is not None]
    view = View.of(sides[0][1].model, states, paths=visited)
    row = axes_row(axes, 2)
    for ax, (side, shown, paths), title in zip(row, sides, ("Given", "Synthesized")):
        view = replace(view, model=shown.model)
        certificate = side.certificate if isinstance(side, Result) else None
        if has_probability_map(certificate) and len(view.shown) == shown.model.dimension == 2:
            start = replace(view, steps=(0,))
            draw_probability(ax, start, certificate.bounds(view.grid()[1]))
        else:
            _draw_sets(ax, view, paths)
        _draw_paths(ax, view, paths)
        set_title(ax, f"{title} controller: {goal_text(shown)}", _caption(side, paths))
        add_legend(ax)
    add_probability_bar(row)
    return row


def _simulated(
    source: ProblemLike | Result, runs: int, seed: int, parameters: Mapping[str, Any] | None = None
) -> tuple[Problem, Trajectories | None]:
    if isinstance(source, Result) and parameters:
        raise InputError("a result is about its own parameters; give them to `verify`")
    problem = load(source.problem if isinstance(source, Result) else source, parameters=parameters)
    return problem, trajectories(problem, runs, seed) if problem.model.controlled else None


def _caption(source: ProblemLike | Result, paths: Trajectories | None) -> str:
    if isinstance(source, Result) and source.lower_bound is not None:
        bound = decimal_down(source.lower_bound, digits_for(source.lower_bound, None))
        return f"from every initial state, certified probability ≥ {bound}"
    if paths is None:
        return "no controller is given"
    counts = {word: np.sum(paths.outcomes == outcome) for outcome, (word, *_) in _OUTCOMES.items()}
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
        for outcome, (word, colour, marker) in _OUTCOMES.items():
            runs = [run[np.isfinite(run).all(axis=1)] for run in lines[paths.outcomes == outcome]]
            if runs:
                ax.add_collection(LineCollection(runs, colors=colour, linewidths=0.7, alpha=0.55))
                ends = np.array([run[-1] for run in runs]).T
                size = 7 if outcome == FAILED else 3.5
                ax.plot(*ends, marker, color=colour, ms=size, mec="white", mew=0.4, label=word)
    if len(view.shown) == 2:
        view.frame(ax)
    else:
        ax.set(xlabel="time step", ylabel=view.names[0], ylim=view.limits[0])
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
