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
from reachavoid.synthesis.best_so_far import Ledger, Pair

FLOOR = 1e-4  # bounds closer than this to 0 or 1 count alike
TOLERANCE = 3e-3  # in the log-odds
MOST_STARTS = 4
SEARCH_DEGREES = (6, 12)


def improve(
    admissible: Admissible, thetas: list[Array], ledger: Ledger, first: Problem, solves: int
) -> None:
    """Climb from the best of the starts, in this many solves. `first` has the first's controller.

    With no degree given, the climb uses a lower one than `verify` chooses, which costs a fraction.
    It is left out if another method proves more of `first`, or if the last proof needs the time.
    """
    degree = given = ledger.options.degree
    if degree is None:
        verified = ledger.verify(first)
        certificate = verified.answer.certificate
        needless = verified.bound >= 1 - FLOOR or ledger.hurried or ledger.over
        if needless or not isinstance(certificate, SosCertificate):
            return
        chosen, (low, high) = verified.answer.degree or 2, SEARCH_DEGREES
        degree = min(chosen, max(low, 2 * (chosen // 3)), high)
        options = replace(ledger.options, jumps=certificate.jumps, tolerance=None)
        options = settled(options, method_of(certificate.method), first.horizon)
    else:
        options = ledger.choose(first)
    objective = _Objective(admissible, ledger, options, degree)
    points = [objective(theta) for theta in thetas[:MOST_STARTS]]
    with ledger.part(1.0 if given else 0.5) as run:
        start, left = max(points, key=lambda point: point.value), solves - len(points)
        end = ascend(objective, start, admissible, run, left, TOLERANCE, radius=0.05)
    gained = end.value > points[0].value + TOLERANCE
    if given is None and gained and objective.best and not ledger.over:
        ledger.verify(objective.best.problem)


class _Objective:
    """The log-odds of the checked bound at one degree."""

    def __init__(
        self, admissible: Admissible, ledger: Ledger, options: Options, degree: int
    ) -> None:
        self._admissible, self._ledger = admissible, ledger
        self._options, self._degree = options, degree
        self.best: Pair | None = None

    def __call__(self, theta: Array) -> Point:
        ledger, template = self._ledger, self._admissible.template
        policies = None if ledger.over else self._admissible.realise(theta)
        with ledger.tolerating(), ledger.part(1.0) as run:
            if policies is not None:
                problem = ledger.controlled(policies)
                solved = attempt(problem, self._options, self._degree, run)
                pair = Pair(problem, solved.answer, tuple(run.notes))
                ledger.record(pair, final=ledger.options.degree is not None)
                if self.best is None or pair.bound > self.best.bound:
                    self.best = pair
                with run.timing("solve"):
                    slope = template.chain(solved.policy_gradient(template.monomials))
                won, lost = solved.bound + FLOOR, 1 - solved.bound + FLOOR
                return Point(theta, math.log(won / lost), slope * (1 / won + 1 / lost))
        return Point(theta, -math.inf, np.zeros_like(theta))
