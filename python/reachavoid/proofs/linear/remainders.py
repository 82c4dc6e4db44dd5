"""One step as an affine function of the state, the noise and some terms that are not affine.

On a window each term becomes its stand-in plus radius * e, where e is a new variable. Whatever the
disturbances are, some e in [-1, 1] gives the term its true value. A term's arguments hold earlier
terms only. So if they are in their ranges as written with stand-ins, then by induction they are the
true ones, and so is the next state.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, TypeAlias

from reachavoid.proofs.arithmetic.graph import Node, ordered, substitute, variable
from reachavoid.proofs.linear.forms import (
    CONSTANT,
    Form,
    affine_form,
    affine_forms,
    combination,
    is_linear,
    substituted,
)
from reachavoid.proofs.linear.tails import is_gaussian
from reachavoid.proofs.linear.terms import ONE, ZERO, Clip, Gain, Jump, Range, Smooth, StandIn, Term
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.errors import InputError

Window: TypeAlias = dict[int, Range]  # by argument

SWITCHES = ("min", "max", "abs", "if")


@dataclass(frozen=True)
class Windows:
    """One for each step but the last. Unless they are `on_arguments`, every term is a `Smooth`
    function of the variables themselves, switches and all."""

    steps: tuple[Window, ...]
    on_arguments: bool


NO_WINDOWS = Windows((), on_arguments=False)


class Linearization(NamedTuple):
    """The next state in (x, w, e), while the arguments are in `window`. `guards` has those of them
    that are not states, in the same variables."""

    forms: list[Form]
    remainders: int
    window: Window
    guards: dict[int, Form]
    least_gain: Fraction


class Split:
    """The forms here are in the variables (x, w, d) and the terms, whose keys start at `first`.
    The first `arguments` are the variables. Those in `bounded` have a range of their own."""

    def __init__(self, model: Model, nodes: Sequence[Node], on_arguments: bool) -> None:
        self._model, self.first = model, model.variables.uncertain.stop
        self.arguments: list[Form] = [{place: ONE} for place in range(self.first)]
        self.terms: list[Term] = []
        self.bounded: Window = dict(enumerate(model.disturbances, model.variables.noise.stop))
        for place, law in zip(model.variables.noise, model.laws):
            low, high = law.support if law.variance else (law.mean, law.mean)
            if low is not None and high is not None:
                self.bounded[place] = low, high
        self._indices = {frozenset(form.items()): i for i, form in enumerate(self.arguments)}

        # Smooth terms end at atoms, and a node is plain if it is affine in those.
        order = [node for node in ordered(nodes) if node.variables]
        self._gains = dict(self._find_gains(nodes, order)) if on_arguments else {}
        self._atoms = {*self._gains, *(n for n in order if on_arguments and n.op in SWITCHES)}
        self._atoms |= {node for node in order if node.op == "var"}
        self._plain = set(self._atoms)
        for node in order if on_arguments else ():
            if is_linear(node) and all(arg in self._plain for arg in node.args if arg.variables):
                self._plain.add(node)

        operands: dict[Node, Sequence[Node]] = dict.fromkeys(nodes, ())
        for node in reversed(order):
            if node in operands:
                operands[node] = self._operands(node)
                operands |= {own: operands.get(own, ()) for own in operands[node]}
        self._forms: dict[Node, Form] = {}
        for node in [*(node for node in operands if not node.variables), *order]:
            if node in operands:
                self._forms[node] = self._form(node, operands[node])
        self.outputs = [self._forms[node] for node in nodes]

    def linearized(self, window: Window) -> Linearization:
        """Ranges that the result does not need, as in a branch that is not taken, are dropped."""
        if not window.keys() <= set(range(len(self.arguments))):
            raise InputError("a window has a range for an argument that the dynamics lack")
        ranges = window | self.bounded
        stand_ins = self.live(lambda key: self.terms[key - self.first].stand_in(ranges))
        values, slack = dict[int, Form](), self._model.variables.noise.stop
        for key, own in reversed(stand_ins.items()):
            sloped = ((slope, self.arguments[i]) for i, slope in own.slopes.items())
            values[key] = substituted(combination([(1, own.base), *sloped]), values)
            if own.radius:
                values[key][slack] = own.radius
                slack += 1
        needed = self.needed(stand_ins)
        return Linearization(
            [substituted(form, values) for form in self.outputs],
            slack - self._model.variables.noise.stop,
            {i: window[i] for i in needed},
            {
                i: substituted(self.arguments[i], values)
                for i in needed
                if i >= self._model.dimension
            },
            min((own.least_gain for own in stand_ins.values()), default=ONE),
        )

    def live(self, stand_in: Callable[[int], StandIn]) -> dict[int, StandIn]:
        """By descending key, those of the terms on which the next state then depends."""
        keys, found = {key for form in self.outputs for key in form}, {}
        for key in reversed(range(self.first, self.first + len(self.terms))):
            if key in keys:
                own = found[key] = stand_in(key)
                keys.update(own.base, *(self.arguments[i] for i in own.needed))
        return found

    def needed(self, stand_ins: dict[int, StandIn]) -> list[int]:
        """The arguments that a window must have."""
        return sorted({i for own in stand_ins.values() for i in own.needed} - set(self.bounded))

    @cached_property
    def users(self) -> list[list[tuple[int, Term]]]:
        """For each argument, the terms that have it, with their places."""
        terms = list(enumerate(self.terms))
        return [[(j, t) for j, t in terms if i in t.arguments] for i in range(len(self.arguments))]

    @property
    def on_variables(self) -> bool:
        """Whether its windows mean the same if they are not `on_arguments`."""
        own = {*range(self._model.dimension), *self._model.variables.uncertain}
        return all(type(term) is Smooth and own >= set(term.arguments) for term in self.terms)

    def _find_gains(self, nodes: Sequence[Node], order: list[Node]) -> Iterator[tuple[Node, Node]]:
        """Products, with a factor that is affine in one Gaussian which acts nowhere else."""
        variables = self._model.variables
        laws = zip(variables.noise, self._model.laws)
        gaussian = {place for place, law in laws if is_gaussian(law) and law.variance}
        for node in order:
            if node.op != "mul" or is_linear(node):
                continue
            for gain, factor in (node.args, node.args[::-1]):
                noise, inner = factor.variables, (n for n in ordered([factor]) if n.args)
                if len(noise) != 1 or not noise <= gaussian:
                    continue
                if not all(is_linear(n) and n.variables for n in inner):
                    continue
                elsewhere = (gain, *substitute(nodes, {node: variable(self.first)}))
                alone = all(noise.isdisjoint(other.variables) for other in elsewhere)
                if alone and gain.variables.isdisjoint(variables.uncertain):
                    yield node, factor
                    break

    def _operands(self, node: Node) -> Sequence[Node]:
        """The nodes whose forms `_form` needs."""
        if node in self._gains:
            return [arg for arg in node.args if arg is not self._gains[node]]
        if node in self._atoms and (limits := _limits(node)):
            return limits[:1]
        if node in self._atoms or is_linear(node):
            return node.args
        # A function of a few sums is enclosed on their ranges, which is far less than on a box.
        sums, atoms = _leaves(node, self._plain), _leaves(node, self._atoms)
        return sums if len(sums) < len(atoms) else atoms

    def _form(self, node: Node, operands: Sequence[Node]) -> Form:
        forms, variables = [self._forms[own] for own in operands], self._model.variables
        term: Term
        if node.op == "var" and node.value in variables.uncertain:
            term = Smooth(variable(0), (node.value,), variables.uncertain)
        elif (form := affine_form(node, forms)) is not None:
            return form
        elif node in self._gains:
            term = self._gain(forms[0], self._gains[node])
        elif node in self._atoms:
            term = self._switch(node, forms)
        else:
            indices = [
                own.value if own.op == "var" else self._argument(form)
                for own, form in zip(operands, forms)
            ]
            arguments = sorted(set(indices))
            places = {own: variable(arguments.index(i)) for own, i in zip(operands, indices)}
            term = Smooth(substitute([node], places)[0], tuple(arguments), variables.uncertain)
        self.terms.append(term)
        return {self.first + len(self.terms) - 1: ONE}

    def _switch(self, node: Node, forms: list[Form]) -> Term:
        if limits := _limits(node):
            return Clip({}, self._argument(forms[0]), limits[1].value, limits[2].value)
        if node.op == "abs":  # max(a, -a)
            forms = [forms[0], combination([(-1, forms[0])])]
        first, second = forms[-2:]
        difference = self._argument(combination([(1, first), (-1, second)]))
        if node.op == "if":
            return Jump(first, second, difference, self._argument(forms[0]))
        return Clip(second, difference, *((None, ZERO) if node.op == "min" else (ZERO, None)))

    def _gain(self, gain: Form, factor: Node) -> Gain:
        (noise,), index = factor.variables, self._argument(gain)
        (form,), law = affine_forms([factor], ""), self._model.laws[noise - self._model.dimension]
        slope = form.get(noise, ZERO)
        centred = combination([(slope, {noise: ONE, CONSTANT: -law.mean})])
        product = variable(0) * substitute([factor], {variable(noise): variable(1)})[0]
        mean = form.get(CONSTANT, ZERO) + slope * law.mean
        return Gain(index, noise, mean, centred, Smooth(product, (index, noise), range(0)))

    def _argument(self, form: Form) -> int:
        index = self._indices.setdefault(frozenset(form.items()), len(self.arguments))
        if index == len(self.arguments):
            self.arguments.append(form)
        return index


def _limits(node: Node) -> tuple[Node, Node, Node] | None:
    """(u, low, high) if the node is min(max(u, low), high) with rational limits."""
    if node.op != "min" or node.args[0].op != "max":
        return None
    (inner, low), high = node.args[0].args, node.args[1]
    return (inner, low, high) if low.op == high.op == "const" else None


def _leaves(node: Node, ends: set[Node]) -> list[Node]:
    """The first of `ends` on each path down from the node."""
    found, seen, waiting = [], set(), [node]
    while waiting:
        if (own := waiting.pop()) not in seen and own.variables:
            seen.add(own)
            if own in ends:
                found.append(own)
            else:
                waiting += own.args
    return found
