"""`synthesize` against known optima, simulation and its own promises."""

import json
from itertools import count, product

import numpy as np
import pytest
from scipy.stats import norm

import reachavoid as ra
from reachavoid.cli import main
from reachavoid.synthesis import dual_ascent
from tests import simulated


def changed(name, **changes):
    """A bundled problem without its controller, and with other entries."""
    table = {key: value for key, value in ra.load(name).to_dict().items() if key != "controller"}
    return ra.Problem.from_dict(table | changes)


def assert_agrees_with_simulation(result):
    assert result.inputs_proved
    simulated.assert_agrees_with_simulation(result)


def has_note(result, text):
    return any(text in note for note in result.notes)


@pytest.mark.parametrize(
    ("name", "template", "least"),
    [
        ("linear-stable", "linear", 0.972),
        ("linear-unstable", "linear", 0.998),
        ("contraction-1", "linear", 0.995),
        ("contraction-2", "linear", 0.68),
        ("contraction-2", "affine", 0.84),
        ("car-park", "affine", 0.92),
    ],
)
def test_bundled_problems(name, template, least):
    result = ra.synthesize(name, template=template)
    assert result.method == "piecewise"
    assert result.initial_bound == ra.verify(name).lower_bound
    assert result.lower_bound >= least
    assert result.lower_bound == ra.verify(result.problem).lower_bound
    assert result.controller.degree <= 1
    assert template == "affine" or not result.controller.offset.any()
    assert has_note(result, "the optimum is local")
    assert_agrees_with_simulation(result)


def one_step(inputs, **changes):
    return ra.Problem.from_dict(
        {
            "horizon": 1,
            "dynamics": {"x": "x + u + w", "y": "y + v + z"},
            "noise": {"w": {"kind": "normal", "std": 0.3}, "z": {"kind": "normal", "std": 0.3}},
            "inputs": inputs,
            "sets": {
                "safe": {"x": [-1, 3], "y": [-1, 3]},
                "initial": {"x": [0, 0], "y": [0, 0]},
                "target": {"x": [1, 3], "y": [1, 3]},
            },
        }
        | changes
    )


@pytest.mark.parametrize(
    ("inputs", "best"),
    [
        ({"u": [-1, 1.2], "v": [-1, 1.2]}, 1.2),
        ({"u": ["-inf", "inf"], "v": [0, 1e9]}, 2),
        ({"u": [1.2, 1.2], "v": [-1, 1.2]}, 1.2),
        ({"where": ["u^2 + v^2 <= 2.88"]}, 1.2),
        ({"where": ["u^2 + v^2 <= 2.88", "u^2 + v^2 >= 1"]}, 1.2),
        ({"u": [0, 3], "v": [0, 3], "where": ["u + v <= 2.4"]}, 1.2),
    ],
)
def test_one_step_optimum_in_closed_form(inputs, best):
    result = ra.synthesize(one_step(inputs), tolerance=1e-5)
    optimum = (norm.cdf(3, best, 0.3) - norm.cdf(1, best, 0.3)) ** 2
    assert optimum - 0.01 <= result.lower_bound <= optimum
    assert result.inputs_proved
    assert result.initial_bound is None


def test_richer_templates_do_no_worse_and_stay_admissible():
    problem = ra.load("contraction-2").with_horizon(6)
    affine = ra.synthesize(problem)
    varying = ra.synthesize(problem, time_varying_controller=True)
    quadratic = ra.synthesize(problem, template="polynomial")
    assert varying.controller.gains.shape == (6, 2, 2)
    assert quadratic.controller.degree == 2
    assert min(varying.lower_bound, quadratic.lower_bound) > affine.lower_bound
    states = np.array(list(product(np.linspace(0.2, 2, 91), np.linspace(-0.5, 0.5, 51))))
    inputs = [quadratic.controller(states), *(varying.controller(states, k) for k in range(6))]
    assert np.abs(inputs).max() <= 0.25 + 1e-12
    assert_agrees_with_simulation(varying)


