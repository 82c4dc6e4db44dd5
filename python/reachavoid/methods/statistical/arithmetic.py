"""The arithmetic in which a whole box of states takes a step, with all rounding errors enclosed."""

import math
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import count
from typing import Any

import numpy as np

from reachavoid.methods.statistical.curvature import CURVATURES, Argument
from reachavoid.methods.statistical.forks import Forks
from reachavoid.methods.statistical.forms import TINY, Bounds, Form
from reachavoid.methods.statistical.networks import plane_of
from reachavoid.proofs.arithmetic.functions import FUNCTIONS, value
from reachavoid.proofs.arithmetic.graph import Node
from reachavoid.proofs.arithmetic.intervals import around
from reachavoid.proofs.arithmetic.networks.network import Output
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.arithmetic.ranges import network_ranges
from reachavoid.proofs.model.noise import Continuous
from reachavoid.simulation.step import Floats
from reachavoid.simulation.tracing import Trace, Traced, call, is_literal, rank, take

ABSORBED = 1e-7
"""The relative error that can pass for rounding."""
_RUNAWAY = 1e-10  # the error of an angle of thousands of radians


class Enclosing:
    """`measure` gives the most that a set of slopes can add.

    If `intervals`, every form has bounds as well. They keep exact numbers exact, and signs.
    """

    def __init__(
        self,
        trace: Trace,
        measure: Callable[[Mapping[int, Any]], Any],
        slack: float,
        intervals: bool,
        forks: Forks,
        symbols: bool,
        absorbed: Set[int],
    ) -> None:
        """With `symbols`, what a switch leaves open gets one, and so keeps its direction.
        An angle of `absorbed` states that has run away is taken as it is computed."""
        self._absorbed = absorbed
        self.trace, self._measure, self._slack = trace, measure, slack
        self._intervals, self._forks, self._floats = intervals, forks, Floats(trace)
        self._symbols = count(-1, -1) if symbols else None

    def number(self, x: Any, bounds: Bounds | None = None) -> Form:
        """The form of a float that is within a few units in its last place of the truth."""
        return Form(x, self._slack * np.abs(x), bounds=bounds)

    def constant(self, values: Sequence[Fraction]) -> Form:
        x, ends = self._floats.constant(values), np.array([around(v) for v in values]).T
        return self.number(x, Bounds(*ends) if np.ndim(x) else Bounds(x, x))

    def pick(self, values: Sequence[Fraction] | Array, index: Any) -> Form:
        if isinstance(values, np.ndarray):  # A float means its shortest decimal.
            exact = (values * 16 % 1 == 0) & (np.abs(values) < 1e10)
            ends = [np.where(exact, values, np.nextafter(values, far)) for far in (-np.inf, np.inf)]
        else:
            ends = list(np.array([around(v) for v in values]).T.copy())
        low, high = (call(take, self.trace.table(end), index) for end in ends)
        return self.number(low, Bounds(low, high))

    def noise(self, law: Continuous, value: Any) -> Form:
        form = self.number(value)
        return replace(form, bounds=form.ends) if self._intervals else form

    def interval(self, cuts: Sequence[Fraction], x: Form) -> Any:
        below, above = np.ascontiguousarray(np.array([around(cut) for cut in cuts]).T)
        first = call(rank, self.trace.table(above), x.ends.low)
        last = call(rank, self.trace.table(below), x.ends.high)
        forked, upper = self._forks.choose(last == first + 1)
        self._forks.give_up(((last > first) & ~forked) | np.invert(x.ends.low <= x.ends.high))
        return np.where(forked & upper, last, first)

    def meets(self, x: Form, ends: Sequence[Fraction], side: int, strict: bool) -> tuple[Any, Any]:
        """Both floats beside a face count as on it, so a state clipped to 0.3 is at most 0.3."""
        outer, inner = self.constant(ends).bounds[::side]  # type: ignore[index]
        worst, best = (side * end for end in x.ends[::side])
        if strict:
            return np.invert(best <= side * inner), worst > side * inner
        return np.invert(best < side * outer), worst >= side * outer

    def apply(self, node: Node, args: Sequence[Any]) -> Form:
        match node.op, args:
            case "add", (x, y):
                return self._sum(x, y)
            case "mul", (x, y):
                return self._product(x, y)
            case "div", (x, y):
                return self._product(x, self._smooth("div", y))
            case "max", (x, y):
                return self._maximum(x, y)
            case "min", (x, y):
                return self._negated(self._maximum(self._negated(x), self._negated(y)))
            case "abs", (x,):
                form = self._maximum(x, self._negated(x))
                return replace(form, bounds=Bounds(np.maximum(0.0, form.ends.low), form.ends.high))
            case "if", (g, x, y):
                return self._choice(g, x, y)
            case "floor", (x,):
                return self._floor(x)
            case "atan2", (y, x):
                return self._angle(y, x)
            case "power", (x, y) if node.args[1].variables:
                return self._smooth("exp", self._product(y, self._smooth("log", x)))
            case "power", (x, y):
                return self._smooth("power", x, y.centre)
            case "sin" | "cos", (x,) if node.variables and node.variables <= self._absorbed:
                f = np.where(
                    x.radius <= ABSORBED * (1 + np.abs(x.centre)), value(node.op, x.centre), np.nan
                )
                error = self._slack * np.abs(f) + np.where(x.radius < _RUNAWAY, x.radius, 0.0)
                return Form(f, error, bounds=Bounds(-1.0, 1.0))
            case Output() as output, _:
                return self._network(output, args)
            case op, _ if op in CURVATURES:
                return self._smooth(op, *args)
        return self._by_table(node.op, args)

    def combined(self, terms: Sequence[tuple[Any, Form]], centre: Any, error: Any = 0.0) -> Form:
        """centre + the sum of weight (form - its centre), give or take the error."""
        slopes: dict[int, Any] = {}
        for weight, form in terms:
            error = error + np.abs(weight) * form.error
            for symbol, slope in form.slopes.items():
                slopes[symbol] = slopes.get(symbol, 0.0) + weight * slope
        match [term for term in terms if term[1].slopes]:
            case [(weight, form)]:
                form.spread  # noqa: B018  Now, since asking along a long sum would recurse deeply.
                return Form(centre, error, slopes, lambda: np.abs(weight) * form.spread)
        return Form(centre, error, slopes, lambda: self._measure(slopes))

    def widened(self, form: Form, amount: Any) -> Form:
        error, spread = form.error + 2 * self._slack * amount, form.spread + amount
        if self._symbols is None:
            return replace(form, error=error + amount)
        slopes = {**form.slopes, next(self._symbols): amount}
        return replace(form, error=error, slopes=slopes, measure=lambda: spread)

    def tightened(self, form: Form, bounds: Bounds, defined: Any = np.True_) -> Form:
        """Where the bounds alone are narrower than its error, they take its place."""
        middle, half = 0.5 * (bounds.low + bounds.high), 0.5 * (bounds.high - bounds.low)
        plain = Form(middle, half + self._slack * (np.abs(middle) + half))
        form = self._selected(form.error < plain.error, form, plain)
        return replace(form, centre=np.where(defined, form.centre, np.nan), bounds=bounds)

    def _selected(self, first: Any, x: Form, y: Form) -> Form:
        slopes = {
            symbol: np.where(first, x.slopes.get(symbol, 0.0), y.slopes.get(symbol, 0.0))
            for symbol in {**x.slopes, **y.slopes}
        }
        spread = np.where(first, x.spread, y.spread)
        centre, error = np.where(first, x.centre, y.centre), np.where(first, x.error, y.error)
        return Form(centre, error, slopes, lambda: spread)

    def _sum(self, x: Form, y: Form) -> Form:
        form = self.combined([(1.0, x), (1.0, y)], x.centre + y.centre)
        if self._intervals and x.bounds and y.bounds:
            form.bounds = x.bounds.plus(y.bounds)
        return form

    def _negated(self, x: Form) -> Form:
        bounds = x.bounds and Bounds(-x.bounds.high, -x.bounds.low)
        return replace(self.combined([(-1.0, x)], -x.centre), bounds=bounds)

    def _product(self, x: Form, y: Form) -> Form:
        if is_literal(x.centre, -1) and x.bounds and is_literal(x.bounds.high - x.bounds.low, 0):
            return self._negated(y)
        if _is_constant(x, self._slack):
            form = self.combined([(x.centre, y)], x.centre * y.centre)
        else:
            terms = [(y.centre, x), (x.centre, y)]
            form = self.combined(terms, x.centre * y.centre, x.radius * y.radius + TINY)
        if self._intervals and x.bounds and y.bounds:
            form.bounds = x.bounds.times(y.bounds)
        return form

    def _maximum(self, x: Form, y: Form) -> Form:
        """For d = x - y, max(x, y) - t x - (1 - t) y is the larger of (1 - t) d and -t d."""
        low, high = self._sum(x, self._negated(y)).ends
        share = np.minimum(1.0, np.maximum(0.0, high / (high - low + TINY)))
        half = 0.5 * np.maximum(-share * low, (1 - share) * high)
        centre = share * x.centre + (1 - share) * y.centre + half
        form = self.widened(self.combined([(share, x), (1 - share, y)], centre), half)
        return replace(form, bounds=Bounds(*map(np.maximum, x.ends, y.ends)))

    def _choice(self, g: Form, x: Form, y: Form) -> Form:
        """Across a jump the box forks. Otherwise both branches are within |x - y| / 2 of their
        mean."""
        yes, no = g.ends.low >= 0, g.ends.high < 0
        jump = self._sum(x, self._negated(y))
        small = np.abs(jump.centre) <= 2 * jump.radius
        forked, first = self._forks.choose(np.invert(yes | no | small), g)
        yes, no = yes | (~no & forked & first), no | (~yes & forked & ~first)
        mean = self.combined([(0.5, x), (0.5, y)], 0.5 * (x.centre + y.centre))
        form = self._selected(yes, x, self._selected(no, y, mean))
        form = self.widened(
            form, np.where(yes | no, 0.0, 0.5 * (np.abs(jump.centre) + jump.radius))
        )
        hull = np.minimum(x.ends.low, y.ends.low), np.maximum(x.ends.high, y.ends.high)
        ends = (np.where(yes, a, np.where(no, b, c)) for a, b, c in zip(x.ends, y.ends, hull))
        centre = np.where(np.isnan(g.centre), np.nan, form.centre)
        return replace(form, centre=centre, bounds=Bounds(*ends))

    def _floor(self, x: Form) -> Form:
        low, high = np.floor(x.ends.low), np.floor(x.ends.high)
        forked, upper = self._forks.choose(high - low == 1)
        low, high = np.where(forked & upper, high, low), np.where(forked & ~upper, low, high)
        between = self.combined([(1.0, x)], x.centre - 0.5, self._slack)
        form = self._selected(low == high, self.number(low), between)
        return replace(
            self.widened(form, np.where(low == high, 0.0, 0.5)), bounds=Bounds(low, high)
        )

    def _smooth(self, op: str, x: Form, *fixed: Any) -> Form:
        """By Taylor's theorem about the centre, or the nearest point that the bounds allow."""
        (low, high), point, reach = x.ends, x.centre, x.radius
        if x.bounds:
            point = np.minimum(high, np.maximum(low, point))
            reach = np.maximum(high - point, point - low)

        def at(z: Any) -> Any:
            return 1 / z if op == "div" else value(op, z, *fixed)

        f = at(point)
        slope = -f * f if op == "div" else FUNCTIONS[op].derivative(value, point, *fixed)[0]
        bend = CURVATURES[op](Argument(point, reach, low, high), f, *fixed)
        quarter = 0.25 * reach * reach
        under, over = np.minimum(0.0, bend.least) * quarter, np.maximum(0.0, bend.most) * quarter
        centre = f + (under + over) + (slope * (x.centre - point) if x.bounds else 0.0)
        error = (over - under) * (1 + 1e-9) + self._slack * (np.abs(f) + bend.scale) + TINY
        form = self.combined([(slope, x)], np.where(bend.defined, centre, np.nan), error)
        if not self._intervals:
            return form
        if op == "pow" and fixed[0] <= 32:
            size = Bounds(Argument(point, reach, low, high).nearest, np.maximum(-low, high))
            bounds = base = x.ends if bend.monotone else size
            for _ in range(fixed[0] - 1):
                bounds = bounds.times(base)
        elif bend.monotone:
            least, most = (ordered(at(low), at(high)) for ordered in (np.minimum, np.maximum))
            underflow = TINY * (op in ("exp", "pow", "power", "div"))
            least = least - 1e-9 * np.abs(least) - underflow * (op in ("pow", "div"))
            bounds = Bounds(least, most + 1e-9 * np.abs(most) + underflow)
        else:
            bounds = Bounds(-1.0, 1.0) if op in ("sin", "cos") else form.ends
        return self.tightened(form, bounds, bend.defined & ~np.isnan(x.centre))

    def _angle(self, y: Form, x: Form) -> Form:
        """Off the cut, the Hessian of atan2 has the norm 1 / (x^2 + y^2)."""
        near = [np.maximum(0.0, np.abs(z.centre) - z.radius) for z in (y, x)]
        error = 0.5001 * (y.radius**2 + x.radius**2) / (near[0] * near[0] + near[1] * near[1])
        cut = (x.centre <= x.radius) & (np.abs(y.centre) <= y.radius)
        f = value("atan2", y.centre, x.centre)
        slopes = FUNCTIONS["atan2"].derivative(value, y.centre, x.centre)
        error = np.where(cut, np.inf, error + self._slack * np.abs(f) + TINY)
        turn = math.nextafter(math.pi, 4)
        defined = np.invert(np.isnan(x.centre) | np.isnan(y.centre))
        return self.tightened(
            self.combined([*zip(slopes, (y, x))], f, error), Bounds(-turn, turn), defined
        )

    def _network(self, output: Output, args: Sequence[Form]) -> Form:
        def scalars(reach: Any, slack: float) -> Enclosing:
            def measure(slopes: Mapping[int, Any]) -> Any:
                return np.abs(slopes.get(0, 0.0)) * reach

            never = Forks(0.0, 0.0, np.False_)
            return Enclosing(self.trace, measure, slack, False, never, False, set())

        plane = plane_of(output, args, self.trace, self._measure, self._slack, scalars)
        terms = [(plane.gradient[i], x) for i, x in enumerate(args)]
        form = self.widened(
            self.combined(terms, plane.value, self._slack * plane.size), plane.error
        )
        low, high = network_ranges(output.network)[output.number]
        if isinstance(low, float) or isinstance(high, float):
            return form
        return replace(form, bounds=Bounds(around(low)[0], around(high)[1]))

    def _by_table(self, op: str, args: Sequence[Form]) -> Form:
        ends = [end for arg in args for end in arg.ends]
        bounds = Bounds(*(call(_range_end(op, side), *ends) for side in (0, 1)))
        return self.tightened(Form(np.nan, np.inf), bounds, bounds.low <= bounds.high)


def _is_constant(x: Form, slack: float) -> bool:
    """Whether it is one number, whose rounding the other factor's surplus can pay for."""
    if isinstance(x.centre, Traced) or isinstance(x.error, Traced) or x.slopes:
        return False
    return bool(np.all(x.error <= slack * np.abs(x.centre)))


@cache
def _range_end(op: str, side: int) -> Callable[..., Any]:
    def end(*ends: float) -> float:
        if not np.isfinite(ends).all():
            return math.nan
        return FUNCTIONS[op].enclosure(*zip(ends[::2], ends[1::2]))[0][side]

    return np.vectorize(end, [float])
