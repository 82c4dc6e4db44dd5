"""The mesh method's answers: how fine each mesh is, and when to stop."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from reachavoid.methods.answer import Answer
from reachavoid.methods.goal import Goal
from reachavoid.methods.mesh.certificate import MeshCertificate
from reachavoid.methods.mesh.cost import MAX_BYTES, Cost
from reachavoid.methods.mesh.feedback import values_at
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
from reachavoid.support.clock import OutOfTime, Run
from reachavoid.support.limits import memory_budget

_USUAL_SECONDS = 25.0, 50.0  # in all, with no tolerance or limit: for up to two states, and more
_MOST_SECONDS = 300.0
_CAUTION = 0.1


def answers(problem: Problem, options: Options, run: Run) -> Answers:
    model, goal = lifted(problem.model), Goal.of(options)
    yield _answer(problem, _sets_alone(model), rough=True)
    allowed = math.inf
    if run.time_limit is None:
        allowed = _MOST_SECONDS if options.tolerance else _USUAL_SECONDS[model.dimension > 2]
    deadline = run.elapsed + allowed
    with run.timing("build"):
        rng = np.random.default_rng(SEED)
        corners, inner = initial_candidates(model, rng), random_states(model, RUNS, rng)
        search_domain(model, inner, [j for j in lattice_of(model, 1) if j < model.dimension])
        planner = Planner(model, corners, inner, goal.tolerance, run)
    choose = partial(witness_in, model, np.concatenate([corners, inner]))
    pacing = Pacing(model.dimension)
    while True:
        began = run.elapsed
        with run.timing("build"):
            proof, feedback, cost = planner.plan(pacing.work, min(MAX_BYTES, memory_budget()))
        if not pacing.is_finer(cost):
            return "no finer mesh fits"
        planned = run.elapsed
        run.report(f"a mesh of {cost.cells:,} cells")
        with run.timing("check"):
            checked = next(check(problem.model, proof, feedback, choose)).widened()
        swept, took = checked.finding.evidence, run.elapsed - planned
        epochs = (*proof.epochs[:-1], replace(proof.epochs[-1], steps=swept.last_steps))
        proof = Proof(epochs, proof.traps, swept.witness)
        yield Answer.of(MeshCertificate.of(problem, checked, proof, swept))

        with run.timing("build"):
            planner.learn(feedback, swept)
        aim = goal.tolerance if checked.width > goal.tolerance else checked.width / 4
        cost = Cost.of(model, epochs, swept.last_steps)
        # A sweep that overruns is lost, which matters most while there is nothing to fall back on.
        left = min(run.remaining * (1 - _CAUTION * checked.width), deadline - run.elapsed)
        if not aim or not pacing.advance(cost, took, checked.width, aim, left - (planned - began)):
            raise OutOfTime("a finer mesh would take too long")


def _sets_alone(model: Model) -> Proof:
    """A recipe of no steps."""
    ends = [(i.low, i.high) for cell in model.initial for i in cell.intervals]
    corners = np.array(ends, float).reshape(len(model.initial), model.dimension, 2)
    axes = tuple((float(own.min()), float(own.max())) for own in corners.transpose(1, 0, 2))
    return Proof((Epoch(1, axes, frozenset(), {}),))


def _answer(problem: Problem, proof: Proof, rough: bool) -> Answer:
    checked = next(check(problem.model, proof))
    return Answer.of(
        MeshCertificate.of(problem, checked, proof, checked.finding.evidence), rough=rough
    )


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
