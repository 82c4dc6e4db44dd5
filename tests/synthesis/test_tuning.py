"""Tuned controllers against optima that are known in closed form."""

import json

import numpy as np
import pytest
from scipy.stats import norm

import reachavoid as ra
from reachavoid.cli import main
from reachavoid.synthesis.behaviour import Behaviour
from reachavoid.synthesis.tuning.family import Family

QUICK = {"method": "statistical", "tolerance": 0.1}


def step(law="clip(push, -2, 2)", system=(), **changes):
    """One step from 0 must end in [0.5, 1.5]. The probability is best at u = 1."""
    tables = {"noise": {"w": {"kind": "normal", "std": "s"}}, "inputs": {"u": [-2, 2]}}
    tables |= {
        "dynamics": {"x": "x + u + w"},
        "parameters": {"push": 0, "s": 0.15, "twice": "2*push"},
    }
    sets = {"safe": {"x": [-3, 3]}, "initial": {"x": 0}, "target": {"x": [0.5, 1.5]}}
    rest = {"spec": "terminal", "horizon": 1, "controller": law and {"u": law}} | sets | changes
    return ra.Problem(ra.System(**tables | dict(system)), **rest)


def test_the_command_tunes_through_a_derived_parameter(tmp_path, capsys):
    step("twice").save(path := tmp_path / "step.toml")
    assert (
        main(["synthesize", str(path), "--tune", "push=-1:1", "--threshold", "0.998", "--json"])
        == 0
    )
    printed = json.loads(capsys.readouterr().out)
    push = printed["parameters"]["push"]
    assert push == pytest.approx(0.5, abs=0.02)
    assert printed["controller"] == {"u": "twice"}
    assert printed["lower_bound"] <= 1 - 2 * norm.sf(0.5 / 0.15)
    assert printed["effort"] == pytest.approx(push**2)


def test_the_gentlest_input_just_meets_the_threshold():
    result = ra.synthesize(step(), tune={"push": (0, 2)}, threshold=0.9, minimize="effort")
    least = 0.5 + 0.15 * norm.ppf(0.9)
    assert result.verdict == "proved"
    assert least <= result.parameters["push"] <= least + 0.03


def test_a_threshold_out_of_reach_gives_the_safest():
    result = ra.synthesize(step(), tune={"push": (0, 2)}, risk=1e-6, minimize="effort")
    assert result.verdict == "refuted"
    assert result.parameters["push"] == pytest.approx(1, abs=0.04)


def test_an_unclipped_controller_is_kept_within_its_range():
    result = ra.synthesize(step("push*(1 - x)"), tune={"push": (0, 2)}, tolerance=0.01)
    assert result.inputs_proved
    assert 0.48 <= result.parameters["push"] <= 0.5  # At x = -3 it gives 4 push.


def test_a_parameter_of_a_noise_law_is_simulated_too():
    family = Family(step("1"), ["s"])
    found = family.trials(
        np.array([[0.25], [0.5], [-1]]), [0], family.normal(np.random.default_rng(0), 4000)
    )
    assert norm.cdf(found.reliability[:, 0]) == pytest.approx([0.9545, 0.6827, 0], abs=0.025)


def test_a_template_reads_a_noisy_sensor():
    noise = {"w": ra.Normal(std=0.1), "n": ra.Normal(std=0.5)}
    tables = {"noise": noise, "sensors": {"y": "x + n"}, "parameters": {"x0": ra.Normal(std=0.5)}}
    result = ra.synthesize(step(None, tables, initial={"x": "x0"}), **QUICK)
    low, high = result.controller([[0.0], [1.0]])[:, 0]
    assert (low, high - low) == pytest.approx((1, -0.5), abs=0.1)  # Kalman's gain
    assert not result.certified


def test_a_missions_template_turns_round():
    regions = {"a": {"x": [0.7, 1.3]}, "b": {"x": [-1.3, -0.7]}}
    tables = {"inputs": {"u": [-1, 1]}, "parameters": {"s": 0.05}}
    problem = step(None, tables, spec="F (a & F b)", horizon=4, target=None, regions=regions)
    result = ra.synthesize(problem, **QUICK)
    assert "mission" in result.controller.expressions["u"]
    assert result.statistical.lower_bound > 0.88


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"tune": {"psuh": (0, 1)}}, "push"),
        ({"tune": {"push": (1, 0)}}, "empty"),
        ({"tune": {"twice": (0, 1)}}, "nothing in the problem uses twice"),
        ({"tune": {"push": (0, 1)}, "template": "affine"}, "takes no template"),
        ({"minimize": "effort"}, "needs the --threshold"),
        ({"minimize": "time", "risk": 0.1}, "effort"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises(ra.InputError, match=message):
        ra.synthesize(step(), **keywords)


@pytest.mark.parametrize(
    ("law", "changes", "warning"),
    [
        ("clip(0.3*(1 - x), -2, 2)", {}, None),
        ("0.05", {}, "do not stay in the target"),
        ("clip(1.4*(1 - x), -2, 2)", {}, "delay"),  # z^2 - z + 1.4 has no stable root.
        ("clip(0.8*(1 - x), -2, 2)", {"dynamics": {"x": "x + delay(u, 1) + w"}}, "delay"),
    ],
)
def test_warnings(law, changes, warning):
    problem = step(law, {"parameters": {"s": 0.02}} | changes, horizon=20)
    found = Behaviour(problem).warnings()
    assert [warning in text for text in found] == [True] * bool(warning)


def test_instability_under_delay_is_seen_where_runs_still_arrive():
    problem = step(
        "clip(1.4*(1 - x), -2, 2)", {"parameters": {"s": 0.02}}, spec="reach-avoid", horizon=20
    )
    assert ["unstable" in text for text in Behaviour(problem).warnings()] == [True]


def test_the_effort_counts_only_the_steps_that_are_taken():
    problem = step("if(x < 0.4, 1, 2)", {"parameters": {"s": 0.01}}, spec="reach-avoid", horizon=5)
    assert Behaviour(problem).effort == pytest.approx(0.25)
