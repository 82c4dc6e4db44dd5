"""Models of python-control and SymPy, against their own functions and closed forms."""

import math
import random

import control
import numpy as np
import pytest
import sympy
from sympy.physics.mechanics import dynamicsymbols

import reachavoid as ra
from reachavoid.proofs.arithmetic.evaluation import evaluate


def assert_probability(truth, system, safe, initial, controller=None):
    sets = {"safe": safe, "initial": initial}
    problem = ra.Problem(system, spec="safety", horizon=1, controller=controller, **sets)
    result = ra.verify(problem)
    assert truth - 2e-3 < result.lower_bound <= truth + 1e-6
    assert truth - 1e-6 <= result.upper_bound < truth + 2e-3


@pytest.mark.parametrize("named", [True, False])
def test_an_output_or_a_definition_has_a_range(named):
    plant = control.ss(
        [[0.5, 0], [0, 0.8]], [[0], [1]], [[1, 1]], 0, dt=1, outputs=["level"] if named else 1
    )
    more = {} if named else {"definitions": {"level": "x1 + x2"}}
    system = ra.System.from_control(plant, noise=[[0.09, 0], [0, 0.16]], inputs=(-1, 1), **more)
    assert_probability(0.882375, system, ra.Box(level=(-1, 1)), {"x1": 0, "x2": 0.5}, {"u": "0"})


def test_a_nonlinear_model():
    plant = control.nlsys(
        lambda t, x, u, p: [x[0] - 0.5 * x[0] ** 3 + u[0]], None, states=["z"], inputs=["u"], dt=1
    )
    system = ra.System.from_control(plant, noise=[[0.09]], inputs=(-1, 1))
    assert_probability(0.935744, system, {"z": (-1, 1)}, {"z": 0.8}, {"u": "0"})


def test_dynamicsymbols():
    (q, r), w = dynamicsymbols("q r"), sympy.Symbol("w")
    for speed, name in ((r, "r"), (q.diff(), "q_dot")):
        noise = {"added": {speed: w}, "noise": {w: ra.Normal(std=0.5)}}
        system = ra.System.continuous(
            {q: speed, speed: -sympy.sin(q)}, 0.5, method="euler", **noise
        )
        assert_probability(0.874431, system, {q: (-2, 2), speed: (-1, 1)}, {"q": 1, name: 0})


def drag(v, c):
    return c * v * abs(v) if v > -1 else -c


def vehicle(t, x, u, params):
    rates = np.zeros(2)
    rates[0] = x[1] * math.cos(t) + np.interp(x[0], [0, 1], [2, 3]) + np.where(x[0] < 0, 1, 0)
    rates[1] = max(-2, min(u[0], 2)) - drag(x[1], params["c"]) + np.tanh(x) @ [1, 2] + np.sign(u[1])
    return rates


def test_a_function_with_branches_and_helpers_is_traced():
    plant = control.nlsys(vehicle, None, states=["p", "v"], inputs=["f", "gust"], params={"c": 0.3})
    system = ra.System.from_control(plant, dt=0.1, method="euler", noise={"gust": ra.Normal(std=1)})
    assert (system.inputs, system.noises) == (("f",), ("gust",))
    model = ra.Problem(system, spec="safety", horizon=9, safe={}, initial={"p": 0, "v": 0}).model
    for p, v, gust, f in np.random.default_rng(1).normal(0, 2, (50, 4)):
        expected = np.array([p, v]) + 0.1 * vehicle(0.7, np.array([p, v]), [f, gust], {"c": 0.3})
        assert evaluate(model.open_loop(7), [p, v, gust, f]) == pytest.approx(expected)


@pytest.mark.parametrize(
    "limited",
    [
        lambda t, x, u, p: np.clip(u, -1, 1),
        lambda t, x, u, p: max(-1, min(u[0], 1)),
        lambda t, x, u, p: 1 if u[0] > 1 else -1 if u[0] < -1 else u[0],
        lambda t, x, u, p: u.clip(-1, 1),
        lambda t, x, u, p, limit=control.saturation_nonlinearity(1): limit(u),  # noqa: B008
    ],
)
def test_a_saturated_controller_runs_as_in_python_control(limited):
    plant = control.ss(
        0.9, [[1, 0]], 1, [[0, 1]], dt=0.1, states=["x"], inputs=["u", "n"], outputs=["y"]
    )
    pi = control.tf([-3, 2.5], [1, -1], dt=0.1, inputs="y", outputs="wish")
    saturation = control.nlsys(None, limited, inputs="wish", outputs="u", dt=0.1)
    law = control.interconnect([pi, saturation], inputs="y", outputs="u")
    noise = {"n": ra.Discrete([0.25], [1])}
    system = ra.System.from_control(plant, inputs=(-1, 1), noise=noise, sensors=["y"])
    loop = control.interconnect([plant, law], inputs="n", outputs="y")
    end = control.input_output_response(loop, np.arange(7) * 0.1, 0.25, [2, 0]).states[0, -1]
    sets = {"safe": {}, "initial": {"x": 2}, "target": {"x": (end - 1e-9, end + 1e-9)}}
    problem = ra.Problem(system, spec="terminal", horizon=6, controller=law, **sets)
    assert ra.simulate(problem, runs=10).probability == 1
    assert "are proved to stay" in ra.export(problem)


def test_a_controller_with_no_names_is_matched_by_position():
    system = ra.System.linear([[1]], [[1]])
    sets = {"spec": "safety", "horizon": 1, "safe": {}, "initial": {"x": 0}}
    problem = ra.Problem(system, controller=control.ss(0.5, 1, 2, -3, dt=True), **sets)
    assert problem.controller([1, 10]).tolist() == [17]
    for law, message in (
        (control.ss(-1, 1, 1, 0), "continuous time"),
        (control.ss([], [], [], [[1, 2]]), "reads 2 signals"),
        (control.ss([], [], [], 1, inputs="error"), "reads error, and the system has x"),
    ):
        with pytest.raises(ra.InputError, match=message):
            ra.Problem(system, controller=law, **sets)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t, x, u, p: [float(x[0])], "cannot be traced: it turns a state"),
        (lambda t, x, u, p: [x[0] + random.random()], "draw numbers"),
        (lambda t, x, u, p: [x[0], x[0]], "gives 2 values"),
        (lambda t, x, u, p: sum(x[0] > k for k in range(20)), "more than 256 ways"),
    ],
)
def test_what_cannot_be_traced_is_refused(function, message):
    with pytest.raises(ra.InputError, match=message):
        ra.System.from_control(control.nlsys(function, None, states=1, inputs=1, dt=1))
