"""The linear checker's parts against exact arithmetic and closed forms, and damaged proofs."""

import json
import math
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from flint import arb, fmpq_mat
from scipy.special import ndtr, owens_t

import reachavoid as ra
from reachavoid.methods.linear.certificate import reprove
from reachavoid.proofs.arithmetic.polynomial import fraction, rational
from reachavoid.proofs.arithmetic.precision import working_precision
from reachavoid.proofs.linear.chain import Chain
from reachavoid.proofs.linear.groups import Plan, Trajectory
from reachavoid.proofs.linear.moments import moments
from reachavoid.proofs.linear.pairs import LIBRARY, coupling, fall, uncovered
from reachavoid.proofs.linear.system import System
from reachavoid.support.errors import CertificateError, InputError, LimitError
from tests.methods.linear.systems import problem_of

STORED = Path(__file__).parent.parent / "data" / "linear-v1.json"


def both_below(a, b, r):
    """Owen's formula for P(X <= a, Y <= b)."""
    s = math.sqrt(1 - r * r)
    owen = owens_t(a, (b - r * a) / (a * s)) + owens_t(b, (a - r * b) / (b * s))
    return (ndtr(a) + ndtr(b)) / 2 - owen - (a * b < 0) / 2


def both_within(thresholds, r):
    sides = [(i, j) for i in (0, 1) for j in (0, 1)]
    corners = (
        ((-1) ** i * thresholds[0, i], (-1) ** j * thresholds[1, j], i + j) for i, j in sides
    )
    return sum((-1) ** flips * both_below(a, b, r) for a, b, flips in corners)


def exactly(r):
    return (np.array([[1, r], [r, 1]]),) * 2


def test_arcsin_is_as_accurate_as_is_assumed():
    points = np.concatenate([np.linspace(-1, 1, 201), 1 - np.geomspace(1e-16, 0.1, 100)])
    with working_precision(128):
        assert all(abs(arb(x).asin() - y) < LIBRARY / 8 for x, y in zip(points, np.arcsin(points)))


def test_moments_of_a_long_rotation_in_uneven_units_are_enclosed_and_sharp():
    """Interval arithmetic would lose a factor of 1.4 at each step."""
    dynamics = {"x": "0.6*x - 8e-7*y + 100 + w", "y": "8e5*x + 0.6*y"}
    sets = {"safe": {"x": [-1, 1], "y": [-1, 1]}, "initial": {"x": 0.5, "y": 0}}
    system = System(problem_of(dynamics, {"w": 0.1}, 200, **sets).model)
    found = moments(system, np.array([200, 400, 401]))
    entries = [[Fraction(3, 5), Fraction(-8, 10**7)], [800_000, Fraction(3, 5)]]
    drift = fmpq_mat([list(map(rational, row)) for row in entries])
    mean, covariance, history = fmpq_mat(2, 1), fmpq_mat(2, 2), []
    for _ in range(200):
        history.append(covariance)
        mean = drift * mean + fmpq_mat([[100], [0]])
        covariance = drift * covariance * drift.transpose() + fmpq_mat([[1, 0], [0, 0]]) / 100
    marginals, error = found.marginals, found.marginals.error
    pairs = [
        (marginals.variance[401], covariance[1, 1], error[401] ** 2),
        (found.covariance[1, 2], covariance[0, 1], error[400] * error[401]),
        (found.covariance[0, 2], (drift**100 * history[100])[1, 0], error[200] * error[401]),
        (found.lagged[401], (drift * history[199])[1, 1], error[399] * error[401]),
        (marginals.slopes[401, 2], mean[1, 0], error[401] * marginals.slope_error[2]),
        (marginals.slopes[401, 0], (drift**200)[1, 0], error[401] * marginals.slope_error[0]),
    ]
    assert all(abs(Fraction(value) - fraction(exact)) <= bound for value, exact, bound in pairs)
    assert error[401] ** 2 < 1e-7 * marginals.variance[401]


def test_bounds_from_pairs_hold_for_two_variables():
    rng = np.random.default_rng(0)
    for _ in range(150):
        t, (r, s) = rng.uniform(0.1, 3, (2, 2)), np.sin(rng.uniform(-1.55, 1.55, 2))
        t[0] = t[0] if rng.random() < 0.5 else [-t[0, 0], 4]
        assert both_within(t, r) - both_within(t, s) <= fall(t, exactly(r), exactly(s)) + 1e-14
        assert abs(both_within(t, r) - both_within(t, 0)) <= coupling(t, exactly(r))[0, 1]
        alone = ndtr(t[1, 0]) - ndtr(-t[1, 1]) - both_within(t, r)
        assert alone <= uncovered(t, np.array([0]), np.array([1]), (np.array([r]),) * 2) + 1e-14


