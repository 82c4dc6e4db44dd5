"""Piecewise intervals against closed forms, an independent quadrature and simulation."""

import itertools
import math

import numpy as np
import pytest
from scipy.stats import norm

import reachavoid as ra
from reachavoid.methods.options import Options
from reachavoid.methods.piecewise import planning
from reachavoid.methods.search.loop import solve
from reachavoid.support.clock import Run


def problem_of(dynamics, std, horizon, *, spec="reach-avoid", **rest):
    """x' = dynamics + w, with one normal per state unless `noise` is given."""
    if "noise" not in rest:
        dynamics = {x: f"{f} + w{x}" for x, f in dynamics.items()}
        rest["noise"] = {f"w{x}": {"kind": "normal", "std": std} for x in dynamics}
    sets = {key: rest.pop(key) for key in ("safe", "initial", "target", "avoid") if key in rest}
    return ra.Problem.from_dict(
        {"spec": spec, "horizon": horizon, "dynamics": dynamics, "sets": sets, **rest}
    )


def interval(problem, **options):
    result = ra.verify(problem, method="piecewise", **options)
    return result.lower_bound, result.upper_bound


def midpoint_value(drift, std, horizon, safe, target, states, cells=1000):
    """1D dynamic programming with values that are constant on small cells. `drift(x, step)`."""
    edges = np.linspace(*safe, cells + 1)
    centres = (edges[1:] + edges[:-1]) / 2
    inside = (centres > target[0]) & (centres < target[1]) if target else centres > np.inf
    values = np.full(cells, float(not target))
    for step in reversed(range(horizon)):
        x = centres if step else np.asarray(states)
        masses = np.diff(norm.cdf(edges, drift(x, step)[:, None], std), axis=1)
        values = masses @ np.where(inside, 1.0, values)
    return values


@pytest.mark.parametrize(
    ("name", "horizon", "truth"),
    [
        ("linear-stable", None, 0.907996),
        ("linear-stable", 1, 0.000011),
        ("linear-stable", 20, 0.907996),
        ("linear-stable", math.inf, 0.907996),
        ("linear-unstable", None, 0.952514),
        ("linear-unstable", 1, 0.000001),
        ("linear-unstable", math.inf, 0.952514),
        ("contraction-1", None, 0.830468),
        ("contraction-1", 20, 0.858896),
        ("contraction-1", 1000, 0.858944),
        ("contraction-1", math.inf, 0.858944),
        ("contraction-2", None, 0.033056),
        ("contraction-2", math.inf, 0.033056),
    ],
)
@pytest.mark.parametrize("tolerance", [None, 1e-6])
def test_six_digit_values(name, horizon, truth, tolerance):
    lower, upper = interval(name, horizon=horizon, tolerance=tolerance)
    assert lower - 5e-7 <= truth <= upper + 5e-7
    assert upper - lower <= (tolerance or 1e-3)


@pytest.mark.parametrize(
    "name", ["aircraft", "room-2d", "contraction-safety", "car-park", "two-tanks"]
)
def test_default_interval_holds_simulation_from_the_witness(name):
    result = ra.verify(name)
    assert (result.method, result.status) == ("piecewise", "optimal")
    assert result.upper_bound - result.lower_bound <= 1e-3
    low, high = ra.simulate(name, initial_state=result.witness, confidence=0.9999).interval
    assert low <= result.upper_bound
    assert result.lower_bound <= high


def test_the_worst_state_may_be_interior():
    states = np.linspace(2.2, 2.3, 101)
    values = midpoint_value(lambda x, _: 1.15 * x, 0.1, 10, (1, 3.5), (3, 3.5), states)
    result = ra.verify("linear-unstable", tolerance=1e-6)
    assert result.witness["x"] == pytest.approx(states[values.argmin()], abs=1e-3)
    assert result.lower_bound == pytest.approx(values.min(), abs=2e-5)
    assert result.upper_bound < min(values[0], values[-1]) - 1e-4


