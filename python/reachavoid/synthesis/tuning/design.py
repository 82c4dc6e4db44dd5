"""Synthesis by tuning: search in simulation, then bound the result afresh, as `verify` would."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from reachavoid.api.result import Result
from reachavoid.methods.options import Options
from reachavoid.methods.search.choice import choose, chooses_one
from reachavoid.methods.search.loop import solve
from reachavoid.problems.admissibility import prove_inputs
from reachavoid.problems.problem import Problem
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.support.blas import one_blas_thread
from reachavoid.support.clock import Run
from reachavoid.support.errors import InputError
from reachavoid.synthesis.options import Request
from reachavoid.synthesis.tuning.family import Family
from reachavoid.synthesis.tuning.formulas import Formulas, Readings
from reachavoid.synthesis.tuning.ranges import Ranges
from reachavoid.synthesis.tuning.search import COARSE, LEVELS, MIDDLE, Point, Tuner

_FOR_BOUNDS = 0.5  # of a time limit
_MARGINS = (0.05, 0.15, 0.4, 1.0)  # of reliability above the threshold's, for successive proofs
_LARGEST_AIM = 6.4


def design(problem: Problem, request: Request, options: Options, run: Run) -> Result:
    if request.minimize and options.threshold is None:
        raise InputError("--minimize effort needs the --threshold or --risk that must still be met")
    if problem.controller and chooses_one(problem, options, Run()) and request.tune:
        choose(problem, options, Run())  # An option that cannot be used shows before the search.
    with run.timing("solve"), run.sparing(_FOR_BOUNDS * (run.time_limit or 0)), one_blas_thread():
        own = _simulated(problem, options, run)
        space, tuner, safest = _search(problem, request, options, run)
        places = [safest.place]
        if request.minimize:
            places = [*_gentle_places(tuner, safest, options.threshold or 0.0), safest.place]
        if run.expired:
            run.note("the search was cut short by the time limit")
    candidates = [space.problem(place) for place in places]
    if own and own.admissible and not request.tune and own.reliability > safest.reliability:
        candidates[-1] = problem
    index, result = _first_to_meet(candidates, options, run)
    notes = ["the optimum is local: a better controller may exist"]
    if result.problem is problem:
        notes = [f"the problem's own controller is kept: no better {request.name} one was found"]
    if request.minimize and result.verdict not in ("proved", "accepted"):
        notes.append("no controller was shown to meet the threshold, so this is the safest found")
    if (
        request.minimize
        and result.verdict == "unknown"
        and result.statistical
        and options.method == "auto"
    ):
        notes.append("with --method statistical, statistical bounds would decide the threshold")
    if isinstance(space, Ranges):
        notes += [f"{name} is at an end of its range" for name in space.at_an_end(places[index])]
        values = space.parameters(places[index])
        result = replace(result, parameters={name: float(x) for name, x in values.items()})
    estimate = own.probability if own and own.admissible else None
    return replace(
        result, notes=(*result.notes, *notes), synthesized=True, initial_estimate=estimate
    )


def _simulated(problem: Problem, options: Options, run: Run) -> Point | None:
    """The problem as it was given."""
    if problem.controller is None:
        return None
    tuner = Tuner(Family(problem, ()), lambda places: places, run, options.seed or 0)
    return tuner.judged(np.zeros((1, 0)))[0]._replace(admissible=_fault(problem) is None)


def _search(
    problem: Problem, request: Request, options: Options, run: Run
) -> tuple[Ranges | Formulas, Tuner, Point]:
    # Where the effort is to be least, the safest point is only a start.
    levels, seed = (COARSE, MIDDLE) if request.minimize else LEVELS, options.seed or 0
    if request.tune is not None:
        ranges = Ranges(problem, request.tune)
        tuner = Tuner(ranges.family, ranges.decode, run, seed)
        return ranges, tuner, tuner.safest(ranges.guesses(), levels)
    simpler = None
    for template in _templates(problem, request, run):
        tuner = Tuner(template.family, template.decode, run, seed)
        best = tuner.safest(template.guesses(simpler), levels)
        simpler = template, best.place
    return template, tuner, best


def _templates(problem: Problem, request: Request, run: Run) -> list[Formulas]:
    """Each holds the one before, and the last is the one asked for."""
    model, readings = problem.model, Readings(problem)
    if any(model.input_values):
        raise InputError(
            f"the {request.name} template cannot keep to a finite set of inputs; write a "
            "controller with parameters, and --tune them"
        )
    clipped = request.name in ("clipped", "open-loop") or not request.named
    if not clipped and not _sees_bounded(problem, readings.names):
        clipped = True
        if any(ends.low is not None or ends.high is not None for ends in model.input_set.intervals):
            run.note("the inputs are clipped to their ranges, since the readings have no bounds")

    def template(degree: int, varying: bool) -> Formulas:
        linear = request.name == "linear"
        return Formulas(problem, readings, degree, linear=linear, varying=varying, clipped=clipped)

    steps = [
        (min(request.degree, 1), False),
        (request.degree, False),
        (request.degree, request.time_varying),
    ]
    found = [template(*step) for step in dict.fromkeys(steps)]
    if request.time_varying and found[-1].blocks < problem.horizon:
        run.note(f"the gains change {found[-1].blocks - 1} times, which keeps the search small")
    return found


def _sees_bounded(problem: Problem, names: list[str]) -> bool:
    """Whether all readings are states that the safe set bounds."""
    model = problem.model
    cells = problem.lowered.stated.sets(0).safe
    if not {*names} <= {*model.states}:
        return False
    ranges = (cell.intervals[model.states.index(name)] for cell in cells for name in names)
    return all(own.low is not None and own.high is not None for own in ranges)


def _gentle_places(tuner: Tuner, safest: Point, threshold: float) -> Iterator[Array]:
    """Each leaves a proof more room than the one before."""
    aim = float(np.clip(ndtri(threshold), -1.0, _LARGEST_AIM))
    if safest.reliability < aim + _MARGINS[0]:
        return
    path, known = [own for own in tuner.gentler(safest, aim) if own.admissible], []
    for wanted in (aim + margin for margin in _MARGINS):
        options = [(own.effort, own.place) for own in path if own.reliability >= wanted]
        for a, b in pairwise(path):
            if a.reliability < wanted <= b.reliability:
                share = (wanted - a.reliability) / (b.reliability - a.reliability)
                options.append(
                    (
                        a.effort + share * (b.effort - a.effort),
                        a.place + share * (b.place - a.place),
                    )
                )
        effort, place = min(options, key=lambda option: option[0], default=(math.inf, safest.place))
        if effort < safest.effort and effort not in known:
            known.append(effort)
            yield place


def _first_to_meet(candidates: list[Problem], options: Options, run: Run) -> tuple[int, Result]:
    """With its index. If none meets the threshold, it is the last that is admissible."""
    faults = list(map(_fault, candidates))
    waiting = [index for index, fault in enumerate(faults) if fault is None]
    if not waiting:
        raise InputError(
            f"no values were found at which the inputs keep to their set: {faults[-1]}"
        )
    tries = 0
    while True:
        index, tries = waiting.pop(0), tries + 1
        inner = replace(run, notes=list(run.notes), best=None, method=None)
        with inner.sparing(run.remaining / 3 if waiting and run.time_limit else 0):
            answer = solve(candidates[index], options, inner)
        run.interrupted |= inner.interrupted
        result = Result.of(candidates[index], answer, options, inner)
        if not waiting or run.interrupted or result.verdict in ("proved", "accepted"):
            break
        if run.expired or (result.verdict == "unknown" and answer.width > 0.1):
            waiting = waiting[-1:]  # A little more effort would not close so wide a gap.
    if tries > 1 and result.statistical:
        chance = f"up to {tries} times as likely to be wrong as their confidence says"
        note = f"{tries} controllers were bounded in turn, so the statistical bounds are {chance}"
        result = replace(result, notes=(*result.notes, note))
    return index, result


def _fault(problem: Problem) -> InputError | None:
    try:
        prove_inputs(problem.model, problem.controller)
    except InputError as error:
        return error
    return None
