"""The checker's parts against independent values, and the whole against edited certificates."""

import copy
import json
import math
from fractions import Fraction
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import reachavoid as ra
from reachavoid.methods.sos.collocation import vandermonde
from reachavoid.methods.sos.noise_cut import cut_noise
from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import evaluate, ring, value_at
from reachavoid.proofs.geometry.cells import Cell, Inequality, Interval, difference
from reachavoid.proofs.model.moments import cut_moments, expectation
from reachavoid.proofs.sos.patches import patches
from reachavoid.proofs.sos.positivity import chebyshev_floor, from_chebyshev, sum_of_squares
from reachavoid.proofs.sos.tails import crossing_bound

DATA = Path(__file__).parents[1] / "data"
LAWS = [
    (ra.Normal(variance=0.1, mean=0.3), stats.norm(0.3, 0.1**0.5)),
    (ra.Uniform(-0.2, 0.5), stats.uniform(-0.2, 0.7)),
    (ra.Exponential(3), stats.expon(scale=1 / 3)),
    (ra.Triangular(-1, 0.5, 1), stats.triang(0.75, -1, 2)),
    (ra.Triangular(0, 0, 1), stats.triang(0, 0, 1)),
]


@pytest.mark.parametrize(("law", "frozen"), LAWS)
def test_cut_moments_match_quadrature(law, frozen):
    ((low, high),) = cut_noise([law], 0.01).intervals
    moments, error = cut_moments(law, low, high, 12, 128)
    a, b = float(low), float(high)
    w = np.linspace(a, b, 40_001)
    w, s = (w[1:] + w[:-1]) / 2, (w[1:] + w[:-1] - a - b) / (b - a)
    expected = [np.mean(s**k * frozen.pdf(w)) * (b - a) for k in range(12)]
    assert [float(m) for m in moments] == pytest.approx(expected, abs=1e-7)
    assert float(error) < 1e-30


@pytest.mark.parametrize(("law", "frozen"), LAWS)
@pytest.mark.parametrize("weight", [Fraction(2), Fraction(-1, 3)])
def test_crossing_bounds_lie_just_above_the_probability(law, frozen, weight):
    pieces = crossing_bound({0: weight}, (law,))
    assert [p.high for p in pieces[:-1]] == [p.low for p in pieces[1:]]
    for low, high, bound in pieces:
        low, high = (high - 5, high) if low is None else (low, low + 5 if high is None else high)
        for y in (low + (high - low) * k / 50 for k in range(51)):
            level = float(-y / weight)
            true = frozen.sf(level) if weight > 0 else frozen.cdf(level)
            assert true - 1e-14 <= value_at(bound, [y]) <= true + 1e-4


def test_exact_polynomials_match_floating_point():
    rng = np.random.default_rng(0)
    points, coefficients = rng.uniform(-1, 1, (50, 2)), rng.normal(size=15)
    polynomial = from_chebyshev(coefficients, 2)
    assert evaluate(polynomial, points) == pytest.approx(vandermonde(points, 4) @ coefficients)
    floor = coefficients[0] - np.abs(coefficients[1:]).sum()
    assert float(chebyshev_floor(polynomial)) == pytest.approx(floor)
    factor, square = rng.normal(size=(6, 4)), Box.of([(Fraction(0), Fraction(1))] * 2)
    squares = ((vandermonde(points, 2) @ factor) ** 2).sum(axis=1)
    assert evaluate(sum_of_squares(factor, square), points) == pytest.approx(squares)


ENDS = st.lists(st.integers(-3, 3).map(Fraction), min_size=2, max_size=2).map(sorted)
X, Y = ring(2).gens()
CELLS = st.builds(
    lambda x, y, radius: Cell(
        (Interval(*x), Interval(*y)), (Inequality(radius**2 - X**2 - Y**2),) if radius else ()
    ),
    ENDS,
    ENDS,
    st.integers(0, 3),
)


@settings(max_examples=30)
@given(CELLS, st.lists(CELLS, max_size=3))
def test_differences_are_exact_on_boundaries_and_patches_cover_them(cell, holes):
    rest = difference([cell], holes)
    covers = patches(rest, Box.of([(Fraction(-3), Fraction(3))] * 2))
    for point in ((Fraction(i, 2), Fraction(j, 2)) for i in range(-6, 7) for j in range(-6, 7)):
        member = cell.holds(point) and not any(hole.holds(point) for hole in holes)
        assert sum(part.holds(point) for part in rest) == member
        assert not member or any(
            patch.box.contains(Box(point, point))
            and all(value_at(g, point) >= 0 for g in patch.constraints)
            for patch in covers
        )


