"""The certified probability from each state, on a scale that opens up towards 1."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from typing import Any, TypeGuard

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.patheffects import withStroke

from reachavoid.api.result import Result
from reachavoid.methods.certificate import Certificate, MapCertificate
from reachavoid.methods.options import Options
from reachavoid.methods.registry import METHODS
from reachavoid.plotting.canvas import add_legend, own_axes, plain, set_title, steps_text
from reachavoid.plotting.shading import NAVY, draw_curves, draw_heat_map
from reachavoid.plotting.view import View
from reachavoid.problems.problem import Problem
from reachavoid.problems.values import listed
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.support.errors import InputError
from reachavoid.support.limits import require_at_most

_LEVELS = (0, 0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.999, 1)
# Ever darker, so that it survives printing in grey.
_SHADES = ListedColormap(colormaps["YlGnBu"](np.linspace(0, 0.8, len(_LEVELS) - 1)))
_TICKS = (0, 0.5, 0.8, 0.9, 0.95, 0.99, 0.999, 1)
_WIDE = 0.1
_BEYOND = 1.002  # a curve's height is -log(_BEYOND - p)
_DASHES = ("--", "-", ":", "-.", (0, (8, 2)), (0, (4, 1, 1, 1, 1, 1)))


def plot_probability(
    certificate: Certificate | Result,
    ax: Axes | None = None,
    *,
    threshold: float | Iterable[float] | None = None,
    steps: int | None = None,
    states: str | Sequence[str] | None = None,
    at: Mapping[str, float] | None = None,
) -> Axes:
    """The certified probability from each state, by a certificate that bounds it everywhere.

    A line marks each threshold, by default the result's own. `steps` is the number of steps left,
    by default the horizon.
    """
    proof = certificate.certificate if isinstance(certificate, Result) else certificate
    if isinstance(proof, Certificate) and not has_probability_map(proof):
        proof = proof.stand_in("piecewise", "map")
    if not has_probability_map(proof):
        raise no_map(getattr(certificate, "method", "that"))
    if threshold is None and isinstance(certificate, Result):
        threshold = certificate.threshold
    given = [] if threshold is None else listed(threshold)
    require_at_most(len(given), len(_DASHES), "thresholds")
    levels = sorted({Options(threshold=level).threshold or 0.0 for level in given})
    view = View.of(proof.problem, states, at, steps_left=steps)
    values = proof.bounds(view.grid()[1], steps)
    ax = own_axes(ax)
    draw_probability(ax, view, values, levels)
    add_probability_bar([ax])
    when = (
        ""
        if proof.problem.model.stationary or not view.steps[0]
        else f", from step {view.steps[0]}"
    )
    goal = goal_text(proof.problem, steps)
    set_title(ax, f"{plain(proof.problem.name)}: {goal}{when}", view.where)
    add_legend(ax)
    return ax


def has_probability_map(certificate: object) -> TypeGuard[MapCertificate]:
    return isinstance(certificate, MapCertificate)


def no_map(method: str) -> InputError:
    names = " or ".join(each.name for each in METHODS if each.gives_map)
    return InputError(
        f"{method} gives no certified probability from every state; use --method {names}, "
        "or plot the certificate itself"
    )


def goal_text(problem: Problem, steps: int | None = None) -> str:
    """What the probability is of, with the horizon."""
    left = problem.horizon if steps is None else steps
    if problem.lowered.mission:
        return problem.event(left)
    if math.isinf(left):
        return "staying safe forever" if problem.spec == "safety" else "ever reaching the target"
    goals = {"safety": "staying safe for", "terminal": "being in the target after"}
    return f"{goals.get(problem.spec, 'reaching the target within')} {steps_text(int(left))}"


def draw_probability(
    ax: Axes, view: View, values: tuple[Array, Array], thresholds: Sequence[float] = ()
) -> None:
    (ticks, points), (lower, upper) = view.grid(), values
    running = view.running(points)
    shown = np.where(running, lower, np.nan)
    if len(view.shown) == 1:
        curves = [("upper bound", upper, "#e69f00"), ("lower bound", lower, NAVY)]
        draw_curves(ax, view, curves, "certified probability")
        if lower.max(initial=0, where=running) > 0.9:
            _open_up(ax)
    else:
        norm = BoundaryNorm(_LEVELS, _SHADES.N, clip=True)
        draw_heat_map(ax, view, shown, _SHADES, norm, filled=True)
        _mark_unresolved(ax, ticks, np.where(running, upper - lower, 0))
    halo = [withStroke(linewidth=2.4, foreground="white")]
    for level, dashes in zip(thresholds, cycle(_DASHES)):
        style: dict[str, Any] = {"color": "black", "ls": dashes, "lw": 1.1}
        if len(view.shown) == 1:
            ax.axhline(level, label=f"threshold {level}", **style)
            continue
        met = lower.max(initial=0, where=running) >= level
        ax.plot([], [], label=f"threshold {level}{'' if met else ' (met nowhere)'}", **style)
        if met and lower.min(initial=1, where=running) < level:
            lines = ax.contour(*ticks, shown, [level], colors="black", linewidths=1.1)
            lines.set(linestyle=[dashes], path_effects=halo)


def add_probability_bar(row: list[Axes]) -> None:
    """One colour bar for the probability maps on these axes, if there are any."""
    if images := [image for ax in row for image in ax.images if image.cmap is _SHADES]:
        label = "certified probability, at least"
        row[0].figure.colorbar(images[0], ax=row, label=label, pad=0.02, ticks=_LEVELS, format="%g")


def _mark_unresolved(ax: Axes, ticks: list[Array], widths: Array) -> None:
    """There a low shade says that little is proved, and not that the probability is low."""
    if np.mean(widths > _WIDE) > 0.005:
        dotted = ax.contourf(*ticks, widths, [_WIDE, 2], colors="none", hatches=[".."], zorder=0)
        dotted.set(edgecolor="grey", linewidth=0)
        label = f"may be over {_WIDE} higher"
        ax.fill([np.nan], [np.nan], fc="none", ec="grey", lw=0, hatch="..", label=label)


def _open_up(ax: Axes) -> None:
    ax.set_yscale("function", functions=(_height, _probability))
    ax.set_yticks(_TICKS, [f"{tick:g}" for tick in _TICKS])
    ax.set_ylim(-0.15, 1.0004)


def _height(probability: Any) -> Array:
    return -np.log(np.maximum(_BEYOND - probability, 1e-12))


def _probability(height: Any) -> Array:
    return _BEYOND - np.exp(-height)
