"""From a formula of temporal logic to the least deterministic automaton, by progression.

A state is what remains to be done from the next step on: any one of some clauses, each a set of
duties. A duty is a formula, and whether the next step must exist for it. docs/missions.md has the
meaning of a formula.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import product
from typing import NamedTuple, TypeAlias

from reachavoid.support.errors import InputError, LimitError

MAX_STATES = 256
_MOST_UNMERGED = 4 * MAX_STATES
_MOST_WORK = 400_000


class Formula(NamedTuple):
    """`op` is true, false, region, or one of ! & | -> X F G U R. R is the dual of U."""

    op: str
    args: tuple["Formula", ...] = ()
    name: str = ""  # of a region
    low: int = 0  # the window of F, G, U and R
    high: int | None = None

    def parts(self) -> Iterator["Formula"]:
        yield self
        for arg in self.args:
            yield from arg.parts()


class Move(NamedTuple):
    state: int  # the next one, or SUCCESS or FAILURE
    accepting: bool  # whether the formula holds if this step is the last


class Branch(NamedTuple):
    region: str
    outside: "Tree"
    inside: "Tree"


Tree: TypeAlias = Branch | Move
Clauses: TypeAlias = frozenset[frozenset[tuple[Formula, bool]]]

SUCCESS, FAILURE = -1, -2
TRUE, FALSE = Formula("true"), Formula("false")
_DONE: Clauses = frozenset([frozenset()])
_LOST: Clauses = frozenset()
_DUAL = {"true": "false", "false": "true", "&": "|", "|": "&", "U": "R", "R": "U", "X": "X"}


class Automaton(NamedTuple):
    """It starts in state 0. At each step, its state's tree says how it moves."""

    trees: tuple[Tree, ...]
    remaining: tuple[Clauses, ...]  # what each state stands for
    final_value: int  # of a run that goes on forever


def normal(formula: Formula, negated: bool = False) -> Formula:
    """With negations pushed down to the regions, and with no ->, F or G."""
    op, args = formula.op, formula.args
    if op == "region":
        return Formula("!", (formula,)) if negated else formula
    if op == "!":
        return normal(args[0], not negated)
    if op == "->":
        return normal(Formula("|", (Formula("!", args[:1]), args[1])), negated)
    if op in ("F", "G"):
        op, args = ("U", (TRUE, *args)) if op == "F" else ("R", (FALSE, *args))
    args = tuple(normal(arg, negated) for arg in args)
    return formula._replace(op=_DUAL[op] if negated else op, args=args)


def automaton_of(formula: Formula, endless: bool) -> Automaton:
    formula = normal(formula)
    unbounded = {part.op for part in formula.parts() if part.high is None} & {"U", "R"}
    if endless and len(unbounded) > 1:
        raise InputError(
            "an infinite horizon cannot settle this formula, as it has both something that must "
            "happen (F, U) and something that must last (G); give a horizon, or a window to one"
        )
    lasting = endless and "R" in unbounded
    states: dict[Clauses, int] = {frozenset([frozenset([(formula, True)])]): 0}
    listed, trees, reader = list(states), list[Tree](), _Reader()

    def move(rest: Clauses) -> Move:
        if rest not in states:
            _require_small(len(states) < _MOST_UNMERGED)
            states[rest] = len(listed)
            listed.append(rest)
        may_end = any(not any(needed for _, needed in clause) for clause in rest)
        return Move(states[rest], bool(rest) if lasting else may_end)

    for state in listed:  # It grows as new ones are met.
        now = {name for clause in state for duty, _ in clause for name in _read_now(duty)}
        trees.append(reader.tree(state, sorted(now), {}, move))
    trees, kept = _merged(_decided(trees))
    _require_small(len(trees) <= MAX_STATES)
    return Automaton(tuple(trees), tuple(listed[state] for state in kept), int(lasting))


