"""What is exported: the inputs from what the controller reads and keeps, and its next memory."""

from typing import NamedTuple

from reachavoid.problems.mission import STATE
from reachavoid.problems.problem import Problem
from reachavoid.proofs.arithmetic.graph import substitute, variable
from reachavoid.proofs.model.constants import TIME
from reachavoid.proofs.model.policy import Formulas, Policy


class Routine(NamedTuple):
    read: tuple[str, ...]  # the sensors, or else the plant's states
    memory: dict[str, float]  # with its start
    policy: Policy  # in the variables `read` and `memory`
    update: Policy  # the next memory, in those and the inputs
    plain: bool  # whether the policy needs the plant's states alone

    @classmethod
    def of(cls, problem: Problem) -> "Routine":
        """A delayed value that only the plant needs is left out."""
        view, horizon = problem.lowered.loop.view, problem.model.horizon or 1
        assert problem.controller is not None
        policy, names = problem.controller.lowered(horizon, {}), (*view.states, *view.inputs)
        places = {place for entry in policy.written for u in entry for place in u.variables}
        used = {names[place] for place in places - TIME.variables}
        used = used if policy.written else {*view.states}
        kept = {*used, *problem.system.memory, STATE}
        for _ in view.memory:
            nexts = (held.next for name, held in view.memory.items() if name in kept)
            kept |= {names[place] for node in nexts for place in node.variables - TIME.variables}
        memory = {name: held for name, held in view.memory.items() if name in kept}
        read = tuple(name for name in view.states if name not in view.memory)
        order = enumerate((*read, *memory, *view.inputs))
        moved = {variable(names.index(name)): variable(place) for place, name in order}
        return cls(
            read,
            {name: float(held.start) for name, held in memory.items()},
            problem.controller.lowered(horizon, moved) if policy.written else policy,
            Formulas((substitute((held.next for held in memory.values()), moved),)),
            not (problem.system.sensors or problem.system.memory or used & {*memory}),
        )
