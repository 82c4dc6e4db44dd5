"""Systems, noise, sets and controllers built in code."""

import pickle
from dataclasses import FrozenInstanceError
from fractions import Fraction

import numpy as np
import pytest
import sympy
from scipy import signal, stats

import reachavoid as ra
from reachavoid.problems.noise.sources import as_source
from reachavoid.proofs.arithmetic.polynomial import ring

A = np.array([[0.75, 0.15], [-0.15, 0.5]])
SETS = {
    "safe": ra.Box([(-0.2, 2), (-0.5, 0.5)]),
    "initial": ra.Box(np.array([1.6, -0.1]), np.array([1.7, 0.1])),
    "target": ra.Polytope([[5, 0], [-1, 0], [0, 1], [0, -1]], [1, 0.2, 0.5, 0.5]),
}


def problem_with(system, **changes):
    return ra.Problem(system, **{"horizon": 10, **SETS, **changes})


def from_sympy():
    x1, x2, u1, u2, w1, w2, a = sympy.symbols("x1 x2 u1 u2 w1 w2 a")
    return ra.System(
        {x1: 0.75 * x1 + a * x2 + u1 + w1, x2: x2 / 2 - a * x1 + u2 + w2},
        noise={w1: ra.Normal(std=0.1), w2: stats.norm(scale=0.1)},
        inputs=ra.Box(u1=(-0.25, 0.25), u2=(-0.25, 0.25)),
        parameters={a: 0.15},
    )


def from_matrices():
    return ra.System.linear(A, np.eye(2), noise=0.01 * np.eye(2), inputs=(-0.25, 0.25))


def from_scipy():
    model = signal.StateSpace(A, np.eye(2), np.eye(2), np.zeros((2, 2)), dt=1)
    return ra.System.from_control(model, noise=ra.Normal(std=0.1), inputs=[(-0.25, 0.25)] * 2)


@pytest.mark.parametrize("build", [from_sympy, from_matrices, from_scipy])
def test_code_gives_the_same_model_as_the_file(build):
    problem = problem_with(build(), controller=ra.Controller.linear(np.zeros((2, 2))))
    model = ra.load("contraction-1").model
    assert (problem.model.variables.names, problem.model.sets(0)) == (
        model.variables.names,
        model.sets(0),
    )
    for part in ("laws", "dynamics", "policies", "input_set", "initial"):
        assert getattr(problem.model, part) == getattr(model, part)


def test_python_control_models():
    control = pytest.importorskip("control")
    model = control.ss(A, [[0], [1]], np.eye(2), 0, dt=0.1, states=["p", "v"], inputs=["force"])
    system = ra.System.from_control(model, noise=ra.Uniform(-1, 1), G=[0, 2], inputs=(-1, 1))
    assert system.dynamics == {"p": "0.75*p + 0.15*v", "v": "-0.15*p + 0.5*v + force + 2*w"}
    with pytest.raises(ra.InputError, match="not in discrete time"):
        ra.System.from_control(control.ss(A, [[0], [1]], np.eye(2), 0))
    with pytest.raises(ra.InputError, match="state-space"):
        ra.System.from_control("1 / (z + 2)")


@pytest.mark.parametrize("covariance", [[[0.04, 0.01], [0.01, 0.03]], [[1, 2], [2, 4]]])
def test_correlated_noise_keeps_its_moments_exactly(covariance):
    noise = stats.multivariate_normal([0.5, -1], covariance, allow_singular=True)
    model = problem_with(ra.System.linear(A, noise=noise)).model
    mix = sympy.Matrix(
        [[str(f[unit]) for unit in ((0, 0, 1, 0), (0, 0, 0, 1))] for f in model.dynamics]
    )
    variances = sympy.diag(*(law.variance for law in model.laws))
    assert mix * variances * mix.T == sympy.Matrix(covariance).applyfunc(sympy.nsimplify)
    assert list(mix * sympy.Matrix([law.mean for law in model.laws])) == [Fraction(1, 2), -1]
    assert all(law.variance or isinstance(law, ra.Discrete) for law in model.laws)


