"""Networks in whole problems: their files, their errors, and each method against a closed form."""

import json
import pickle
import sys

import numpy as np
import pytest
from scipy import stats

import reachavoid as ra
from reachavoid.methods.statistical.reached import Settings
from reachavoid.methods.statistical.runs import Sampler, Subject
from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.simulation import stepper
from reachavoid.simulation.runs import UNDECIDED, Draws, Simulator
from tests.random_networks import random_layers

# relu(x) - relu(-x) is x, so this is -x/2, and the loop below is linear.
HALF = [([[1], [-1]], [0, 0], "relu"), ([[-0.5, 0.5]], [0])]


def document(**changes):
    return {
        "horizon": 2,
        "spec": "safety",
        "networks": {"policy": HALF},
        "dynamics": {"x": "x + 2*u + w"},
        "noise": {"w": {"kind": "normal", "std": 0.5}},
        "inputs": {"u": ["-inf", "inf"]},
        "controller": {"u": "policy(x)"},
        "sets": {"safe": {"x": [-1, 1]}, "initial": {"x": [-0.5, 0.5]}},
    } | changes


TRUTH = (1 - 2 * stats.norm.cdf(-2)) ** 2
PLACES = {
    "controller": {},
    "dynamics": {"dynamics": {"x": "x + 2*policy(x)[0] + 0*u + w"}},
    "sensor": {"sensors": {"y": "policy(x)"}, "controller": {"u": "y"}},
    "definition": {"definitions": {"g": "policy(x + 1) - policy(1)"}, "controller": {"u": "g"}},
}


@pytest.mark.parametrize("place", PLACES)
def test_a_network_is_a_function_like_any_other(place):
    found = ra.verify(
        ra.Problem.from_dict(document(**PLACES[place])), method="mesh", tolerance=0.01
    )
    assert found.lower_bound <= TRUTH <= found.upper_bound <= found.lower_bound + 0.01
    assert "the network policy in real arithmetic" in str(found) + " ".join(found.problem.remarks)


def test_the_other_methods_take_it():
    problem = ra.Problem.from_dict(document())
    sampled = ra.verify(problem, method="statistical", tolerance=0.05).statistical
    assert sampled.lower_bound <= TRUTH <= sampled.upper_bound <= sampled.lower_bound + 0.05
    assert ra.simulate(problem, runs=20_000).probability == pytest.approx(TRUTH, abs=0.01)
    assert 0.9 < ra.verify(problem, method="linearized", tolerance=0.02).lower_bound <= TRUTH
    with pytest.raises(ra.InputError, match=r"policy\(x\) is not polynomial"):
        ra.verify(problem, method="sos")
    with pytest.raises(ra.InputError, match="policy has no form in SymPy"):
        problem.controller.to_sympy()


