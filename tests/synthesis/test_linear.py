"""Synthesis for linear Gaussian systems."""

import numpy as np
import pytest
from scipy.stats import norm

import reachavoid as ra
from reachavoid.support.errors import InputError
from reachavoid.synthesis.linear.plant import Plant
from tests.methods.linear.systems import problem_of


def steering(**rest):
    """Two steps to a target. Feedback can cancel the start and the first step's noise."""
    sets = {"safe": {"x": [-20, 20]}, "initial": {"x": [2.5, 3.5]}, "target": {"x": [-1, 1]}}
    table = sets | {"inputs": {"u": ["-inf", "inf"]}} | rest
    return problem_of({"x": "x + u + w"}, {"w": 0.5}, 2, "terminal", **table)


def within(mean, deviation):
    return norm.cdf(1, mean, deviation) - norm.cdf(-1, mean, deviation)


@pytest.mark.parametrize(
    ("options", "inputs", "best"),
    [
        ({"template": "open-loop"}, ["-inf", "inf"], within(0.5, 0.5**0.5)),
        ({"template": "open-loop"}, [-1.25, 0], within(1, 0.5**0.5)),
        ({"template": "linear"}, ["-inf", "inf"], within(0, 0.5)),
        ({"time_varying_controller": True}, ["-inf", "inf"], within(0, 0.5)),
    ],
)
def test_it_reaches_the_known_optimum(options, inputs, best):
    result = ra.synthesize(steering(inputs={"u": inputs}), method="linear", **options)
    assert result.inputs_proved
    assert best - 2e-3 <= result.lower_bound <= best
    assert ra.verify(result.problem, method="linear").lower_bound == result.lower_bound


def test_a_controller_that_is_not_affine_is_passed_over():
    problem = steering(inputs={"u": [-4, 4]}, controller={"u": "-sin(x)"})
    result = ra.synthesize(problem, template="open-loop", method="linear")
    assert result.initial_bound is None
    assert result.lower_bound == pytest.approx(within(0.5, 0.5**0.5), abs=2e-3)


def test_gains_keep_the_input_in_its_range_on_the_whole_safe_set():
    result = ra.synthesize(steering(inputs={"u": [-4, 4]}), method="linear")
    assert np.abs(result.controller([[-20.0], [20.0]])).max() == pytest.approx(4, abs=1e-3)
    assert result.inputs_proved
    assert result.lower_bound > within(0.5, 0.5**0.5)


def test_rendezvous_gets_a_controller_with_no_guess_and_no_method_named():
    table = ra.load("rendezvous").with_controller(None).to_dict() | {"spec": "reach-avoid"}
    table["sets"]["initial"]["x1"] = -0.7
    result = ra.synthesize(ra.Problem.from_dict(table), template="open-loop", tolerance=0.01)
    assert result.lower_bound >= 0.9
    assert not result.controller.gains.any()
    assert ra.simulate(result.problem, runs=10_000).interval[1] >= result.lower_bound


def test_open_loop_inputs_for_a_system_that_is_not_linear():
    sets = {"safe": {"x": [-2, 2]}, "initial": {"x": 1}, "target": {"x": [-0.5, 0.5]}}
    inputs = {"u": [-2, 2]}
    problem = problem_of({"x": "x^2 + u + w"}, {"w": 0.25}, 1, "reach-avoid", inputs=inputs, **sets)
    result = ra.synthesize(problem, template="open-loop")
    assert result.lower_bound == pytest.approx(within(0, 0.5), abs=2e-3)
    with pytest.raises(InputError, match=r"linear method does not apply.*not affine"):
        ra.synthesize(problem, method="linear")


def test_the_gradient_agrees_with_differences():
    problem = problem_of(
        {"x": "x + 0.3*y + 0.1*t*u + w", "y": "0.8*y + u - v + 0.2"},
        {"w": 0.3},
        3,
        "terminal",
        time="t",
        inputs={"u": [-1, 1], "v": [-1, 1]},
        safe={"x": [-1, 1], "where": ["x + y <= 1.5"]},
        initial={"x": [0, 0.2], "y": [-0.1, 0.1]},
        target={"y": [0, 1]},
        avoid={"x": [0.5, 1], "y": [-1, 0]},
    )
    plant, rng = Plant(problem.model), np.random.default_rng(0)
    (gains, along), (offsets, across) = (
        0.3 * rng.normal(size=s) for s in ((2, 3, 2, 2), (2, 3, 2))
    )
    _, by_gains, by_offsets = plant.risk(gains, offsets, 3)
    up, down = (plant.risk(gains + h * along, offsets + h * across, 3)[0] for h in (1e-6, -1e-6))
    slope = (by_gains * along).sum() + (by_offsets * across).sum()
    assert (up - down) / 2e-6 == pytest.approx(slope, rel=1e-5)
