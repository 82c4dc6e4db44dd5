"""Noise that only decides switches, as a noisy sensor does in a thermostat.

Each switch tests whether the noise is past a threshold that depends on the state. For each outcome
of all the tests, the map no longer holds that noise, and the outcome has the probability

    p(x) = F(high(x)) - F(low(x)),

where F is the law's distribution function. The new bound is the sum of p(x) times that outcome's
bound. Both factors are at least 0, so an affine bound on each gives one on the product. Bins would
lose the width of a cell here, and this loses its square.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial, reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from reachavoid.proofs.arithmetic.evaluation import bounds
from reachavoid.proofs.arithmetic.graph import Node, Nodes, apply, ordered, propagate, variable
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.arithmetic.tape import Tape
from reachavoid.proofs.geometry.cells import Interval
from reachavoid.proofs.mesh.grid import Grid
from reachavoid.proofs.mesh.map_stage import MapStage
from reachavoid.proofs.mesh.pieces import ROUNDING, STEEPEST, Field
from reachavoid.proofs.mesh.stages import split
from reachavoid.proofs.model.noise import Continuous, Law

MOST_SWITCHES = 4
_FAR = 1e3  # deviations, beyond which a threshold gets no slope


class Span(NamedTuple):
    """The standardised noise lies between these functions of the state. None is an infinite end."""

    low: Node | None
    high: Node | None


@lru_cache(maxsize=256)
def cases_of(outputs: Nodes, place: int, law: Law) -> dict[Nodes, list[Span]] | None:
    """The maps that are left once the noise at `place` has decided its switches, and where each
    applies. None unless that noise has a density, and enters nothing but a few affine tests."""
    tests = {node.args[0]: None for node in ordered(outputs) if node.op == "if"}
    tests = {test: None for test in tests if place in test.variables}
    if not (isinstance(law, Continuous) and 0 < len(tests) <= MOST_SWITCHES):
        return None
    thresholds = []  # each with whether its test holds above it
    for test in tests:
        parts = split(test, variable(place))
        if (
            parts is None
            or parts[1].variables
            or max(parts[0].variables, default=0) >= len(outputs)
        ):
            return None
        least, most = bounds(parts[1]) or (0, 0)
        if least <= 0 <= most:
            return None
        threshold = (-parts[0] / parts[1] - law.mean) / apply("sqrt", law.variance)
        thresholds.append((threshold, least > 0))
    cases: dict[Nodes, list[Span]] = {}
    for outcome in product((True, False), repeat=len(tests)):
        rest = _branches_taken(outputs, dict(zip(tests, outcome)))
        if any(place in node.variables for node in rest):
            return None
        lows = [z for (z, above), x in zip(thresholds, outcome) if above == x]
        highs = [z for (z, above), x in zip(thresholds, outcome) if above != x]
        low = reduce(partial(apply, "max"), lows) if lows else None
        high = reduce(partial(apply, "min"), highs) if highs else None
        cases.setdefault(rest, []).append(
            Span(low, apply("max", low, high) if low and high else high)
        )
    return cases


def _branches_taken(outputs: Nodes, holds: Mapping[Node, bool]) -> Nodes:
    """A test may be a value too, as y is in if(y >= 0, y, 0). There it stays as it is."""

    def rule(node: Node, args: list[Any]) -> Any:
        if node.op == "if" and node.args[0] in holds:
            return args[1 if holds[node.args[0]] else 2]
        return node if all(a is b for a, b in zip(args, node.args)) else apply(node.op, *args)

    return tuple(propagate(outputs, rule))


class SwitchedStage:
    """In place of a `MapStage`, given one for each case."""

    def __init__(
        self, cases: Mapping[MapStage, list[Span]], law: Continuous, grid: Grid, chosen: np.ndarray
    ) -> None:
        self._grid, self._cells = grid, np.flatnonzero(chosen & grid.bounded)
        low, high = grid.boxes(self._cells)
        centre = low / 2 + high / 2
        self._radii = np.maximum(high - centre, centre - low)

        def below(end: Node | None, sign: int) -> Array:
            """A piece above sign F(end), where a missing end is sign times infinity."""
            if end is None:
                return np.eye(1, 1 + low.shape[1]) * (sign > 0) + np.zeros((len(low), 1))
            return _distribution(law, Tape([end], low.shape[1]), low, high, self._radii, sign)

        self._cases = [
            (stage, sum(below(span.high, 1) + below(span.low, -1) for span in spans))
            for stage, spans in cases.items()
        ]

    def __call__(self, g: Field, limits: Sequence[Interval], poll: Callable[[], None]) -> Field:
        cells, radii = self._cells, self._radii
        total, top = np.zeros((len(cells), 2, 1 + radii.shape[1])), np.zeros((len(cells), 2))
        for stage, weight in self._cases:
            piece, weight = stage(g, limits, poll).pieces[cells], np.asarray(weight)[:, None]
            rise, swing = (_rise(own, radii) for own in (piece, weight))
            total[..., 0] += piece[..., 0] * weight[..., 0] + rise * swing
            total[..., 1:] += piece[..., :1] * weight[..., 1:] + weight[..., :1] * piece[..., 1:]
            top += (piece[..., 0] + rise) * np.minimum(weight[..., 0] + swing, 1.0)
        # There are at most 16 spans, and no product in one has a term above 5 times 4.
        error = 2**MOST_SWITCHES * 4 * ROUNDING * (top > 0)
        total[..., 0] += error
        value = total[..., 0]
        flat = ~((value > 0) & (value < np.minimum(top, 1)) & (_rise(total, radii) <= STEEPEST))
        total[flat] = 0.0
        total[flat, 0] = np.minimum(top + error, 1.0)[flat]
        field = Field.unknown(self._grid)
        field.pieces[cells] = total
        return field


def _rise(pieces: Array, radii: Array) -> Array:
    return np.asarray(np.einsum("isk,ik->is", np.abs(pieces[..., 1:]), radii))


@np.errstate(all="ignore")
def _distribution(
    law: Continuous, end: Tape, low: Array, high: Array, radii: Array, sign: int
) -> Array:
    """For each cell, a piece above sign F(z(x)). With z0 the centre of z's enclosure and p the
    density, F(z) is within osc(p) |z - z0| of F(z0) + p(z0) (z - z0). F rises, so the value at
    one end of z's range will do too."""
    forms = end.enclose(low, high)
    centre, slopes, remainder = forms.centre[:, 0], forms.slopes[:, 0], forms.remainder[:, 0]
    reach = ((np.abs(slopes) * radii).sum(axis=1) + remainder) * (1 + 2.0**-48)
    margin = np.minimum(reach + 2.0**-48 * np.abs(centre), _FAR)
    z = np.clip(centre, -_FAR, _FAR)
    density, swing = law.density(z)[0], law.oscillation(z - margin, z + margin)[0]
    wrong = 4 * law.accuracy
    sloped = sign * law.distribution(z)[0] + wrong * (1 + np.abs(z))
    sloped += (swing + 1e-12 * law.peak) * reach + density * remainder
    extreme = (forms.high if sign > 0 else forms.low)[:, 0]
    edge = np.clip(extreme, -_FAR, _FAR)
    flat = sign * law.distribution(edge)[0] + wrong * (1 + np.abs(edge))
    flat = np.where(sign * extreme > _FAR, float(sign > 0), flat)
    keep = (sloped < flat) & (law.peak * reach <= 1) & (np.abs(centre) + reach < _FAR / 2)
    tilt = np.where(keep[:, None], sign * density[:, None] * slopes, 0.0)
    return np.column_stack([np.where(keep, sloped, flat), tilt])
