"""What format 2 adds to a problem: its meaning, its files, and who refuses it."""

import hashlib
import json
import math
import pickle
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy
from scipy import signal, stats

import reachavoid as ra
from reachavoid.problems.admissibility import prove_inputs
from reachavoid.problems.domain import require_defined
from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.geometry.cells import union_mask

STORED = Path(__file__).parent.parent / "data" / "problem-v2.toml"


def problem(next_x="0.5*x + w", sets=(), **keys):
    table = {"horizon": 3, "spec": "safety", "dynamics": {"x": next_x}}
    table["noise"] = {"w": {"kind": "normal", "std": 0.5}}
    table["sets"] = {"safe": {"x": [-1, 1]}, "initial": {"x": 0}, **dict(sets)}
    return ra.Problem.from_dict(table | keys)


def controlled(u, inputs=(-1, 1), **keys):
    return problem("0.5*x + u + w", inputs={"u": inputs}, controller={"u": u}, **keys)


def agrees(problem, truth):
    low, high = ra.simulate(problem, runs=20_000, confidence=0.9999).interval
    return low <= truth <= high


def test_the_stored_file_opens_whole_and_is_written_again(tmp_path):
    stored = ra.load(STORED)
    stored.save(tmp_path / "again.toml")
    assert (tmp_path / "again.toml").read_text() == STORED.read_text()
    shuffled = json.loads(json.dumps(stored.to_dict(), sort_keys=True))
    for copy in (ra.Problem.from_dict(shuffled), pickle.loads(pickle.dumps(stored))):
        assert (copy, hash(copy), str(copy)) == (stored, hash(stored), str(stored))
        assert copy.model.transition(2) == stored.model.transition(2)
    model = stored.model
    assert model.variables.names[-4:] == ("bias", "drag", "torque", "mode")
    assert (len(model.variables.parameters), model.input_values) == (1, (None, (0, 1)))
    assert [word in " ".join(stored.remarks) for word in ("sampled", "3 samples", "30")] == [
        True
    ] * 3
    assert "Runge-Kutta" in stored._repr_html_()
    assert "&lt;=" in stored._repr_html_()


@pytest.mark.parametrize(
    ("keys", "version"),
    [
        ({}, 1),
        ({"next_x": "sin*x/2^-1 + pi*w", "parameters": {"pi": 1, "sin": "pi/4"}}, 1),
        ({"next_x": "abs(-1)*x"}, 2),
        ({"parameters": {"a": "4^0.5"}}, 2),
        ({"noise": {"w": {"kind": "laplace", "scale": 1}}}, 2),
        ({"noise": {"w": {"kind": "normal", "std": "sqrt(2)"}}}, 2),
        ({"sets": {"initial": {"x": "1/pi"}}}, 2),
        ({"sets": {"safe": {"where": "abs(x) <= 1"}}}, 2),
        ({"time": "k"}, 2),
    ],
)
def test_version_1_is_written_where_it_is_enough(keys, version):
    assert problem(**keys).to_dict()["version"] == version


def test_an_irrational_constant_keeps_the_polynomial_methods():
    noise = {"w": {"kind": "normal", "std": "sqrt(dt)"}}
    sets = {"safe": {"x": ["-pi/3", "pi/3"]}}
    given = problem("cos(a)*x + sqrt(2)*w", sets, noise=noise, parameters={"dt": 0.1, "a": "pi/5"})
    truth = 2 * stats.norm.cdf(math.pi / 3 / math.sqrt(0.2)) - 1
    result = ra.verify(given, horizon=1, method="piecewise")
    assert truth - 1e-3 < result.lower_bound <= truth <= result.upper_bound
    assert "30 digits" in " ".join(ra.check(result.certificate).notes)
    assert 0.8 < ra.verify(given, horizon=1, method="sos", degree=6).lower_bound <= truth