@pytest.mark.parametrize("accuracy", [0.05, 1e-3, 1e-9])
def test_a_chain_encloses_the_orthant_of_equal_correlations(accuracy):
    """Four variables with correlations of 1/2 are all negative with probability 1/5."""
    parents = tuple(tuple(range(i)) for i in range(4))
    weights = tuple((1 / (i + 1),) * i for i in range(4))
    spreads = tuple(math.sqrt((i + 2) / (2 * i + 2)) for i in range(4))
    chain = Chain(parents, weights, spreads, accuracy)
    (low, high), _ = chain.correlation()
    assert low[3, 0] <= 0.5 <= high[3, 0] <= low[3, 0] + 1e-11
    least, most = chain.probability(np.array([[0.0, 38.0]] * 4))
    assert least <= 0.2 <= most <= least + 4 * accuracy


def test_any_plan_gives_true_bounds():
    """Chains with the wrong correlations and covers at random, for three steps of a walk."""
    sets = {"safe": {"where": ["x <= 0"]}, "initial": {"x": 0}}
    system = System(problem_of({"x": "x + w"}, {"w": 1}, 3, **sets).model)
    (group,) = Trajectory(system, [1, 2, 3]).split([(1, 2, 3)])
    rng, widths = np.random.default_rng(0), []
    for _ in range(60):
        size = int(rng.integers(4))
        links = rng.uniform(rng.choice([-0.9, 0.6]), 0.9, max(0, size - 1)).tolist()
        chain = Chain(
            ((), *((i,) for i in range(size - 1)))[:size],
            ((), *((r,) for r in links))[:size],
            (1.0, *(math.sqrt(1 - r * r) for r in links))[:size],
            1e-6,
        )
        covers = tuple(int(rng.integers(-1, place)) for place in range(size, 3))
        plan = Plan(tuple(rng.permutation(3).tolist()), chain, covers)
        low, high = group.bounds(plan, np.array([[0.0, 38.0]] * 3))
        assert low <= 5 / 16 <= high
        widths.append(high - low)
    assert min(widths) < 0.1


def test_the_stored_certificate_still_checks():
    stored, result = json.loads(STORED.read_text()), ra.check(STORED)
    assert (
        stored["lower_bound"] <= result.lower_bound <= result.upper_bound <= stored["upper_bound"]
    )
    assert result.upper_bound - result.lower_bound < 0.01


def chained(proof):
    return next(plan for plan in proof["plans"] if len(plan["spreads"]) > 2)


DAMAGES = {
    "a leaf is missing": lambda p: p["trees"][0][0].pop(),
    "a tree is missing": lambda p: p["trees"][0].pop(),
    "no initial piece": lambda p: p["trees"].clear(),
    "a leaf has no plan": lambda p: p["trees"][0].__setitem__(0, [None]),
    "an axis is unknown": lambda p: p["trees"][0][0].insert(0, 99),
    "a step is missing": lambda p: p["route"].pop(),
    "a piece is unknown": lambda p: p["route"][0].__setitem__(0, 7),
    "an obstacle is skipped": lambda p: p["route"][0].pop(),
    "the target is skipped": lambda p: p.update(target=None),
    "a variable is in two groups": lambda p: p["groups"].append(p["groups"][0][:1]),
    "a variable is unknown": lambda p: p["groups"][0].__setitem__(0, 10**30),
    "a variable is skipped": lambda p: chained(p)["order"].__setitem__(0, chained(p)["order"][1]),
    "a variable covers itself": lambda p: p["plans"].append(
        {"order": [0], "parents": [], "weights": [], "spreads": [], "accuracy": 0.1, "covers": [0]}
    ),
    "a variance is not 1": lambda p: chained(p)["spreads"].__setitem__(1, 0.01),
    "a parent comes later": lambda p: chained(p)["parents"].__setitem__(1, [2]),
    "the accuracy is negative": lambda p: chained(p).update(accuracy=-1e-3),
    "the accuracy is poor": lambda p: chained(p).update(accuracy=0.1),
    "a weight is text": lambda p: chained(p)["weights"].__setitem__(1, ["1"]),
    "the witness is elsewhere": lambda p: p["ceiling"]["witness"].__setitem__(0, "1/2"),
    "the witness is short": lambda p: p["ceiling"]["witness"].pop(),
    "there is no ceiling": lambda p: p.update(ceiling=None),
    "a key is unknown": lambda p: p.update(more=1),
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_proof_is_rejected(damage, tmp_path):
    document = json.loads(STORED.read_text())
    DAMAGES[damage](document["proof"])
    (tmp_path / "proof.json").write_text(json.dumps(document))
    with pytest.raises((CertificateError, InputError)):
        ra.check(tmp_path / "proof.json")


def test_a_tree_that_halves_without_end_is_refused():
    initial = {"x": [0, 1], "y": [0, 1], "where": ["x^2 - y^3 >= 0"]}
    problem = problem_of({"x": "w", "y": "y"}, {"w": 1}, 1, safe={"x": [-3, 3]}, initial=initial)
    tree = [0, 1] * 4000 + [None] * 8001
    proof = {"route": [[0], [0]], "target": None, "groups": [], "plans": [], "ceiling": None}
    with pytest.raises(LimitError, match="halves one axis"):
        reprove(problem, proof | {"trees": [[tree]]}, method="linear")
