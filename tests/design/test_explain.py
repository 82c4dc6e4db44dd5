"""Risks, causes and likeliest failures against closed forms."""

import json
import math

import numpy as np
import pytest
from scipy.stats import binom, norm

import reachavoid as ra
from reachavoid.cli import main
from reachavoid.plotting.paths import simulated
from reachavoid.simulation.clearance import Clearance
from reachavoid.simulation.recorder import Recorder
from reachavoid.simulation.runs import FAILED, Simulator


def walk(law, steps, ends, **changes):
    """The sum of so many draws must end between the ends."""
    sets = {"safe": {"x": [-99, 99]}, "initial": {"x": 0}, "target": {"x": ends}}
    system = ra.System({"x": "x + w"}, {"w": law})
    return ra.Problem(system, **{"spec": "terminal", "horizon": steps} | sets | changes)


@pytest.mark.parametrize(
    ("problem", "truth"),
    [
        (walk(ra.Normal(std=1), 4, [-2, 2]), 2 * norm.sf(1)),
        (walk(ra.Normal(std=1), 4, [-99, 12], initial={"x": [-1, 1]}), norm.sf(5.5)),
        (walk(ra.Uniform(0, 1), 8, [-99, 7.5]), 0.5**8 / math.factorial(8)),
        (walk(ra.Discrete([0, 1], [0.8, 0.2]), 8, [-99, 6.5]), binom.sf(6, 8, 0.2)),
    ],
    ids=["common", "worst-start", "uniform", "discrete"],
)
def test_the_risk_is_within_its_error(problem, truth):
    found = ra.explain(problem, tolerance=0.08)
    assert found.risk_relative_error <= 0.08
    assert found.risk == pytest.approx(truth, rel=4 * found.risk_relative_error)


def test_a_start_that_matters_little_is_still_the_worst():
    system = ra.System({"x": "0.5*x + w"}, {"w": ra.Normal(std=1)})
    sets = {"safe": {"x": [-99, 99]}, "initial": {"x": [0, 1]}, "target": {"x": [-99, 6]}}
    found = ra.explain(ra.Problem(system, spec="terminal", horizon=6, **sets), tolerance=0.1)
    assert found.initial_state == {"x": 1}


def test_causes_and_the_likeliest_failure():
    found = ra.explain(walk(ra.Normal(std=1), 4, [-12.4, 12]))
    above, below = norm.sf(6), norm.sf(6.2)
    assert found.risk == pytest.approx(above + below, rel=0.08)
    assert [own.cause.split(" as ")[1] for own in found.causes] == [
        "x is above 12",
        "x is below -12.4",
    ]
    assert found.causes[0].share == pytest.approx(above / (above + below), abs=0.04)
    assert found.likeliest_failure["noise"]["w"] == pytest.approx([3] * 4, abs=0.05)
    assert found.likeliest_failure["states"]["x"] == pytest.approx([0, 3, 6, 9, 12], abs=0.1)


def test_a_random_parameter_is_named_and_steps_are_the_users():
    system = ra.System(
        {"x": "x + drift + w"}, {"w": ra.Normal(std=0.001)}, parameters={"drift": ra.Normal(std=1)}
    )
    safe = {"where": "x^3 <= 12^3"}
    found = ra.explain(ra.Problem(system, spec="safety", horizon=3, safe=safe, initial={"x": 0}))
    assert found.risk == pytest.approx(norm.sf(4), rel=0.08)
    assert found.causes == (
        ("leaves the safe set as x^3 <= 12^3 is broken", pytest.approx(1), 3, 3),
    )
    assert [(own.noise, own.direction) for own in found.drivers] == [("drift", "high")]
    assert len(found.likeliest_failure["states"]["x"]) == 4


def test_a_mission_says_what_was_left_to_do():
    regions = {"a": {"x": [0.5, 1.5]}, "b": {"x": [2.7, 9]}}
    problem = walk(
        ra.Normal(mean=1, std=0.05), 3, None, spec="F (a & F b)", target=None, regions=regions
    )
    found = ra.explain(problem)
    assert found.risk == pytest.approx(norm.sf(0.3 / 0.05 / 3**0.5), rel=0.08)
    assert found.causes[0].cause == "runs out of time, with F b left to do"


def test_no_failure_is_not_called_a_bound():
    found = ra.explain(walk(ra.Uniform(0, 1), 2, [-1, 3]))
    assert (found.risk, found.risk_relative_error, found.likeliest_failure) == (0, None, None)
    assert "not a bound" in found.summary()


@pytest.mark.parametrize(
    "spec", ["F G[0,2] a", "!a U[1,4] b", "G (a -> F[0,2] b)", "X b | !(!b U a)", "F a & G !b"]
)
def test_the_clearance_has_the_sign_of_the_automatons_verdict(spec):
    regions = {"a": {"x": [0, 1.5]}, "b": [{"x": [-9, -0.5]}, {"x": [1, 9]}]}
    problem = walk(
        ra.Normal(std=0.7), 6, None, spec=spec, target=None, regions=regions, initial={"x": -0.2}
    )
    recorder, clearance = Recorder(problem.model), Clearance(problem)
    normal, start = (
        recorder.normal(np.random.default_rng(0), 300),
        problem.lowered.whole_states([[-0.2]]),
    )
    values = clearance(recorder.record(start, normal, clearance.places), 1)[0]
    outcomes = Simulator(problem.model).run(start, normal.transpose(2, 0, 1).astype(float)).outcomes
    assert 0 < np.sum(outcomes == FAILED) < 300
    assert ((values < 0) == (outcomes == FAILED)).all()
    assert np.abs(values).min() > 1e-8  # None had its sign corrected.


def test_the_command_prints_json_and_draws(tmp_path, capsys):
    walk(ra.Normal(std=1), 4, [-2, 2]).save(path := tmp_path / "walk.toml")
    assert main(["explain", str(path), "--json", "--out", str(tmp_path / "walk.svg")]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert not printed["certified"]
    assert "lower_bound" not in printed
    assert sum(own["share"] for own in printed["causes"]) == pytest.approx(1)
    assert "likeliest failure" in (tmp_path / "walk.svg").read_text()


def test_plots_of_a_small_risk_show_failing_runs():
    _, runs = simulated(walk(ra.Normal(std=1), 4, [-99, 6]), 20, 0)
    assert (runs.outcomes == FAILED).tolist() == [False] * 20 + [True] * 3
    assert (runs["x"][20:, -1] > 6).all()
