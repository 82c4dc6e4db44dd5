"""Monte Carlo estimates from the worst initial state that a search finds. They prove nothing."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import chain, repeat
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import betaincinv

from reachavoid.problems.admissibility import prove_inputs, require_admissible
from reachavoid.problems.domain import inputs_at, next_states, require_defined_sets
from reachavoid.problems.loading import ProblemLike, as_problem, load
from reachavoid.problems.problem import Problem
from reachavoid.problems.sampling import initial_candidates, nearby_states, random_states
from reachavoid.problems.text.spelling import keyed, located, shown
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import union_mask
from reachavoid.proofs.model.lowered import Model
from reachavoid.support import limits
from reachavoid.support.display import decimal_down, decimal_up
from reachavoid.support.errors import InputError, LimitError
from reachavoid.support.notebook import html_table
from reachavoid.support.validation import whole

FAILED, UNDECIDED, SUCCEEDED = -1, 0, 1

_BATCH = 2**16
_SEARCH_RUNS = (20_000, 200_000)  # the least and the most in each round of the search
_SEARCH_STEPS = 10**7  # the most steps, over all its runs, in a round
_SPREADS = (0.2, 0.05)  # how far the first rounds look around the worst state so far
_SCOUTS = 200
_LONGEST_RUN = 10_000
_PATH_STEPS = 200  # how far `trajectories` follows an infinite horizon

Outcomes: TypeAlias = NDArray[np.int8]
State: TypeAlias = ArrayLike | Mapping[str, float]


@dataclass(frozen=True)
class Simulation:
    """An estimate of the probability of success from `initial_state`.

    `interval` holds that probability with at least the stated confidence (Clopper-Pearson).
    Undecided runs count as failures for its lower end and as successes for its upper end.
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
        }

    def __str__(self) -> str:
        low, high = decimal_down(self.interval[0], 6), decimal_up(self.interval[1], 6)
        state = ", ".join(f"{name} = {x:.6g}" for name, x in zip(self.states, self.initial_state))
        lines = [
            f"simulated probability {self.probability:.6f} (an estimate, not a bound)",
            f"  {100 * self.confidence:.10g}% interval [{low}, {high}] "
            f"from {self.runs:,} runs, seed {self.seed}",
            f"  starting at {state}",
        ]
        if self.undecided:
            lines.append(f"  {self.undecided:,} runs were undecided, which widens the interval")
        return "\n".join([*lines, *(f"  {remark}" for remark in self.remarks)])

    def _repr_html_(self) -> str:
        title, *lines = str(self).split("\n  ")
        return html_table(title, [("", line) for line in lines])


