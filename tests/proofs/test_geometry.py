"""Derived intervals never change a set, and the input proof is right in both directions."""

import re
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog

import reachavoid as ra
from reachavoid.problems.admissibility import prove_inputs
from reachavoid.problems.sets import as_piece
from reachavoid.problems.text.parser import Parser
from reachavoid.proofs.arithmetic.polynomial import evaluate, value_at
from reachavoid.proofs.geometry.bounding import tightened
from reachavoid.proofs.geometry.cells import Cell, Inequality, Interval
from reachavoid.proofs.geometry.effort import Effort
from reachavoid.proofs.geometry.emptiness import find_point

NAMES = ("x", "y")
SQUARE = ra.Box(x=(-1, 1), y=(-1, 1))
DISC = ra.SemiAlgebraic("x^2 + y^2 <= 1")


def cell_of(piece, names=NAMES):
    return as_piece(piece, names, "state").cell(names, Parser(names))


def extent(cell):
    return np.array(cell.box.intervals, dtype=float)


@pytest.mark.parametrize(
    ("where", "expected", "slack"),
    [
        (["(x - 1)^2 + (y + 2)^2 <= 0.36"], [(0.4, 1.6), (-2.6, -1.4)], 0),
        (["x^2 + x*y + y^2 <= 1"], [(-2 / 3**0.5, 2 / 3**0.5)] * 2, 1e-5),
        (["x^2 + y^2 <= 0"], [(0, 0), (0, 0)], 0),
        (["x >= 0", "2*y >= 1", "x + y <= 2"], [(0, 1.5), (0.5, 2)], 0),
        (["(x - 100)^4 + (y + 3)^4 <= 16"], [(98, 102), (-5, -1)], 0.05),
        (["(x^2 + y^2)^2 <= 1"], [(-1, 1), (-1, 1)], 0.1),
        (["(x/1000)^2 + (1000*y)^6 <= 1"], [(-1000, 1000), (-0.001, 0.001)], 0.05),
        (["x^2 <= y <= 4"], [(-2, 2), (0, 4)], 0.05),
        (["x >= 0", "y >= 0", "x^3 + y^3 <= 8"], [(0, 2), (0, 2)], 0.05),
        (["x^2 <= 1", "(y - x)^2 <= 1"], [(-1, 1), (-2, 2)], 0.05),
    ],
)
def test_derived_intervals_hold_the_set_closely(where, expected, slack):
    found, expected = (
        extent(tightened(cell_of({"where": where}), Effort(10**6))),
        np.array(expected),
    )
    excess = (found - expected) * [-1, 1]
    assert (excess >= 0).all()
    assert (excess <= slack * np.diff(expected)).all()


@pytest.mark.parametrize("where", ["x*y <= 1", "x^2 <= y", "(x - y)^2 <= 1", "x^2*y^2 + x^2 <= 1"])
def test_unbounded_sets_get_no_box(where):
    assert tightened(cell_of({"where": where}), Effort(10**6)).box is None


@pytest.mark.parametrize(
    "where",
    [
        ["1 <= 0"],
        ["x + y <= 0", "x + y >= 1"],
        ["x^2 + y^2 <= -1"],
        ["x^2 + y^2 <= 1", "x + y >= 1.4143"],
        ["x^2 + y^2 <= 1", "(x - 1.5)^2 + (y - 1.5)^2 <= 1"],
        ["x^4 + y^4 + 1 <= x*y"],
    ],
)
def test_empty_sets_are_found(where):
    assert tightened(cell_of({"where": where}), Effort(10**6)) is None


@pytest.mark.parametrize("seed", range(25))
def test_tightening_never_changes_a_random_set(seed):
    rng = np.random.default_rng(seed)

    def random_inequality():
        p, q = rng.choice([1, 2, 2, 3, 4, 4], 2)
        a, b, c, d, e = rng.integers(-20, 21, 5) / 10
        return f"(x - {a})^{p} + {abs(b) + 0.1}*(y - {c})^{q} + {d / 2}*x*y <= {e + 1.5}"

    ranges = [{}, {"x": (-1, "inf")}, {"y": (-2, 1)}][seed % 3]
    cell = cell_of({"where": [random_inequality() for _ in range(1 + seed % 2)], **ranges})
    tight = tightened(cell, Effort(100_000))
    points = rng.normal(size=(30_000, 2)) * rng.choice([1, 3, 30], (30_000, 1))
    assert np.array_equal(cell.mask(points), tight.mask(points) if tight else [False] * len(points))


@pytest.mark.parametrize("seed", range(30))
def test_polytope_extents_match_linear_programming(seed):
    rng = np.random.default_rng(seed)
    names = ("a", "b", "c", "d")[: 2 + seed % 3]
    A = rng.integers(-3, 4, (rng.integers(2, 14), len(names)))
    b = rng.integers(-1, 4, len(A))
    tight = tightened(cell_of(ra.Polytope(A, b), names), Effort(10**6))
    feasible = linprog(np.zeros(len(names)), A, b, bounds=(None, None)).success
    assert (tight is not None) == feasible
    for unit, interval in zip(np.eye(len(names)), tight.intervals if tight else ()):
        for sign, end in ((1, interval.low), (-1, interval.high)):
            best = linprog(sign * unit, A, b, bounds=(None, None))
            assert end == (pytest.approx(sign * best.fun) if best.success else None)