def test_a_certificate_and_a_saved_problem_stand_alone(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnx", None)
    problem = ra.Problem.from_dict(document())
    found = ra.verify(problem, method="mesh", tolerance=0.05)
    found.certificate.save(path := tmp_path / "proof.json")
    assert ra.check(path).lower_bound >= found.lower_bound
    problem.save(tmp_path / "loop.toml")
    assert (tmp_path / "loop.policy.network.json").exists()
    assert ra.load(tmp_path / "loop.toml") == problem == pickle.loads(pickle.dumps(problem))
    assert problem.to_dict()["version"] == 3

    stored = json.loads(path.read_text())
    stored["problem"]["networks"]["policy"] = [HALF[0], ([[0.5, -0.5]], [0])]
    path.write_text(json.dumps(stored))
    with pytest.raises(ra.CertificateError):
        ra.check(path)
    stored["problem"]["networks"]["policy"] = {"file": "loop.policy.network.json"}
    path.write_text(json.dumps(stored))
    with pytest.raises(ra.InputError, match="a file can be named only in a problem file"):
        ra.check(path)
    with pytest.raises(ra.InputError, match=r"reachavoid\[onnx\]"):
        ra.System({"x": "x"}, networks={"policy": "policy.onnx"})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"controller": {"u": "policy(x, 1)"}}, "network policy takes 1 argument, not 2"),
        ({"controller": {"u": "policy"}}, r"policy is a network; write policy\(...\)"),
        ({"controller": {"u": "policy(x)[1]"}}, "policy has 1 output"),
        ({"controller": {"u": "polcy(x)"}}, "unknown function 'polcy'.*policy"),
        ({"networks": {"policy": HALF[:1]}}, r"has 2 outputs; write policy\(...\)\[0\] to"),
        ({"networks": {"x": HALF}}, "both a state and a network"),
        ({"networks": {"policy": [([[np.nan]], [0])]}}, "layer 1: weights: a number is NaN"),
        ({"networks": {"policy": [([[1, 2]], [0, 0])]}}, "transpose them"),
        ({"networks": {"policy": [([[1]], [0], "rellu")]}}, "unknown activation 'rellu'"),
        ({"networks": {"policy": [HALF[0], HALF[0]]}}, "layer 2: the weights have the shape"),
        ({"networks": {"policy": 3}}, "networks.policy: expected"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(ra.InputError, match=message):
        ra.Problem.from_dict(document(**changes))


def random_loop(seed, **sets):
    rng = np.random.default_rng(seed)
    return ra.Problem.from_dict(
        {
            "horizon": 3,
            "spec": "safety",
            "networks": {"f": random_layers(rng, 3, 2, scale=0.6)},
            "definitions": {
                "a": "f(x, y, 1)[0] - f(0, 0, 1)[0]",
                "b": "f(x, y, 1)[1] - f(0, 0, 1)[1]",
            },
            "dynamics": {"x": "x/2 + a/3 + w", "y": "y/2 + b/3 + x/4"},
            "noise": {"w": {"kind": "normal", "std": 0.3}},
            "sets": {
                "safe": {"x": [-0.5, 0.5], "y": [-0.5, 0.5]},
                "initial": {"x": [-0.05, 0.05], "y": [0, 0.1]},
            },
        }
    )


@pytest.mark.parametrize("seed", range(3))
def test_compiled_runs_follow_the_graph(seed, monkeypatch):
    monkeypatch.setattr(stepper, "_COMPILING", 0)
    monkeypatch.setattr(stepper, "_COMPILING_EACH", 0)
    model, draws = random_loop(seed).model, Draws(1, np.arange(21))
    paths = Simulator(model).paths(np.array([[0.01, 0.02]]), draws)
    moved = evaluate(model.transition(0), np.hstack([paths.states[:, 0], paths.noise[:, 0]]))
    assert paths.states[:, 1] == pytest.approx(moved, abs=1e-12)
    ends = Simulator(model).run(np.array([[0.01, 0.02]]), draws)
    assert ends.states == pytest.approx(paths.states[np.arange(21), ends.lengths], abs=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_what_a_box_of_runs_decides_holds_for_each_of_its_states(seed):
    problem, draws = random_loop(seed), np.arange(300)
    subject = Subject(problem, {})
    plan = (Settings(boxes=True, ellipsoid=bool(seed % 2), spreads=(1.0, 1.0)),)
    corners, effort = np.array(subject.initial.corners), 1e9 * (seed < 2)
    whole = Sampler(subject, plan, 7, effort).outcomes(corners, 0 * draws, draws)[0]
    shares = np.random.default_rng(0).beta(0.2, 0.2, (30, 2))
    starts = np.repeat(corners[0, 0] + shares * (corners[0, 1] - corners[0, 0]), 300, axis=0)
    single = Simulator(problem.model).run(starts, Draws(7, np.tile(draws, 30))).outcomes
    decided = whole != UNDECIDED
    assert decided.sum() > 30
    assert (single.reshape(30, -1)[:, decided] == whole[decided]).all()
