"""Sweeps with no controller, on ever finer meshes. Each proves a ceiling and proposes a table."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np

from reachavoid.methods.mesh.cost import MAX_BYTES, Cost
from reachavoid.methods.mesh.feedback import values_at
from reachavoid.methods.mesh.pacing import Pacing
from reachavoid.methods.mesh.planner import RUNS, SEED
from reachavoid.methods.mesh.refinement import witness_in
from reachavoid.problems.sampling import initial_candidates, random_states
from reachavoid.proofs.arithmetic.polynomial import round_up
from reachavoid.proofs.claim import Ceiling
from reachavoid.proofs.entry import SLACK
from reachavoid.proofs.mesh.checker import ceiling
from reachavoid.proofs.mesh.file import Proof
from reachavoid.proofs.mesh.parameters import lifted
from reachavoid.proofs.mesh.pieces import FAILURE
from reachavoid.proofs.model.lookup import Lookup
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.clock import Run
from reachavoid.support.limits import memory_budget
from reachavoid.synthesis.optimal.planner import OpenPlanner
from reachavoid.synthesis.optimal.steering import Steering
from reachavoid.synthesis.optimal.tables import tables_of

_FIRST_SECONDS = 0.3


@dataclass(frozen=True)
class Round:
    """`estimate` is about what the tables could be proved to reach on this mesh. It is no bound.

    The tables depend on the interval parameters too, if there are any.
    """

    proof: Proof
    ceiling: Ceiling
    tables: tuple[Lookup, ...]
    estimate: float


def lower_of(known: Ceiling | None, new: Ceiling) -> Ceiling:
    return known if known and known.bound <= new.bound else new


def rounds(
    model: Model,
    per_step: bool,
    tolerance: float,
    run: Run,
    deadline: float,
    most: float = math.inf,
) -> Iterator[Round]:
    """For a model with no controller. Ends when the next mesh would be done after `deadline`,
    or is estimated to take over `most` seconds."""
    given, model = model, lifted(model)
    with run.timing("build"):
        rng = np.random.default_rng(SEED)
        corners, inner = initial_candidates(model, rng), random_states(model, RUNS, rng)
        planner = OpenPlanner(model, corners, inner, tolerance, run, per_step)
    starts = np.concatenate([corners, inner])
    pacing = Pacing(model.dimension, _FIRST_SECONDS)
    while True:
        began = run.elapsed
        with run.timing("build"):
            proof, feedback, cost = planner.plan(pacing.work, min(MAX_BYTES, memory_budget()))
        if not pacing.is_finer(cost) or cost.seconds > most:
            return
        run.report(f"dynamic programming on {cost.cells:,} cells")
        steering, planned = Steering(model, feedback), run.elapsed
        with run.timing("solve"):
            bound, swept = ceiling(given, proof, steering, partial(witness_in, model, starts))
            fixed = [min(1, len(proof.epochs) - 1)]
            epochs = range(len(proof.epochs) - 1) if per_step else fixed
            tables = tables_of(model, [steering.picks.get(epoch) for epoch in epochs])
        last = replace(proof.epochs[-1], steps=swept.last_steps)
        proof = Proof((*proof.epochs[:-1], last), proof.traps, swept.witness)
        estimate = max(0.0, 1 - float(values_at(swept.field, starts)[:, FAILURE].max()))
        gap = max(0.0, bound - estimate)
        planner.learn(feedback, swept)
        planner.follow(tables)
        # As for any mesh proof, a little is given up for machines that round differently.
        widened = round_up(Fraction(min(1.0, bound + SLACK * gap)))
        yield Round(proof, Ceiling(widened, proof.to_dict()), tables, estimate)

        cost, left = Cost.of(model, proof.epochs, swept.last_steps), deadline - run.elapsed
        took, width = run.elapsed - planned, max(gap, tolerance)
        if left < min(took, 2 * cost.seconds) or not pacing.advance(
            cost, took, width, tolerance, left - (planned - began)
        ):
            return
