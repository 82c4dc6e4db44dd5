"""Simulation against closed forms and quadrature."""

import json

import numpy as np
import pytest
from scipy import stats

import reachavoid as ra
from reachavoid.simulation.estimate import clopper_pearson, trajectories


def walk(dynamics="x + w", law=None, **changes):
    system = ra.System({"x": dynamics}, noise={"w": law or ra.Discrete([-1, 1], [0.5, 0.5])})
    sets = {"safe": ra.Box(x=(1, 9)), "initial": ra.Box(x=3), "target": ra.Box(x=10)}
    return ra.Problem(system, **{"horizon": "inf", **sets, **changes})


def holds(simulation, truth):
    return simulation.interval[0] <= truth <= simulation.interval[1]


@pytest.mark.parametrize(
    ("name", "truth"),
    [("linear-stable", 0.907996), ("contraction-1", 0.830468), ("contraction-2", 0.033056)],
)
def test_the_interval_holds_the_worst_case_from_quadrature(name, truth):
    simulation = ra.simulate(name, confidence=0.999)
    assert holds(simulation, truth)
    assert simulation.interval[1] - simulation.interval[0] < 0.01


def test_the_interval_is_clopper_pearson():
    for successes in (0, 7, 50):
        expected = stats.binomtest(successes, 50).proportion_ci(0.95)
        assert clopper_pearson(successes, successes, 50, 0.95) == pytest.approx(tuple(expected))


def test_the_search_does_not_bias_the_estimate():
    problem = walk("w", ra.Uniform(0, 2), horizon=1, spec="safety", target=None)
    problem = problem.with_initial(ra.Box(x=(2, 8)))
    estimates = [ra.simulate(problem, runs=100, seed=seed).probability for seed in range(30)]
    assert np.mean(estimates) == pytest.approx(0.5, abs=0.03)


def test_gamblers_ruin():
    simulation = ra.simulate(walk(), runs=20_000)
    assert holds(simulation, 0.3)
    assert simulation.undecided < 5


def test_undecided_runs_widen_the_interval():
    cut = ra.simulate(walk(), runs=20_000, max_steps=10)
    assert holds(cut, 0.3)
    assert cut.probability < 0.1
    assert "undecided" in str(cut)
    staying = walk("0.5*x + 2", spec="safety", target=None)
    assert ra.simulate(staying, runs=100, max_steps=20).interval == (0, 1)


def test_slow_arrivals_are_waited_for():
    slow = walk("x + w", ra.Uniform(0, 0.01), target=ra.Box(x=(9, 10)))
    assert ra.simulate(slow, runs=200).probability == 1


def test_overflow_is_not_a_verdict():
    simulation = ra.simulate(walk("x^2", safe={}, horizon=20), runs=10)
    assert simulation.undecided == 10


def test_the_target_wins_and_step_zero_counts():
    assert ra.simulate(walk(avoid=ra.Box(x=10), initial=ra.Box(x=10)), runs=10).probability == 1
    sliver = walk(horizon=1, initial=ra.Box(x=(2, 4)), avoid=ra.Box(x=(3.14159, 3.1416)))
    sliver = ra.Problem.from_dict(sliver.to_dict() | {"dynamics": {"x": "10"}})
    assert ra.simulate(sliver, runs=10).probability == 0


def test_the_worst_state_of_a_disc_is_found():
    system = ra.System({"x": "0.6*x + 0.8*y + w", "y": "0"}, noise={"w": ra.Normal(std=1)})
    disc = ra.SemiAlgebraic("x^2 + y^2 <= 1")
    problem = ra.Problem(system, spec="safety", horizon=1, safe={"x": ("-inf", 1.5)}, initial=disc)
    simulation = ra.simulate(problem)
    assert simulation.initial_state == pytest.approx((0.6, 0.8), abs=0.1)
    assert holds(simulation, stats.norm.cdf(0.5))


def test_each_step_uses_its_own_policy():
    system = ra.System({"x": "2*x + u"}, inputs={"u": (0, 3)})
    sets = {"safe": {"x": (0, 9)}, "initial": {"x": 0}, "target": {"x": 5}}
    problem = ra.Problem(system, horizon=3, controller={"u": [1, 3, 0]}, **sets)
    paths = trajectories(problem, runs=2)
    assert paths.states[..., 0].tolist() == [[0, 1, 5]] * 2
    assert paths.outcomes.tolist() == [1, 1]
    assert ra.simulate(problem, runs=10, horizon=1).probability == 0


def test_runs_repeat_and_the_state_can_be_given_back():
    first = ra.simulate("room-2d", runs=2000, seed=3)
    assert first == ra.simulate("room-2d", runs=2000, seed=3)
    state = json.loads(json.dumps(first.to_dict()))["initial_state"]
    assert first == ra.simulate("room-2d", runs=2000, seed=3, initial_state=state)


@pytest.mark.parametrize(
    "option",
    [{"runs": 0}, {"runs": 1.5}, {"seed": -1}, {"confidence": 99}, {"max_steps": 5}]
    + [{"initial_state": state} for state in ([1, 2, 3], {"x1": 1}, "origin")],
)
def test_bad_options(option):
    with pytest.raises(ra.InputError, match=next(iter(option))):
        ra.simulate("room-2d", **option)