def test_units_do_not_matter():
    scaled = changed(
        "linear-stable",
        dynamics={"x": "0.75*x + 1e6*(u - 5) + w + 25000"},
        noise={"w": {"kind": "normal", "std": 100}},
        inputs={"u": [4.99975, 5.00025]},
        sets={
            "safe": {"x": [101000, 103000]},
            "initial": {"x": [101800, 101900]},
            "target": {"x": [100700, 101000]},
        },
    )
    expected = ra.synthesize("linear-stable").lower_bound
    assert ra.synthesize(scaled).lower_bound == pytest.approx(expected, abs=1e-3)


def test_finds_a_way_round_an_obstacle_from_a_bound_of_zero():
    sets = {
        "safe": {"x": [0, 6], "y": [-3, 3]},
        "initial": {"x": [0.9, 1], "y": [-0.1, 0.1]},
        "target": {"x": [4.5, 6], "y": [-1, 1]},
        "avoid": {"x": [2, 3.5], "y": [-0.6, 0.6]},
    }
    noise = {name: {"kind": "normal", "std": 0.15} for name in "wz"}
    still = {"u": "0", "v": "0"}
    inputs = {"u": [-1, 1], "v": [-1.5, 1.5]}
    result = ra.synthesize(one_step(inputs, horizon=8, sets=sets, noise=noise, controller=still))
    assert result.initial_bound < 1e-6
    assert result.lower_bound > 0.95
    assert_agrees_with_simulation(result)


def test_bounded_inputs_ignore_a_free_state():
    sets = {"safe": {"x": [-1, 1]}, "initial": {"x": [0, 0.1], "y": [0, 0]}}
    dynamics = {"x": "1.2*x + 0.05*y + u + w", "y": "0.5*y + z"}
    problem = one_step({"u": [-1, 1]}, spec="safety", horizon=5, sets=sets, dynamics=dynamics)
    result = ra.synthesize(problem)
    assert result.controller.gains[0] == pytest.approx([1, 0], abs=0.01)
    assert result.controller.gains[0, 1] == 0
    assert has_note(result, "do not depend on y")


def test_sos_climbs_above_its_start_in_few_solves(monkeypatch):
    bounds, attempt = [], dual_ascent.attempt

    def counted(*arguments):
        solved = attempt(*arguments)
        bounds.append(solved.bound)
        return solved

    monkeypatch.setattr(dual_ascent, "attempt", counted)
    result = ra.synthesize("linear-unstable", template="linear", method="sos", degree=10)
    assert len(bounds) < 30
    assert result.lower_bound == max(bounds) > bounds[0]
    assert result.lower_bound >= 0.94
    assert result.lower_bound == ra.verify(result.problem, method="sos", degree=10).lower_bound
    assert_agrees_with_simulation(result)


def test_sos_with_multiplicative_noise_and_an_infinite_horizon():
    noise = {"w": {"kind": "uniform", "low": -0.1, "high": 0.1}}
    dynamics = {"x": "x + 0.5*u*x + w*x"}
    problem = changed("linear-stable", horizon="inf", dynamics=dynamics, noise=noise)
    result = ra.synthesize(problem, certificate="time-invariant", degree=6)
    assert (result.method, result.kind) == ("sos", "time-invariant")
    assert result.lower_bound > 0.9
    assert_agrees_with_simulation(result)


def test_sos_with_no_degree_agrees_with_verify():
    options = {"method": "sos", "threshold": 0.9}
    result = ra.synthesize(changed("linear-stable", horizon=4), **options)
    assert result.verdict == "proved"
    assert result.lower_bound == ra.verify(result.problem, **options).lower_bound


def test_keeps_a_better_controller_from_outside_the_template():
    problem = ra.synthesize("linear-stable").problem
    result = ra.synthesize(problem, template="linear")
    assert result.controller == problem.controller
    assert result.lower_bound == result.initial_bound
    assert has_note(result, "own controller is kept")


