"""Linear intervals against closed forms, piecewise intervals and simulation."""

import math
import pickle

import numpy as np
import pytest
from scipy.stats import norm

import reachavoid as ra
from reachavoid.methods.linear import search
from reachavoid.support.errors import InputError
from tests.methods.linear.systems import problem_of, random_problem


@pytest.fixture(autouse=True)
def _little_work(monkeypatch):
    monkeypatch.setattr(search, "WORK", 3e7)


def interval(problem, **options):
    result = ra.verify(problem, method="linear", **options)
    return result.lower_bound, result.upper_bound


def assert_holds(problem, truth, width=1e-3, **options):
    lower, upper = interval(problem, **options)
    assert lower <= truth <= upper
    assert upper - lower <= width


def walk(steps, **rest):
    sets = {"safe": {"where": ["x <= 0"]}, "initial": {"x": 0}}
    return problem_of({"x": "x + w"}, {"w": 1}, steps, **sets | rest)


@pytest.mark.parametrize(("steps", "width"), [(1, 1e-5), (5, 1e-5), (40, 1e-3)])
def test_a_walk_stays_below_its_start_as_sparre_andersen_says(steps, width):
    assert_holds(walk(steps), math.comb(2 * steps, steps) / 4**steps, width, tolerance=width)


def test_a_face_that_noise_does_not_reach_is_decided_exactly():
    """The position is on its face for two steps. Then it is w0, and then 2 w0 + w1."""
    sets = {"safe": {"where": ["p >= 0.3"]}, "initial": {"p": 0.3, "v": 0}}
    problem = problem_of({"p": "p + 0.1*v", "v": "v + w"}, {"w": 1}, 3, **sets)
    assert_holds(problem, 1 / 4 + math.asin(2 / math.sqrt(5)) / (2 * math.pi))
    touched = {"safe": sets["safe"], "initial": sets["initial"], "avoid": {"where": ["p <= 0.3"]}}
    assert interval(problem_of({"p": "p + 0.1*v", "v": "v + w"}, {"w": 1}, 3, **touched))[0] == 0


def test_independent_states_multiply_and_the_witness_is_their_worst_corner():
    names = [f"x{i}" for i in range(20)]
    problem = problem_of(
        {x: f"0.5*{x} + w{x}" for x in names},
        {f"w{x}": 0.4 for x in names},
        1,
        safe={x: [-1, 1] for x in names},
        initial={x: [-0.2, 0.4] if i % 2 else [-0.4, 0.2] for i, x in enumerate(names)},
    )
    result = ra.verify(problem, method="linear")
    assert result.lower_bound <= (norm.cdf(2) - norm.cdf(-3)) ** 20 <= result.upper_bound
    assert result.upper_bound - result.lower_bound <= 1e-3
    assert result.certificate.witness == (-0.4, 0.4) * 10


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_terminal_target_with_time_varying_dynamics_in_any_units(unit):
    problem = problem_of(
        {"x": "(t + 1)/2*x + cos(u)*y + w", "y": "y"},
        {"w": unit},
        3,
        "terminal",
        time="t",
        inputs={"u": [0, 2]},
        controller={"u": "1"},
        safe={"y": [0, 2 * unit]},
        initial={"x": 0, "y": unit},
        target={"x": [0, 4 * unit]},
    )
    law = norm(4 * math.cos(1), math.sqrt(1.5**2 + 1.5**2 + 1))
    assert_holds(problem, law.cdf(4) - law.cdf(0))


def test_a_small_risk_has_a_small_relative_error():
    lower, upper = interval(walk(1, initial={"x": -5.5}))
    assert 1 - upper <= norm.sf(5.5) <= 1 - lower <= 1.02 * norm.sf(5.5)


@pytest.mark.parametrize(
    ("initial", "reach"),
    [
        ({"x": [0, 1], "y": [0, 1], "where": ["2*x + y <= 1"]}, 1),
        ({"where": ["x^2 + y^2 <= 0.5"]}, 1),
        ([{"x": [0, 0.2], "y": 0}, {"x": [0.1, 0.3], "y": [0, 0.4]}], 0.7),
    ],
)
def test_initial_sets_that_are_not_boxes(initial, reach):
    sets = {"safe": {"where": ["x + y <= 1"]}, "initial": initial}
    problem = problem_of({"x": "0.5*x + w", "y": "0.5*y"}, {"w": 0.5}, 1, **sets)
    assert_holds(problem, norm.cdf(2 - reach), 0.01, tolerance=0.01)


