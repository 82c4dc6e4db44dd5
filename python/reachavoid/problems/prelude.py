"""A step before the first, for what is drawn once: random starts, parameters and coloured noise.

In it the drawn states get their values, and all others stand still. The user's step k is then the
model's step k + 1.
"""

from collections.abc import Mapping
from dataclasses import replace

from reachavoid.proofs.arithmetic.graph import Node, Nodes, apply, substitute, variable
from reachavoid.proofs.geometry.cells import Cell, Inequality, Interval, intersection
from reachavoid.proofs.model.constants import TIME, is_timed
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.policy import Formulas, Tables
from reachavoid.proofs.model.sets import Sets


def postponed(nodes: Nodes) -> Nodes:
    """From the user's time to the model's."""
    return substitute(nodes, {TIME: apply("max", TIME - 1, 0)})


def with_prelude(model: Model, drawn: Mapping[int, Node], judged: bool) -> Model:
    """`drawn` has values by place. If the sets can be `judged` before those are known, they apply
    twice to the same state, which changes nothing. Otherwise every run survives the prelude."""
    motion = tuple(
        apply("if", TIME - 1, later, drawn.get(place, variable(place)))
        for place, later in enumerate(postponed(model.motion))
    )
    policy = model.policy
    if entries := tuple(map(postponed, policy.written)):
        policy = Formulas(entries[: len(entries) > 1] + entries)
    elif isinstance(policy, Tables) and policy.count > 1:
        policy = Tables(policy.entries[:1] + policy.entries)
    safe, target, avoid = (tuple(map(_postponed_cell, own)) for own in model.spec.written.unions)
    if not judged:
        before, after = (
            Cell((Interval(),) * model.dimension, (Inequality(g),)) for g in (-TIME, TIME - 1)
        )
        safe, target, avoid = (tuple(intersection(own, [after])) for own in (safe, target, avoid))
        safe += (before,)
    horizon = model.horizon and model.horizon + 1
    spec = replace(model.spec, written=Sets(model.dimension, safe, target, avoid), horizon=horizon)
    return replace(model, motion=motion, policy=policy, spec=spec, prelude=1)


def _postponed_cell(cell: Cell) -> Cell:
    def moved(g: Inequality) -> Inequality:
        timed = not g.is_polynomial and is_timed(g.node)
        return Inequality(postponed((g.node,))[0], g.strict) if timed else g

    return Cell(cell.intervals, tuple(map(moved, cell.inequalities)))
