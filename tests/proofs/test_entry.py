"""What the core adds to any checker: rounding, the witness, and regions from a probability map."""

import math
from fractions import Fraction
from itertools import islice

import numpy as np
import pytest

import reachavoid as ra
from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.entry import Finding, certifies
from reachavoid.proofs.probability_map import ProbabilityMap, Survey, bounds, region
from reachavoid.proofs.worst_state import worst_case

MODEL = ra.Problem.from_dict(
    {
        "horizon": 1,
        "dynamics": {"x": "x + w", "y": "y"},
        "noise": {"w": {"kind": "normal", "std": 1}},
        "sets": {
            "safe": {"x": [0, 1], "y": [0, 1]},
            "target": {"where": ["(x - 0.2)^2 + (y - 0.2)^2 <= 0.01"]},
            "avoid": {"where": ["(x - 0.8)^2 + (y - 0.8)^2 <= 0.01"]},
            "initial": {"where": ["(x - 0.5)^2 + (y - 0.5)^2 <= 0.01"]},
        },
    }
).model


@certifies
def asserting(model, lower, upper, witness=None):
    yield Finding(lower, upper, witness, None)


def test_claims_round_outward_and_widening_only_weakens():
    (checked,) = asserting(MODEL, Fraction(1, 10), Fraction(3, 10))
    for claim in checked.claim, checked.widened().claim:
        assert 0.09 < Fraction(claim.lower_bound) <= Fraction(1, 10)
        assert 0.31 > Fraction(claim.upper_bound) >= Fraction(3, 10)


@pytest.mark.parametrize(
    "finding", [(math.nan, 1), (0, math.nan), (0.6, 0.5), (2, None), (0, 1, (Fraction(0),) * 2)]
)
def test_a_finding_that_cannot_be_true_is_refused(finding):
    with pytest.raises(ra.CertificateError):
        next(asserting(MODEL, *finding))


class Ramp(ProbabilityMap):
    """The value at a running state is its x."""

    model, window, scale = MODEL, Box.of([(Fraction(0), Fraction(1))] * 2), (Fraction(1),) * 2

    def at(self, states):
        return states[:, [0, 0]]

    def at_point(self, point):
        return float(point[0]), float(point[0])

    def survey(self, box, inequalities=()):
        return Survey(float(box.low[0]), self.at(self.lattice(box)), 0)


def test_a_region_follows_curved_sets_from_the_inside():
    boxes = region(Ramp(), 0.6, 1500)
    states = np.random.default_rng(0).uniform(0, 1, (4000, 2))
    inside = (states[:, None] > boxes[..., 0]) & (states[:, None] < boxes[..., 1])
    covered, good = inside.all(axis=2).any(axis=1), bounds(Ramp(), states)[:, 0] >= 0.6
    assert good[covered].all()
    assert covered[states[:, 0] < 0.4].any()  # the target
    assert covered.sum() >= 0.9 * good.sum()


def test_the_worst_state_of_a_disc_is_found():
    brackets = list(islice(worst_case(Ramp()), 100))
    assert all(bracket.lower <= 0.4 <= bracket.upper for bracket in brackets)
    assert brackets[-1].upper - brackets[-1].lower < 0.005
