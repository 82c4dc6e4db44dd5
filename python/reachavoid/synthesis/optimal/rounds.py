"""Sweeps with no controller, on ever finer meshes. Each proves a ceiling and proposes a table."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from reachavoid.methods.mesh.cost import Cost
from reachavoid.methods.mesh.monitor import values_at
from reachavoid.methods.mesh.pacing import Pacing
from reachavoid.methods.mesh.planner import RUNS, SEED
from reachavoid.methods.mesh.refinement import witness_in
from reachavoid.problems.sampling import initial_candidates, random_states
from reachavoid.proofs.claim import Ceiling
from reachavoid.proofs.mesh.checker import ceiling
from reachavoid.proofs.mesh.file import Proof
from reachavoid.proofs.mesh.parameters import lifted
from reachavoid.proofs.mesh.pieces import FAILURE
from reachavoid.proofs.model.lookup import Lookup
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.clock import Run
from reachavoid.synthesis.optimal.planner import OpenPlanner
from reachavoid.synthesis.optimal.steering import Steering
from reachavoid.synthesis.optimal.tables import tables_of

_FIRST_SIZE = 0.3
_ROUNDING = 1e-9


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
    model: Model, per_step: bool, tolerance: float, run: Run, most: float = math.inf
) -> Iterator[Round]:
    """For a model with no controller. Ends when the next mesh would not fit in the run's budget,
    or is estimated to take over `most` work."""
    given, model = model, lifted(model)
    with run.timing("build"):
        rng = np.random.default_rng(SEED)
        corners, inner = initial_candidates(model, rng), random_states(model, RUNS, rng)
        planner = OpenPlanner(model, corners, inner, tolerance, run, per_step)
    starts = np.concatenate([corners, inner])
    pacing = Pacing(planner.continuous, _FIRST_SIZE)
    while True:
        began = run.work
        with run.timing("build"):
            proof, monitor, cost = planner.plan(pacing.next_size(tolerance, run.work_left))
        planning = run.work - began
        if not pacing.is_finer(cost) or cost.seconds > most:
            return
        run.report(f"dynamic programming on {cost.cells:,} cells")
        steering = Steering(model, monitor, per_step)
        with run.timing("solve"):
            top, swept = ceiling(given, proof, steering, partial(witness_in, model, starts))
            # A sweep may stop short of the horizon, and the main epoch's picks serve from there.
            main, picks = steering.picks.get(min(1, len(proof.epochs) - 1)), steering.by_step[:-1]
            count = model.horizon if per_step and model.horizon else 1
            tables = tables_of(model, picks + [main] * (count - len(picks)))
        estimate = max(0.0, 1 - float(values_at(swept.field, starts)[:, FAILURE].max()))
        if top.bound - estimate > _ROUNDING:  # Else no loss says where cells are needed.
            planner.learn(monitor, swept)
        planner.follow(tables)
        cost = Cost.of(model, proof.epochs, swept.last_steps)
        run.count(cost.counted(monitor.reads))
        yield Round(swept.recipe(proof), top.widened(top.bound - estimate), tables, estimate)

        # The caller's check of the tables counts with the sweep.
        pacing.record(
            cost, planning, run.work - began - planning, max(top.bound - estimate, tolerance)
        )
        if pacing.least_work > run.work_left:
            return
