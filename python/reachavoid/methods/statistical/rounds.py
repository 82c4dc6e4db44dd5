"""Rounds of ever more draws, and the confidence bounds that each one gives.

docs/statistical.md has the argument. It rests on three facts of this loop: a round's draws are
fresh; its size and its witness are fixed before they are made; and round k may err with
probability (1 - confidence) / (k (k + 1)), half of it on each side.
"""

import math
from bisect import bisect_left
from contextlib import suppress
from fractions import Fraction
from itertools import count

import numpy as np
from scipy.special import betaincinv

from reachavoid.methods.answer import Answer, Statistical
from reachavoid.methods.goal import Goal
from reachavoid.methods.options import Options
from reachavoid.methods.protocol import Answers
from reachavoid.methods.statistical.initial import InitialSet
from reachavoid.methods.statistical.runs import Runner
from reachavoid.methods.statistical.search import Search
from reachavoid.methods.statistical.tuning import tune
from reachavoid.problems.admissibility import prove_inputs
from reachavoid.problems.problem import Problem
from reachavoid.proofs.geometry.witness import reportable
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.clock import OutOfTime, Run

_FIRST_RUNS, _GROWTH, _MOST_RUNS = 256, 24, 2**24
_SAMPLING_SHARE = 0.62  # of the width that is aimed at; the boxes get the rest
_SPLITTING_POWER = 1.4  # more runs also call for finer boxes


def answers(problem: Problem, options: Options, run: Run, seconds: float) -> Answers:
    """All the answers hold together, with the confidence of these settled options.

    The work is planned to fill the run's time limit, or without one `seconds` on a nominal core.
    """
    model, confidence = problem.model, options.confidence
    assert confidence is not None
    with run.timing("build"):
        initial = InitialSet(model)
    runner = Runner(model, initial.starts_well)
    keys = np.random.default_rng(options.seed)
    with run.timing("build"):
        tune(runner, initial, int(keys.integers(2**63)))
    aim, runs, pilot = Goal.of(options).tolerance, _FIRST_RUNS, True
    lower, upper, total, witness, candidate = 0.0, 1.0, 0, initial.first, initial.first
    notes, began = _notes(model, initial), (runner.work, run.elapsed)

    def budget() -> float:
        """The runner's work at which to stop. Under a time limit, its speed so far decides."""
        if run.time_limit is None:
            return seconds
        speed = (runner.work - began[0]) / max(run.elapsed - began[1], 1e-3)
        return runner.work + 0.85 * speed * run.remaining

    for k in count(1):
        tail = float(1 - Fraction(repr(confidence))) / (2 * k * (k + 1))
        with run.timing("solve"):
            before = runner.work - runner.overhead
            search = Search(runner, initial, int(keys.integers(2**63)), runs, candidate)
            at_candidate, whole = search.most, runner.work - runner.overhead - before
            width = _width(at_candidate / runs, runs, tail)
            gap = max(0.9 * (aim - width), min(width / 2, 0.1))
            spare = _spare(at_candidate, runs, tail, gap)
            runner.poll = run.poll
            with suppress(OutOfTime):
                search.narrow(spare, (2 * runner.work + budget()) / 3 if pilot else budget())
            splitting = runner.work - runner.overhead - before - whole

        if (bound := 1 - at_least(runs - at_candidate, runs, tail)) < upper:
            upper, witness = bound, candidate
        lower = max(lower, at_least(search.least, runs, tail))
        total, candidate = total + runs, search.witness
        found = Statistical(min(lower, upper), upper, confidence, total)
        state = witness and witness[: model.dimension]
        yield Answer(
            "statistical",
            "optimal",
            None,
            "none",
            None,
            statistical=found,
            witness=state if state and reportable(state) else None,
            notes=notes,
        )

        if upper - lower <= aim:  # Only a threshold in between calls for more.
            aim = (upper - lower) / 3
        loose = at_least(search.most, runs, tail) - at_least(search.least, runs, tail)
        if loose > gap:  # Sampling need not be far finer than what splitting has failed to close.
            wanted = max(_SAMPLING_SHARE * aim, loose / 4)
        else:
            wanted = min(_SAMPLING_SHARE * aim, 0.7 * width)
        rate = float(np.clip(0.5, search.least / runs, search.most / runs))
        planned = _plan(runs, rate, tail / 2, wanted, (whole, splitting), budget() - runner.work)
        worse_witness = (at_candidate - search.most) / runs > (upper - lower) / 8
        if planned < (runs if pilot or worse_witness else 1.5 * runs) and (k > 1 or run.expired):
            return _reason(model, search, runs, loose > gap)
        runs, pilot = max(runs, min(planned, _GROWTH * runs)), planned > _GROWTH * runs
    return None


def _plan(
    runs: int, rate: float, tail: float, width: float, costs: tuple[float, float], work: float
) -> int:
    """The runs that sample to this width, or else the most that the work allows: maybe 0.

    `costs` are those of the last round's `runs`, for the whole set and for splitting it.
    """
    planned, trial = 0, runs
    while trial <= _MOST_RUNS:
        if costs[0] * trial / runs + costs[1] * (trial / runs) ** _SPLITTING_POWER > work:
            break
        planned, trial = trial, math.ceil(1.1 * trial)
        if _width(rate, planned, tail) <= width:
            break
    return planned


def at_least(successes: int, runs: int, tail: float) -> float:
    """Clopper and Pearson's lower bound, which is too high with probability at most `tail`."""
    return float(betaincinv(successes, runs - successes + 1, tail)) if successes else 0.0


def _spare(successes: int, runs: int, tail: float, gap: float) -> int:
    """How many successes may be missed before the lower bound is less by more than `gap`."""
    goal = at_least(successes, runs, tail) - gap
    fewest = bisect_left(range(successes), goal, key=lambda some: at_least(some, runs, tail))
    return successes - fewest


def _width(rate: float, runs: int, tail: float) -> float:
    """Of the interval that sampling alone leaves."""
    successes = round(rate * runs)
    return 1 - at_least(runs - successes, runs, tail) - at_least(successes, runs, tail)


def _notes(model: Model, initial: InitialSet) -> tuple[str, ...]:
    notes = []
    if model.inputs and not prove_inputs(model):
        notes.append(
            "the controller may leave its input set; "
            "the bounds are for the controller as written, with no saturation"
        )
    if initial.free:
        notes.append(
            "the lower bound lets the disturbances know the noise in advance, and the upper bound "
            "keeps them constant, so a gap remains"
        )
    return tuple(notes)


def _reason(model: Model, search: Search, runs: int, boxes_dominate: bool) -> str:
    if not boxes_dominate and 2 * runs > _MOST_RUNS:
        return f"a round has at most {_MOST_RUNS:,} runs"
    if not boxes_dominate:
        return "more runs would narrow it: give a --time-limit that allows for them"
    if search.most - search.ceiling < search.ceiling - search.least:
        return "runs from nearby initial states part ways; try a smaller initial set"
    if model.horizon is None:
        return "many runs do not end, and count for neither bound; try a finite --horizon"
    return "even from a single state, the outcome of many runs is in doubt"