@pytest.mark.parametrize("method", ["sos", "piecewise", "as-published"])
@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"next_x": "clip(x, 0, 1) + w"}, r"dynamics.x: clip\(x, 0, 1\) is not polynomial"),
        ({"sets": {"avoid": {"where": "sin(9*x) >= 0.9"}}}, r"sets.avoid: sin\(9\*x\)"),
        ({"spec": "terminal", "sets": {"target": {"x": [0, 1]}}}, "terminal"),
        ({"time": "t", "sets": {"safe": {"x": [-1, "1 + t"]}}}, "change with time"),
        ({"next_x": "x + d + w", "disturbances": {"d": [0, 1]}}, "d is a disturbance"),
        ({"next_x": "a*x + w", "parameters": {"a": [0, 1]}}, "a is an interval parameter"),
    ],
)
def test_polynomial_methods_refuse_by_name(method, keys, cause):
    with pytest.raises(ra.InputError, match=cause):
        ra.verify(problem(**keys), method=method)


@pytest.mark.parametrize("name", ["sos-v1", "piecewise-v1"])
def test_a_certificate_cannot_be_moved_to_a_feature_that_its_checker_lacks(tmp_path, name):
    document = json.loads((STORED.parent / f"{name}.json").read_text())
    document["problem"] |= {"spec": "terminal"}
    (tmp_path / "c.json").write_text(json.dumps(document))
    with pytest.raises(ra.CertificateError, match="terminal"):
        ra.check(tmp_path / "c.json")


def test_time_in_polynomial_dynamics_and_controllers():
    given = problem("t*u + w", inputs={"u": [0, 1]}, controller={"u": "t/8"}, time="t")
    means = np.array([0, 1 / 8, 1 / 2])
    truth = np.prod(stats.norm.cdf(1, means, 0.5) - stats.norm.cdf(-1, means, 0.5))
    result = ra.verify(given, method="piecewise")
    assert truth - 1e-3 < result.lower_bound <= truth <= result.upper_bound
    assert 0.4 < ra.verify(given, method="sos", degree=6).lower_bound <= truth
    assert agrees(given, truth)
    assert given.controller([0], step=4) == [0.5]
    assert given.controller.to_sympy() == {"u": sympy.Symbol("t") / 8}
    with pytest.raises(ra.InputError, match="at step 9"):
        ra.simulate(given, horizon=10)


def test_terminal_and_moving_sets():
    inside = stats.norm.cdf(2) - stats.norm.cdf(-2)
    terminal = problem("w", {"target": {"x": [0, 5]}}, spec="terminal")
    assert agrees(terminal, inside**3 / 2)
    moving = problem("w", {"safe": {"x": ["-inf", "edge"]}}, time="t", definitions={"edge": "t/2"})
    assert agrees(moving, np.prod(stats.norm.cdf([1, 2, 3])))
    assert moving.model.sets(3).safe[0].intervals[0].high == Fraction(3, 2)


@pytest.mark.parametrize(
    "where",
    [
        "abs(x) + 2*abs(y - abs(x)) <= 1",
        "max(x, y) - min(x, y, 0.2) <= 1",
        "abs(x) - abs(y) >= 0.1",
        "abs(x) <= 1 + abs(x)*y",
        "abs(x) + sin(3*abs(x)) <= 1",
        "sqrt(x^2 + y^2) <= 1",
    ],
)
def test_splitting_an_inequality_keeps_its_set(where):
    sets = {"safe": {"where": where}, "initial": {"x": 0, "y": 0}}
    model = problem(dynamics={"x": "x", "y": "y"}, sets=sets).model
    points = np.random.default_rng(0).uniform(-2, 2, (300, 2))
    test = sympy.lambdify("x, y", sympy.sympify(where))
    assert union_mask(model.sets(0).safe, points).tolist() == [test(*point) for point in points]
    assert [model.sets(0).safe[0].holds(list(map(Fraction, p))) for p in points[:30]] == [
        test(*point) for point in points[:30]
    ]


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: problem("1/x + w"), r"dynamics.x: 1/x divides by zero at x = 0;"),
        (lambda: problem("sqrt(x) + w"), r"sqrt\(x\) takes the root of a negative number at x = -"),
        (lambda: problem("log(w)"), r"log\(w\) .* at x = 0, w = -"),
        (lambda: problem("(x - 1)^0.3"), "fractional power"),
        (lambda: controlled("atan(1/x)/2"), "controller.u: 1/x divides by zero"),
        (lambda: problem(sets={"avoid": {"where": "log(x) >= -0.1"}}), r"sets.avoid: log\(x\)"),
        (lambda: controlled("2*sin(9*x)"), r"leaves its input range.* u in \[-1, 1\]"),
        (lambda: controlled("x", {"values": [-1, 0, 1]}), r"u in \{-1, 0, 1\}"),
    ],
)
def test_simulation_names_what_goes_wrong_and_where(build, cause):
    with pytest.raises(ra.InputError, match=cause):
        ra.simulate(build(), runs=1000)