def test_reach_avoid_counts_runs_that_arrive_before_the_end():
    sets = {"safe": {"x": [-5, 50]}, "initial": {"x": 0}, "target": {"x": [9, 11]}}
    problem = problem_of({"x": "x + 5 + w"}, {"w": 0.4}, 6, "reach-avoid", **sets)
    assert_holds(problem, 2 * norm.cdf(1 / math.sqrt(0.32)) - 1)


def test_a_system_that_blows_up_and_a_set_that_vanishes_get_true_bounds():
    sets = {"safe": {"x": [-1, 1]}, "initial": {"x": 0}}
    assert_holds(problem_of({"x": "1000*x + w"}, {"w": 1}, 200, **sets), 0)
    shrinking = {"safe": {"where": ["abs(x) <= 2 - t"]}, "initial": {"x": 0}, "time": "t"}
    assert_holds(problem_of({"x": "x + w"}, {"w": 1}, 4, **shrinking), 0)


@pytest.mark.parametrize("seed", range(2))
def test_it_agrees_with_piecewise_intervals(seed):
    a, b, c = np.random.default_rng(seed).uniform(-0.5, 0.5, 3).round(2)
    problem = problem_of(
        {"x": f"0.7*x + {a}*y + w", "y": f"{b}*x + {c}*y + 0.1 + v"},
        {"w": 0.3, "v": 0.35},
        4,
        safe={"x": [-1, 1], "y": [-1, 1]},
        initial={"x": [-0.3, 0.2], "y": [0, 0.3]},
    )
    other, (lower, upper) = (
        ra.verify(problem, method="piecewise", tolerance=1e-5),
        interval(problem),
    )
    assert lower <= other.upper_bound
    assert other.lower_bound <= upper <= lower + 0.01


@pytest.mark.parametrize("seed", range(1, 8))
def test_random_problems_agree_with_simulation(seed, tmp_path):
    problem = random_problem(seed)
    result = ra.verify(problem, method="linear")
    at = result.certificate.witness
    low, high = ra.simulate(problem, runs=20_000, confidence=1 - 1e-6, initial_state=at).interval
    assert result.lower_bound <= high
    assert low <= result.upper_bound
    assert result.certificate([at])[0] <= high
    if seed % 3 != 2 and seed % 5 != 2:
        assert result.upper_bound - result.lower_bound < 0.05
    result.certificate.save(tmp_path / "proof.json")
    assert ra.check(tmp_path / "proof.json").lower_bound >= result.lower_bound


@pytest.mark.parametrize(
    ("name", "simulated", "width"),
    [
        ("building-7d", 0.9203, 0.001),
        ("decoupled-14", 0.9402, 0.01),
        ("rendezvous", 0.6816, 0.01),
        ("rooms-linear", 0.7633, 0.001),
    ],
)
def test_published_benchmarks(name, simulated, width):
    lower, upper = interval(name, tolerance=width)
    assert lower - 0.002 <= simulated <= upper + 0.002
    assert upper - lower <= width


def test_a_certificate_pickles_and_is_evaluated_with_fewer_steps():
    certificate = pickle.loads(pickle.dumps(ra.verify(walk(3), method="linear").certificate))
    assert certificate([[-1.0], [1.0]], steps=1) == pytest.approx([norm.cdf(1), 0])


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"dynamics": {"x": "x*w"}}, "not affine"),
        ({"noise": {"w": {"kind": "uniform", "low": 0, "high": 1}}}, "not Gaussian"),
        ({"time": "t", "sets": {"safe": {"where": ["x <= 1/t"]}, "initial": {"x": 0}}}, "defined"),
        ({"horizon": "inf"}, "infinite"),
        ({"disturbances": {"d": [0, 1]}, "dynamics": {"x": "x + d + w"}}, "disturbances"),
        ({"sets": {"safe": {"where": ["x^3 - x <= 1"]}, "initial": {"x": 0}}}, "inequality"),
    ],
)
def test_other_problems_are_refused_with_the_reason(change, reason):
    with pytest.raises(InputError, match=f"linear method does not apply.*{reason}"):
        interval(ra.Problem.from_dict(walk(2).to_dict() | change))