def test_one_step_with_a_mean_coefficients_and_summed_noise():
    noise = {
        "a": {"kind": "normal", "std": 0.1, "mean": 0.2},
        "b": {"kind": "normal", "variance": 0.03},
        "c": {"kind": "normal", "std": 0.5},
        "d": {"kind": "discrete", "values": [0.25], "probabilities": [1]},
    }
    problem = problem_of(
        {"x": "x*y - 2*a + b", "y": "y^2 + 0.3*c + d*x"},
        None,
        1,
        noise=noise,
        safe={"x": [-2, 2], "y": [-2, 2]},
        initial={"x": 1.2, "y": 0.5},
        target={"x": [0, 0.7], "y": [0.4, 3]},
    )
    truth = np.diff(norm.cdf([0, 0.7], 0.2, 0.07**0.5)) * np.diff(norm.cdf([0.4, 3], 0.55, 0.15))
    lower, upper = interval(problem, tolerance=1e-9)
    assert lower <= truth[0] <= upper <= lower + 1e-9


@pytest.mark.parametrize("seed", range(8))
def test_random_cubic_systems_against_quadrature(seed):
    rng = np.random.default_rng(seed)
    a, b, c = rng.uniform(-1, 1, 3).round(2) * (1, 0.3, 0.5)
    pushes = rng.uniform(-0.2, 0.2, 4).round(2)
    std, safety = round(rng.uniform(0.1, 0.3), 2), seed % 2
    problem = problem_of(
        {"x": f"({a})*x + ({b})*x^2 + ({c})*x^3 + u"},
        std,
        4,
        spec="safety" if safety else "reach-avoid",
        safe={"x": [-1, 1]},
        initial=[{"x": [-0.9, -0.6]}, {"x": [-0.1, 0.2]}],
        inputs={"u": [-1, 1]},
        controller={"u": [str(push) for push in pushes]},
        **({} if safety else {"target": {"x": [0.3, 0.6]}}),
    )
    states = np.r_[np.linspace(-0.9, -0.6, 200), np.linspace(-0.1, 0.2, 200)]

    def truth(steps):
        def drift(x, step):
            return a * x + b * x**2 + c * x**3 + pushes[4 - steps + step]

        target = None if safety else (0.3, 0.6)
        return midpoint_value(drift, std, steps, (-1, 1), target, states, cells=600)

    result = ra.verify(problem, tolerance=1e-5)
    assert result.upper_bound - result.lower_bound <= 1e-5
    assert result.lower_bound == pytest.approx(truth(4).min(), abs=4e-5)
    for steps in (4, 2):
        for bound in result.certificate.bounds(states, steps):
            assert bound == pytest.approx(truth(steps), abs=4e-5)


@pytest.mark.parametrize("seed", range(8))
def test_random_planar_systems_against_simulation(seed):
    rng = np.random.default_rng(seed)
    k = rng.uniform(-0.7, 0.7, 6).round(2) * np.tile([1, 1, seed % 2], 2)
    safety = seed % 4 == 3
    problem = problem_of(
        {
            "x": f"({k[0]})*x + ({k[1]})*y + ({k[2]})*x*y + 0.1",
            "y": f"({k[3]})*x + ({k[4]})*y + ({k[5]})*x^2",
        },
        round(rng.uniform(0.15, 0.3), 2),
        "inf" if seed < 3 else int(rng.integers(2, 9)),
        spec="safety" if safety else "reach-avoid",
        safe=[{"x": [-1, 1], "y": [-0.6, 0.6]}, {"x": [-0.5, 0.4], "y": [0, 1.1]}],
        avoid={"x": [-0.5, -0.3], "y": [-0.2, 0.1]},
        initial={"x": [-0.2, 0.1], "y": [0.2, 0.8]},
        **({} if safety else {"target": [{"x": [0.3, 1.4], "y": [-0.4, 0.2]}, {"y": [-3, -0.5]}]}),
    )
    result = ra.verify(problem)
    assert result.upper_bound - result.lower_bound <= 1e-3
    low, high = ra.simulate(
        problem, runs=40_000, initial_state=result.witness, confidence=0.9999
    ).interval
    assert low <= result.upper_bound
    assert result.lower_bound <= high
    states = list(itertools.product(np.linspace(-0.2, 0.1, 15), np.linspace(0.2, 0.8, 15)))
    assert result.lower_bound <= result.certificate.bounds(states)[1].min()


