"""A formula's automaton, run beside the plant.

The automaton's state, before it reads this step's regions, is one more state of the loop. The
formula is then a target and a set to avoid among those states, which every method understands.
An automaton with one state adds none.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import groupby
from typing import TypeAlias, cast

from reachavoid.problems.text import conditions
from reachavoid.problems.text.conditions import Condition
from reachavoid.problems.text.formula import formula_text
from reachavoid.proofs.arithmetic.graph import ONE, ZERO, Node, apply, constant, variable
from reachavoid.proofs.geometry.cells import Cell, Inequality, Interval, difference, intersection
from reachavoid.proofs.model.automaton import (
    FAILURE,
    FALSE,
    SUCCESS,
    TRUE,
    Branch,
    Clauses,
    Formula,
    Move,
    Tree,
    automaton_of,
)
from reachavoid.proofs.model.constants import TIME
from reachavoid.proofs.model.sets import Sets, widened
from reachavoid.proofs.model.specification import Specification
from reachavoid.support.errors import InputError

STATE, PROGRESS = "mission_before", "mission"
"""The names of the automaton's state before and after it has read this step's regions."""

Regions: TypeAlias = Mapping[str, tuple[Cell, ...]]
Labels: TypeAlias = tuple[tuple[str, bool], ...]  # some regions, and whether the state is in each

_HALF = Fraction(1, 2)  # Tests lie between the automaton's states, where no rounding matters.


class Mission:
    """`sets` has the safe set and the set to avoid, which apply until the formula is decided."""

    def __init__(self, formula: Formula, regions: Regions, sets: Sets, horizon: int | None) -> None:
        self.formula, self.regions, self._sets, self._horizon = formula, regions, sets, horizon
        self._automaton = automaton_of(formula, endless=horizon is None)
        # The states that a run can come to, in the order in which they are met, and their moves.
        self._moves: dict[int, list[tuple[Labels, Move]]] = {}
        for state in (met := [0]):
            paths = _paths(self._automaton.trees[state])
            self._moves[state] = [path for path in paths if self._possible(*path)]
            following = dict.fromkeys(move.state for _, move in self._moves[state])
            met += [own for own in following if own >= 0 and own not in met]
        self._numbers = {state: number for number, state in enumerate(self._moves)}
        self._require_satisfiable()

    @cached_property
    def stages(self) -> list[str]:
        """What remains to be done in each state."""
        later = [self._automaton.remaining[state] for state in self._moves][1:]
        return [formula_text(self.formula), *map(_remaining_text, later)]

    def next_stage(self, stage: Node) -> Node:
        """As a graph in the plant's states. It means nothing once the formula is decided."""
        tests = {name: _membership(cells)(ONE, -ONE) for name, cells in self.regions.items()}
        trees = [self._automaton.trees[state] for state in self._moves]

        def graph(own: dict[int, Tree]) -> Node:
            """For these states. A countdown takes one formula, and not one for each state."""
            if names := [tree.region for tree in own.values() if isinstance(tree, Branch)]:
                name = min(names)
                inside, outside = (
                    graph({k: _given(t, name, x) for k, t in own.items()}) for x in (True, False)
                )
                return inside if inside is outside else apply("if", tests[name], inside, outside)
            moves = {k: self._numbers.get(cast(Move, tree).state) for k, tree in own.items()}
            return _function({k: new for k, new in moves.items() if new is not None}, stage)

        def among(numbers: range) -> Node:
            if len(numbers) == 1 or len({x for k in numbers for x in _asked(trees[k])}) <= 2:
                return graph({k: trees[k] for k in numbers})
            lower, upper = numbers[: len(numbers) // 2], numbers[len(numbers) // 2 :]
            return apply("if", stage - (upper[0] - _HALF), among(upper), among(lower))

        return among(range(len(trees)))

    def specification(self, states: tuple[str, ...]) -> Specification:
        """`states` are the loop's, with the automaton's last if it has more than one."""
        given, horizon = self._sets, self._horizon
        # Success comes first, and failure next. So each set may spread into those before it.
        wins = self._covers(lambda m: m.state == SUCCESS, lambda m: False)
        losses = self._covers(lambda m: m.state == FAILURE, lambda m: m.state == SUCCESS)
        ends = self._covers(lambda m: m.state >= 0 and m.accepting, lambda m: m.state < 0)
        # Having to stay in a region narrows the safe set, which keeps that set simple.
        stay = [tuple((x[0][0], True) for x in own if _leaving(x)) for own in losses]
        safe = self._union([[labels] for labels in stay], given.safe)
        avoid = self._union([[x for x in own if not _leaving(x)] for own in losses])
        avoid += self._union([[()]] * len(losses), given.avoid)
        target, last = self._union(wins), self._union(ends)

        going = [move for own in self._moves.values() for _, move in own if move.state >= 0]
        early, final_value = bool(target), self._automaton.final_value
        if horizon is not None and last:
            if early:
                at_end = Cell((Interval(),) * len(states), (Inequality(TIME - horizon),))
                late = Sets(len(states), safe, last, avoid).at_the_end.target
                target += tuple(intersection(late, [at_end]))
            elif all(move.accepting for move in going):
                final_value = 1
            else:
                target = last
        sets = Sets(len(states), safe, target, avoid)
        return Specification(sets, states, horizon, early, final_value)

    def _possible(self, labels: Labels, move: Move) -> bool:
        """False only if plainly no state has these labels, and can make this move."""
        going = difference(self._sets.safe, self._sets.avoid) if move.state >= 0 else None
        return bool(self._cells(labels, going))

    def _cells(self, labels: Labels, within: Sequence[Cell] | None) -> list[Cell]:
        cells = [Cell((Interval(),) * self._sets.dimension)] if within is None else list(within)
        for name, inside in sorted(labels, key=lambda label: not label[1]):
            cells = (intersection if inside else difference)(cells, self.regions[name])
        return cells

    def _covers(
        self, wanted: Callable[[Move], bool], free: Callable[[Move], bool]
    ) -> list[list[Labels]]:
        """For each state, labels that cover the `wanted` moves, and at most the `free` ones too.
        Each has as few regions as it can, so that its set has no needless face."""
        found = []
        for state, own in self._moves.items():
            paths = _paths(self._automaton.trees[state])
            barred = [{*labels} for labels, move in paths if not (wanted(move) or free(move))]
            covers: dict[Labels, None] = {}
            for labels in (labels for labels, move in own if wanted(move)):
                for label in labels:
                    fewer = tuple(x for x in labels if x != label)
                    if all(any((name, not x) in path for name, x in fewer) for path in barred):
                        labels = fewer
                covers[labels] = None
            found.append(list(covers))
        return found

    def _union(
        self, covers: Sequence[Sequence[Labels]], within: Sequence[Cell] | None = None
    ) -> tuple[Cell, ...]:
        """Neighbouring states that share some labels share their cells."""
        cells: list[Cell] = []
        for labels in dict.fromkeys(labels for own in covers for labels in own):
            plain = self._cells(labels, within)
            for has, run in groupby(range(len(covers)), lambda state: labels in covers[state]):  # noqa: B023
                numbers = list(run)
                stages = Interval(numbers[0] - _HALF, numbers[-1] + _HALF)
                cells += widened(plain, [stages] * (len(covers) > 1)) if has else ()
        return tuple(cells)

    def _require_satisfiable(self) -> None:
        states, horizon = frozenset([0]), self._horizon
        moves: dict[frozenset[int], set[Move]] = {}
        for _ in range(1 + (horizon or len(self._moves))):
            if states not in moves:
                moves[states] = {move for state in states for _, move in self._moves[state]}
            last = moves[states]
            if SUCCESS in (states := frozenset(move.state for move in last) - {FAILURE}):
                return
        if not any(move.accepting for move in last):
            when = f" within the horizon of {horizon}" if horizon and states else ""
            raise InputError(
                f"no run can satisfy {formula_text(self.formula)}{when}; check its windows, and "
                "that regions which must hold together overlap, within the safe set"
            )


def _paths(tree: Tree, labels: Labels = ()) -> Iterator[tuple[Labels, Move]]:
    if isinstance(tree, Move):
        yield labels, tree
    else:
        yield from _paths(tree.outside, (*labels, (tree.region, False)))
        yield from _paths(tree.inside, (*labels, (tree.region, True)))


def _asked(tree: Tree) -> set[str]:
    return {name for labels, _ in _paths(tree) for name, _ in labels}


def _given(tree: Tree, region: str, inside: bool) -> Tree:
    """Trees test their regions in the order of their names, and this is the first of all."""
    if isinstance(tree, Branch) and tree.region == region:
        return tree.inside if inside else tree.outside
    return tree


def _function(values: Mapping[int, int], x: Node) -> Node:
    """A graph with these values at these whole numbers, which increase."""
    if len({*values.values()}) <= 1:
        return constant(max(values.values(), default=0))
    if len(shifts := {value - key for key, value in values.items()}) == 1:
        return x + shifts.pop()
    items = list(values.items())
    lower, upper = items[: len(items) // 2], items[len(items) // 2 :]
    return apply(
        "if", x - (upper[0][0] - _HALF), _function(dict(upper), x), _function(dict(lower), x)
    )


def _leaving(labels: Labels) -> bool:
    return len(labels) == 1 and not labels[0][1]


def _membership(cells: Sequence[Cell]) -> Condition:
    def tests(cell: Cell) -> Iterator[Condition]:
        for axis, ends in enumerate(cell.intervals):
            for relation, end in ((">=", ends.low), ("<=", ends.high)):
                if end is not None:
                    yield conditions.comparison(variable(axis), relation, constant(end))
        yield from (conditions.comparison(g.node, ">=", ZERO) for g in cell.inequalities)

    return conditions.disjunction([conditions.conjunction(list(tests(cell))) for cell in cells])


def _remaining_text(clauses: Clauses) -> str:
    def joined(op: str, parts: list[Formula]) -> Formula:
        parts = sorted(parts, key=formula_text)
        return Formula(op, tuple(parts)) if parts[1:] else [*parts, TRUE][0]

    options = [joined("&", [_readable(f) for f, _ in own]) for own in clauses]
    return formula_text(
        joined("|", [f for f in options if not any(_implies(f, g) for g in options if g != f)])
    )


def _implies(f: Formula, g: Formula) -> bool:
    """Whether f plainly does, because it leads to g, and g may wait. It only shortens texts."""
    if f.op == "&":
        return any(_implies(x, g) for x in f.args)
    waits = g.op == "F" and g.high is None and f.op in ("F", "U")
    return f == g or (waits and _implies(f.args[-1], g))


def _readable(formula: Formula) -> Formula:
    """From the normal form back to the operators that users write."""
    op, args = formula.op, tuple(map(_readable, formula.args))
    if op in ("U", "R") and args[0] == (TRUE if op == "U" else FALSE):
        return formula._replace(op="F" if op == "U" else "G", args=args[1:])
    if op == "R":
        negated = tuple(x.args[0] if x.op == "!" else Formula("!", (x,)) for x in args)
        return Formula("!", (formula._replace(op="U", args=negated),))
    return formula._replace(args=args)