class _Reader:
    """Progression: what remains of a formula once one step's regions are known."""

    def __init__(self) -> None:
        self._work = 0

    def tree(
        self, state: Clauses, open_: list[str], inside: dict[str, bool], move: Callable[..., Move]
    ) -> Tree:
        if open_:
            sides = (
                self.tree(state, open_[1:], inside | {open_[0]: x}, move) for x in (False, True)
            )
            return branch(open_[0], *sides)
        return move(self._any(self._all(self._rest(f, inside) for f, _ in own) for own in state))

    def _rest(self, formula: Formula, inside: Mapping[str, bool]) -> Clauses:
        op, args, low, high = formula.op, formula.args, formula.low, formula.high
        if op in ("true", "false"):
            return _DONE if op == "true" else _LOST
        if op in ("region", "!"):
            return _DONE if inside[(formula, *args)[-1].name] == (op == "region") else _LOST
        if op == "X":
            return frozenset([frozenset([(args[0], True)])])
        if op in ("&", "|"):
            return (self._all if op == "&" else self._any)(self._rest(x, inside) for x in args)
        # p U q is q | (p & X (p U q)), and p R q is q & (p | X (p R q)).
        outer, inner = (self._any, self._all) if op == "U" else (self._all, self._any)
        parts = [] if low else [self._rest(args[1], inside)]
        if high != 0:
            later = formula._replace(low=max(low - 1, 0), high=high and high - 1)
            duty = later, op == "U" or high is not None
            parts.append(inner([self._rest(args[0], inside), frozenset([frozenset([duty])])]))
        return outer(parts)

    def _any(self, parts: Iterable[Clauses]) -> Clauses:
        """A clause that implies another adds nothing."""
        clauses = {clause for part in parts for clause in part}
        self._work += 1 + len(clauses) ** 2
        _require_small(self._work <= _MOST_WORK)
        return frozenset(
            own
            for own in clauses
            if not any(own != other and _covers(own, other) for other in clauses)
        )

    def _all(self, parts: Iterable[Clauses]) -> Clauses:
        """Nor does a duty that another of its clause implies."""
        total = _DONE
        for part in parts:
            self._work += len(total) * len(part)
            _require_small(self._work <= _MOST_WORK)
            unions = (a | b for a, b in product(total, part))
            needed = (frozenset(x for x in own if not _covers(own - {x}, [x])) for own in unions)
            total = self._any([frozenset(needed)])
        return total


def _covers(clause: Iterable[tuple[Formula, bool]], others: Iterable[tuple[Formula, bool]]) -> bool:
    return all(any(_implies(*own, *other) for own in clause) for other in others)


def _implies(first: Formula, needed: bool, second: Formula, also: bool) -> bool:
    """Whether one duty plainly implies another: a shorter deadline, or a longer time to last."""
    if also > needed or first[:-1] != second[:-1]:
        return False
    if first.high is None or second.high is None:
        return first.high == second.high or (first.op == "U" and second.high is None)
    return first.high <= second.high if first.op == "U" else first.high >= second.high


def _read_now(formula: Formula) -> Iterator[str]:
    """The regions that `_rest` may ask about."""
    if formula.op == "region":
        yield formula.name
    for arg in () if formula.op == "X" else formula.args[: 1 if formula.low else None]:
        yield from _read_now(arg)


def _decided(trees: list[Tree]) -> list[Tree]:
    """A move decides if the verdict is the same however the run goes on, and whenever it ends."""
    verdicts = [{move.accepting for move in moves(tree)} for tree in trees]
    sources: list[set[int]] = [set() for _ in trees]
    for state, tree in enumerate(trees):
        for move in moves(tree):
            sources[move.state].add(state)
    changed = list(range(len(trees)))
    for state in changed:
        for source in sources[state]:
            if not verdicts[state] <= verdicts[source]:
                verdicts[source] |= verdicts[state]
                changed.append(source)

    def decided(move: Move) -> Move:
        final = verdicts[move.state] == {move.accepting}
        return move._replace(state=SUCCESS if move.accepting else FAILURE) if final else move

    return [mapped(tree, decided) for tree in trees]


def _merged(trees: list[Tree]) -> tuple[list[Tree], list[int]]:
    """Moore's algorithm: the trees of the classes of equal states, and a state of each."""
    classes = dict.fromkeys(range(len(trees)), 0)
    while True:
        seen = [
            mapped(tree, lambda m: m._replace(state=classes.get(m.state, m.state)))
            for tree in trees
        ]
        numbers: dict[Tree, int] = {}
        finer = {state: numbers.setdefault(tree, len(numbers)) for state, tree in enumerate(seen)}
        if finer == classes:
            return list(numbers), [seen.index(tree) for tree in numbers]
        _require_small(len(numbers) <= MAX_STATES + 2)
        classes.update(finer)


def branch(region: str, outside: Tree, inside: Tree) -> Tree:
    """Regions are tested in one order, where they matter. So equal rules are equal trees."""
    return outside if outside == inside else Branch(region, outside, inside)


def mapped(tree: Tree, change: Callable[[Move], Move]) -> Tree:
    if isinstance(tree, Move):
        return change(tree)
    return branch(tree.region, mapped(tree.outside, change), mapped(tree.inside, change))


def moves(tree: Tree) -> Iterator[Move]:
    if isinstance(tree, Move):
        yield tree
    else:
        yield from moves(tree.outside)
        yield from moves(tree.inside)


def _require_small(small: bool) -> None:
    if not small:
        raise LimitError(
            f"the formula's automaton is past the limit of {MAX_STATES} states, or of the work to "
            "build it; use shorter windows, or fewer tasks that may come in any order"
        )
