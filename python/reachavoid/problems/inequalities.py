"""From what users write under `where` to inequalities, which are polynomial wherever possible."""

from fractions import Fraction

from reachavoid.problems.text.parser import Parser
from reachavoid.proofs.arithmetic.graph import Node, ordered, substitute
from reachavoid.proofs.geometry.inequality import Inequality
from reachavoid.proofs.model.constants import constant_parts, is_timed, rounded
from reachavoid.support.errors import InputError

_MOST_PARTS = 64


def inequalities(text: str, parser: Parser) -> list[Inequality]:
    found = []
    for node in parser.inequalities(text):
        if parser.budget.version == 1:  # Its limits are those of polynomials.
            found.append(Inequality(parser.expanded(node)))
            continue
        parser.budget.rounded |= bool(constant_parts([node]))
        for part in _conjuncts(node if is_timed(node) else rounded([node])[0], parser):
            try:
                found.append(Inequality(part if is_timed(part) else parser.expanded(part)))
            except InputError:  # It may be the part of a moving set that does not move.
                found.append(Inequality(rounded([part])[0]))
    return found


def _conjuncts(root: Node, parser: Parser) -> list[Node]:
    """Expressions whose least is `root`. So abs(x) + abs(y) <= 1 is four faces."""
    done, waiting = [], [root]
    while waiting:
        node = waiting.pop()
        parser.budget.walk([node], 4)
        if (kink := _concave_kink(node)) is None:
            done.append(node)
            continue
        branches = (kink.args[0], -kink.args[0]) if kink.op == "abs" else kink.args
        waiting += [substitute([node], {kink: branch})[0] for branch in reversed(branches)]
        if len(done) + len(waiting) > _MOST_PARTS:
            return [root]
    return done


def _concave_kink(root: Node) -> Node | None:
    """A min that is only ever added, or an abs or max that is only ever subtracted."""
    weights: dict[Node, Fraction] = {root: Fraction(1)}
    elsewhere: set[Node] = set()  # nodes that also enter in some other way than linearly
    for node in reversed(ordered([root])):
        weight = weights.get(node, Fraction(0))
        scaled = node.op == "mul" and node.args[0].op == "const"
        if node not in elsewhere and (node.op == "add" or scaled):
            for arg in node.args:
                share = weight * node.args[0].value if scaled else weight
                weights[arg] = weights.get(arg, 0) + share
            continue
        of_state = max(node.variables, default=-1) >= 0
        concave = weight > 0 if node.op == "min" else weight < 0 and node.op in ("abs", "max")
        if concave and of_state and node not in elsewhere:
            return node
        elsewhere.update(node.args)
    return None