@pytest.mark.parametrize("horizon", ["inf", 5000])
def test_runs_that_last_long(horizon):
    """The next state ignores this one, so the number of steps is geometric."""
    problem = problem_of(
        {"x": "0"}, 1, horizon, safe={"x": [-4, 9]}, initial={"x": [-1, 1]}, target={"x": [3.5, 9]}
    )
    arrive, end = norm.sf(3.5), norm.sf(3.5) + norm.sf(4)
    truth = arrive / end * (1 - (1 - end) ** float(horizon))
    result = ra.verify(problem, tolerance=1e-5)
    assert result.lower_bound <= truth <= result.upper_bound <= result.lower_bound + 1e-5
    assert ra.check(result.certificate).lower_bound >= result.lower_bound


def test_gaussian_noise_is_never_safe_forever():
    assert interval("contraction-safety", horizon=math.inf) == (0, 0)


def test_a_free_coordinate_changes_nothing_if_it_feeds_nothing():
    sets = {"safe": {"x": [-1, 1]}, "target": {"x": [0.3, 1]}}
    line = problem_of({"x": "0.8*x"}, 0.3, 6, initial={"x": 0}, **sets)
    plane = problem_of({"x": "0.8*x", "y": "y + x"}, 0.3, 6, initial={"x": 0, "y": 0}, **sets)
    truth, _ = interval(line, tolerance=1e-8)
    result = ra.verify(plane)
    assert result.lower_bound <= truth <= result.upper_bound <= result.lower_bound + 1e-3
    lower, upper = result.certificate.bounds([0, 1000])
    assert lower <= truth <= upper
    assert any("loose" in note for note in result.notes)


@pytest.mark.parametrize(
    ("initial", "expected"),
    [
        ([0.8, 1], 1.0),  # in the target, up to the face that it shares with the running set
        ([2.5, 3], 0.0),  # touches the obstacle in one point
        ([0.5, 0.8], 0.0),
        ([0.9, 1.9], 0.907996),
        (1.9, 0.907996),
    ],
)
def test_initial_sets_that_meet_other_sets(initial, expected):
    problem = ra.load("linear-stable").with_initial({"x": initial})
    result = ra.verify(problem, tolerance=1e-6)
    if initial == [0.9, 1.9]:  # now the worst state is just outside the target
        states = np.linspace(1, 1.9, 500)
        values = midpoint_value(lambda x, _: 0.75 * x, 0.1, 10, (0.7, 3), (0.7, 1), states, 920)
        expected = values.min()
    assert result.lower_bound == pytest.approx(expected, abs=2e-5)
    assert result.upper_bound == pytest.approx(expected, abs=2e-5)
    assert result.certificate(result.witness["x"]) <= result.upper_bound


def test_a_round_initial_set():
    problem = ra.load("contraction-1").with_initial({"where": ["(x1 - 1.6)^2 + x2^2 <= 0.04"]})
    result = ra.verify(problem, tolerance=1e-5)
    angles = np.linspace(0, 2 * np.pi, 2000)
    rim = np.c_[1.6 + 0.2 * np.cos(angles), 0.2 * np.sin(angles)]
    lower, upper = result.certificate.bounds(rim)
    assert lower.min() - 1e-5 <= result.lower_bound <= upper.min()
    assert result.upper_bound - result.lower_bound <= 1e-5
    assert math.dist(result.certificate.witness, (1.6, 0)) <= 0.2


def test_an_initial_set_of_thousands_of_deviations():
    box = {"x": [-1, 1]}
    problem = problem_of({"x": "0.999*x"}, 0.0005, 1, spec="safety", safe=box, initial=box)
    lower, upper = interval(problem)
    assert lower <= norm.cdf(2) <= upper <= lower + 1e-3


@pytest.mark.parametrize("degree", [2, 7, 40])
def test_the_degree_is_kept_and_the_cells_adapt(degree):
    result = ra.verify("linear-stable", degree=degree)
    assert (result.method, result.degree) == ("piecewise", degree)
    assert result.lower_bound <= 0.9079961646 <= result.upper_bound <= result.lower_bound + 1e-3


