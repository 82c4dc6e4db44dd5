"""`explain`: how often runs fail, however rarely, and why. All of it is estimated."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from reachavoid.api.verify import start
from reachavoid.design.explanation import Cause, Driver, Explanation
from reachavoid.problems.admissibility import prove_inputs
from reachavoid.problems.loading import ProblemLike, as_problem
from reachavoid.problems.problem import Problem
from reachavoid.problems.sampling import initial_candidates
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.simulation.adversaries import Lookahead
from reachavoid.simulation.clearance import Clearance, Spreads, reliability
from reachavoid.simulation.endings import endings
from reachavoid.simulation.estimate import State, given_state, usual_steps
from reachavoid.simulation.likeliest import likeliest
from reachavoid.simulation.rare import SMALLEST
from reachavoid.simulation.recorder import Recorder
from reachavoid.simulation.risk import Estimate, estimates
from reachavoid.simulation.runs import Simulator
from reachavoid.simulation.signals import Signals
from reachavoid.simulation.worst_case import Case, Search
from reachavoid.support.blas import one_blas_thread
from reachavoid.support.clock import OutOfTime, Run
from reachavoid.support.errors import LimitError
from reachavoid.support.progress import shows_progress
from reachavoid.support.validation import positive, whole

DEFAULT_TOLERANCE = 0.02
_WORK = 12.0  # nominal seconds, where no time limit says otherwise
_CAUSE_RUNS, _PROBES = 5000, 100  # failures that are classified, and tried from other states
_BATCH = 2_000_000  # numbers that are recorded at once
_MOST_NOISE, _LONGEST_ENDLESS = 50_000, 1000
_SEARCH_RUNS, _SEARCH_STEPS = 16_000, 1_000_000
_PER_NORMAL, _PER_RUN = 2e-8, 5e-7  # nominal seconds
_SEARCH_SHARE, _KEPT_SHARE = 0.3, 0.15  # of a time limit: to find the worst start, and to finish
_SLIGHT = 0.02  # of the likeliest failure's noise


@shows_progress
def explain(
    problem: ProblemLike,
    *,
    horizon: float | str | None = None,
    parameters: Mapping[str, Any] | None = None,
    initial_state: State | None = None,
    tolerance: float | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    progress: Callable[[str], None] | bool | None = None,
) -> Explanation:
    """Estimate the risk from the worst initial state found, and say what ends the failing runs.

    Args:
        problem: A `Problem`, a path, a bundled name, or a result or certificate.
        initial_state: The state to start from, in place of the worst that is found.
        tolerance: The relative standard error of the risk to reach, 0.02 by default.
        time_limit: Seconds after which the estimate so far is returned. Without it, the work of
            about 15 on one core is the most that is done.

    The other arguments are those of `simulate` and `verify`.
    """
    run, rng = start(time_limit, progress), np.random.default_rng(whole("seed", seed, least=0))
    tolerance = DEFAULT_TOLERANCE if tolerance is None else positive("tolerance", tolerance)
    given = problem = as_problem(problem, horizon, parameters)
    problem.require_controller()
    prove_inputs(problem.model, problem.controller)
    if initial_state is None:
        states = initial_candidates(problem.model, rng)
    else:
        states = given_state(problem, initial_state)
    if problem.horizon == math.inf:
        steps = min(_LONGEST_ENDLESS, usual_steps(Simulator(problem.model), states, rng))
        problem = problem.with_horizon(steps)
        run.note(f"the horizon is infinite, and this is about the first {steps} steps alone")
    study = _Study(problem, run, rng)
    with one_blas_thread():  # Its products are small, and threads would only spin.
        study.find_worst(states)
        study.estimate(tolerance, states)
        return study.explanation(given, tolerance, searched=len(states) > 1)


class _Study:
    def __init__(self, problem: Problem, run: Run, rng: np.random.Generator) -> None:
        model = problem.model
        self._problem, self._run, self._rng = problem, run, rng
        self._shape = (model.horizon or 0, len(model.laws))
        self._size = math.prod(self._shape)
        if self._size > _MOST_NOISE:
            raise LimitError(
                f"a run draws {self._size:,} numbers, and explain takes {_MOST_NOISE:,}; "
                "give a shorter --horizon, or use simulate"
            )
        self._simulator, self._recorder = Simulator(model), Recorder(model)
        self._clearance = Clearance(problem)
        rows = len(self._clearance.places) + len(model.inputs) + len(model.laws) + 2
        self._batch = max(50, _BATCH // (rows * (self._shape[0] + 1)))
        self._estimate: Estimate | None = None
        self._spreads: Spreads = {}
        self._runs, self._reached = 0, 1.0
        self._case: Case

    @property
    def _work(self) -> float:
        each = self._clearance.work_per_run + _PER_NORMAL * self._size + _PER_RUN
        return self._recorder.work + self._runs * each

    def find_worst(self, states: Array) -> None:
        self._run.report("looking for the worst initial state")
        steps = self._shape[0]
        budget = min(_SEARCH_RUNS, _SEARCH_STEPS // steps)
        self._case = Search(self._simulator, budget, steps, self._rng, self._ranks).worst(states)
        normal = self._recorder.normal(self._rng, 256)
        places, case = self._clearance.places, self._case
        pilot = self._recorder.record(case.start[None], normal, places, case.rule)
        self._spreads = self._clearance.spreads(pilot, 1)

    def _ranks(
        self, starts: Array, rule: Lookahead | None, each: int, rng: np.random.Generator
    ) -> Array:
        """Counts of failures could not tell starts apart from which all runs succeed."""
        hurried = self._run.elapsed > _SEARCH_SHARE * (self._run.time_limit or math.inf)
        each = int(np.clip(each, 64, 64 if hurried else self._batch))
        normal, found = self._recorder.normal(rng, each), []
        for first in range(0, len(starts), together := max(1, self._batch // each)):
            own = starts[first : first + together]
            recording = self._recorder.record(own, normal, self._clearance.places, rule)
            clearances = self._clearance(recording, len(own))
            found.append(reliability(clearances) + 1e-3 * np.tanh(clearances / 10).mean(axis=1))
        self._runs += each * len(starts)
        return np.concatenate(found)

    def _score(self, z: Array) -> Array:
        found, case = [], self._case
        for first in range(0, z.shape[1], self._batch):
            own = z[:, first : first + self._batch]
            normal = own.reshape(*self._shape, own.shape[1])
            places = self._clearance.places
            recording = self._recorder.record(case.start[None], normal, places, case.rule)
            found.append(self._clearance(recording, 1, self._spreads)[0])
        self._runs += z.shape[1]
        return np.concatenate(found)

    def _moved_to_worse(self, states: Array, found: Estimate) -> bool:
        """Ordinary runs hardly feel what a rare failure depends on. So the noise of the failures
        that were found is tried from the other states too."""
        if len(states) == 1 or not found.risk:
            return False
        case, z = self._case, found.failures(_PROBES)[0]
        normal, means = z.reshape(*self._shape, z.shape[1]), []
        rows = np.vstack([case.start, np.hstack([states, np.tile(case.values, (len(states), 1))])])
        for own in np.array_split(rows, min(len(rows), 1 + len(rows) * _PROBES // self._batch)):
            recording = self._recorder.record(own, normal, self._clearance.places, case.rule)
            means += list(self._clearance(recording, len(own), self._spreads).clip(-1, 3).mean(1))
        if worst := int(np.argmin(means)):
            self._case = replace(case, start=rows[worst])
        return bool(worst)

    def estimate(self, tolerance: float, states: Array) -> None:
        run = self._run

        def score(z: Array) -> Array:
            run.poll()
            if self._estimate and self._work > _WORK and not run.time_limit:
                raise OutOfTime
            return self._score(z)

        def reached(probability: float) -> None:
            self._reached = min(self._reached, probability)
            run.report(f"sampling ever nearer to failure, at a probability of {probability:.0e}")

        try:
            with suppress(OutOfTime), run.sparing(_KEPT_SHARE * (run.time_limit or 0)):
                rounds = estimates(score, self._shape, self._rng, reached)
                self._estimate = first = next(rounds)
                # A second start must leave time for its own first round.
                if run.remaining > run.elapsed and self._moved_to_worse(states, first):
                    rounds, self._estimate = estimates(score, self._shape, self._rng, reached), None
                    first = next(rounds)
                for count, found in enumerate(chain([first], rounds)):
                    self._estimate = found
                    run.report(f"risk about {found.risk:.3g}, to {found.error:.0%}")
                    # A search that came no nearer may do so with more runs.
                    if found.error <= tolerance and (count or self._reached <= SMALLEST):
                        break
        except KeyboardInterrupt:
            if self._estimate is None:
                raise
            run.interrupted = True

    def explanation(self, given: Problem, tolerance: float, searched: bool) -> Explanation:
        run, case = self._run, self._case
        found = self._estimate
        risk, error = (found.risk, found.error) if found else (None, math.inf)
        status = "optimal" if error <= tolerance else "inaccurate"
        if status != "optimal" and (run.interrupted or run.time_limit):
            status = "interrupted" if run.interrupted else "time-limit"
        causes, drivers, failure, distance = list[Cause](), list[Driver](), None, None
        if found and risk:
            causes, usual = self._causes(
                *found.failures(min(_CAUSE_RUNS, _BATCH // (self._size + 1)))
            )
            run.report("looking for the likeliest failure")
            z = likeliest(self._score, usual)
            paths = self._simulator.paths(case.start, self._by_run(z[:, None]), None, case.rule)
            failure, distance = Signals(self._problem, paths), float(np.linalg.norm(z))
            drivers = self._drivers(z)
        elif risk is None:
            run.note(
                f"no time was left to reach a failure; the risk seems below {self._reached:.0e}"
            )
        elif self._reached > SMALLEST:
            run.note("no run was found to fail, and the search came no nearer to one that does")
        else:
            run.note(f"no run was found to fail, down to a probability of about {SMALLEST:.0e}")
        if risk and status != "optimal":
            run.note("a longer --time-limit would make the error smaller")
        return Explanation(
            problem=given,
            risk=risk,
            risk_relative_error=error if risk else None,
            initial_state=given.lowered.named_start(case.state.tolist()),
            searched=searched,
            adversary=case.adversary,
            causes=tuple(causes),
            drivers=tuple(drivers),
            failure=failure,
            distance=distance,
            runs=self._runs,
            status=status,
            seconds=run.elapsed,
            notes=(*given.remarks, *run.notes),
        )

    def _by_run(self, z: Array) -> Array:
        return z.T.reshape(z.shape[1], *self._shape).astype(float)

    def _causes(self, z: Array, weights: Array) -> tuple[list[Cause], Array]:
        """With a sample of the noise behind the commonest cause, around its commonest step."""
        runs = self._simulator.run(self._case.start, self._by_run(z), None, self._case.rule)
        found = sorted(endings(self._problem, runs), key=lambda own: -weights[own.runs].sum())
        causes = []
        for own in found:
            steps = np.quantile(own.steps, (0.05, 0.95), method="nearest").tolist()
            causes.append(Cause(own.cause, float(weights[own.runs].sum() / weights.sum()), *steps))
        if not found:  # They fail by a rounding error.
            return causes, z
        near = np.abs(found[0].steps - np.bincount(found[0].steps).argmax()) <= 1
        return causes, z[:, found[0].runs[near]]

    def _drivers(self, z: Array) -> list[Driver]:
        """The share of each noise in the square of the length of z."""
        model, columns = self._problem.model, defaultdict[str, list[Array]](list)
        for name, own in zip(
            model.variables.named(model.variables.noise), z.reshape(self._shape).T
        ):
            columns[name.rstrip("~")].append(own)
        found = []
        for name, parts in columns.items():
            squares = np.sum(np.square(parts), axis=0)
            if squares.sum() > _SLIGHT * (z @ z):
                ends = np.searchsorted(np.cumsum(squares), np.array([0.05, 0.95]) * squares.sum())
                signed = np.sum(parts[0] * np.abs(parts[0])) / squares.sum()
                way = "high" if signed > 0.6 else "low" if signed < -0.6 else "swinging"
                first, last = (ends - model.prelude).clip(0).tolist()
                found.append(Driver(name, float(squares.sum() / (z @ z)), way, first, last))
        return sorted(found, key=lambda own: -own.share)
