"""Every noise law against ball arithmetic on its definition."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from flint import acb, arb

import reachavoid as ra
from reachavoid.methods.sos.engines.expectation import _rule
from reachavoid.proofs.arithmetic.polynomial import rational
from reachavoid.proofs.arithmetic.precision import working_precision
from reachavoid.proofs.model.moments import cut_moments
from reachavoid.proofs.sos.tails import crossing_bound


def ball(x):
    return arb(rational(Fraction(x)))


def bell(mean, std):
    return lambda w: (-(((w - ball(mean)) / ball(std)) ** 2) / 2).exp()


# Each law with its density up to a factor, as stretches (low, high, analytic function).
CASES = {
    "normal": (ra.Normal(std=2, mean=1), [(-39, 41, bell(1, 2))]),
    "uniform": (ra.Uniform(0.1, 0.4), [("0.1", "0.4", lambda w: 1 + 0 * w)]),
    "triangular": (
        ra.Triangular(-1, 0, 3),
        [(-1, 0, lambda w: 3 * w + 3), (0, 3, lambda w: 3 - w)],
    ),
    "ramp": (ra.Triangular(0, 0, 3), [(0, 3, lambda w: 3 - w)]),
    "exponential": (ra.Exponential(3), [(0, 30, lambda w: (-3 * w).exp())]),
    "laplace": (
        ra.Laplace(0.5, mean=1),
        [(-39, 1, lambda w: (2 * w - 2).exp()), (1, 41, lambda w: (2 - 2 * w).exp())],
    ),
    "truncated": (ra.TruncatedNormal(std=2, mean=1, low=-4, high=2), [(-4, 2, bell(1, 2))]),
    "symmetric": (ra.TruncatedNormal(std=3, low=-4, high=4), [(-4, 4, bell(0, 3))]),
    "far tail": (ra.TruncatedNormal(std=1, low=20, high=25), [(20, 25, bell(0, 1))]),
    "one-sided": (ra.TruncatedNormal(std=1, low="-inf", high=-1), [(-20, -1, bell(0, 1))]),
    "sliver": (ra.TruncatedNormal(std=1, low=1, high=1.000001), [(1, "1.000001", bell(0, 1))]),
    "histogram": (
        ra.Histogram([-2, -1, 0, 0.001, 2, 3], [0, 0.25, 0.5, 0, 0.25]),
        [
            (a, b, lambda w, p=p: p + 0 * w)
            for a, b, p in [(-1, 0, 1), (0, "0.001", 2000), (2, 3, 1)]
        ],
    ),
}
each_law = pytest.mark.parametrize(("law", "stretches"), CASES.values(), ids=CASES)


def integral(stretches, f, low=None, high=None):
    """E[f(w); low <= w <= high]"""
    total = mass = acb(0)
    for a, b, density in stretches:
        a, b = ball(a), ball(b)
        mass += acb.integral(lambda w, _, p=density: p(w), a, b, abs_tol=arb(2) ** -900)
        a, b = a if low is None else a.max(low), b if high is None else b.min(high)
        if a < b:
            part = acb.integral(lambda w, _, p=density: p(w) * f(w), a, b, abs_tol=arb(2) ** -400)
            total += part
    return (total / mass).real


@each_law
def test_distribution_is_as_accurate_as_it_says(law, stretches):
    z = np.concatenate(
        [np.random.default_rng(0).normal(size=6) * 2, law.knots.clip(-9, 9), [-1e6, 30]]
    )
    moved = z * (1 + 8 * np.finfo(float).eps)
    with working_precision(100):
        std = ball(law.variance).sqrt()
        for point, *values in zip(z, *law.distribution(z), *law.distribution(moved)):
            end = ball(law.mean) + std * point
            below = integral(stretches, lambda w: 1, high=end)
            area = integral(stretches, lambda w, end=end: end - w, high=end) / std
            for value, truth in zip(values, [below, area] * 2):
                assert abs(value - truth) < law.accuracy * (1 + abs(point))
    assert law.accuracy < 1e-10


@each_law
def test_moments_quadrature_and_samples_agree_with_the_density(law, stretches):
    low, high = law.cut(1e-3)
    moments, error = cut_moments(law, low, high, 6, 64)
    nodes, weights = _rule(law, low, high, 3)
    with working_precision(100):
        a, b = ball(low), ball(high)
        for k, moment in enumerate(moments):
            truth = integral(stretches, lambda w, k=k: ((2 * w - a - b) / (b - a)) ** k, a, b)
            assert abs(truth - moment) < arb(error) + 1e-18
            assert weights @ nodes**k == pytest.approx(float(truth), abs=1e-11)
        mean = integral(stretches, lambda w: w)
        assert abs(mean - ball(law.mean)) < 1e-20
        assert abs(integral(stretches, lambda w: (w - mean) ** 2) / ball(law.variance) - 1) < 1e-15
    assert float(moments[0]) > 0.998
    levels = np.linspace(0.03, 0.97, 12)
    cuts = float(law.mean) + float(law.variance) ** 0.5 * law.quantile(levels)
    draws = law.sample(np.random.default_rng(0), 20_000)
    assert (draws[:, None] <= cuts).mean(axis=0) == pytest.approx(levels, abs=0.015)


@each_law
def test_oscillation_bounds_the_differences_of_the_distribution(law, stretches):
    rng = np.random.default_rng(1)
    low = rng.uniform(-3, 3, 300)
    high = low + rng.uniform(0.05, 1, 300) * rng.choice([1, 4], 300)
    z, step = np.linspace(low, high, 41), (high - low) / 40
    p = np.diff(law.distribution(z)[0], axis=0) / step
    slope = np.diff(p, axis=0) / step
    seen = np.ptp(p, axis=0), np.ptp(slope, axis=0), np.abs(np.diff(slope, axis=0)).max(0) / step
    for bound, value in zip(law.oscillation(low, high), seen):
        assert (value <= bound + 1e-4).all()
        assert np.median((bound - 1.3 * value)[bound < np.inf]) < 1e-4
    assert p.max() <= law.peak + 1e-9
    for turn in law.turns():
        bounds = law.oscillation(np.array([turn.z]), np.array([turn.z]))
        assert np.isinf(bounds[1][0]) == (turn.left[0] != turn.right[0])


@pytest.mark.parametrize("weight", [Fraction(2), Fraction(-1, 3)])
@pytest.mark.parametrize("name", ["uniform", "triangular", "histogram"])
def test_crossing_probabilities_are_exact_for_polygonal_laws(name, weight):
    law, stretches = CASES[name]
    pieces = crossing_bound({0: weight}, (law,))
    assert all(a.high == b.low for a, b in pairwise(pieces))
    for low, high, bound in pieces[1:-1]:
        y = (2 * low + high) / 3
        side = {"low" if weight > 0 else "high": ball(-y / weight)}
        assert abs(integral(stretches, lambda w: 1, **side) - bound(rational(y))) < 1e-12


@pytest.mark.parametrize("name", ["laplace", "truncated", "histogram"])
def test_sos_takes_the_new_laws(name):
    law, stretches = CASES[name]
    system = ra.System({"x": "0.1*w"}, {"w": law})
    sets = {"safe": {"x": [-0.35, 0.28]}, "initial": {"x": 0}}
    result = ra.verify(ra.Problem(system, spec="safety", horizon=1, **sets), method="sos", degree=8)
    truth = float(integral(stretches, lambda w: 1, arb(-3.5), ball("2.8")))
    assert truth - 0.3 < result.lower_bound <= truth


@each_law
def test_the_quantile_inverts_the_distribution(law, stretches):
    levels = np.array([1e-12, 1e-4, *np.linspace(0.01, 0.99, 50), 1 - 1e-12])
    assert law.distribution(law.quantile(levels))[0] == pytest.approx(levels, abs=1e-8)