@pytest.mark.parametrize(("threshold", "verdict"), [(0.83046, "proved"), (0.83047, "refuted")])
def test_a_close_threshold_is_decided(threshold, verdict):
    result = ra.verify("contraction-1", threshold=threshold)
    assert (result.verdict, result.witness) == (verdict, {"x1": 1.7, "x2": -0.1})


def test_a_tolerance_below_rounding_is_reported():
    result = ra.verify("linear-stable", tolerance=1e-15)
    assert result.status == "inaccurate"
    assert 0 < result.upper_bound - result.lower_bound < 1e-9


@pytest.mark.parametrize("horizon", [10, math.inf])
def test_an_expired_run_returns_a_true_certificate(horizon):
    problem = ra.load("linear-stable").with_horizon(horizon)
    outcome = solve(problem, Options("piecewise"), Run(time_limit=1e-9))
    assert outcome.status == "time-limit"
    checked = ra.check(outcome.certificate)
    assert checked.lower_bound <= 0.907996 <= checked.upper_bound


def test_an_interrupt_returns_a_true_certificate():
    def interrupt(_):
        raise KeyboardInterrupt

    outcome = solve(ra.load("linear-stable"), Options("piecewise"), Run(progress=interrupt))
    assert outcome.status == "interrupted"
    assert outcome.certificate.claim.lower_bound <= 0.907996


LINE = {"safe": {"x": [-2, 2]}, "target": {"x": [1, 2]}, "initial": {"x": [0, 0.5]}}
SQUARE = {"x": [-1, 1], "y": [-1, 1]}


def calls_of(monkeypatch, module, name):
    calls, original = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args: calls.append(args) or original(*args))
    return calls


def test_no_planning_happens_after_the_time_limit(monkeypatch):
    slabs = calls_of(monkeypatch, planning, "quadrature_constants")
    assert ra.verify("linear-stable", time_limit=1e-9).status == "time-limit"
    assert not slabs
    assert ra.verify("linear-stable").status == "optimal"
    assert slabs


def halving(initial):
    return problem_of({"x": "x/2", "y": "y/2"}, 0.3, 1, spec="safety", safe=SQUARE, initial=initial)


def test_touching_the_unsafe_set_is_not_entering_it():
    angles = np.linspace(0, np.pi / 2, 2000)
    means = np.sqrt([np.cos(angles), np.sin(angles)]) / 2
    truth = (norm.cdf(1, means, 0.3) - norm.cdf(-1, means, 0.3)).prod(axis=0).min()
    lower, upper = interval(halving({"where": ["x^4 + y^4 <= 1"]}))
    assert lower <= truth <= upper <= lower + 1e-3
    assert interval(halving({"where": ["x^4 + y^4 <= 1.000000001"]}))[0] == 0


def test_a_far_start_in_the_target_changes_nothing():
    sets = {"safe": {"x": [-2, 2]}, "target": [{"x": [1, 2]}, {"x": [1e12, "inf"]}]}
    problem = problem_of({"x": "x/2"}, 1, 1, initial=[{"x": 0}, {"x": 1e13}], **sets)
    lower, upper = interval(problem)
    assert lower <= norm.cdf(2) - norm.cdf(1) <= upper <= lower + 1e-3


@pytest.mark.parametrize("dimension", [3, 4])
def test_decoupled_states_multiply(dimension):
    gains = dict(zip("xyzv"[:dimension], (0.5, -0.7, 0.9, 0.3)))
    safe, initial = dict.fromkeys(gains, (-1, 1)), dict.fromkeys(gains, 0.2)
    dynamics = {x: f"{gain}*{x}" for x, gain in gains.items()}
    lower, upper = interval(problem_of(dynamics, 0.5, 3, spec="safety", safe=safe, initial=initial))
    truth = math.prod(
        midpoint_value(lambda x, _, gain=gain: gain * x, 0.5, 3, (-1, 1), None, [0.2], 400)[0]
        for gain in gains.values()
    )
    assert lower <= truth <= upper <= lower + 1e-3
