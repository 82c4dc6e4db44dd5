"""Exported controllers, compiled and run, against the controller that was certified."""

import ast
import ctypes
import json
import runpy
import shutil
import subprocess
from fractions import Fraction

import numpy as np
import pytest

import reachavoid as ra
from reachavoid.cli import main
from reachavoid.problems.table_controller import TableController
from reachavoid.proofs.model.lookup import Lookup
from tests.random_networks import random_layers

COMPILER = shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-ffp-contract=off"]
needs_compiler = pytest.mark.skipif(COMPILER is None, reason="there is no C compiler")
each_language = pytest.mark.parametrize(
    "language", ["python", pytest.param("c", marks=needs_compiler)]
)

CONTROLLERS = {
    "constant": {"u": "1/3", "v": "-2"},
    "clipped": {"u": "clip(40*x - 4*y - 0.1, -2, 2)", "v": "y"},
    "polynomial": {
        "u": "(x - y)^5 - x*(y - 1)^2/7",
        "v": " + ".join(f"{k}*x^{k}" for k in range(40)),
    },
    "functions": {
        "u": "sin(x)*cos(y) + tan(x/3) - atan(y)*tanh(x) + atan2(-y, x)/pi + 1/(1 + exp(900*x))",
        "v": "if(x > 0, log(x) + sqrt(x) + x^1.5 + 2^y/x, -abs(y)) - min(x, y)*max(x, 2*y)^-2",
    },
    "listed": {"u": ["x + 2", "3*x - 1", "0", "x + 2", "y*x"], "v": "0.5*y"},
    "timed": {"u": "if(0.1*t <= 0.3, x, -y)*cos(t)", "v": "x^t"},
}


def plane(controller, **changes):
    free = ["-inf", "inf"]
    table = {
        "spec": "safety",
        "horizon": 5,
        "time": "t",
        "dynamics": {"y": "y + v", "x": "x + u"},
        "inputs": {"v": free, "u": free},
        "controller": controller,
        "sets": {"safe": {"x": [-2, 2], "y": [-2, 2]}, "initial": {"x": 0, "y": 0}},
    }
    return ra.Problem.from_dict(table | changes)


def built(source, language, folder):
    """The exported function, from a step and a state to a list of inputs."""
    path = folder / ("controller.c" if language == "c" else "controller.py")
    ra.export(source, path)
    if language == "python":
        return runpy.run_path(str(path))["controller"]
    library = str(folder / "controller.so")
    subprocess.run([COMPILER, *STRICT, "-shared", "-fPIC", path, "-o", library, "-lm"], check=True)
    function = ctypes.CDLL(library).controller

    def call(step, state):
        inputs = (ctypes.c_double * len(ra.load(source).inputs))()
        function(step, (ctypes.c_double * len(state))(*state), inputs)
        return list(inputs)

    return call


def states(count=60):
    return np.vstack([np.random.default_rng(0).uniform(-2, 2, (count, 2)), [[1, 0]]])


@each_language
@pytest.mark.parametrize("kind", CONTROLLERS)
def test_the_code_gives_the_controllers_inputs(kind, language, tmp_path):
    problem = plane(CONTROLLERS[kind])
    exported = built(problem, language, tmp_path)
    for step in range(-1, 7):
        expected = problem.controller(states(), int(np.clip(step, 0, 4)))
        found = [exported(step, state) for state in states()]
        np.testing.assert_allclose(found, expected, rtol=1e-12 if kind == "functions" else 0)


@each_language
@pytest.mark.parametrize("steps", [1, 5])
def test_a_table_gives_the_same_inputs_also_on_its_cuts(steps, language, tmp_path):
    rng, tables = np.random.default_rng(1), []
    levels = (tuple(Fraction(k, 7) for k in range(300)), (Fraction(-1), Fraction(1, 10)))
    for step in range(steps):
        cuts = (tuple(np.sort(states()[: 20 + step, 0]).tolist()), (-0.3, 0.0, 0.7)[: 3 - step % 4])
        entries = rng.integers((300, 2), size=(len(cuts[0]) + 1, len(cuts[1]) + 1, 2))
        tables.append(Lookup(cuts, levels, entries))
    problem = plane(None).with_controller(TableController(["y", "x"], ["v", "u"], tables))
    exported = built(problem, language, tmp_path)
    for step in range(6):
        expected = problem.controller(states(), min(step, 4)).tolist()
        assert [exported(step, state) for state in states()] == expected
    assert np.isnan(exported(0, [0, np.nan])).all()


