"""Clipped controllers, and synthesis on models that are not polynomial, against closed forms."""

import pytest
from scipy.stats import norm

import reachavoid as ra
from reachavoid.synthesis import best_so_far, starts


@pytest.fixture(autouse=True)
def fewer_runs(monkeypatch):
    monkeypatch.setattr(starts, "POLISH_RUNS", 4000)


def line(dynamics, inputs, **changes):
    """Stay within [-1, 1], or end there, from anywhere near the middle."""
    table = {
        "spec": "safety",
        "horizon": 1,
        "time": "t",
        "dynamics": {"x": dynamics},
        "noise": {"w": {"kind": "normal", "std": 0.5}},
        "inputs": {"u": inputs},
        "sets": {"safe": {"x": [-1, 1]}, "initial": {"x": [-0.3, 0.3]}},
    }
    return ra.Problem.from_dict(table | changes)


def within(mean):
    return norm.cdf(1, mean, 0.5) - norm.cdf(-1, mean, 0.5)


def assert_reaches(result, best):
    assert best - 0.006 <= result.lower_bound <= best
    assert result.inputs_proved


def test_a_clip_frees_the_gain_from_the_size_of_the_safe_set():
    problem = line("2*x + u + w", [-0.4, 0.4])
    result = ra.synthesize(problem, template="clipped")
    assert_reaches(result, within(0.2))
    assert result.controller([[-1.0], [1.0]]).tolist() == [[0.4], [-0.4]]
    assert result.lower_bound == ra.verify(result.problem).lower_bound
    assert ra.synthesize(problem).upper_bound < result.lower_bound - 0.05


@pytest.mark.parametrize("template", ["affine", "polynomial", "clipped"])
def test_functions_and_a_disturbance(template):
    problem = line("0.5 + tanh(u) + d + w", [-1, "inf"], disturbances={"d": [0, 0.4]})
    assert_reaches(ra.synthesize(problem, template=template), within(0.2))


def test_gains_for_each_step_under_a_disturbance():
    problem = line("x + u + d + w", [-2, 2], horizon=2, disturbances={"d": [-0.1, 0.1]})
    result = ra.synthesize(problem, template="clipped", time_varying_controller=True)
    assert_reaches(result, within(0.1) ** 2)
    assert not any("passed over" in note for note in result.notes)


def test_a_terminal_target_with_dynamics_and_sets_that_change():
    sets = {
        "safe": {"where": ["abs(x - 2*t) <= 1 + 4*t"]},
        "initial": {"x": 0},
        "target": {"x": [2, 4]},
    }
    problem = line("x + (2*t - 1)*u + w", [-3, 3], spec="terminal", horizon=2, sets=sets)
    result = ra.synthesize(problem, template="clipped", time_varying_controller=True)
    assert result.controller.steps == 2
    assert_reaches(result, within(0))


def test_each_step_keeps_its_inputs_in_range_on_its_own_safe_set():
    """Cancelling the state is admissible at each step, though not on the whole tube."""
    sets = {"safe": {"where": ["abs(x - 3*t) <= 1"]}, "initial": {"x": 0}}
    problem = line("x + 3 + sin(t*x)/1000 + u + w", [-1, 1], horizon=3, sets=sets)
    result = ra.synthesize(problem, time_varying_controller=True, method="mesh")
    assert result.lower_bound == pytest.approx(within(0) ** 3, abs=0.01)
    assert result.inputs_proved


def test_a_controller_that_the_method_cannot_prove_is_a_guess():
    problem = ra.load("linear-stable").with_controller({"u": "clip(-x, -0.25, 0.25)"})
    result = ra.synthesize(problem, method="sos", degree=2)
    assert result.initial_bound is None
    assert any("only as a guess" in note for note in result.notes)


def test_a_proof_that_was_short_of_time_is_repeated(monkeypatch):
    """With no share, each proof on the way stops at its first answer."""
    monkeypatch.setattr(best_so_far, "PROOF_SHARE", 1e-9)
    problem = line("sin(3*x) + u + w", [-0.1, 0.1], horizon=3, controller={"u": "0"})
    options = {"method": "mesh", "tolerance": 1e-4, "time_limit": 600}
    result = ra.synthesize(problem, **options)
    assert result.status == "optimal"
    assert result.lower_bound == ra.verify(result.problem, **options).lower_bound


def test_a_controller_that_cannot_be_beaten_gets_the_whole_limit(monkeypatch):
    limits, solve = [], best_so_far.solve

    def watched(problem, options, run, **rest):
        limits.append(run.time_limit)
        return solve(problem, options, run, **rest)

    monkeypatch.setattr(best_so_far, "solve", watched)
    problem = line("x + u + w/3", [-1, 1], controller={"u": "-0.5*x"})
    ra.synthesize(problem, time_limit=600)
    assert limits[0] == 600


def test_waiting_is_reported():
    sets = {"safe": {"x": [-4, 4]}, "initial": {"x": 0}, "target": {"x": [1.2, 4]}}
    result = ra.synthesize(line("u + w", [-1, 0], spec="reach-avoid", horizon="inf", sets=sets))
    (note,) = (note for note in result.notes if "steps on average" in note)
    assert float(note.split()[5]) == pytest.approx(1 / norm.sf(1.2, 0, 0.5), rel=0.15)
    assert any("wins by waiting" in note for note in result.notes)


@pytest.mark.parametrize(
    ("inputs", "options", "message"),
    [
        ({"u": {"values": [0, 1]}}, {}, "finite set"),
        ({"where": ["u^2 + v^2 <= 1"]}, {}, "ranges alone"),
        ({"u": [-1, 1]}, {"method": "sos"}, "not polynomial"),
    ],
)
def test_what_a_clip_cannot_do_is_refused(inputs, options, message):
    dynamics = "x + u + w" + " + v" * ("where" in inputs)
    problem = ra.Problem.from_dict(
        line("x + u + w", [0, 1]).to_dict() | {"inputs": inputs, "dynamics": {"x": dynamics}}
    )
    with pytest.raises(ra.InputError, match=message):
        ra.synthesize(problem, template="clipped", **options)
