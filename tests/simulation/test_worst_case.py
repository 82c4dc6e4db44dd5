"""Simulation against adversaries, compared with dynamic programming, and the length of runs."""

import numpy as np
import pytest
from scipy.stats import norm

import reachavoid as ra
from reachavoid.simulation.estimate import trajectories


def scalar(dynamics, sets, **rest):
    table = {"horizon": 10, "noise": {"w": {"kind": "normal", "std": 0.2}}}
    spec = "reach-avoid" if "target" in sets else "safety"
    sets = {"safe": {"x": [-1, 1]}, "initial": {"x": 0}} | sets
    return ra.Problem.from_dict(
        table | {"spec": spec, "dynamics": {"x": dynamics}, "sets": sets} | rest
    )


def worst_by_recursion(problem, mean, pushes, target=(2, 2)):
    """From x = 0, on cells of width 0.005."""
    edges = np.linspace(-1, 1, 401)
    x = (edges[1:] + edges[:-1]) / 2
    kernels = [np.diff(norm.cdf(edges, mean(x, d)[:, None], 0.2)) for d in pushes]
    inside = (target[0] < x) & (x < target[1])
    value = np.ones(len(x)) if problem.spec == "safety" else 1.0 * inside
    for _ in range(problem.horizon):
        value = np.min([kernel @ value for kernel in kernels], axis=0)
        value[inside & (problem.spec == "reach-avoid")] = 1
    return np.interp(0, x, value)


@pytest.mark.parametrize(
    ("spec", "target", "gain"),
    [
        ("safety", None, 0.9),
        ("safety", None, -0.9),
        ("reach-avoid", (0.3, 0.6), 0.9),
        ("terminal", (-0.4, 0.4), 0.7),
    ],
)
def test_the_adversary_comes_close_to_the_worst(spec, target, gain):
    sets = {"target": {"x": list(target)}} if target else {}
    problem = scalar(f"{gain}*x + d + w", sets, spec=spec, disturbances={"d": [-0.08, 0.08]})
    truth = worst_by_recursion(
        problem, lambda x, d: gain * x + d, (-0.08, 0, 0.08), target or (2, 2)
    )
    simulation = ra.simulate(problem, runs=20_000, confidence=0.9999)
    assert truth <= simulation.interval[1]
    assert simulation.probability <= truth + 0.015
    assert simulation.adversary in str(simulation)


def test_an_interval_parameter_is_constant_and_may_be_worst_inside_its_range():
    problem = scalar("0.9*exp(-20*(a - 0.37)^2) + w", {}, horizon=1, parameters={"a": [0, 1]})
    simulation = ra.simulate(problem, runs=20_000)
    assert simulation.probability == pytest.approx(norm.cdf(0.5), abs=0.025)
    assert float(simulation.adversary.split()[2]) == pytest.approx(0.37, abs=0.03)


def test_paths_meet_the_adversary():
    problem = scalar(
        "a*x + d",
        {"initial": {"x": 0.1}},
        noise={},
        horizon=4,
        parameters={"a": [-1, -0.5]},
        disturbances={"d": [-0.25, 0.25]},
    )
    paths = trajectories(problem, runs=2)
    assert paths.outcomes.tolist() == [-1, -1]
    assert np.abs(paths.states[0, :, 0]) == pytest.approx([0.1, 0.35, 0.6, 0.85, 1.1], abs=0.05)
    assert paths.adversary.startswith("d chosen at each step")


def test_a_controller_that_waits_is_reported():
    def waiting(u):
        sets = {"safe": {"x": [-5, 5]}, "target": {"x": [0.45, 5]}}
        inputs = {"inputs": {"u": [0, 1]}, "controller": {"u": u}}
        return ra.simulate(scalar("u + w", sets, horizon="inf", **inputs), runs=4000)

    slow, chance = waiting("0"), norm.sf(0.45, 0, 0.2)
    assert slow.duration.mean == pytest.approx(1 / chance, rel=0.05)
    assert slow.duration.percentile_95 == pytest.approx(np.log(20) / chance, rel=0.1)
    assert slow.to_dict()["duration"]["waits"]
    assert "wins by waiting" in str(slow)
    assert "wins by waiting" not in str(waiting("0.5"))
    assert ra.simulate("linear-stable", runs=10).duration is None
