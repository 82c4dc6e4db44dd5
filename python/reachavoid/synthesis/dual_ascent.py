"""Raising an SOS bound along the gradient that the dual moments give. Every step is checked."""

import math

import numpy as np

from reachavoid.options import Options
from reachavoid.polynomials.exact import Array
from reachavoid.sos.method import attempt
from reachavoid.synthesis.admissible import Admissible
from reachavoid.synthesis.ascent import Point, ascend
from reachavoid.synthesis.ledger import Ledger, Pair

FLOOR = 1e-4  # bounds closer than this to 0 or 1 count alike
MOST_STARTS = 4


class SosObjective:
    """The log-odds of the checked bound at one degree."""

    def __init__(
        self, admissible: Admissible, ledger: Ledger, options: Options, degree: int
    ) -> None:
        self._admissible, self._ledger = admissible, ledger
        self._options, self._degree = options, degree
        self.best: Pair | None = None

    def __call__(self, theta: Array) -> Point:
        ledger, template = self._ledger, self._admissible.template
        policies = self._admissible.realise(theta)
        with ledger.tolerating(), ledger.part(1.0) as run:
            if policies is not None and not run.expired:
                problem = ledger.controlled(policies)
                solved = attempt(problem, self._options, self._degree, run)
                pair = Pair(problem, solved.outcome, tuple(run.notes))
                ledger.record(pair, final=self._options.degree is not None)
                self.best = (
                    pair if self.best is None or pair.bound >= self.best.bound else self.best
                )
                won, lost = solved.bound + FLOOR, 1 - solved.bound + FLOOR
                slope = template.chain(solved.policy_gradient(template.monomials))
                return Point(theta, math.log(won / lost), slope * (1 / won + 1 / lost))
        return Point(theta, -math.inf, np.zeros_like(theta))


def improve(
    admissible: Admissible, thetas: list[Array], ledger: Ledger, first: Pair, solves: int
) -> None:
    """Compare the starts, and climb from the best, in this many solves. `first` is one, verified."""
    options = ledger.choose(first.problem)
    degree = options.degree or _search_degree(first)
    objective = SosObjective(admissible, ledger, options, degree)
    points = [objective(theta) for theta in thetas[:MOST_STARTS]]
    with ledger.part(1.0 if options.degree else 0.5) as run:
        start = max(points, key=lambda point: point.value)
        left = solves - len(points)
        ascend(objective, start, admissible, run, evaluations=left, tolerance=2e-3, radius=0.05)
    if options.degree is None and objective.best is not None and not ledger.run.expired:
        ledger.verify(objective.best.problem)


def _search_degree(first: Pair) -> int:
    """Two thirds of the degree that `verify` chose, which costs a fraction and ranks alike."""
    assert first.outcome.degree is not None
    return max(min(first.outcome.degree, 6), 2 * (first.outcome.degree // 3))