@pytest.mark.parametrize(
    ("frozen", "law"),
    [
        (stats.norm(1, 0.1), ra.Normal(variance=0.01, mean=1)),
        (stats.uniform(0.1, 0.2), ra.Uniform(0.1, 0.3)),
        (stats.expon(scale=0.3), ra.Exponential("10/3")),
        (stats.triang(0.25, loc=-1, scale=4), ra.Triangular(-1, 0, 3)),
        (stats.bernoulli(0.3), ra.Discrete([0, 1], [0.7, 0.3])),
        (stats.randint(-1, 2), ra.Discrete([-1, 0, 1], ["1/3"] * 3)),
        (stats.rv_discrete(values=([-1, 2], [0.4, 0.6])), ra.Discrete([-1, 2], [0.4, 0.6])),
    ],
)
def test_laws_agree_with_scipy(frozen, law):
    assert as_source(frozen) == law
    assert (float(law.mean), float(law.variance)) == pytest.approx((frozen.mean(), frozen.var()))
    draws = np.sort(law.sample(np.random.default_rng(0), 20_000))
    below = np.searchsorted(draws, draws[::500], side="right") / len(draws)
    assert below == pytest.approx(frozen.cdf(draws[::500]), abs=0.015)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: ra.Normal(), "needs std or variance"),
        (lambda: ra.Normal(std=-1), "negative"),
        (lambda: ra.Uniform(1, 0), "above"),
        (lambda: ra.Exponential(0), "above 0"),
        (lambda: ra.Triangular(0, 2, 1), "mode"),
        (lambda: ra.Discrete([0, 1, 2], [0.333] * 3), "add up to 0.999,"),
        (lambda: ra.Discrete([0, 1], [1.5, -0.5]), "negative"),
        (lambda: ra.MultivariateNormal([[1, 2], [2, 1]]), "positive semidefinite"),
        (lambda: ra.MultivariateNormal([[0, 1], [1, 1]]), "positive semidefinite"),
        (lambda: ra.MultivariateNormal([[1, 0], [0.5, 1]]), "symmetric"),
        (lambda: as_source(stats.gamma(2)), "not supported"),
        (lambda: as_source(stats.expon(1, 2)), "loc = 0"),
        (lambda: as_source(stats.norm), "frozen"),
        (lambda: ra.System.linear([[1, 2]]), "square"),
        (lambda: ra.System.linear(A, np.eye(3)), "B: expected 2 rows"),
        (lambda: ra.System.linear(A, noise=0.1), "ambiguous"),
        (lambda: ra.System.linear(A, noise=[0.1, 0.1]), "expected a law"),
        (lambda: ra.System.linear(A, noise=np.eye(3)), "expected 2 noise variables"),
        (lambda: ra.System.linear(A, inputs=(-1, 1)), "0 columns"),
        (lambda: problem_with(from_matrices(), safe=ra.Box([(0, 1)])), "dimension 1"),
        (lambda: problem_with(from_matrices(), safe=ra.Box(x3=(0, 1))), "unknown state 'x3'"),
        (lambda: problem_with(from_matrices(), controller={"u1": 0}), "input 'u2'"),
        (lambda: problem_with(from_matrices(), controller=ra.Controller.linear([1, 2])), "shape"),
        (lambda: problem_with(from_matrices()).require_controller(), "controller is missing"),
    ],
)
def test_errors(build, cause):
    with pytest.raises(ra.InputError, match=cause):
        build()


def test_a_linear_controller_takes_the_names_of_its_system():
    system = ra.System.linear(A, [0, 1], inputs={"force": (-9, 9)}, states=["p", "v"])
    controller = problem_with(system, controller=ra.Controller.linear([[1, -2]], 0.5)).controller
    p, v = sympy.symbols("p v")
    assert controller.to_sympy() == {"force": -p + 2 * v + sympy.Rational(1, 2)}
    assert (controller.gains.tolist(), controller.offset.tolist()) == ([[1, -2]], [0.5])
    states = np.random.default_rng(0).normal(size=(3, 4, 2))
    assert controller(states) == pytest.approx(states @ np.array([[-1], [2]]) + 0.5)
    assert pickle.loads(pickle.dumps(controller)) == controller


def test_time_varying_controllers_and_the_horizon():
    gains = np.arange(40).reshape(10, 2, 2) / 100
    problem = problem_with(from_matrices(), controller=ra.Controller.linear(gains))
    assert np.array_equal(problem.controller.gains, gains)
    assert problem.controller([1, 0], step=3) == pytest.approx(-gains[3, :, 0])
    assert problem.with_horizon(4).model.policies == problem.model.policies[:4]
    assert problem.with_horizon(4).with_horizon(10) == problem
    for horizon in (11, "inf"):
        with pytest.raises(ra.InputError, match="cover 10 steps"):
            problem.with_horizon(horizon)
    with pytest.raises(ra.InputError, match="give step"):
        problem.controller([1, 0])


def test_policies_survive_the_trip_through_text():
    x, y = ring(2).gens()
    policies = ((x * y / 3 - 1, -(y**2)), (x / 2**70, 0 * x))
    assert ra.Controller.from_policies(("a", "b"), ("u", "v"), policies).policies == policies


def test_problems_are_immutable():
    problem = ra.load("room-2d")
    with pytest.raises(FrozenInstanceError):
        problem.horizon = 3
    with pytest.raises(TypeError):
        problem.system.dynamics["x1"] = "0"
