"""Any signals of simulated runs against time, one above the other."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from reachavoid.api.result import Result
from reachavoid.plotting.canvas import add_legend, axes_column, plain, set_title
from reachavoid.plotting.paths import caption, draw_runs, goal_title, simulated
from reachavoid.plotting.sets import draw_sets_over_time
from reachavoid.plotting.view import View
from reachavoid.problems.loading import ProblemLike
from reachavoid.problems.mission import PROGRESS
from reachavoid.problems.problem import Problem
from reachavoid.problems.text.spelling import resolve
from reachavoid.problems.values import listed
from reachavoid.simulation.signals import Signals
from reachavoid.support.limits import require_at_most

_MOST_PANELS, _USUAL_PANELS = 12, 5
_NAMED_STAGES, _LONGEST_STAGE = 6, 18


def plot_signals(
    problem: ProblemLike | Result,
    axes: Iterable[Axes] | None = None,
    *,
    signals: str | Sequence[str] | None = None,
    runs: int = 40,
    seed: int = 0,
    parameters: Mapping[str, Any] | None = None,
) -> list[Axes]:
    """States, sensors, inputs, memory, definitions or noise against time, each on its own axes."""
    shown, sample = simulated(problem, runs, seed, parameters)
    shown.require_controller()
    assert sample is not None
    row = draw_signals(axes, sample, signals)
    set_title(row[0], goal_title(shown), caption(problem, sample))
    return row


def draw_signals(
    axes: Iterable[Axes] | None,
    sample: Signals,
    signals: str | Sequence[str] | None = None,
    beside: Signals | None = None,
) -> list[Axes]:
    """The axes leave room for the runs `beside`, which are not drawn."""
    visited = [own.states for own in (sample, beside) if own]
    problem, last = sample.problem, max(1, *(own.shape[1] - 1 for own in visited))
    names = [resolve("signal", x, sample.names) for x in listed(signals or usual_signals(problem))]
    require_at_most(len(names), _MOST_PANELS, "signals in one figure")
    column, states = axes_column(axes, len(names)), problem.model.states
    for ax, name in zip(column, names):
        values = sample[name]
        view = View.of(problem, name, paths=visited) if name in states else None
        if view and view.restricted:
            draw_sets_over_time(ax, view, last)
            ax.set_ylim(view.limits[0])
        steps = np.broadcast_to(np.arange(values.shape[1]), values.shape)
        draw_runs(ax, sample, np.stack([steps, values], axis=-1))
        if name in problem.inputs:
            _draw_limits(ax, problem, name)
        if name == PROGRESS and 1 < len(stages := problem.lowered.stages) <= _NAMED_STAGES:
            short = max(map(len, stages)) <= _LONGEST_STAGE
            ax.set_yticks(range(len(stages) + 1), [*stages, "done"] if short else None)
        ax.set(ylabel=plain(name), xlim=(-0.5, last + 0.5))
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    column[-1].set_xlabel("time step")
    add_legend(column[-1], column[:-1])
    return column


def usual_signals(problem: Problem) -> list[str]:
    """The states that the sets use most, the inputs, a mission's progress, and what else fits."""
    system = problem.system
    names = [*View.of(problem, None).names, *system.inputs[:2]]
    names += [PROGRESS] * (len(problem.lowered.stages) > 1)
    names += [*list(system.sensors)[:1], *system.memory]
    return list(dict.fromkeys(names))[:_USUAL_PANELS]


def _draw_limits(ax: Axes, problem: Problem, name: str) -> None:
    """Those that the runs come near."""
    ends, (low, high) = problem.model.input_set.intervals[problem.inputs.index(name)], ax.get_ylim()
    for end in (ends.low, ends.high):
        if end is not None and abs(end - (low + high) / 2) < high - low:
            ax.axhline(float(end), color="#333333", ls="--", lw=0.9, label="input limit")
