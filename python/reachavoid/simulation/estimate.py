"""Monte Carlo estimates for the worst case that a search finds. They prove nothing."""

import math
import numbers
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from reachavoid.problems.admissibility import prove_inputs
from reachavoid.problems.loading import ProblemLike, as_problem, load
from reachavoid.problems.problem import Problem
from reachavoid.problems.sampling import disturbance_candidates, initial_candidates, random_states
from reachavoid.problems.text.spelling import keyed, located, shown
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.simulation.duration import Duration
from reachavoid.simulation.runs import (
    FAILED,
    SUCCEEDED,
    UNDECIDED,
    Draws,
    Patience,
    Simulator,
)
from reachavoid.simulation.signals import Signals
from reachavoid.simulation.worst_case import Case, Search
from reachavoid.support import limits
from reachavoid.support.display import decimal_down, decimal_up
from reachavoid.support.errors import InputError, LimitError
from reachavoid.support.notebook import html_table
from reachavoid.support.validation import whole

if TYPE_CHECKING:
    from pandas import DataFrame

_BATCH = 2**18
_SEARCH_RUNS = (20_000, 200_000)  # the least and the most in each round of the search
_SEARCH_STEPS = 10**7  # the most steps, over all its runs, in a round
_PATH_SEARCH_RUNS = 10_000  # in each round of the search for the adversary of `trajectories`
_FAILURE_RUNS, _FAILURE_STEPS = 20_000, 10**6  # in which `trajectories` looks for failing runs
_SCOUTS = 200
_LONGEST_RUN = 10_000
_PATH_STEPS = 200  # how far `trajectories` follows an infinite horizon

State: TypeAlias = ArrayLike | Mapping[str, float]


@dataclass(frozen=True)
class Simulation:
    """An estimate of the probability of success from `initial_state`.

    `interval` holds that probability with at least the stated confidence (Clopper-Pearson).
    Undecided runs count as failures for its lower end and as successes for its upper end.
    `adversary` says how disturbances and interval parameters were chosen. `duration` is for an
    infinite horizon. `table` has the signals of the runs that were kept.
    """

    probability: float
    interval: tuple[float, float]
    confidence: float
    initial_state: tuple[float, ...]
    states: tuple[str, ...]
    runs: int
    successes: int
    undecided: int
    horizon: int | float
    seed: int
    remarks: tuple[str, ...] = ()
    adversary: str | None = None
    duration: Duration | None = None
    table: "DataFrame | None" = field(default=None, compare=False, repr=False)

    def to_dict(self) -> dict[str, Any]:
        return {
            "probability": self.probability,
            "interval": list(self.interval),
            "confidence": self.confidence,
            "initial_state": dict(zip(self.states, self.initial_state)),
            "runs": self.runs,
            "successes": self.successes,
            "undecided": self.undecided,
            "horizon": "inf" if self.horizon == math.inf else self.horizon,
            "seed": self.seed,
            "adversary": self.adversary,
            "duration": self.duration and asdict(self.duration),
        } | ({"notes": list(self.remarks)} if self.remarks else {})

    def __str__(self) -> str:
        low, high = decimal_down(self.interval[0], 6), decimal_up(self.interval[1], 6)
        state = ", ".join(f"{name} = {x:.6g}" for name, x in zip(self.states, self.initial_state))
        lines = [
            f"simulated probability {self.probability:.6f} (an estimate, not a bound)",
            f"  {100 * self.confidence:.10g}% interval [{low}, {high}] "
            f"from {self.runs:,} runs, seed {self.seed}",
            f"  starting at {state or 'random'}",
        ]
        if self.adversary:
            lines.append(f"  against the worst adversary found: {self.adversary}")
        if self.duration:
            lines += [f"  {line}" for line in self.duration.remarks()]
        if self.undecided:
            lines.append(f"  {self.undecided:,} runs were undecided, which widens the interval")
        return "\n".join([*lines, *(f"  {remark}" for remark in self.remarks)])

    def _repr_html_(self) -> str:
        title, *lines = str(self).split("\n  ")
        return html_table(title, [("", line) for line in lines])


