"""Raising an SOS bound along the gradient that the dual moments give. Every step is checked."""

import math
from dataclasses import replace

import numpy as np

from reachavoid.methods.options import Options
from reachavoid.methods.registry import method_of, settled
from reachavoid.methods.sos.certificate import SosCertificate
from reachavoid.methods.sos.degree_search import attempt
from reachavoid.problems.problem import Problem
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.synthesis.admissible import Admissible
from reachavoid.synthesis.ascent import Point, ascend
from reachavoid.synthesis.best_so_far import BestSoFar, Pair

FLOOR = 1e-4  # bounds closer than this to 0 or 1 count alike
TOLERANCE = 3e-3  # in the log-odds
MOST_STARTS = 4
SEARCH_DEGREES = (6, 12)


def improve(
    admissible: Admissible, thetas: list[Array], so_far: BestSoFar, first: Problem, solves: int
) -> None:
    """Climb from the best of the starts, in this many solves. `first` has the first's controller.

    With no degree given, the climb uses a lower one than `verify` chooses, which costs a fraction.
    It is left out if another method proves more of `first`, or if the last proof needs the time.
    """
    degree = given = so_far.options.degree
    if degree is None:
        verified = so_far.verify(first)
        certificate = verified.answer.certificate
        needless = verified.bound >= 1 - FLOOR or so_far.hurried or so_far.over
        if needless or not isinstance(certificate, SosCertificate):
            return
        chosen, (low, high) = verified.answer.degree or 2, SEARCH_DEGREES
        degree = min(chosen, max(low, 2 * (chosen // 3)), high)
        options = replace(so_far.options, jumps=certificate.jumps, tolerance=None)
        options = settled(options, method_of(certificate.method), first.horizon)
    else:
        options = so_far.choose(first)
    objective = _Objective(admissible, so_far, options, degree)
    points = [objective(theta) for theta in thetas[:MOST_STARTS]]
    with so_far.part(1.0 if given else 0.5) as run:
        start, left = max(points, key=lambda point: point.value), solves - len(points)
        end = ascend(objective, start, admissible, run, left, TOLERANCE, radius=0.05)
    gained = end.value > points[0].value + TOLERANCE
    if given is None and gained and objective.best and not so_far.over:
        so_far.verify(objective.best.problem)


class _Objective:
    """The log-odds of the checked bound at one degree."""

    def __init__(
        self, admissible: Admissible, so_far: BestSoFar, options: Options, degree: int
    ) -> None:
        self._admissible, self._so_far = admissible, so_far
        self._options, self._degree = options, degree
        self.best: Pair | None = None

    def __call__(self, theta: Array) -> Point:
        so_far, template = self._so_far, self._admissible.template
        policies = None if so_far.over else self._admissible.realise(theta)
        with so_far.tolerating(), so_far.part(1.0) as run:
            if policies is not None:
                problem = so_far.controlled(policies)
                solved = attempt(problem, self._options, self._degree, run)
                pair = Pair(problem, solved.answer, tuple(run.notes))
                so_far.record(pair, final=so_far.options.degree is not None)
                if self.best is None or pair.bound > self.best.bound:
                    self.best = pair
                with run.timing("solve"):
                    slope = template.chain(solved.policy_gradient(template.monomials))
                won, lost = solved.bound + FLOOR, 1 - solved.bound + FLOOR
                return Point(theta, math.log(won / lost), slope * (1 / won + 1 / lost))
        return Point(theta, -math.inf, np.zeros_like(theta))
