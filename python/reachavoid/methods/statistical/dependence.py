"""What each state depends on, at any step."""

from collections import Counter
from collections.abc import Collection

from reachavoid.proofs.arithmetic.graph import Node, ordered, propagate, variable
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.noise import Continuous
from reachavoid.simulation.draws import deviation


def ancestors(model: Model) -> list[set[int]]:
    """For each state, the variables that can reach it in any number of steps, itself included."""
    variables = model.variables
    direct = [set(f.variables) for f in model.motion]
    for k, place in enumerate(variables.inputs):
        read = set[int]().union(*(entry[k].variables for entry in model.policy.written))
        for own in direct:
            if place in own:
                own |= read if model.policy.written else set(variables.states)
    found = []
    for i in variables.states:
        seen, waiting = {i}, [i]
        while waiting:
            new = direct[waiting.pop()] - seen
            seen |= new
            waiting += [j for j in new if j in variables.states]
        found.append(seen)
    return found


def graphs(model: Model) -> list[Node]:
    """All the expressions of a step, as they were written."""
    return [*model.motion, *(u for entry in model.policy.written for u in entry)]


def depth(model: Model, step: int) -> int:
    """At least the most operations that follow one another in a step, with some to spare."""
    sets = model.sets(step)
    faces = [g.node for cell in (*sets.safe, *sets.target, *sets.avoid) for g in cell.inequalities]
    parts = (model.motion, graphs(model)[model.dimension :], faces)

    def rule(node: Node, below: list[int]) -> int:
        return 1 + max(below[: len(node.args)], default=0)

    return 16 + sum(max(propagate(nodes, rule), default=0) for nodes in parts)


def own_noise(model: Model, logged: Collection[int]) -> dict[int, float]:
    """The deviation of the continuous noise that is added to a state and acts nowhere else."""
    roots = graphs(model)
    uses = Counter([*roots, *(arg for node in ordered(roots) for arg in node.args)])
    laws = {variable(place): law for place, law in zip(model.variables.noise, model.laws)}
    for j in logged:
        del laws[variable(model.variables.noise[j])]
    found = {}
    for i, f in enumerate(model.motion):
        waiting = [(f, 1.0)]
        while waiting:
            node, factor = waiting.pop()
            if uses[node] > 1:
                continue
            if isinstance(law := laws.get(node), Continuous) and law.variance:
                found[i] = abs(factor) * deviation(law)
            elif node.op == "add":
                waiting += [(arg, factor) for arg in node.args]
            elif node.op == "mul" and node.args[0].op == "const":
                waiting.append((node.args[1], factor * float(node.args[0].value)))
    return found
