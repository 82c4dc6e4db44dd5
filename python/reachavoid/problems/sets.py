"""The pieces from which users build sets. A set is one piece, or a list of them (their union)."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from copy import copy, deepcopy
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, TypeAlias

from reachavoid.problems.inequalities import inequalities
from reachavoid.problems.text.parser import Parser
from reachavoid.problems.text.spelling import Table, keyed, located, named, shown
from reachavoid.problems.values import (
    Matrix,
    as_text,
    exact,
    freeze,
    infinite_sign,
    is_formula,
    is_list,
    listed,
    matrix,
    mentioned,
    plain,
    plain_number,
    sum_text,
    vector,
    verbatim,
)
from reachavoid.proofs.geometry.cells import Cell, Inequality, Interval
from reachavoid.support import limits
from reachavoid.support.errors import InputError
from reachavoid.support.exact_text import brief_number, number_text


@dataclass(frozen=True, init=False)
class SemiAlgebraic:
    """The points that meet inequalities, and lie in ranges given by name.

    SemiAlgebraic("x^2 + y^2 <= 1", y=(0, 1)) is half a disc.
    """

    ranges: Table[Interval]
    where: tuple[str, ...]
    drawn: Table[str] = field(repr=False)  # states that start at random, in place of a range
    _finite: Table[tuple[Fraction, ...]] = field(repr=False)  # inputs with a list of values
    _formulas: dict[str, Any] = field(repr=False, compare=False)  # ranges that use parameters

    def __init__(self, /, *inequalities: Any, where: Any = (), **ranges: Any) -> None:
        given = [item for group in (*inequalities, where) for item in listed(group)]
        limits.require_at_most(len(given), limits.MAX_INEQUALITIES, "inequalities")
        with located("where"):
            freeze(self, where=tuple(map(as_text, given)))
        freeze(self, ranges=_ranges(ranges), drawn=Table(), _finite=Table(), _formulas={})

    def cell(self, names: Sequence[str], parser: Parser) -> Cell:
        found: list[Inequality] = []
        for text in self.where:
            with located("where"):
                found += inequalities(text, parser)
            limits.require_at_most(len(found), limits.MAX_INEQUALITIES, "inequalities")
        return Cell(tuple(self.ranges.get(name, Interval()) for name in names), tuple(found))

    def values(self, name: str) -> tuple[Fraction, ...] | None:
        """The values of an input that has finitely many. Its range is their hull."""
        return self._finite.get(name)

    def over(self, names: Sequence[str]) -> "SemiAlgebraic":
        """The same piece, with a range for every one of these names, in order."""
        piece = copy(self)
        freeze(piece, ranges=Table((name, self.ranges.get(name, Interval())) for name in names))
        return piece

    def to_dict(self) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for name, interval in self.ranges.items():
            table[name] = deepcopy(self._formulas.get(name)) or [
                "-inf" if interval.low is None else plain_number(interval.low),
                "inf" if interval.high is None else plain_number(interval.high),
            ]
            if name in self._finite:
                table[name] = {"values": plain(self._formulas.get(name, self._finite[name]))}
        return table | dict(self.drawn) | ({"where": list(self.where)} if self.where else {})

    def __str__(self) -> str:
        parts = [
            f"{name} in {{{', '.join(map(brief_number, self._finite[name]))}}}"
            if name in self._finite
            else f"{name} {range_text(interval)}"
            for name, interval in self.ranges.items()
        ]
        parts += [f"{name} = {text}" for name, text in self.drawn.items()]
        return ", ".join([*parts, *(" ".join(text.split()) for text in self.where)]) or "everywhere"


@dataclass(frozen=True, init=False)
class Box:
    """Ranges by name, Box(x=(0, 1), y=2), or in the order of the variables.

    In order, give the pairs, Box([(0, 1), (2, 2)]), or the two corners, Box([0, 2], [1, 2]).
    """

    ranges: Table[Interval] | tuple[Interval, ...]

    def __init__(self, /, *bounds: Any, **ranges: Any) -> None:
        if (bounds and ranges) or len(bounds) > 2:
            raise InputError("give a Box ranges by name, a list of (low, high), or two corners")
        if not bounds or isinstance(bounds[0], Mapping):
            freeze(self, ranges=_ranges(bounds[0] if bounds else ranges))
            return
        pairs = listed(bounds[0])
        if len(bounds) == 2:
            if len(pairs) != len(listed(bounds[1])):
                raise InputError("the two corners of the Box differ in length")
            pairs = list(zip(pairs, listed(bounds[1])))
        elif not all(map(is_list, pairs)):
            raise InputError("give a Box one (low, high) per variable, as in Box([(0, 1)])")
        freeze(self, ranges=tuple(map(as_interval, pairs)))


@dataclass(frozen=True, init=False)
class Polytope:
    """The points with A x <= b. The columns of A follow the order of the variables."""

    A: Matrix
    b: tuple[Fraction, ...]

    def __init__(self, A: Any, b: Any) -> None:
        freeze(self, A=matrix(A), b=vector(b))
        if len(self.A) != len(self.b):
            raise InputError(f"A has {len(self.A)} rows and b has {len(self.b)} entries")


Piece: TypeAlias = SemiAlgebraic | Box | Polytope | Mapping[Any, Any]
Set: TypeAlias = Piece | Sequence[Piece]


def as_piece(
    piece: object,
    names: Sequence[str],
    what: str,
    parser: Parser | None = None,
    expressions: Collection[str] = (),
    random: Collection[str] = (),
) -> SemiAlgebraic:
    """Any piece in one form, over the states or inputs (`what`) of these names.

    A range of one of the `expressions`, or that mentions one, becomes inequalities. One that
    mentions a `random` parameter is drawn.
    """
    ranges: Mapping[str, Any] = {}
    where: Any = ()
    given = getattr(piece, "ranges", piece)
    outputs = [name for name in expressions if isinstance(given, Mapping) and name in given]
    if isinstance(piece, Polytope):
        _require_width("Polytope", len(piece.A[0]), names, what)
        where = [f"{sum_text(zip(a, names))} <= {number_text(b)}" for a, b in zip(piece.A, piece.b)]
    elif isinstance(piece, Box):
        if isinstance(piece.ranges, tuple):
            _require_width("Box", len(piece.ranges), names, what)
        ranges = dict(zip(names, piece.ranges)) if isinstance(piece.ranges, tuple) else piece.ranges
    elif isinstance(piece, SemiAlgebraic):
        if piece._formulas:  # They are kept if they mean the same under these parameters.
            with suppress(InputError):
                if (again := as_piece(piece.to_dict(), names, what, parser, (), random)) == piece:
                    return again
        finite = {name: {"values": values} for name, values in piece._finite.items()}
        ranges, where = {**piece.ranges, **finite, **piece.drawn}, piece.where
    elif isinstance(piece, Mapping):
        ranges = dict(keyed(named(piece, "ranges"), [*names, *outputs, "where"], what))
        where = ranges.pop("where", ())
    else:
        example = f"{{ {names[0] if names else 'x'} = [0, 1] }}"
        raise InputError(f"expected ranges by name, such as {example}, not {shown(piece)}")
    ranges = dict(keyed(ranges, [*names, *outputs], what))
    drawn = {
        name: ranges[name] for name in ranges if not mentioned(ranges[name]).isdisjoint(random)
    }
    for name, value in drawn.items():
        if name in outputs or is_list(ranges.pop(name)):
            raise InputError(f'{name}: a random start is one name for a state, as in x = "x0"')
        drawn[name] = as_text(value)
    found = _piece(ranges, listed(where), what, parser, expressions)
    freeze(found, drawn=Table(drawn.items()))
    return found


def _piece(
    entries: Mapping[str, Any],
    where: list[Any],
    what: str,
    parser: Parser | None,
    expressions: Collection[str],
) -> SemiAlgebraic:
    ranges, finite, formulas = {}, {}, {}
    for name, value in entries.items():
        with located(name):
            ends = listed(value)
            if what == "input" and isinstance(value, Mapping | set | frozenset):
                value = (
                    keyed(value, ["values"]).get("values", []) if hasattr(value, "keys") else value
                )
                value = sorted(value, key=str) if isinstance(value, set | frozenset) else value
                if not (values := tuple(sorted(set(vector(value, parser))))):
                    raise InputError("there are no values; write { values = [0, 1] }")
                finite[name], ranges[name] = values, Interval(values[0], values[-1])
            elif len(ends) in (1, 2) and any(x in expressions for x in (name, *mentioned(ends))):
                if isinstance(value, Interval):
                    ends = [
                        x if end is None else end
                        for end, x in ((value.low, "-inf"), (value.high, "inf"))
                    ]
                for end, relation, free in ((ends[0], ">=", -1), (ends[-1], "<=", 1)):
                    if infinite_sign(end) != free:
                        where.append(f"{name} {relation} {as_text(end)}")
                continue
            else:
                ranges[name] = as_interval(value, parser)
            if is_formula(value):
                formulas[name] = verbatim(value)
    piece = SemiAlgebraic(where, **ranges)
    freeze(piece, _finite=Table(finite.items()), _formulas=formulas)
    return piece


def _require_width(kind: str, width: int, names: Sequence[str], what: str) -> None:
    if width != len(names):
        raise InputError(
            f"the {kind} has dimension {width}, but the {what}s are {', '.join(names)}"
        )


def _ranges(table: Mapping[Any, Any]) -> Table[Interval]:
    ranges = []
    for name, value in named(table, "ranges").items():
        with located(name):
            ranges.append((name, as_interval(value)))
    return Table(ranges)


def as_interval(value: object, parser: Parser | None = None) -> Interval:
    if isinstance(value, Interval):
        return value
    ends = listed(value)
    if len(ends) not in (1, 2):
        hint = "; write decimals with a point, not a comma" if len(ends) in (3, 4) else ""
        raise InputError(f"a range is [low, high] or one number, not {len(ends)} numbers{hint}")
    low, high = ends[0], ends[-1]
    interval = Interval(
        None if infinite_sign(low) < 0 else exact(low, parser),
        None if infinite_sign(high) > 0 else exact(high, parser),
    )
    if interval.empty:
        raise InputError(f"the range {range_text(interval)[3:]} is empty; put the low end first")
    return interval


def range_text(interval: Interval) -> str:
    low = "(-inf" if interval.low is None else f"[{number_text(interval.low)}"
    high = "inf)" if interval.high is None else f"{number_text(interval.high)}]"
    return f"= {low[1:]}" if low[1:] == high[:-1] else f"in {low}, {high}"


def input_names(inputs: Any) -> tuple[str, ...]:
    ranges = named(getattr(inputs, "ranges", {} if inputs is None else inputs), "a range per input")
    names = tuple(name for name in ranges if name.casefold() != "where")
    limits.require_at_most(len(names), limits.MAX_INPUTS, "inputs")
    return names