@dataclass(frozen=True, eq=False)
class Trajectories:
    """`states` has shape (runs, steps + 1, states), with NaN after a run's last state.

    `outcomes` is 1 for a run that succeeded, -1 for one that failed and 0 for an undecided one.
    """

    states: Array
    outcomes: Outcomes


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
) -> Simulation:
    """Estimate the probability of success from the worst initial state found, or a given one.

    The estimate uses fresh noise, so the search does not bias it. With an infinite horizon, runs
    are followed for `max_steps`, or by default for as long as some are still being decided.
    """
    runs, seed = _runs_and_seed(runs, seed)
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
        else _given_state(model, initial_state)
    )
    steps = model.horizon or max_steps or _patience(model, starts, searching)
    start = _worst_state(model, starts, runs, steps, searching)
    # Without a stated end, keep going while runs are still being decided, at a bounded cost.
    most = model.horizon or max_steps or max(steps, min(_LONGEST_RUN, 30 * _SEARCH_STEPS // runs))
    successes = undecided = 0
    for done in range(0, runs, _BATCH):
        batch = np.tile(start, (min(_BATCH, runs - done), 1))
        outcomes = _roll(model, batch, estimating, steps, most)
        successes += int(np.sum(outcomes == SUCCEEDED))
        undecided += int(np.sum(outcomes == UNDECIDED))
    still_safe = undecided if model.safety and model.horizon is None else 0
    return Simulation(
        probability=(successes + still_safe) / runs,
        interval=clopper_pearson(successes, successes + undecided, runs, float(confidence)),
        confidence=float(confidence),
        initial_state=tuple(start.tolist()),
        states=model.states,
        runs=runs,
        successes=successes,
        undecided=undecided,
        horizon=problem.horizon,
        seed=seed,
        remarks=problem.remarks,
    )


def trajectories(
    problem: ProblemLike,
    runs: int = 30,
    seed: int = 0,
    *,
    horizon: int | float | str | None = None,
    initial_state: State | None = None,
) -> Trajectories:
    """Sample paths from states spread over the initial set, or from a given one."""
    runs, seed = _runs_and_seed(runs, seed)
    model = _prepared(problem, horizon).model
    steps = model.horizon or _PATH_STEPS
    if 8 * runs * (steps + 1) * model.dimension > limits.memory_budget() // 2:
        raise LimitError(f"{runs:,} paths of {steps:,} steps would not fit in memory")
    rng = np.random.default_rng(seed)
    if initial_state is None:
        starts = random_states(model, runs, rng)
    else:
        starts = np.tile(_given_state(model, initial_state), (runs, 1))
    frames: list[Array] = []

    def record(alive: NDArray[np.intp], states: Array) -> None:
        frames.append(np.full(starts.shape, np.nan))
        frames[-1][alive] = states

    outcomes = _roll(model, starts, rng, steps, steps, watch=record)
    return Trajectories(np.stack(frames, axis=1), outcomes)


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


def _prepared(given: ProblemLike, horizon: int | float | str | None) -> Problem:
    problem = as_problem(given, horizon)
    problem.require_controller()
    if problem.model.disturbances:
        raise InputError(
            f"simulate takes no worst case yet, and {problem.model.polynomial_obstacle}"
        )
    prove_inputs(problem.model, problem.controller)
    return problem


def _given_state(model: Model, state: Any) -> Array:
    if isinstance(state, Mapping):
        with located("initial_state"):
            state = [keyed(state, model.states, "state").get(name) for name in model.states]
    try:
        point = np.asarray(state, dtype=float).reshape(1, model.dimension)
    except (TypeError, ValueError):
        point = np.array([[np.nan]])
    if not np.isfinite(point).all():
        raise InputError(f"initial_state needs one number for each of {', '.join(model.states)}")
    return point


def _patience(model: Model, starts: Array, rng: np.random.Generator) -> int:
    """For an infinite horizon: twice the steps that the slowest decided scout took, and more."""
    alive: list[int] = []
    scouts = starts[np.arange(_SCOUTS) % len(starts)]
    _roll(model, scouts, rng, _LONGEST_RUN, _LONGEST_RUN, watch=lambda i, _: alive.append(len(i)))
    last = len(alive) if len(alive) <= _LONGEST_RUN else alive.index(alive[-1])
    return min(_LONGEST_RUN, 100 + 2 * last)


def _worst_state(
    model: Model, starts: Array, runs: int, steps: int, rng: np.random.Generator
) -> Array:
    """Successive halving. The candidates of a round meet the same noise, to rank them fairly."""
    budget = min(int(np.clip(runs, *_SEARCH_RUNS)), _SEARCH_STEPS // steps)
    for spread in chain(_SPREADS, repeat(0.0)):
        if len(starts) == 1:
            break
        each = max(8, budget // len(starts))
        outcomes = _roll(model, np.repeat(starts, each, axis=0), rng, steps, steps, period=each)
        order = np.argsort(outcomes.reshape(-1, each).mean(axis=1), kind="stable")
        starts = starts[order[: math.ceil(len(starts) / 4)]]
        if spread:
            starts = np.concatenate([starts, nearby_states(model, starts[0], spread, rng)])
    return np.asarray(starts[0])


@np.errstate(over="ignore", invalid="ignore")
def _roll(
    model: Model,
    states: Array,
    rng: np.random.Generator,
    least: int,
    most: int,
    period: int | None = None,
    watch: Callable[[NDArray[np.intp], Array], None] | None = None,
) -> Outcomes:
    """Follow one run from each state. Runs that are `period` apart share their noise.

    Stop after `most` steps, or after `least` once the later half of the steps has decided no run.
    """
    outcomes = np.full(len(states), UNDECIDED, dtype=np.int8)
    alive, last_decision = np.arange(len(states)), 0
    admissible = prove_inputs(model)
    for step in range(most + 1):
        if watch:
            watch(alive, states)
        sets = model.stage(step)
        reached = union_mask(sets.target, states)
        going = ~reached & union_mask(sets.safe, states) & ~union_mask(sets.avoid, states)
        finite = np.isfinite(states).all(axis=1)
        if not (going := going & finite).all():
            # A run that has overflowed stays undecided, unless it is plainly outside the safe set.
            outside = ~np.isnan(states).any(axis=1) & all(cell.box for cell in sets.safe)
            outcomes[alive[~going & (finite | outside)]] = FAILED
            outcomes[alive[reached & finite]] = SUCCEEDED
            alive, states, last_decision = alive[going], states.T[:, going].T, step
        require_defined_sets(model, step, states)
        if not alive.size or step == most or step >= max(least, 2 * last_decision):
            break
        noise = [
            law.sample(rng, period)[alive % period] if period else law.sample(rng, alive.size)
            for law in model.laws
        ]
        states = _advance(model, step, states, noise, admissible)
    if model.horizon is not None:
        outcomes[alive] = SUCCEEDED if model.safety else FAILED
    return outcomes


def _advance(model: Model, step: int, states: Array, noise: list[Array], admissible: bool) -> Array:
    inputs = inputs_at(model, step, states)
    if not admissible:  # What is not proved is tested wherever runs go.
        require_admissible(model, step, states, inputs)
    return next_states(model, step, np.array([*states.T, *noise, *inputs.T]).T)
