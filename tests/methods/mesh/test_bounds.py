"""The mesh method as users meet it, against closed forms and published values."""

import json
import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import reachavoid as ra

NORMAL = {"kind": "normal", "std": 0.3}


def problem(dynamics, noise, horizon, spec="reach-avoid", **sets):
    table = {"dynamics": dynamics, "noise": noise, "horizon": horizon, "spec": spec}
    return ra.Problem.from_dict({**table, "sets": sets, "time": "t"})


def encloses(given, truth, tolerance, error=0.0):
    result = ra.verify(given, method="mesh", tolerance=tolerance)
    assert result.lower_bound - error <= truth <= result.upper_bound + error
    assert result.upper_bound - result.lower_bound <= tolerance
    return result


@pytest.mark.parametrize(
    ("name", "truth"),
    [("upright-pendulum", 0.9431), ("switched", 0.7970), ("pendulum", 1.0), ("robot-2d", 0.9585)],
)
def test_published_values(name, truth):
    assert encloses(name, truth, 0.02, error=0.002).inputs_proved


@pytest.mark.parametrize(("step", "low", "truth"), [(1, -1, 1 / 2), (0.1, -0.5, 6 / 8)])
def test_a_walk_on_a_lattice_is_followed_exactly(step, low, truth):
    noise = {"w": {"kind": "discrete", "values": [-step, step], "probabilities": [0.5, 0.5]}}
    sets = {"safe": {"x": [low, step]}, "initial": {"x": 0}, "target": {"x": [2 * step, 9]}}
    encloses(problem({"x": "x + w"}, noise, "inf", **sets), truth, 1e-4)


def test_a_mode_that_switches_on_a_uniform_draw():
    dynamics = {"x": "if(m <= 0, 0, 0.8) + w", "m": "if(r <= 0.2, 1 - m, m)"}
    noise = {"w": NORMAL, "r": {"kind": "uniform", "low": 0, "high": 1}}
    sets = {"safe": {"x": [-1, 1]}, "initial": {"x": 0, "m": 0}}
    stay = np.diag(np.diff(stats.norm.cdf([[-1, 1], [-1.8, 0.2]], scale=0.3))[:, 0])
    truth = np.linalg.matrix_power(stay @ [[0.8, 0.2], [0.2, 0.8]], 5)[0].sum()
    encloses(problem(dynamics, noise, 5, "safety", **sets), truth, 1e-3)


def test_a_state_that_is_clipped_to_a_face_stays_safe():
    sets = {"safe": {"x": [-0.7, 0.7]}, "initial": {"x": [0.6, 0.7]}}
    encloses(problem({"x": "clip(x + w, -0.7, 0.7)"}, {"w": NORMAL}, 9, "safety", **sets), 1, 1e-6)


def test_the_terminal_target_counts_at_the_last_step_alone():
    sets = {"safe": {"x": [-9, 9]}, "initial": {"x": 0}, "target": {"where": "x^2 <= 0.25"}}
    truth = 2 * stats.norm.cdf(0.5 / 0.6) - 1
    encloses(problem({"x": "x + w"}, {"w": NORMAL}, 4, "terminal", **sets), truth, 1e-3)


def test_a_safe_set_that_moves():
    sets = {"safe": {"where": "abs(x - sin(t)) <= 0.6"}, "initial": {"x": 0}}
    moving = problem({"x": "sin(t + 1) + w"}, {"w": NORMAL}, 6, "safety", **sets)
    encloses(moving, (2 * stats.norm.cdf(2) - 1) ** 6, 1e-4)


def test_noise_that_multiplies():
    sets = {"safe": {"x": [0, 2]}, "initial": {"x": [1, 1.2]}}
    growth = problem({"x": "x*exp(w)"}, {"w": NORMAL}, 2, "safety", **sets)
    room, law = math.log(2 / 1.2), stats.norm(scale=0.3)
    truth = integrate.quad(lambda w: law.pdf(w) * law.cdf(room - w), -3, room)[0]
    assert encloses(growth, truth, 5e-3).witness == {"x": 1.2}