def test_strict_faces_that_only_touch_leave_nothing():
    g = Parser(NAMES).polynomial("x + y - 2")
    square = (Interval(Fraction(0), Fraction(1)),) * 2
    assert find_point(Cell(square, (Inequality(g),)), Effort(10**5)) == (1, 1)
    assert find_point(Cell(square, (Inequality(g, strict=True),)), Effort(10**5)) is None


def model_with(controller, safe, inputs=None, avoid=None):
    inputs = inputs or {"u": (-1, 1)}
    system = ra.System({"x": "x + " + " + ".join(controller), "y": "y"}, inputs=inputs)
    sets = {"safe": safe, "initial": ra.Box(x=0, y=0), "avoid": avoid}
    return ra.Problem(system, spec="safety", horizon=2, controller=controller, **sets).model


TOUCHING = [
    ("(x + 2*y)/3", SQUARE, None),
    ("x - 2*y", ra.Polytope([[1, -2], [-1, 2]], [1, 1]), None),
    ("0.6*x + 0.8*y", DISC, None),
    ("x", ra.Box(x=(-1, 1)), None),
    ("x", ra.Box(x=(-1, 3)), ra.Box(x=(1, 3))),
    ("x + y", ra.Box(x=(0, 1), y=(0, 1)), ra.SemiAlgebraic("x + y >= 1")),
    ("x*y", SQUARE, None),
    ("1 - (x - 1/3)^2", SQUARE, None),
    ("1.5*x - 0.5*x^3", ra.Box(x=(-2, 2)), None),
    ("1 - x^4 - y^2", SQUARE, None),
    ("2*x^2 + 2*y^2 - 1", DISC, None),
]


@pytest.mark.parametrize(("u", "safe", "avoid"), TOUCHING)
def test_a_controller_may_touch_its_limit_but_not_pass_it(u, safe, avoid):
    assert prove_inputs(model_with({"u": u}, safe, avoid=avoid))
    model = model_with({"u": f"1.0001*({u})"}, safe, avoid=avoid)
    with pytest.raises(ra.InputError, match=r"leaves its input range.*u in \[-1, 1\]") as error:
        prove_inputs(model)
    state = [Fraction(v) for v in re.search(r"x = (\S+), y = (\S+)", str(error.value)).groups()]
    assert any(cell.holds(state) for cell in model.running)
    assert abs(value_at(model.policies[0][0], state)) > 1


def test_round_input_sets():
    disc = ra.SemiAlgebraic("u^2 + v^2 <= 1")
    assert prove_inputs(model_with({"u": "0.6*x", "v": "0.8*y"}, SQUARE, disc))
    assert prove_inputs(model_with({"u": "0.6*x - 0.8*y", "v": "0.8*x + 0.6*y"}, DISC, disc))
    with pytest.raises(ra.InputError, match="leaves"):
        prove_inputs(model_with({"u": "0.6*x", "v": "0.81*y"}, SQUARE, disc))


def test_free_coordinates():
    strip = ra.Box(x=(-1, 1))
    assert prove_inputs(model_with({"u": "x - y^2 - y^4"}, strip, {"u": ("-inf", 1)}))
    for u in ("1e-9*y", "1e-9*x*y^3"):
        with pytest.raises(ra.InputError, match="leaves"):
            prove_inputs(model_with({"u": u}, strip))


def test_only_the_steps_within_the_horizon_count():
    assert prove_inputs(model_with({"u": ["x", "y", "2"]}, SQUARE))
    with pytest.raises(ra.InputError, match="at step 1"):
        prove_inputs(model_with({"u": ["x", "2*y"]}, SQUARE))


@pytest.mark.parametrize("seed", range(16))
def test_random_polynomial_controllers_against_a_grid(seed):
    rng = np.random.default_rng(seed)
    u = " + ".join(f"{rng.normal():.2f}*x^{i}*y^{j}" for i in range(4) for j in range(4 - i))
    safe = DISC if seed % 2 else SQUARE
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 301)] * 2), axis=-1)
    if seed % 2:
        grid /= np.maximum(1, np.linalg.norm(grid, axis=-1, keepdims=True))
    peak = np.abs(evaluate(Parser(NAMES).polynomial(u), grid)).max()
    assert prove_inputs(model_with({"u": f"({u})/{1.002 * peak}"}, safe))
    with pytest.raises(ra.InputError, match="leaves"):
        prove_inputs(model_with({"u": f"({u})/{0.998 * peak}"}, safe))


def test_derived_intervals_are_fixed_since_saved_certificates_refer_to_them():
    pinned = {
        "x^2 + 3*y^2 <= 2": ["1.414214", "0.816497"],
        "x^4 + y^4 <= 3": ["694687/524288"] * 2,
    }
    for where, highs in pinned.items():
        box = tightened(cell_of({"where": where}), Effort(10**6)).box
        assert box.high == tuple(map(Fraction, highs))