@each_language
def test_no_valid_command_comes_from_a_state_or_a_value_that_is_no_number(language, tmp_path):
    undefined = {  # only outside the safe set
        3: "log(3 - x)",
        4: "1/(x - 4)",
        5: "if(sqrt(4.5 - x) >= 1, 1, 2)",
        6: "max(0, sqrt(5.5 - x))",
        7: "1.5^sqrt(6.5 - x)",
    }
    controller = {"u": [f"clip({text}, -2, 2)" for text in undefined.values()], "v": "1"}
    exported = built(plane(controller), language, tmp_path)
    for step, x in enumerate(undefined):
        assert np.isnan(exported(step, [0, x])).tolist() == [False, True]
        assert np.isfinite(exported(step, [0, 1])).all()
    for state in ([np.nan, 0], [0, np.nan], [0, np.inf], [-np.inf, 0]):
        assert np.isnan(exported(0, state)).all()


@each_language
def test_the_time_is_a_variable_at_an_infinite_horizon(language, tmp_path):
    exported = built(plane({"u": "x*sin(t/7)", "v": "t^2"}, horizon="inf"), language, tmp_path)
    assert exported(100_000, [0, 2]) == pytest.approx([1e10, 2 * np.sin(1e5 / 7)])


@each_language
def test_names_stay_inside_the_comment(language, tmp_path):
    name = '*/ #error ??/ /*/ """ coding: utf-7 +AAo- raise θ ' + "*/" * 100 + "\\"
    table = {
        "name": name,
        "spec": "safety",
        "horizon": 1,
        "dynamics": {"int": "int + input", "θ": "θ + step"},
        "inputs": {"input": [-9, 9], "step": [-9, 9]},
        "controller": {"input": "-int", "step": "2 *\n θ"},
        "sets": {"safe": {"int": [-1, 1], "θ": [-1, 1]}, "initial": {"int": 0, "θ": 0}},
    }
    problem = ra.Problem.from_dict(table)
    assert built(problem, language, tmp_path)(0, [0.5, 0.25]) == [-0.5, 0.5]
    text = ra.export(problem, language=language)
    assert text.isascii()
    if language == "c":
        assert text.count("*/") == text.count("/*") == 1
    else:
        assert [type(node) for node in ast.parse(text.encode()).body] == [
            ast.Import,
            ast.FunctionDef,
        ]


def test_the_header_states_only_a_claim_that_is_checked(tmp_path, capsys):
    def printed(*words):
        assert main(["export", *words]) == 0
        return " ".join(capsys.readouterr().out.replace(" * ", " ").split())

    result, proof = ra.verify("linear-stable"), tmp_path / "proof.json"
    result.certificate.save(proof)
    assert f"at least {result.lower_bound!r}," in " ".join(
        ra.export(result).replace(" * ", " ").split()
    )
    for words in ("linear-stable: reach-avoid", "certified by the piecewise", "rounds each"):
        assert words in printed(str(proof))
    assert "No probability is claimed" in printed("linear-stable")
    assert "No probability is claimed" in printed(str(proof), "--horizon", "3")
    assert main(["export", str(proof), "--out", str(proof)]) == 2
    proof.write_text(json.dumps(result.certificate.to_dict() | {"lower_bound": 0.99}))
    assert main(["export", str(proof), "--out", str(tmp_path / "controller.c")]) == 1
    assert list(tmp_path.iterdir()) == [proof]


@pytest.mark.parametrize(
    ("source", "language", "message"),
    [
        ("two-tanks", "c", "no inputs"),
        ("linear-stable", "rust", "c, python"),
        (plane(None), "c", "controller is missing"),
        (plane({"u": "x", "v": "0"}, inputs={"u": [0, 1], "v": [0, 1]}), "c", "leaves its input"),
    ],
)
def test_what_cannot_be_exported(source, language, message):
    with pytest.raises(ra.InputError, match=message):
        ra.export(source, language=language)


@each_language
def test_networks_are_exported_with_their_weights(language, tmp_path):
    rng = np.random.default_rng(3)
    networks = {"f": random_layers(rng, 3, 2), "g": random_layers(rng, 1, 1, ["max(x/c1, -c1)"])}
    controller = {"u": "f(x, y, t)[0] + g(f(x, y, t)[1])", "v": "if(x > 0, g(2*y), g(1))"}
    problem = plane(controller, networks=networks)
    exported = built(problem, language, tmp_path)
    for step in range(5):
        found = [exported(step, state) for state in states(10)]
        np.testing.assert_allclose(found, problem.controller(states(10), step), atol=1e-12)