@pytest.mark.parametrize(("spec", "truth"), [("safety", 1), ("reach-avoid", 0)])
def test_runs_that_never_end(spec, truth):
    sets = {"safe": {"x": [-1, 1]}, "initial": {"x": [0, 0.1]}}
    sets |= {"target": {"x": [0.9, 1]}} if spec == "reach-avoid" else {}
    noise = {"w": {"kind": "uniform", "low": -0.2, "high": 0.2}}
    encloses(problem({"x": "0.5*sin(x) + w"}, noise, "inf", spec, **sets), truth, 1e-6)


@pytest.fixture(scope="module")
def certificate():
    sets = {"safe": {"x": [-1, 1]}, "initial": {"x": [0, 0.1]}}
    drifting = problem({"x": "tanh(2*x) + w"}, {"w": NORMAL}, 2, "safety", **sets)
    return ra.verify(drifting, method="mesh").certificate


def last_step(x):
    return np.diff(stats.norm.cdf([[-1], [1]], np.tanh(2 * np.ravel(x)), 0.3), axis=0)[0]


def test_bounds_and_regions_far_from_the_initial_set(certificate):
    x = np.linspace(-1, 1, 41)
    lower, upper = certificate.bounds(x, steps=1)
    assert np.all((lower <= last_step(x)) & (last_step(x) <= upper) & (upper - lower < 1e-3))
    assert certificate.bounds([1.01], steps=1) == (0, 0)
    boxes = certificate.region(0.9, steps=1, effort=60)
    assert last_step(boxes).min() >= 0.9
    assert np.ptp(boxes) > 0.95 * np.ptp(x[last_step(x) >= 0.9])


def test_a_saved_certificate_is_proved_again_and_no_more(certificate, tmp_path):
    path, claim = tmp_path / "proof.json", certificate.claim
    pickle.loads(pickle.dumps(certificate)).save(path)
    assert ra.check(path).lower_bound >= claim.lower_bound
    document = json.loads(path.read_text())
    for forged in {"lower_bound": claim.upper_bound}, {"upper_bound": claim.lower_bound}:
        path.write_text(json.dumps(document | forged))
        with pytest.raises(ra.CertificateError, match="its proof gives only"):
            ra.check(path)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("sqrt(x + 0.5)", r"sqrt\(x \+ 0.5\) takes the root of a negative number at x = -0"),
        ("log(x + 0.9)", "logarithm"),
        ("0.001/(x + 0.75)", "divides by zero at x = -0.75"),
    ],
)
def test_what_is_undefined_where_a_run_goes_on_is_named(term, message):
    sets = {"safe": {"x": [-1, 1]}, "initial": {"x": 0.5}}
    noise = {"w": {"kind": "normal", "std": 0.01}}
    with pytest.raises(ra.InputError, match=message):
        ra.verify(
            problem({"x": f"0.5 + 0.1*{term} + w"}, noise, 3, "safety", **sets), method="mesh"
        )
    guarded = {"x": f"0.5 + 0.1*if(x <= -0.4, 0, {term}) + w"}
    encloses(problem(guarded, noise, 3, "safety", **sets), 1, 1e-6, error=1e-12)


@pytest.mark.parametrize("law", ["5*tanh(-5*theta - omega)", "-7*sin(theta) - 0.5*omega"])
def test_the_input_constraint_of_controllers_with_functions(law):
    pendulum = ra.load("upright-pendulum").with_horizon(1)
    assert ra.verify(pendulum.with_controller({"torque": law}), method="mesh").inputs_proved
    with pytest.raises(ra.InputError, match="leaves its input range: at theta"):
        ra.verify(pendulum.with_controller({"torque": f"1.5*({law})"}), method="mesh")


@pytest.mark.parametrize("drift", [-0.26, -0.14])
def test_the_worst_disturbance_is_found_at_either_end(drift):
    table = {"dynamics": {"x": f"{drift} + d + w"}, "noise": {"w": NORMAL}, "spec": "safety"}
    sets = {"safe": {"x": [-0.6, 0.6]}, "initial": {"x": 0}}
    pushed = ra.Problem.from_dict(
        table | {"horizon": 1, "disturbances": {"d": [0, 0.4]}, "sets": sets}
    )
    encloses(pushed, np.diff(stats.norm.cdf([-0.6, 0.6], 0.26, 0.3))[0], 1e-3)
