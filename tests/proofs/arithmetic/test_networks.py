import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from reachavoid.proofs.arithmetic.evaluation import bounds, evaluate
from reachavoid.proofs.arithmetic.graph import apply, differentiate, variable
from reachavoid.proofs.arithmetic.ranges import ranges
from reachavoid.proofs.arithmetic.tape import Tape
from tests.random_networks import exact_values, network_of, points_in, random_layers

X, Y = variable(0), variable(1)


@mpmath.workprec(300)
def assert_encloses(nodes, exact, rng):
    centres = rng.normal(size=(8, 2)) * rng.choice([1e-3, 1, 30], (8, 1))
    radii = rng.random((8, 2)) * np.array([0, 1e-15, 1e-9, 1e-4, 1e-2, 0.1, 1, 10])[:, None]
    low, high = centres - radii, centres + radii
    forms = Tape(nodes, 2).enclose(low, high)
    assert not forms.doubtful.any()
    for box in range(8):
        middle = low[box] / 2 + high[box] / 2
        for point in points_in(low[box], high[box], rng, 4):
            offsets = [mpmath.mpf(x) - mpmath.mpf(c) for x, c in zip(point, middle)]
            for k, value in enumerate(exact(*map(mpmath.mpf, point))):
                plane = mpmath.fdot(forms.slopes[box, k].tolist(), offsets) + forms.centre[box, k]
                assert abs(value - plane) <= forms.remainder[box, k]
                assert forms.low[box, k] <= value <= forms.high[box, k]


@pytest.mark.parametrize("seed", range(30))
def test_every_enclosure_holds_the_exact_value(seed):
    rng = np.random.default_rng(seed)
    layers = random_layers(rng, 2, 2, scale=rng.choice([1e-3, 1, 1, 5]))
    net = network_of(layers)
    assert_encloses([net([X, Y], 0), net([X, Y], 1)], lambda *x: exact_values(layers, x), rng)


@pytest.mark.parametrize("seed", range(8))
def test_a_network_of_curved_arguments_and_of_another_is_enclosed(seed):
    rng = np.random.default_rng(seed)
    first, second = random_layers(rng, 3, 1), random_layers(rng, 2, 1)
    inner = network_of(first)([apply("sin", X) * Y, Fraction(1, 3), Y], 0)

    def exact(x, y):
        (u,) = exact_values(first, [mpmath.sin(x) * y, mpmath.mpf(1) / 3, y])
        return [x + exact_values(second, [u, x])[0] * u]

    assert_encloses([X + network_of(second)([inner, X], 0) * inner], exact, rng)


def test_cancellation_is_paid_for():
    net = network_of([([[1.0], [1e-17], [1.0]], [0, 0, 0], "relu"), ([[1e17, 1e17, -1e17]], [0])])
    forms = Tape([net([X], 0)], 1).enclose([[1.0]], [[1.0]])
    assert forms.low[0, 0] <= Fraction(1e17) * Fraction(1e-17) <= forms.high[0, 0]


def test_the_remainder_of_a_smooth_network_is_of_second_order():
    net = network_of(random_layers(np.random.default_rng(1), 2, 1, ["tanh"]))
    radii = np.array([[1e-2] * 2, [1e-3] * 2])
    wide, narrow = Tape([net([X, Y], 0)], 2).enclose(0.3 - radii, 0.3 + radii).remainder[:, 0]
    assert narrow < wide / 80


def test_what_is_undefined_or_overflows_is_doubtful():
    root, steep = network_of([([[1]], [0], "sqrt")]), network_of([([[1e300]], [0])] * 3)
    for node in (root([X], 0), steep([X], 0), root([1 + apply("log", X) ** 2], 0)):
        forms = Tape([node], 1).enclose([[-1.0]], [[1.0]])
        assert forms.doubtful.all()
        assert not np.isnan([forms.centre, forms.remainder, forms.low, forms.high]).any()


@pytest.mark.parametrize("seed", range(10))
def test_values_balls_slopes_and_limits_are_those_of_the_exact_network(seed):
    rng = np.random.default_rng(seed)
    layers, point = random_layers(rng, 2, 1), rng.normal(size=2)
    node, (value,) = network_of(layers)([X, Y], 0), exact_values(layers, point)
    exact = Fraction(mpmath.nstr(value, 70))
    assert evaluate([node], point)[0] == pytest.approx(float(value), abs=1e-12)
    low, high = bounds(node, list(map(Fraction, point)))
    assert low - Fraction(1, 10**60) <= exact <= high + Fraction(1, 10**60)
    assert high - low < 1e-25
    ((least, most),) = ranges([node])
    assert least <= exact <= most
    (moved,) = exact_values(layers, point + np.array([0, 1e-7]))
    slope = evaluate(differentiate([node], 1), point)[0]
    assert slope == pytest.approx(float(moved - value) / 1e-7, abs=1e-4, rel=1e-4)
    assert pickle.loads(pickle.dumps(node)) is node


def test_limits_pass_through_a_last_linear_layer():
    net = network_of([([[1], [2]], [0, 1], "tanh"), ([[0.5, -2]], [1])])
    assert ranges([net([X], 0)]) == [(Fraction(-3, 2), Fraction(7, 2))]