def test_what_is_undefined_where_no_run_goes_on_is_no_error():
    guarded = problem(
        "if(x <= 0, 0, 0*x + log(x) - log(x)) + if(k == 0, w, 1/k)", parameters={"k": 0}
    )
    outside = problem("sqrt(1 - x^2) - sqrt(1 - x^2) + w")
    for given in (guarded, outside):
        assert agrees(given, (2 * stats.norm.cdf(2) - 1) ** 3)
        require_defined(given.model, 0, np.linspace([-2], [2], 41))
    with pytest.raises(ra.InputError, match=r"at x = -0\.5"):
        require_defined(problem("sqrt(x)").model, 0, np.array([[-2], [0.5], [-0.5]]))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"definitions": {"a": "b", "b": "a + 1"}}, "in terms of itself, through"),
        ({"definitions": {"x": "1"}}, "both a state and a definition"),
        ({"definitions": {"a": "w"}, "sets": {"safe": {"where": "a <= 1"}}}, "a depends on w"),
        ({"parameters": {"a": [0, 1]}, "sets": {"safe": {"x": [-1, "a"]}}}, "only the dynamics"),
        ({"parameters": {"a": [0, 1], "b": "a*x"}}, "parameters.b: unknown name 'x'"),
        ({"parameters": {"time": "t"}}, "move it from"),
        ({"disturbances": {"d": [0, "inf"]}}, "disturbances: d: .*finite"),
        ({"inputs": {"u": {"values": []}}}, "no values"),
        ({"spec": "terminal", "horizon": "inf"}, "needs a last step"),
        ({"sampling": {"dt": 1}}, r"go with \[derivatives\]"),
        ({"sets": {"initial": {"where": "sin(x) <= 0"}}}, "must be bounded"),
    ],
)
def test_errors_give_the_key_and_the_cause(keys, cause):
    with pytest.raises(ra.InputError, match=cause):
        problem(**keys)


def test_definitions_are_shared_and_limited():
    doubling = {"d0": "x", **{f"d{i + 1}": f"d{i}*(1 - d{i})" for i in range(500)}}
    deep = problem("d500 + w", definitions=doubling)
    assert "degree 128" in deep.model.polynomial_obstacle
    assert ra.simulate(deep, runs=10).runs == 10
    curved = problem(sets={"avoid": {"where": "d60 >= 0.9"}}, definitions=doubling)
    assert curved.model.running[0].holds([Fraction(1, 3)])
    for definitions in (doubling | {"d0": "1/3"}, {f"d{i}": "x" for i in range(5001)}):
        with pytest.raises(ra.LimitError):
            problem("d500 + w", definitions=definitions)


def test_an_override_reaches_all_that_is_written_in_its_terms(tmp_path):
    def with_spread(s):
        noise = {"w": {"kind": "uniform", "low": "-s", "high": "twice"}}
        keys = {"noise": noise, "parameters": {"s": s, "twice": "2*s"}}
        return controlled("s*x", ["-s", "s"], sets={"safe": {"x": ["-s", 1]}}, **keys)

    first = with_spread(0.5).with_horizon(5).with_horizon(3)
    first.save(tmp_path / "p.toml")
    for source in (first, tmp_path / "p.toml", pickle.loads(pickle.dumps(first))):
        assert ra.load(source, parameters={"s": "1/4"}) == with_spread(0.25) != first
    with pytest.raises(ra.InputError, match="did you mean 'twice'"):
        first.with_parameters({"twize": 1})


