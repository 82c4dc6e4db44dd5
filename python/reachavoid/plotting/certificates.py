"""A certificate, or an unchecked candidate, as curves, heat maps and slices."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize

from reachavoid.api.result import Result
from reachavoid.methods.certificate import Certificate
from reachavoid.methods.sos.candidates.candidate import Candidate
from reachavoid.methods.sos.certificate import SosCertificate
from reachavoid.plotting.canvas import add_legend, axes_row, own_axes, plain, set_title, steps_text
from reachavoid.plotting.shading import NAVY, draw_curves, draw_heat_map
from reachavoid.plotting.view import View
from reachavoid.problems.problem import Problem
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.support.errors import InputError

Function: TypeAlias = Certificate | Candidate

_SHADES = LinearSegmentedColormap.from_list(
    "certificate", ["#fffbe8", "#d5eaf3", "#4a9fd8"], N=10
).with_extremes(under="#e9dfea", over="#2171b5")
_FAINT = 0.1
_PANELS = 4
_STEPS_OF_INFINITY = 27


class _Slice(NamedTuple):
    steps: int | None
    view: View
    values: Array

    @property
    def area(self) -> int:
        return int(np.sum(self.values > _FAINT))

    @property
    def when(self) -> str:
        return "" if self.steps is None else f"{steps_text(self.steps)} left"


def plot_certificate(
    certificate: Certificate | Candidate | Result,
    ax: Axes | None = None,
    *,
    steps: int | None = None,
    states: str | Sequence[str] | None = None,
    at: Mapping[str, float] | None = None,
) -> Axes:
    """The certificate with `steps` steps left: a curve over one state, a heat map over two.

    By default it has all its steps left, and is sliced through the initial set unless `at` says
    otherwise. An SOS certificate then covers little but that set, so the step at which it covers
    most is drawn around it.
    """
    function = _function(certificate)
    main, around = _slice(function, steps, states, at), None
    if steps is None and isinstance(function, SosCertificate) and function.steps:
        main, points = main._replace(steps=function.steps), main.view.grid()[1]
        later = (_Slice(k, main.view, function(points, k)) for k in _some_steps(function, _PANELS))
        widest = max(later, key=lambda found: found.area)
        around = widest if widest.area > 2 * main.area else None
        main = main if around else _enlarged(function, main)
    ax, when = own_axes(ax), main.when
    if len(main.view.shown) == 1:
        curves = [(_quantity(function), main.values, NAVY)]
        curves += [(around.when, around.values, "#56b4e9")] if around else []
        draw_curves(ax, main.view, curves, _quantity(function))
        _fit(ax, function, [main])
    else:
        if around:
            when += f" at the initial set, {around.steps} elsewhere"
            main = main._replace(values=np.where(np.isnan(main.values), around.values, main.values))
        _draw_maps([ax], function, [main])
    set_title(ax, _name(function), ", ".join(filter(None, (when, main.view.where))))
    add_legend(ax)
    return ax


def plot_steps(
    certificate: Certificate | Candidate | Result,
    axes: Axes | Iterable[Axes] | None = None,
    *,
    steps: Sequence[int] | None = None,
    states: str | Sequence[str] | None = None,
    at: Mapping[str, float] | None = None,
) -> list[Axes]:
    """A time-varying certificate for several numbers of steps left, by default up to four.

    Over one state the curves share one axes. Over two, each heat map has its own.
    """
    function = _function(certificate)
    if function.kind != "time-varying":
        raise InputError("a time-invariant certificate has no steps; plot the certificate itself")
    given = None if axes is None else list(np.ravel(np.array(axes, dtype=object)))
    if steps is None:
        steps = _some_steps(function, len(given) if given and len(given) > 1 else _PANELS)
    slices = [_slice(function, left, states, at) for left in steps]
    if not slices:
        raise InputError("steps: give at least one number of steps left")
    titles = [f"{each.when}\n{each.view.where}".strip() for each in slices]
    if len(slices[0].view.shown) == 1:
        row = axes_row(given, 1)
        colours = colormaps["plasma"](np.linspace(0.8, 0, len(slices)))
        curves = zip(titles, (each.values for each in slices), colours)
        draw_curves(row[0], slices[-1].view, curves, _quantity(function))
        _fit(row[0], function, slices)
        set_title(row[0], _name(function))
    else:
        row = axes_row(given, len(slices))
        _draw_maps(row, function, slices)
        for ax, title in zip(row, titles):
            set_title(ax, title)
    add_legend(row[0], row[1:])
    return row


def _function(source: Certificate | Candidate | Result) -> Function:
    found = (source.certificate or source.candidate) if isinstance(source, Result) else source
    if not isinstance(found, Certificate | Candidate):
        raise InputError("there is no certificate to plot; give a certified result of `verify`")
    return found


def _problem(function: Function) -> Problem:
    if function.problem is None:
        raise InputError("a candidate is plotted over its problem; give `load_candidate` one")
    return function.problem


def _quantity(function: Function) -> str:
    return "candidate R" if isinstance(function, Candidate) else "certificate"


def _name(function: Function) -> str:
    what = "unchecked candidate"
    if isinstance(function, Certificate):
        what = f"{function.method} certificate"
    degree = "" if function.degree is None else f", degree {function.degree}"
    return f"{plain(_problem(function).name)}: {what}{degree}"


def _some_steps(function: Function, count: int) -> list[int]:
    """Up to `count` numbers of steps left, spread over those that the certificate has."""
    if isinstance(function, SosCertificate | Candidate) and function.steps is not None:
        most = max(0, function.steps - isinstance(function, SosCertificate))
        spread = np.linspace(min(1, most), most, count)
    else:  # the probability itself changes most in the first few steps
        spread = np.geomspace(1, _problem(function).model.horizon or _STEPS_OF_INFINITY, count)
    return np.unique(spread.round().astype(int)).tolist()


def _slice(
    function: Function,
    steps: int | None,
    states: str | Sequence[str] | None,
    at: Mapping[str, float] | None,
) -> _Slice:
    """The values on a view. A step of an SOS certificate is sliced through its own envelope."""
    middle = None
    if isinstance(function, SosCertificate) and steps is not None:
        middle = np.mean(list(function.envelope(steps).values()), axis=1)
    view = View.of(_problem(function), states, at, middle=middle, steps_left=steps)
    return _Slice(steps, view, function(view.grid()[1], steps))


def _enlarged(certificate: SosCertificate, found: _Slice) -> _Slice:
    """A close view, if the envelope would be a speck among the sets."""
    ends = np.array(list(certificate.envelope(found.steps).values()))[list(found.view.shown)]
    widths = np.diff(ends)
    if not (widths > 0).all() or (widths > np.diff(found.view.limits) / 5).any():
        return found
    view = replace(found.view, limits=tuple(map(tuple, ends + widths * [-0.5, 0.5])))
    return _Slice(found.steps, view, certificate(view.grid()[1], found.steps))


def _top(function: Function, slices: list[_Slice]) -> float:
    """A candidate is shifted by its alpha, and is unbounded outside the safe set."""
    if not isinstance(function, Candidate):
        return 1.0
    inside = (each.values[each.view.running(each.view.grid()[1])] for each in slices)
    return max(float(np.nanmax(values, initial=1.0)) for values in inside)


def _fit(ax: Axes, function: Function, slices: list[_Slice]) -> None:
    ax.set_ylim(top=1.08 * _top(function, slices))


def _draw_maps(row: list[Axes], function: Function, slices: list[_Slice]) -> None:
    norm = Normalize(0, _top(function, slices))
    for ax, each in zip(row, slices):
        image = draw_heat_map(ax, each.view, each.values, _SHADES, norm)
    extend = "both" if isinstance(function, Candidate) else "min"
    row[0].figure.colorbar(image, ax=row, label=_quantity(function), extend=extend, pad=0.02)