@pytest.fixture(scope="module", params=[False, True], ids=["plain", "jumps"])
def document(request):
    result = ra.verify("linear-stable", method="sos", degree=8, horizon=4, jumps=request.param)
    assert result.lower_bound > 0.4
    return result.certificate.to_dict()


def checked(document, tmp_path):
    path = tmp_path / "certificate.json"
    path.write_text(json.dumps(document))
    return ra.check(path)


def test_a_saved_certificate_proves_the_same_bound(document, tmp_path):
    assert checked(document, tmp_path).lower_bound == document["lower_bound"]


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("lower_bound", 0.91),
        ("proof.polynomials.2.1", 0.123),
        ("proof.factors", {}),
        ("proof.steps", 3),
        ("proof.tube.1", [["1", "11/10"]]),
        ("proof.cut.0", ["-1/10", "1/10"]),
        ("problem.horizon", 1),
        ("problem.dynamics.x", "0.8*x + u + w"),
        ("problem.controller.u", "0.1"),
        ("problem.noise.w", {"kind": "normal", "std": 0.15}),
        ("problem.noise.w", {"kind": "uniform", "low": -1, "high": 1}),
        ("problem.sets.target.x", [0.9, 1]),
        ("problem.sets.initial.x", [1.8, 3.1]),
        ("problem.sets.safe.x", [1.1, 3]),
        ("problem.sets.avoid", {"x": [1.3, 1.4]}),
    ],
)
def test_edits_that_break_the_claim_are_rejected(document, path, value, tmp_path):
    edited = node = copy.deepcopy(document)
    *keys, last = (int(key) if key.isdigit() else key for key in path.split("."))
    for key in keys:
        node = node[key]
    node[last] = value
    with pytest.raises(ra.CertificateError):
        checked(edited, tmp_path)


def test_raising_the_polynomials_gains_nothing(document, tmp_path):
    edited = copy.deepcopy(document) | {"lower_bound": 0.0}
    for polynomial in edited["proof"]["polynomials"][:4]:
        polynomial[0] += 0.3
    assert checked(edited, tmp_path).lower_bound <= document["lower_bound"] + 1e-9


def test_an_infinite_horizon_needs_a_strict_drift(tmp_path):
    """R = 1 meets every other condition of a system that never arrives."""
    certificate = ra.verify("never-arrives", certificate="time-invariant", degree=2).certificate
    edited = certificate.to_dict() | {"lower_bound": 0.5}
    edited["proof"]["polynomials"] = [[1.0, 0.0, 0.0]]
    with pytest.raises(ra.CertificateError, match=r"gives only 0\.0"):
        checked(edited, tmp_path)


@pytest.mark.parametrize("name", ["sos-v1.json", "sos-round-v1.json", "supermartingale-v1.json"])
def test_certificates_of_format_version_1_still_check(name):
    stored = json.loads((DATA / name).read_text())
    assert ra.check(DATA / name).lower_bound == stored["lower_bound"] > 0.1


def test_expectations_match_a_sum_over_outcomes():
    """One noise is additive and shared, one multiplies a state, and one enters squared."""
    law = ra.Discrete([-1, 0.5, 1], [0.2, 0.5, 0.3])
    t, u, a, b, c = ring(5).gens()
    arguments, polynomial = [t + a / 2 + t * b, u * t - 3 * a + c**2], (X + 2 * Y - 1) ** 3 * Y
    mean, error = expectation(polynomial, arguments, [law] * 3, cut_noise([law] * 3, 0), 2)
    point = [Fraction(1, 3), Fraction(-2, 7)]
    total = Fraction(0)
    for outcome in product(zip(law.values, law.probabilities), repeat=3):
        values, masses = zip(*outcome)
        moved = [value_at(argument, [*point, *values]) for argument in arguments]
        total += math.prod(masses) * value_at(polynomial, moved)
    assert (value_at(mean, point), error) == (total, 0)