def test_a_controller_keeps_its_meaning_in_another_system():
    first = controlled("tanh(k*e)", parameters={"k": 2}, definitions={"e": "x - 1"})
    second = controlled("0", parameters={"k": 3}).with_controller(first.controller)
    copy = pickle.loads(pickle.dumps(first.controller))
    assert second.controller([0.5]) == copy([0.5]) == pytest.approx(math.tanh(-1))


@pytest.mark.parametrize(("u", "gain"), [("0.5*x^2 - 0.25*x", 0.25), ("clip(-3*x, -1, 1)", 3)])
def test_gains_of_a_nonlinear_controller_warn(u, gain):
    with pytest.warns(UserWarning, match="nonlinear"):
        assert controlled(u).controller.gains.tolist() == [[gain]]


@pytest.mark.parametrize(
    ("u", "limit"), [("atan2(x, -1)/pi", "1"), ("atan2(x, -1)", "pi"), ("2/pi*atan(x)", "1")]
)
def test_an_angle_is_proved_to_keep_to_its_range(u, limit):
    assert prove_inputs(controlled(u, [f"-{limit}", limit]).model)


def test_long_controllers_are_told_apart():
    steps = ["0"] * 99
    first, second = (controlled([*steps, u, *steps]) for u in "01")
    assert str(first) != str(second)
    assert hashlib.sha256(f"{first.controller}\n".encode()).hexdigest()[:32] in str(first)


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rk4", 4)])
def test_sampling_converges_at_its_order(method, order):
    def error(substeps):
        system = ra.System.continuous(
            {"x": "-x^2*t*dt"}, "dt", method=method, substeps=substeps, added={"x": "w"},
            noise={"w": ra.Normal(std=1)}, parameters={"dt": 0.5}, time="t",
        )  # fmt: skip
        sampled = ra.Problem(system, spec="safety", horizon=2, safe={}, initial={"x": 1})
        assert "sampled every 0.5" in str(ra.simulate(sampled, runs=1, horizon=1))
        return evaluate(sampled.model.transition(1), np.array([1, 0.25]))[0] - 0.25 - 1 / 1.375

    assert math.log2(error(32) / error(64)) == pytest.approx(order, abs=0.15)


def test_zero_order_hold():
    model = signal.StateSpace([[0, 1], [0, 0]], [[0], [1]], np.eye(2), np.zeros((2, 1)))
    system = ra.System.from_control(model, dt=0.5, inputs=(-1, 1))
    assert system.dynamics == {"x1": "x1 + 0.5*x2 + 0.125*u", "x2": "x2 + 0.5*u"}
    held = ra.Problem(system, spec="safety", horizon=1, safe={}, initial={"x1": 0, "x2": 0})
    assert "zero-order hold" in pickle.loads(pickle.dumps(held)).remarks[0]


def test_a_certificate_survives_sorted_keys(tmp_path):
    noise = {"w": {"kind": "normal", "std": 0.3}, "v": {"kind": "uniform", "low": 0, "high": 0.1}}
    sets = {"safe": {"x": [-1, 1], "a": [-2, 3]}, "initial": {"x": 0, "a": 1}}
    given = problem(dynamics={"x": "x/2 + w", "a": "a/3 + v"}, noise=noise, sets=sets)
    result = ra.verify(given, method="sos", degree=4)
    document = result.certificate.to_dict() | {"version": 1.0}
    (tmp_path / "c.json").write_text(json.dumps(document, sort_keys=True))
    checked = ra.check(tmp_path / "c.json")
    assert (checked.problem.states, checked.lower_bound) == (("x", "a"), result.lower_bound)


def test_pasted_spaces_in_names():
    assert problem(name="tank\u00a0A\u200b").name == "tank A"
    assert problem(dynamics={"\u00a0x\u200b\u00a0": "x"}).states == ("x",)
