"""One failing run against time, over ordinary runs from the same state."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes

from reachavoid.plotting.canvas import add_legend, plain, set_title
from reachavoid.plotting.signals import draw_signals, usual_signals
from reachavoid.problems.text.spelling import resolve
from reachavoid.problems.values import listed
from reachavoid.proofs.geometry.cells import Cell
from reachavoid.simulation.estimate import trajectories
from reachavoid.simulation.signals import Signals

_RUNS, _COLOUR = 15, "#b2182b"


def draw_failure(
    axes: Iterable[Axes] | None,
    failure: Signals,
    signals: str | Sequence[str] | None,
    noises: Sequence[str],
    caption: str,
) -> list[Axes]:
    """By default with the states that end it, the inputs, and the first of these `noises`."""
    problem = failure.problem
    usual = [*_outside(failure), *usual_signals(problem)][:5]
    usual += [name for name in noises if name in failure.names][:2]
    names = [
        resolve("signal", x, failure.names) for x in listed(signals or [*dict.fromkeys(usual)])
    ]
    ordinary = trajectories(problem, _RUNS, initial_state=failure.paths.states[0, 0])
    column = draw_signals(axes, ordinary, names, beside=failure)
    for ax, name in zip(column, names):
        for runs in ax.collections[-2:]:
            if hasattr(runs, "get_segments"):
                runs.set_alpha(0.25)
        values = failure[name][0]
        ax.plot(values, color=_COLOUR, lw=2.2, label="likeliest failure", zorder=5)
        if name in problem.model.states:
            ax.plot(len(values) - 1, values[-1], "X", color=_COLOUR, ms=9, mec="white", zorder=6)
    set_title(column[0], f"{plain(problem.name)}: the likeliest failure", caption)
    add_legend(column[-1], column[:-1])
    return column


def _outside(failure: Signals) -> list[str]:
    """The states that end outside every range that the safe set gives them."""
    problem, last = failure.problem, failure.last_states[0]
    safe = problem.lowered.stated.sets(failure.states.shape[1] - 1).safe
    return [
        name
        for axis, name in enumerate(problem.states)
        if not any(Cell((own.intervals[axis],)).mask(np.array([last[axis]])) for own in safe)
    ]
