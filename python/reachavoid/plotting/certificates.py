"""A certificate, and the probability that it certifies, as curves, heat maps and slices."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeGuard

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.image import AxesImage

from reachavoid.api.result import Result
from reachavoid.methods.certificate import Certificate, MapCertificate
from reachavoid.methods.options import Options
from reachavoid.methods.registry import METHODS
from reachavoid.methods.sos.certificate import SosCertificate
from reachavoid.plotting.sets import add_legend, draw_sets
from reachavoid.plotting.view import View, axes_row, own_axes, plain
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import union_mask
from reachavoid.support.errors import InputError

_LINE = "#12355b"
_LOWEST = -0.5  # a polynomial certificate plunges where it has nothing to prove
_SHADES = LinearSegmentedColormap.from_list(
    "probability", ["#fffbe8", "#d5eaf3", "#4a9fd8"], N=10
).with_extremes(under="#e9dfea")
_COLOUR_BAR: dict[str, Any] = {"label": "certificate", "extend": "min", "pad": 0.02}
_FAINT = 0.1
_PANELS = 4
_STEPS_OF_INFINITY = 27


def plot_certificate(
    certificate: Certificate | Result,
    ax: Axes | None = None,
    *,
    steps: int | None = None,
    states: str | Sequence[str] | None = None,
    at: Mapping[str, float] | None = None,
) -> Axes:
    """The certificate with `steps` steps left: a curve over one state, a heat map over two.

    Other states are held at the values in `at`, or else at the middle of the initial set or of an
    SOS certificate's envelope. With all its steps left an SOS certificate covers little more than
    the initial set, so by default it is shown at a step where it is positive over a wide area.
    """
    proof = _certificate(certificate)
    candidates: Sequence[int | None] = [steps]
    if steps is None and isinstance(proof, SosCertificate) and proof.steps:
        candidates = _some_steps(proof, _PANELS)
    slices = (_slice(proof, left, states, at) for left in reversed(candidates))
    left, view, values = max(slices, key=lambda found: int(np.sum(found[2] > _FAINT)))
    ax = own_axes(ax)
    if len(view.shown) == 1:
        _draw_curves(ax, view, [("certificate", values, _LINE)], "certificate")
    else:
        ax.figure.colorbar(_draw_values(ax, view, values), ax=ax, **_COLOUR_BAR)
    when = "" if left is None else f", {_steps_left(left)}"
    _finish(ax, proof, f"{proof.method} certificate, degree {proof.degree}{when}", view)
    return ax


def plot_steps(
    certificate: Certificate | Result,
    axes: Axes | Iterable[Axes] | None = None,
    *,
    steps: Sequence[int] | None = None,
    states: str | Sequence[str] | None = None,
    at: Mapping[str, float] | None = None,
) -> list[Axes]:
    """A time-varying certificate for several numbers of steps left, by default up to four.

    Over one state the curves share one axes. Over two, each heat map has its own.
    """
    proof = _certificate(certificate)
    if proof.kind != "time-varying":
        raise InputError("a time-invariant certificate has no steps; plot the certificate itself")
    given = None if axes is None else list(np.ravel(np.array(axes, dtype=object)))
    if steps is None:
        steps = _some_steps(proof, len(given) if given and len(given) > 1 else _PANELS)
    slices = [_slice(proof, left, states, at) for left in steps]
    if not slices:
        raise InputError("steps: give at least one number of steps left")
    titles = [
        f"{_steps_left(left)}\n{view.where}".strip() for left, (_, view, _) in zip(steps, slices)
    ]
    view = slices[0][1]
    if len(view.shown) == 1:
        row = axes_row(given, 1)
        colours = colormaps["plasma"](np.linspace(0.8, 0, len(slices)))
        _draw_curves(row[0], view, zip(titles, (v for *_, v in slices), colours), "certificate")
        _finish(row[0], proof, f"{proof.method} certificate, step by step")
        return row
    row = axes_row(given, len(slices))
    for ax, title, (_, view, values) in zip(row, titles, slices):
        image = _draw_values(ax, view, values)
        ax.set_title(title, fontsize="medium")
    row[0].figure.colorbar(image, ax=row, **_COLOUR_BAR)
    add_legend(row[0])
    return row


def plot_probability(
    certificate: Certificate | Result,
    ax: Axes | None = None,
    *,
    threshold: float | None = None,
    states: str | Sequence[str] | None = None,
    at: Mapping[str, float] | None = None,
) -> Axes:
    """The certified probability from each state, by a certificate that bounds it everywhere.

    A dashed line marks the threshold, which by default is the result's own.
    """
    proof = _certificate(certificate)
    if not has_probability_map(proof):
        names = " or ".join(method.name for method in METHODS if method.gives_map)
        raise InputError(
            f"only a {names} certificate bounds the probability from every state, and this one "
            f"is {proof.method}; plot the certificate itself"
        )
    if threshold is None and isinstance(certificate, Result):
        threshold = certificate.threshold
    threshold = Options(threshold=threshold).threshold
    view = View.of(proof.problem.model, states, at)
    ax = own_axes(ax)
    draw_probability(ax, view, proof, threshold)
    add_probability_bar([ax])
    _finish(ax, proof, "certified probability from each state", view)
    return ax


def has_probability_map(certificate: Certificate | None) -> TypeGuard[MapCertificate]:
    return isinstance(certificate, MapCertificate)


def draw_probability(
    ax: Axes, view: View, certificate: MapCertificate, threshold: float | None = None
) -> None:
    ticks, points = view.grid()
    lower, upper = certificate.bounds(points)
    dashed: dict[str, Any] = {
        "color": "black",
        "linestyle": "--",
        "linewidth": 1,
        "label": f"threshold {threshold}",
    }
    if len(view.shown) == 1:
        curves = [("upper bound", upper, "#e69f00"), ("lower bound", lower, _LINE)]
        _draw_curves(ax, view, curves, "probability")
        if threshold is not None:
            ax.axhline(threshold, **dashed)
        return
    running = np.where(union_mask(view.model.running, points), lower, np.nan)
    _draw_values(ax, view, running, filled=True)
    if threshold is not None and lower.min() < threshold <= lower.max():
        ax.contour(*ticks, lower, [threshold], colors="black", linestyles="--", linewidths=1)
        ax.plot([], [], **dashed)


def add_probability_bar(row: list[Axes]) -> None:
    """One colour bar for the probability maps on these axes, if there are any."""
    if images := [image for ax in row for image in ax.images if image.cmap is _SHADES]:
        label = "certified probability from each state"
        row[0].figure.colorbar(images[0], ax=row, label=label, pad=0.02)


def _some_steps(certificate: Certificate, count: int) -> list[int]:
    """Up to `count` numbers of steps left, spread over those that the certificate has."""
    if isinstance(certificate, SosCertificate) and certificate.steps is not None:
        most = max(0, certificate.steps - 1)
        spread = np.linspace(min(1, most), most, count)
    else:  # the probability itself changes most in the first few steps
        spread = np.geomspace(1, certificate.problem.model.horizon or _STEPS_OF_INFINITY, count)
    return np.unique(spread.round().astype(int)).tolist()


def _slice(
    certificate: Certificate,
    steps: int | None,
    states: str | Sequence[str] | None,
    at: Mapping[str, float] | None,
) -> tuple[int | None, View, Array]:
    """The values on a view. An SOS certificate is sliced through its envelope, which moves."""
    middle = None
    if isinstance(certificate, SosCertificate):
        middle = np.mean(list(certificate.envelope(steps).values()), axis=1)
    view = View.of(certificate.problem.model, states, at, middle=middle)
    return steps, view, certificate(view.grid()[1], steps)


def _certificate(source: Certificate | Result) -> Certificate:
    certificate = source.certificate if isinstance(source, Result) else source
    if not isinstance(certificate, Certificate):
        raise InputError("there is no certificate to plot; give a certified result of `verify`")
    return certificate


def _draw_curves(
    ax: Axes, view: View, curves: Iterable[tuple[str, Array, object]], quantity: str
) -> None:
    draw_sets(ax, view)
    lowest = 0.0
    for label, values, colour in curves:
        ax.plot(view.grid()[0][0], values, color=colour, linewidth=1.4, label=label)
        lowest = max(_LOWEST, np.nanmin(values, initial=lowest))
    view.frame(ax)
    ax.set(ylabel=quantity, ylim=(lowest - 0.05, 1.08))


def _draw_values(ax: Axes, view: View, values: Array, filled: bool = False) -> AxesImage:
    """A heat map, with the sets as outlines over it or filled in where it has no values."""
    image = ax.imshow(
        values,
        cmap=_SHADES,
        vmin=0,
        vmax=1,
        extent=(*view.limits[0], *view.limits[1]),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        zorder=-1,
    )
    draw_sets(ax, view, filled=filled)
    view.frame(ax)
    return image


def _finish(ax: Axes, certificate: Certificate, title: str, view: View | None = None) -> None:
    where = "" if view is None else view.where
    ax.set_title(f"{plain(certificate.problem.name)}: {title}\n{where}".strip(), fontsize="medium")
    add_legend(ax)


def _steps_left(steps: int) -> str:
    return f"{steps} step{'' if steps == 1 else 's'} left"
