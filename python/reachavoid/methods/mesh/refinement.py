"""The mesh method's answers: how fine each mesh is, and when to stop."""

import math
from functools import partial

import numpy as np

from reachavoid.methods.answer import Answer
from reachavoid.methods.goal import Goal
from reachavoid.methods.mesh.certificate import MeshCertificate
from reachavoid.methods.mesh.cost import Cost
from reachavoid.methods.mesh.monitor import values_at
from reachavoid.methods.mesh.pacing import Pacing
from reachavoid.methods.mesh.planner import RUNS, SEED, Planner
from reachavoid.methods.options import Options
from reachavoid.methods.protocol import Answers
from reachavoid.problems.domain_search import search_domain
from reachavoid.problems.problem import Problem
from reachavoid.problems.sampling import initial_candidates, random_states
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.convex import Point
from reachavoid.proofs.geometry.witness import nearby_point
from reachavoid.proofs.mesh.checker import check
from reachavoid.proofs.mesh.file import Epoch, Proof
from reachavoid.proofs.mesh.parameters import lifted
from reachavoid.proofs.mesh.pieces import SUCCESS, Field
from reachavoid.proofs.mesh.sweep import lattice_of
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.clock import Run


def answers(problem: Problem, options: Options, run: Run) -> Answers:
    model, goal = lifted(problem.model), Goal.of(options)
    checked = next(check(problem.model, proof := _sets_alone(model)))
    least = MeshCertificate.of(problem, checked, proof, checked.finding.evidence)
    yield Answer.of(least, rough=True)
    with run.timing("build"):
        rng = np.random.default_rng(SEED)
        corners, inner = initial_candidates(model, rng), random_states(model, RUNS, rng)
        search_domain(model, inner, [j for j in lattice_of(model, 1) if j < model.dimension])
        # Runs that a sweep leaves unfinished count as failures, so they must fit in a small risk.
        allowed = min(goal.tolerance, max(goal.finest, 1 - (goal.threshold or 0)))
        planner = Planner(model, corners, inner, allowed, run)
    choose = partial(witness_in, model, np.concatenate([corners, inner]))
    pacing, aim = Pacing(planner.continuous), goal.tolerance
    while True:
        began = run.work
        with run.timing("build"):
            proof, monitor, cost = planner.plan(pacing.next_size(aim, run.work_left))
        planning = run.work - began
        if not pacing.is_finer(cost):
            return "no finer mesh fits"
        if cost.seconds > 2 * run.work_left:  # With many states or steps, any mesh is costly.
            yield cost.seconds
        run.report(f"a mesh of {cost.cells:,} cells")
        with run.timing("check"):
            checked = next(check(problem.model, proof, monitor, choose)).widened()
        swept = checked.finding.evidence
        proof, cost = swept.recipe(proof), Cost.of(model, proof.epochs, swept.last_steps)
        run.count(sweeping := cost.counted(monitor.reads))
        pacing.record(cost, planning, sweeping, checked.width)
        yield Answer.of(MeshCertificate.of(problem, checked, proof, swept))

        if not checked.width:
            return "the bounds are equal"
        yield pacing.least_work
        aim = goal.tolerance if checked.width > goal.tolerance else checked.width / 4
        with run.timing("build"):
            planner.learn(monitor, swept)


def _sets_alone(model: Model) -> Proof:
    """A recipe of no steps."""
    ends = [(i.low, i.high) for cell in model.initial for i in cell.intervals]
    corners = np.array(ends, float).reshape(len(model.initial), model.dimension, 2)
    axes = tuple((float(own.min()), float(own.max())) for own in corners.transpose(1, 0, 2))
    return Proof((Epoch(1, axes, frozenset(), {}),))


def witness_in(model: Model, states: Array, field: Field) -> Point | None:
    """An initial state at which the upper bound is low, among these and the grid's corners."""
    nodes = [np.array([float(cut) for cut, _ in axis.boundaries]) for axis in field.grid.axes]
    nodes = [line[:: 1 + len(line) * len(nodes) // 400] for line in nodes]
    if math.prod(map(len, nodes)) <= 200_000:
        states = np.concatenate(
            [states, np.stack(np.meshgrid(*nodes), axis=-1).reshape(-1, len(nodes))]
        )
    found = []
    for cell in model.initial:
        own, box = states[cell.mask(states)], cell.box
        assert box is not None
        values = values_at(field, own)[:, SUCCESS]
        for row in np.argsort(values, kind="stable")[:20]:
            if cell.holds(point := nearby_point(own[row], box, cell)):
                found.append((values[row], point))
                break
    return min(found)[1] if found else None
