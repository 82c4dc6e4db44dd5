"""The choices behind a program: its form and span, where to cut the noise, and its tube.

A small seeded simulation guides them. They decide how tight a bound is, never whether it is true.
"""

from dataclasses import dataclass

import numpy as np

from reachavoid.methods.options import Options
from reachavoid.methods.sos.noise_cut import cut_noise
from reachavoid.methods.sos.tube_search import growing_tube, reach_tube
from reachavoid.problems.problem import Problem
from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.sos.layout import SUPERMARTINGALE, TIME_INVARIANT, TIME_VARYING, Layout
from reachavoid.proofs.sos.sizes import MAX_VARYING_STEPS, require_steps
from reachavoid.simulation.estimate import trajectories
from reachavoid.simulation.runs import FAILED, SUCCEEDED
from reachavoid.support.clock import Run
from reachavoid.support.errors import InputError

TRIAL_RUNS, TRIAL_STEPS = 5000, 200_000
STEPS_PER_SECOND = 100  # to lay out and to check, which cannot be cut short
FEWEST_STEPS, MOST_STEPS = 10, 100
# Cutting the noise gives up probability, and buys smaller envelopes. It may give up this share of
# what the system loses anyway, within these limits.
CUT_SHARE, LEAST_LOSS, MOST_LOSS = 0.1, 2e-6, 0.02


@dataclass(frozen=True)
class RunStatistics:
    """The share of runs that fail, their mean length, and when all but a few have arrived."""

    failure: float
    length: float
    arrival: int


def plan(problem: Problem, options: Options, run: Run) -> Layout:
    model, runs = problem.model, _simulated(problem)
    form, steps = _form(model, options, runs, run), model.horizon
    if steps is None and form == TIME_VARYING:
        chosen = min(max(runs.arrival, FEWEST_STEPS), MOST_STEPS)
        steps = 1 + (chosen if options.steps is None else options.steps)
        if options.steps is None:
            run.note(f"counting arrivals up to step {steps} only (--steps {chosen})")
    require_steps(form, steps)
    loss = min(max(CUT_SHARE * runs.failure, LEAST_LOSS), MOST_LOSS)
    if options.threshold is not None:
        loss = min(loss, max((1 - options.threshold) / 2, 1e-12))
    return lay_out(model, form, steps, cut_noise(model.laws, loss / runs.length))


def lay_out(model: Model, form: str, steps: int | None, cut: Box) -> Layout:
    if form == TIME_VARYING:
        return Layout(model, form, steps, cut, reach_tube(model, cut, steps or 0))
    return Layout(model, form, steps, cut, growing_tube(model, cut, steps))


def _simulated(problem: Problem) -> RunStatistics:
    horizon = problem.model.horizon
    runs = min(TRIAL_RUNS, TRIAL_STEPS // (horizon or MOST_STEPS) + 1)
    paths = trajectories(problem, runs)
    lengths = np.isfinite(paths.states[..., 0]).sum(axis=1) - 1
    arrivals = lengths[paths.outcomes == SUCCEEDED]
    return RunStatistics(
        float(np.mean(paths.outcomes == FAILED)),
        max(1.0, float(lengths.mean())),
        int(np.quantile(arrivals, 0.998)) + 2 if len(arrivals) else 0,
    )


def _form(model: Model, options: Options, runs: RunStatistics, run: Run) -> str:
    if options.method == SUPERMARTINGALE:
        if model.spec.final_value or model.horizon is not None:
            raise InputError(
                "the supermartingale method proves reach-avoid for an infinite horizon only;"
                " use --horizon inf, or --method sos"
            )
        return SUPERMARTINGALE
    varying = options.certificate == TIME_VARYING or options.steps is not None
    if model.horizon is not None:
        too_long = model.horizon > min(MAX_VARYING_STEPS, STEPS_PER_SECOND * (run.remaining + 1))
    elif not model.spec.final_value:
        too_long = runs.arrival > MOST_STEPS and all(cell.box for cell in model.sets(0).safe)
    elif varying:
        raise InputError(
            "no finite number of steps proves safety for all time; use --certificate time-invariant"
        )
    else:
        too_long = True
    if too_long and not varying and options.certificate is None:
        run.note("using a time-invariant certificate, as runs are too long for a time-varying one")
        return TIME_INVARIANT
    return options.certificate or TIME_VARYING
