"""Every gradient of the search, against finite differences."""

from dataclasses import replace

import numpy as np
import pytest

import reachavoid as ra
from reachavoid.methods.options import Options
from reachavoid.methods.search.choice import choose
from reachavoid.methods.sos.degree_search import attempt
from reachavoid.methods.sos.engines.embedded.engine import EmbeddedEngine
from reachavoid.proofs.sos.checker import program_for
from reachavoid.support.clock import Run
from reachavoid.synthesis.adjoint import Chain, search_grid
from reachavoid.synthesis.rollout import Rollouts
from reachavoid.synthesis.scaling import Frame
from reachavoid.synthesis.starts import initial_states
from reachavoid.synthesis.template import Template

BILINEAR = {
    "horizon": 4,
    "dynamics": {"x": "0.9*x + 0.4*u*x + 0.05*y + w", "y": "0.8*y - 0.1*x*y + v - v^3 + z"},
    "noise": {"w": {"kind": "normal", "std": 0.2}, "z": {"kind": "normal", "std": 0.15}},
    "inputs": {"u": [-1, 1], "v": [-0.5, 0.5]},
    "controller": {"u": "0.7 - 0.1*x", "v": "0.2 - 0.1*y"},
    "sets": {
        "safe": {"x": [0, 3], "y": [-1, 1]},
        "initial": {"x": [1, 1.1], "y": [-0.1, 0.1]},
        "target": {"x": [2, 3], "y": [0, 1]},
        "avoid": {"x": [1.5, 2], "y": [-1, -0.3]},
    },
}
SCALAR = {
    "horizon": 3,
    "dynamics": {"x": "0.8*x - 0.3*u*x + u + w"},
    "noise": {"w": {"kind": "normal", "std": 0.15}},
    "inputs": {"u": [-1, 1]},
    "controller": {"u": "0.05"},
    "sets": {"safe": {"x": [1, 2]}, "initial": {"x": [1.4, 1.5]}, "target": {"x": [0.7, 1]}},
}


def variant(table, kind):
    if kind == "safety":
        sets = {key: value for key, value in table["sets"].items() if key != "target"}
        table = table | {"spec": "safety", "sets": sets}
    if kind == "round":
        table = table | {"sets": table["sets"] | {"target": {"where": ["(x - 2)^2 + y^2 <= 0.2"]}}}
    return ra.Problem.from_dict(table | ({"horizon": "inf"} if kind == "infinite" else {}))


def set_up(problem, kind, degree):
    """A template, the parameters of the problem's controller, and a direction."""
    steps = problem.horizon if kind == "varying" else None
    template = Template(Frame(problem.model), degree, kind == "linear", steps)
    direction = np.random.default_rng(1).normal(size=template.size)
    return template, template.nearest(problem.model), direction / np.linalg.norm(direction)


def central(function, theta, direction, step):
    return (function(theta + step * direction) - function(theta - step * direction)) / (2 * step)


@pytest.mark.parametrize("kind", ["fixed", "varying", "safety", "round", "linear"])
def test_simulation_gradient(kind):
    template, theta, direction = set_up(variant(BILINEAR, kind), kind, 1 if kind == "linear" else 2)
    starts = initial_states(template.frame)[:4]
    rollouts = Rollouts(template, starts, np.array([0.1, 0.05]), 200, 4)
    expected = central(lambda t: rollouts(t).value, theta, direction, 1e-7)
    assert abs(expected) > 0.01
    assert rollouts(theta).slope @ direction == pytest.approx(expected, rel=1e-3)


def test_simulation_gradient_through_a_clip_functions_time_and_a_disturbance():
    changes = {
        "spec": "terminal",
        "time": "t",
        "dynamics": {"x": "x + 0.4*u*sqrt(1 + x^2) + d + w", "y": "sin(y) + v*cos(t) + z*y"},
        "disturbances": {"d": [-0.1, 0.1]},
        "controller": {"u": "clip(4 - 2*x, -1, 1)", "v": "clip(0.6 - 2*y, -0.5, 0.5)"},
        "sets": BILINEAR["sets"] | {"safe": {"x": [0, 3], "where": ["abs(y) <= exp(-x*t/20)"]}},
    }
    model = ra.Problem.from_dict(BILINEAR | changes).model
    template = Template(Frame(model), 1, steps=4, clipped=True)
    theta, direction = template.nearest(model), np.random.default_rng(1).normal(size=template.size)
    starts = np.column_stack([initial_states(template.frame)[:2], [-0.1, 0.1]])
    rollouts = Rollouts(template, starts, np.array([0.1, 0.05]), 200, 4)
    expected = central(lambda t: rollouts(t).value, theta, direction, 1e-8)
    assert abs(expected) > 0.01
    assert rollouts(theta).slope @ direction == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("kind", ["fixed", "varying", "safety", "infinite"])
def test_adjoint_gradient_is_that_of_the_certified_probability(kind):
    problem = variant(BILINEAR, kind).with_initial(ra.Box(x=[1, 1], y=[0.1, 0.1]))
    template, theta, direction = set_up(problem, kind, 2)
    chain = Chain(template, search_grid(problem.model), initial_states(template.frame))

    def certified(t):
        policies = template.policies(t, 1e-9)
        controller = ra.Controller.from_policies(problem.states, problem.inputs, policies)
        bound = ra.verify(problem.with_controller(controller), tolerance=1e-7).lower_bound
        return np.log(bound / (1 - bound))

    point = chain(theta)
    own = central(lambda t: chain(t).value, theta, direction, 1e-5)
    assert abs(own) > 0.01
    assert point.slope @ direction == pytest.approx(own, rel=1e-4)
    assert point.slope @ direction == pytest.approx(
        central(certified, theta, direction, 3e-3), 0.01
    )
    assert point.value == pytest.approx(certified(theta), abs=0.01)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("fixed", {}),
        ("fixed", {"jumps": True}),
        ("varying", {"jumps": True}),
        ("safety", {"certificate": "time-invariant"}),
        ("infinite", {"certificate": "time-invariant"}),
    ],
)
def test_dual_moments_give_the_gradient_of_the_optimum(kind, options):
    changes = {
        "safety": {"dynamics": {"x": "0.8*x - 0.3*u*x + u + w + 0.3"}},
        "infinite": {"sets": SCALAR["sets"] | {"target": {"x": [0, 1]}, "safe": {"x": [1, 1.6]}}},
    }
    problem = variant(SCALAR | changes.get(kind, {}), kind)
    template, theta, direction = set_up(problem, kind, 1)
    theta = theta + 0.01 * direction
    controller = ra.Controller.from_policies(["x"], ["u"], template.policies(theta, 1e-9))
    settled = choose(problem, Options("sos", **options), Run())
    solved = attempt(problem.with_controller(controller), settled, 6, Run())
    layout = solved.program.layout

    def optimum(t):
        model = layout.model.with_policies(template.policies(t, 1e-9))
        program = program_for(replace(layout, model=model), 6, bool(settled.jumps))
        return EmbeddedEngine().solve(program, Run()).objective

    expected = central(optimum, theta, direction, 2e-3)
    slope = template.chain(solved.policy_gradient(template.monomials))
    assert abs(expected) > 0.01
    assert slope @ direction == pytest.approx(expected, rel=0.02)
