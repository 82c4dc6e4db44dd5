"""Missions, against every path of a short walk and against the specifications that they contain."""

import itertools
import math
import random

import pytest
from scipy.stats import norm

import reachavoid as ra
from reachavoid.problems.text.formula import formula_text
from tests.proofs.formulas import holds, random_formula

STEPS = {-1: 0.3, 0: 0.2, 1: 0.5}
# Runs land on their faces, and two of them are not boxes.
REGIONS = {"a": {"x": [1, 2]}, "b": {"where": "x^2 <= 1"}, "c": [{"x": -1}, {"where": "x^3 >= 8"}]}


def labels(x):
    return {name for name, x_in in zip("abc", (1 <= x <= 2, x * x <= 1, x == -1 or x >= 2)) if x_in}


def walk(spec, horizon=5, controller="0", **sets):
    noise = {"w": ra.Discrete([*STEPS], [*STEPS.values()])}
    system = ra.System({"x": "x + u + w"}, noise=noise, inputs={"u": (-1, 1)})
    sets = {"initial": {"x": 0}, "controller": {"u": controller}, **sets}
    return ra.Problem(system, spec=spec, horizon=horizon, regions=REGIONS, **sets)


def assert_exact(problem, truth):
    result = ra.verify(problem, method="mesh")
    assert truth - 1e-3 <= result.lower_bound <= truth + 1e-12
    assert truth - 1e-12 <= result.upper_bound <= truth + 1e-3
    assert ra.simulate(problem, runs=20_000).probability == pytest.approx(truth, abs=0.02)
    return result


@pytest.mark.parametrize("seed", range(16))
def test_random_formulas_on_a_walk(seed):
    rng, truth = random.Random(seed), 0
    paths = {
        moves: [labels(x) for x in itertools.accumulate(moves, initial=0)]
        for moves in itertools.product(STEPS, repeat=4)
    }
    while not 0.01 < truth < 0.99:
        formula = random_formula(rng, 3)
        good = (moves for moves, trace in paths.items() if holds(formula, trace))
        truth = sum(math.prod(map(STEPS.get, moves)) for moves in good)
    assert_exact(walk(formula_text(formula), 4), truth)


def test_the_safe_set_applies_until_the_formula_is_decided():
    assert_exact(walk("F a", 1, safe={"x": [-5, 0]}), 0.5)
    assert_exact(walk("G b", 1, safe={"x": [-5, 0]}), 0.5)
    assert_exact(walk("F (a & X c)", 3, avoid={"x": 0.5}, safe={"x": [0, 1]}), 0.25 + 0.1)


def test_an_infinite_horizon_takes_a_formula_and_its_negation():
    ruin = (1 - 0.6) / (1 - 0.6**2)  # of reaching 1 before -1
    assert_exact(walk("!c U a", "inf"), ruin)
    result = assert_exact(walk("!(!c U a)", "inf"), 1 - ruin)
    assert ra.check(result.certificate).lower_bound >= result.lower_bound


def test_a_controller_may_ask_how_far_the_mission_is():
    problem = walk("F (a & F (c & b))", 2, "if(mission == 1, -1, 0)")
    assert problem.controller([1, 0]).tolist() == [-1]
    assert_exact(problem, 0.5 * 0.3)
    assert "1: " in str(problem)
    assert ra.Problem.from_dict(problem.to_dict()) == problem


def test_a_formula_of_one_state_is_the_plain_specification():
    for name, formula in (("car-park", "F target"), ("contraction-safety", "G safe")):
        plain = ra.load(name)
        mission = ra.Problem.from_dict(plain.to_dict() | {"spec": formula})
        assert mission.model.sets(0) == plain.model.sets(0)
        assert ra.verify(mission).lower_bound == ra.verify(plain).lower_bound


def test_a_mission_with_a_sensor_and_a_random_start():
    system = ra.System(
        {"x": "u"},
        noise={"n": ra.Normal(std=1)},
        inputs=["u"],
        parameters={"x0": ra.Normal(std=1)},
        sensors={"y": "n"},
    )
    sets = {"initial": {"x": "x0"}, "regions": {"a": {"x": [1, "inf"]}}}
    problem = ra.Problem(system, spec="a & X !a", horizon=1, controller={"u": "y"}, **sets)
    result, truth = ra.verify(problem, method="mesh", tolerance=0.01), norm.sf(1) * norm.cdf(1)
    assert truth - 0.01 < result.lower_bound <= truth <= result.upper_bound < truth + 0.01
    with pytest.raises(ra.InputError, match="sees only its sensors"):
        problem.with_controller({"u": "mission"})


@pytest.mark.parametrize(
    ("spec", "sets", "message"),
    [
        ("F (a & !a)", {}, "no run can satisfy"),
        ("F[7,9] a", {}, "within the horizon of 5"),
        ("F (a & X b)", {"safe": {"x": [-3, 0]}}, "no run can satisfy"),
        ("F a", {"target": {"x": 1}}, "does not name the target"),
        ("F home", {}, "unknown region 'home'"),
    ],
)
def test_refusals(spec, sets, message):
    with pytest.raises(ra.InputError, match=message):
        walk(spec, **sets)
