"""Decoding, checking and cross-checking, on replies recorded from a real Julia."""

import json
import math

import numpy as np
import pytest

import reachavoid as ra
from reachavoid.cli import main
from reachavoid.methods.options import Options
from reachavoid.methods.sos.degree_search import attempt
from reachavoid.methods.sos.engines.julia import installation, trial, worker
from reachavoid.proofs.arithmetic.polynomial import ring
from reachavoid.support.clock import Run
from tests.methods.sos.julia.stand_in import RECORDINGS, answering, install, recording, serving


@pytest.fixture
def replay(tmp_path, monkeypatch):
    def start(name, change=lambda reply: None):
        problem, options, reply = recording(name, monkeypatch)
        change(reply)
        install(answering(reply), tmp_path, monkeypatch)
        return problem, options

    return start


@pytest.mark.parametrize("name", RECORDINGS)
def test_a_recorded_reply_is_checked_and_agrees_with_the_embedded_engine(name, replay):
    problem, options = replay(name)
    found = ra.crosscheck(problem, runs=5000, **options)
    assert found.verdict == "agree"
    assert (found.julia.engine, found.julia.solver) == ("julia", options["solver"])
    assert found.julia.lower_bound > 0.05
    assert found.julia.lower_bound == pytest.approx(found.julia.objective, abs=1e-3)
    assert found.julia.objective == pytest.approx(found.embedded.objective, abs=1e-3)
    assert ra.check(found.julia.certificate).lower_bound == found.julia.lower_bound


@pytest.mark.parametrize("name", ["time-varying", "infinite"])
def test_the_dual_moments_give_the_embedded_engines_gradient(name, replay):
    problem, options = replay(name)
    basis = [ring(1).constant(1), *ring(1).gens()]
    julia, embedded = (
        attempt(problem, Options("sos", engine=engine), options["degree"], Run())
        for engine in ("julia", "embedded")
    )
    assert np.abs(embedded.policy_gradient(basis)).min() > 0.1
    assert julia.policy_gradient(basis) == pytest.approx(embedded.policy_gradient(basis), rel=0.01)


def _inflate(reply):
    reply["objective"] = reply["gamma"] = 0.99
    for polynomial in reply["polynomials"]:
        polynomial["coefficients"][polynomial["exponents"].index([0])] += 0.9


def test_a_false_reply_gives_no_false_bound_and_the_engines_disagree(replay, tmp_path, capsys):
    problem, options = replay("time-varying", _inflate)
    problem.save(tmp_path / "problem.toml")
    words = ["crosscheck", str(tmp_path / "problem.toml"), f"--degree={options['degree']}"]
    assert main([*words, "--runs=2000", "--json"]) == 1
    found = json.loads(capsys.readouterr().out)
    assert found["verdict"] == "disagree"
    assert "the optima differ" in found["reasons"][0]
    assert found["julia"]["lower_bound"] <= found["embedded"]["lower_bound"] + 1e-4
    assert main([*words, "--runs=2000"]) == 1
    assert "disagree: the optima differ" in capsys.readouterr().out


def test_a_bound_above_simulation_is_a_disagreement(replay, monkeypatch):
    problem, options = replay("time-varying")
    hopeless = ra.simulate(problem, horizon=1, runs=2000)
    monkeypatch.setattr("reachavoid.api.crosscheck.simulate", lambda *_, **__: hopeless)
    found = ra.crosscheck(problem, **options)
    assert found.verdict == "disagree"
    assert "above the simulated" in found.reasons[0]


def test_an_engine_that_runs_out_of_time_is_inconclusive(tmp_path, monkeypatch):
    install(serving("time.sleep(600)"), tmp_path, monkeypatch)
    found = ra.crosscheck("linear-stable", degree=2, time_limit=0.5, runs=1000)
    assert found.verdict == "inconclusive"


@pytest.mark.parametrize(
    "change",
    [
        lambda reply: reply.update(version=2),
        lambda reply: reply.update(status="fine"),
        lambda reply: reply.update(gamma=None),
        lambda reply: reply.pop("seconds"),
        lambda reply: reply["polynomials"].pop(),
        lambda reply: reply["polynomials"][0]["coefficients"].pop(),
        lambda reply: reply["conditions"].pop("floor/0/0"),
        lambda reply: reply["conditions"]["floor/0/0"]["grams"].pop(),
        lambda reply: reply["conditions"]["floor/0/0"]["grams"][0].update(matrix=[[math.inf]]),
    ],
)
def test_a_malformed_reply_is_an_engine_error(change, replay):
    problem, options = replay("time-varying", change)
    with pytest.raises(ra.EngineError, match="does not fit"):
        ra.verify(problem, engine="julia", **options)


def test_an_error_in_julia_is_one_line(tmp_path, monkeypatch):
    install(answering({"error": "MethodError: no method\n  Closest:"}), tmp_path, monkeypatch)
    with pytest.raises(ra.EngineError, match="Julia failed: MethodError: no method Closest:"):
        ra.verify("linear-stable", engine="julia", degree=2)


def test_crosscheck_refuses_a_method_with_no_engine():
    with pytest.raises(ra.InputError, match="uses no engine"):
        ra.crosscheck("linear-stable", method="piecewise")


def _cut_down(remove):
    """Drop one multiplier's highest monomial and all of another's, or set their entries to 0."""

    def change(reply):
        for key, dropped in (("target/0/0", 1), ("floor/0/0", 99)):
            fields = reply["conditions"][key]
            gram = fields["grams"][1]
            rising = np.argsort([sum(e) for e in gram["exponents"]])  # as SumOfSquares 0.8 lists
            kept, matrix = rising[:-dropped], np.array(gram["matrix"])
            if remove:
                gram["exponents"] = [gram["exponents"][i] for i in kept]
                matrix = matrix[np.ix_(kept, kept)]
                fields["exponents"], fields["moments"] = [[0]], [1.0]
            else:
                matrix[rising[-dropped:]] = matrix[:, rising[-dropped:]] = 0
            gram["matrix"] = matrix.tolist()

    return change


def test_a_trimmed_basis_is_the_full_one_with_zeros(replay):
    bounds = []
    for remove in (True, False):
        problem, options = replay("time-varying", _cut_down(remove))
        worker.shared.stop()
        bounds.append(ra.verify(problem, engine="julia", **options).lower_bound)
    assert bounds[0] == pytest.approx(bounds[1], abs=1e-9)
    assert bounds[0] > 0.05


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda reply: None, None),
        (_inflate, "csdp fails on a small problem: its checked bound is"),
        (lambda reply: reply.update(error="no libcsdp"), "csdp fails on a small .* no libcsdp"),
    ],
)
def test_setup_ends_with_a_checked_solution(change, cause, replay, monkeypatch):
    problem, _ = replay("time-varying", change)
    monkeypatch.setattr(trial, "as_problem", lambda *_: problem)
    monkeypatch.setattr(installation, "status", lambda: installation.Status("", "", {}, None))
    if cause is None:
        assert list(installation.setup(Run()).trial) == ["csdp", "hypatia"]
    else:
        with pytest.raises(ra.EngineError, match=cause):
            installation.setup(Run())
