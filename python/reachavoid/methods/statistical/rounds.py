"""Rounds of ever more draws, and the confidence bounds that each one gives.

docs/statistical.md has the argument. It rests on three facts of this loop: a round's draws are
fresh; its size and its witness are fixed before they are made; and round k may err with
probability (1 - confidence) / (k (k + 1)), half of it on each side.
"""

import math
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
from reachavoid.problems.admissibility import prove_inputs
from reachavoid.problems.problem import Problem
from reachavoid.proofs.arithmetic.compiled import threads
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.clock import OutOfTime, Run

_FIRST_RUNS, _GROWTH, _MOST_RUNS = 256, 16, 2**25
_SAMPLING_SHARE = 0.65  # of the width that is aimed at; the boxes get the rest


def answers(problem: Problem, options: Options, run: Run, seconds: float) -> Answers:
    """All the answers hold together, with the confidence of these settled options.

    The work is planned to fill the run's time limit, or without one `seconds` on a nominal core.
    """
    model, confidence = problem.model, options.confidence
    assert confidence is not None
    with run.timing("build"):
        initial = InitialSet(model)
    runner = Runner(model, initial.starts_well)
    budget = seconds if run.time_limit is None else 0.7 * run.remaining * threads()
    keys = np.random.default_rng(options.seed)
    aim, runs, last = Goal.of(options).tolerance, _FIRST_RUNS, False
    lower, upper, total, witness, candidate = 0.0, 1.0, 0, initial.first, initial.first
    notes = _notes(model, initial)
    for k in count(1):
        tail, before = float(1 - Fraction(repr(confidence))) / (2 * k * (k + 1)), runner.work
        with run.timing("solve"):
            search = Search(runner, initial, int(keys.integers(2**63)), runs, candidate)
            if (bound := 1 - at_least(runs - search.most, runs, tail)) < upper:
                upper, witness = bound, candidate
            each, rate = (runner.work - before) / runs, search.most / runs
            gap = max(aim - _width(rate, runs, tail), (1 - _SAMPLING_SHARE) * aim)
            runner.poll, rate_before = run.poll, rate
            with suppress(OutOfTime):
                if last:
                    search.narrow(0.9 * gap * runs, budget)
                else:
                    gap = max(gap, _width(rate, runs, tail) / 8)
                    search.narrow(gap * runs, min(budget, runner.work + max(4 * each * runs, 1)))
        lower = max(lower, at_least(search.least, runs, tail))
        total, candidate = total + runs, search.witness
        state = None if witness is None else witness[: model.dimension]
        found = Statistical(min(lower, upper), upper, confidence, total)
        yield Answer(
            "statistical",
            "optimal",
            None,
            "none",
            None,
            statistical=found,
            witness=state,
            notes=notes,
        )

        if upper - lower <= aim:  # A threshold lies in between.
            aim = (upper - lower) / 3
        # Sampling need not be far finer than the boxes are.
        loose = (search.most - search.least) / runs
        rate = float(np.clip(0.5, search.least / runs, search.most / runs))
        wanted = runs
        while wanted < _MOST_RUNS and _width(rate, wanted, tail / 2) > max(
            _SAMPLING_SHARE * aim, loose / 4
        ):
            wanted = min(_MOST_RUNS, math.ceil(1.1 * wanted))
        affordable = int(runs * (budget - runner.work) / (runner.work - before))
        stale = rate_before - search.most / runs > (upper - lower) / 8
        if (affordable < runs and k > 1) or (
            last and not stale and min(wanted, affordable) < 2 * runs
        ):
            return _reason(model, search, loose > (upper - lower) / 2)
        reach = _GROWTH * runs
        runs = max(runs, min(wanted, affordable))
        last, runs = runs <= 2 * reach and k > 1, runs if runs <= 2 * reach else reach
    return None


def at_least(successes: int, runs: int, tail: float) -> float:
    """Clopper and Pearson's lower bound, which is too high with probability at most `tail`."""
    return float(betaincinv(successes, runs - successes + 1, tail)) if successes else 0.0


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


def _reason(model: Model, search: Search, boxes_dominate: bool) -> str:
    if not boxes_dominate:
        return "more runs would narrow it: give a --time-limit that allows for them"
    if search.most - search.ceiling < search.ceiling - search.least:
        return "runs from one box of initial states drift apart; try a smaller initial set"
    if model.horizon is None:
        return "many runs do not end, and count for neither bound; try a finite --horizon"
    return "even from a single state, the outcome of many runs is in doubt"