@dataclass(frozen=True, eq=False)
class Trajectories(Signals):
    adversary: str | None = None
    added: int = 0
    """So many runs, the last, were picked from many more because they fail."""


def simulate(
    problem: ProblemLike,
    *,
    runs: int = 100_000,
    seed: int = 0,
    horizon: int | float | str | None = None,
    confidence: float = 0.99,
    initial_state: State | None = None,
    max_steps: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    keep: int = 0,
) -> Simulation:
    """Estimate the probability of success from the worst initial state found, or a given one.

    Disturbances and interval parameters are those of the worst adversary found. The estimate uses
    fresh noise, so the search does not bias it. With an infinite horizon, runs are followed for
    `max_steps`, or by default for as long as some are still being decided. The first `keep` runs
    are returned as a pandas table.
    """
    runs, seed = _runs_and_seed(runs, seed)
    keep = min(whole("keep", keep, least=0), runs)
    problem = _prepared(load(problem, parameters=parameters), horizon)
    model = problem.model
    if not isinstance(confidence, numbers.Real) or not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, not {shown(confidence)}")
    if max_steps is not None:
        max_steps = whole("max_steps", max_steps, least=1)
        if model.horizon is not None:
            raise InputError("max_steps only applies to an infinite horizon")
    searching, estimating = np.random.default_rng(seed).spawn(2)
    starts = (
        initial_candidates(model, searching)
        if initial_state is None
        else given_state(problem, initial_state)
    )
    simulator = Simulator(model)
    steps = model.horizon or max_steps or usual_steps(simulator, starts, searching)
    case = _worst_case(simulator, starts, int(np.clip(runs, *_SEARCH_RUNS)), steps, searching)
    # Without a stated end, keep going while runs are still being decided, at a bounded cost.
    most = model.horizon or max_steps or max(steps, min(_LONGEST_RUN, 30 * _SEARCH_STEPS // runs))
    _require_room(problem, keep, most)
    limits.require_at_most(keep, _BATCH, "runs to keep")
    successes, undecided, table = 0, 0, None
    counts = Counter[int]()  # of runs, by their length
    for done in range(0, runs, _BATCH):
        draws = Draws.fresh(estimating, min(_BATCH, runs - done))
        outcomes, lengths, _ = simulator.run(case.start, draws, Patience(steps, most), case.rule)
        if keep and table is None:
            kept = Draws(draws.key, draws.numbers[:keep])
            paths = simulator.paths(case.start, kept, Patience(steps, most), case.rule)
            table = Signals(problem, paths).table()
        if model.horizon is None:
            decisive = SUCCEEDED if model.spec.has_target else FAILED
            counts.update((lengths[outcomes == decisive] - model.prelude).clip(0).tolist())
        successes += int(np.sum(outcomes == SUCCEEDED))
        undecided += int(np.sum(outcomes == UNDECIDED))
    still_safe = undecided * model.spec.final_value if model.horizon is None else 0
    start = problem.lowered.named_start(case.state.tolist())
    return Simulation(
        probability=(successes + still_safe) / runs,
        interval=clopper_pearson(successes, successes + undecided, runs, float(confidence)),
        confidence=float(confidence),
        initial_state=tuple(start.values()),
        states=tuple(start),
        runs=runs,
        successes=successes,
        undecided=undecided,
        horizon=problem.horizon,
        seed=seed,
        remarks=problem.remarks,
        adversary=case.adversary,
        duration=Duration.of(counts, model) if counts else None,
        table=table,
    )


def trajectories(
    problem: ProblemLike,
    runs: int = 30,
    seed: int = 0,
    *,
    horizon: int | float | str | None = None,
    initial_state: State | None = None,
    failing: int = 0,
) -> Trajectories:
    """Sample paths from states spread over the initial set, or from a given one.

    They meet the adversary that is found to be worst for the worst of those states. If none fails,
    up to `failing` runs that do are added, from many more that start at the same states.
    """
    runs, seed = _runs_and_seed(runs, seed)
    problem = _prepared(problem, horizon)
    model = problem.model
    steps = model.horizon or _PATH_STEPS
    _require_room(problem, runs, steps)
    rng = np.random.default_rng(seed)
    if initial_state is None:
        starts = random_states(model, runs, rng)
    else:
        starts = np.tile(given_state(problem, initial_state), (runs, 1))
    case, simulator = Case(model, starts[0]), Simulator(model)
    if model.disturbances:
        (searching,) = rng.spawn(1)
        states = initial_candidates(model, searching) if initial_state is None else starts[:1]
        case = _worst_case(simulator, states, _PATH_SEARCH_RUNS, steps, searching)
    rows = np.hstack([starts, np.tile(case.values, (runs, 1))])
    draws, patience = Draws.fresh(rng, runs), Patience(steps, steps)
    numbers = draws.numbers
    if failing and not (simulator.run(rows, draws, patience, case.rule).outcomes == FAILED).any():
        more = np.arange(runs, runs + min(_FAILURE_RUNS, _FAILURE_STEPS // steps))
        found = simulator.run(rows[more % runs], Draws(draws.key, more), patience, case.rule)
        numbers = np.append(numbers, more[found.outcomes == FAILED][:failing])
    paths = simulator.paths(rows[numbers % runs], Draws(draws.key, numbers), patience, case.rule)
    return Trajectories(problem, paths, case.adversary, len(numbers) - runs)


def clopper_pearson(least: int, most: int, runs: int, confidence: float) -> tuple[float, float]:
    """The exact binomial interval, for a count of successes known to lie in [least, most]."""
    tail = (1 - confidence) / 2
    return (
        float(betaincinv(least, runs - least + 1, tail)) if least else 0.0,
        float(betaincinv(most + 1, runs - most, 1 - tail)) if most < runs else 1.0,
    )


def _runs_and_seed(runs: int, seed: int) -> tuple[int, int]:
    runs, seed = whole("runs", runs, least=1), whole("seed", seed, least=0)
    limits.require_at_most(runs, limits.MAX_RUNS, "runs")
    return runs, seed


def _require_room(problem: Problem, runs: int, steps: int) -> None:
    if 8 * runs * (steps + 1) * 4 * len(problem.model.variables) > limits.memory_budget() // 2:
        raise LimitError(f"{runs:,} paths of {steps:,} steps would not fit in memory")


def _prepared(given: ProblemLike, horizon: int | float | str | None) -> Problem:
    problem = as_problem(given, horizon)
    problem.require_controller()
    prove_inputs(problem.model, problem.controller)
    return problem


def given_state(problem: Problem, state: Any) -> Array:
    """From the plant's states, or all of the model's. Those that start at random need no value."""
    lowered, names = problem.lowered, problem.states
    needed = lowered.named_start([0] * len(names))
    if isinstance(state, Mapping):
        with located("initial_state"):
            given = keyed(state, list(needed), "state")
        state = [given.get(name) if name in needed else 0 for name in names]
    try:
        values = np.asarray(state, dtype=float).ravel()
        if len(values) == len(needed):
            known = dict(zip(needed, values))
            values = np.array([known.get(name, 0.0) for name in names])
        point = lowered.whole_states(values[None]).reshape(1, problem.model.dimension)
    except (TypeError, ValueError, InputError):
        point = np.array([[np.nan]])
    if not np.isfinite(point).all():
        raise InputError(f"initial_state needs one number for each of {', '.join(needed)}")
    return point


def usual_steps(simulator: Simulator, starts: Array, rng: np.random.Generator) -> int:
    """For an infinite horizon: twice the steps that the slowest decided scout took, and more."""
    turns = np.arange(_SCOUTS)
    values = disturbance_candidates(simulator.model, rng)
    scouts = np.hstack([starts[turns % len(starts)], values[turns % len(values)]])
    patience = Patience(_LONGEST_RUN, _LONGEST_RUN)
    outcomes, lengths, _ = simulator.run(scouts, Draws.fresh(rng, _SCOUTS), patience)
    last = lengths[(outcomes != UNDECIDED) | (lengths < _LONGEST_RUN)].max(initial=-1) + 1
    return min(_LONGEST_RUN, 100 + 2 * int(last))


def _worst_case(
    simulator: Simulator, states: Array, runs: int, steps: int, rng: np.random.Generator
) -> Case:
    return Search(simulator, min(runs, _SEARCH_STEPS // steps), steps, rng).worst(states)