@pytest.mark.parametrize(
    ("controller", "horizon", "note"),
    [("-x", None, "leaves its input range"), (["0"] * 10, 12, "fewer steps")],
)
def test_an_unusable_controller_is_a_note(controller, horizon, note):
    problem = ra.load("linear-stable").with_controller({"u": controller})
    result = ra.synthesize(problem, template="linear", horizon=horizon)
    assert result.initial_bound is None
    assert result.lower_bound > 0.97
    assert has_note(result, note)


def test_runs_are_repeatable():
    first, second = (ra.synthesize("linear-stable") for _ in range(2))
    assert (first.controller, first.lower_bound) == (second.controller, second.lower_bound)


@pytest.mark.parametrize(
    ("options", "at"),
    [({}, "simulating"), ({}, "adjoint"), ({"method": "sos", "degree": 4}, "checking")],
)
def test_ctrl_c_returns_the_best_checked_pair(options, at):
    calls = count()

    def interrupt(message):
        if "best bound" in message and at in message and next(calls) == 1:
            raise KeyboardInterrupt

    result = ra.synthesize("linear-stable", progress=interrupt, **options)
    assert result.status == "interrupted"
    assert result.lower_bound >= result.initial_bound > 0
    assert ra.check(result.certificate).lower_bound >= result.lower_bound


@pytest.mark.parametrize("options", [{}, {"method": "sos", "degree": 4}, {"method": "sos"}])
def test_no_time_still_gives_an_admissible_checked_pair(options):
    result = ra.synthesize(changed("linear-stable"), time_limit=1e-6, **options)
    assert result.status == "time-limit"
    assert ra.check(result.certificate).inputs_proved


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        ("two-tanks", {}, "no inputs"),
        ("car-park", {"time_varying_controller": True}, "finite horizon"),
        ("linear-stable", {"template": "afine"}, "did you mean affine"),
        ("linear-stable", {"template": "linear", "controller_degree": 2}, "only to --template"),
        ("linear-stable", {"controller_degree": 0}, "at least 1"),
        ("aircraft", {"controller_degree": 12}, "too many coefficients"),
        ("linear-stable", {"time_varying_controller": "yes"}, "True or False"),
        ("linear-stable", {"method": "as-published"}, "certified bound"),
        (changed("linear-stable"), {"method": "sos", "tolerance": 0.1}, "cannot use --tolerance"),
        (one_step({"u": [1, 2], "v": [1, 2]}), {"template": "linear"}, "try --template affine"),
    ],
)
def test_bad_requests(problem, options, message):
    with pytest.raises(ra.InputError, match=message):
        ra.synthesize(problem, **options)


def test_command_writes_a_problem_and_a_certificate_that_agree(tmp_path, capsys):
    written, proof = str(tmp_path / "tuned.toml"), str(tmp_path / "proof.json")
    printed = []
    for words in (
        [
            "synthesize",
            "linear-stable",
            "--horizon",
            "6",
            "--write-problem",
            written,
            "--out",
            proof,
        ],
        ["verify", written],
        ["check", proof],
    ):
        assert main([*words, "--json"]) == 0
        printed.append(json.loads(capsys.readouterr().out))
    found, verified, checked = printed
    assert found["initial_bound"] < found["lower_bound"] == verified["lower_bound"]
    assert checked["lower_bound"] >= found["lower_bound"]
    assert checked["inputs_proved"]
    assert (verified["horizon"], verified["controller"]) == (6, found["controller"])


def test_command_refuses_bad_paths_before_the_search(tmp_path, capsys):
    same, missing = str(tmp_path / "a"), str(tmp_path / "missing" / "a")
    assert main(["synthesize", "linear-stable", "--write-problem", same, "--out", same]) == 2
    assert main(["synthesize", "linear-stable", "--write-problem", missing]) == 2
    assert capsys.readouterr().out == ""
    assert not list(tmp_path.iterdir())
