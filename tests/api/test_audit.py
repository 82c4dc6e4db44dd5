"""Audits against known truth: closed forms, and the counterexamples of docs/paper.md."""

import json
from fractions import Fraction

import numpy as np
import pytest
import sympy

import reachavoid as ra
from reachavoid.cli import main

X = sympy.Symbol("x")


def problem(horizon, dynamics, low, high, **sets):
    return ra.Problem.from_dict(
        {
            "horizon": horizon,
            "dynamics": {"x": dynamics},
            "noise": {"w": {"kind": "uniform", "low": low, "high": high}},
            "sets": {name: {"x": ends} for name, ends in sets.items()},
        }
    )


def redrawn(horizon):
    """Each step reaches the target with probability 0.4, and goes on with 0.5."""
    return problem(horizon, "w", -1, 1, safe=[-0.8, 1], initial=[0, 0.1], target=[0.2, 1])


def truth(horizon):
    return 0.8 * (1 - 0.5 ** float(horizon))


@pytest.fixture
def _polynomials_only(monkeypatch):
    monkeypatch.setattr("reachavoid.api.audit._reference", lambda *_: None)


without_verify = pytest.mark.usefixtures("_polynomials_only")


def candidate_of(certificate, noise=lambda: 0):
    c, alpha, beta = certificate, certificate.alpha, certificate.beta
    if c.kind == "time-invariant":
        r = c.to_sympy(c.steps and 0) + sympy.Rational(alpha[0]) + noise()
        return ra.Candidate(r, alpha[0], sum(beta) / (c.steps or 1), c.gamma)
    offsets = [sympy.Rational(alpha[i] + sum(beta[:i])) for i in range(c.steps + 1)]
    polynomials = [c.to_sympy(i) + offset + noise() for i, offset in enumerate(offsets)]
    return ra.Candidate(polynomials, alpha, beta, c.gamma)


def test_the_printed_programs_certainty_is_refuted(tmp_path, capsys):
    out = str(tmp_path / "printed.json")
    ra.verify("linear-unstable", method="as-published", degree=6).candidate.save(out)
    assert main(["audit", "linear-unstable", out, "--json"]) == 1
    found = json.loads(capsys.readouterr().out)
    assert found["verdict"] == "refuted"
    assert found["lower_bound"] <= 0.952 < found["upper_bound"] < 0.999 < found["claimed_bound"]
    worst, candidate = found["violations"][0], ra.load_candidate(out)
    x, i = worst["state"]["x"], worst["steps"]
    assert worst["condition"] == "failure"
    assert not 1 <= x <= 3.5
    excess = candidate([x], i) - candidate.alpha[i] - sum(candidate.beta[:i])
    assert excess == pytest.approx(worst["amount"])
    assert excess > 1


@pytest.mark.parametrize(
    ("name", "horizon", "options"),
    [
        ("linear-stable", 4, {"degree": 8}),
        ("linear-unstable", "inf", {"degree": 6, "steps": 3}),
        ("linear-unstable", 10, {"degree": 10, "certificate": "time-invariant"}),
        ("linear-stable", "inf", {"degree": 10, "certificate": "time-invariant"}),
        ("contraction-safety", 2, {"degree": 4}),
    ],
)
def test_our_own_certificate_keeps_its_bound_without_its_gram_matrices(name, horizon, options):
    own = ra.verify(name, method="sos", horizon=horizon, **options)
    found = ra.audit(name, candidate_of(own.certificate), horizon=horizon)
    assert own.lower_bound > 0.1
    assert found.lower_bound == pytest.approx(own.lower_bound, abs=1e-3)
    assert ra.check(found.certificate).lower_bound == found.lower_bound
    assert found.verdict == "proved"
    if own.kind == "time-varying":
        assert found.violations == ()


@pytest.mark.parametrize(
    ("horizon", "certificate"),
    [(3, "time-varying"), (3, "time-invariant"), ("inf", "time-invariant")],
)
@without_verify
def test_no_random_candidate_proves_more_than_the_truth(horizon, certificate):
    generator, system = np.random.default_rng(0), redrawn(horizon)
    own = ra.verify(system, method="sos", degree=8, certificate=certificate).certificate
    bounds = []
    for size in np.geomspace(1e-4, 10, 6):

        def noise(size=size):
            return sum(c * X**k for k, c in enumerate(size * generator.normal(size=9)))

        bounds.append(ra.audit(system, candidate_of(own, noise)).lower_bound)
    assert 0.2 < max(bounds) <= truth(horizon)


@without_verify
def test_a_run_may_end_at_its_start():
    system = problem(1, "w", -1, 1, safe=[-0.8, 1], initial=[-0.8, -0.8], target=[-0.8, 1])
    assert ra.audit(system, ra.Candidate("x", 0, 0, 1)).lower_bound == 1  # it starts in the target
    system = problem(1, "w", -1, 1, safe=[-0.8, 1], initial=[2, 2], target=[-0.8, 1])
    found = ra.audit(system, ra.Candidate("0", 0, 0, 1))
    assert (found.lower_bound, found.violations[0].condition) == (0, "start")


@without_verify
def test_a_shift_repairs_wrong_scalars():
    """R - 7 has the mean 1/5, and is at most 1.2^4 / 16 outside the target."""
    found = ra.audit(redrawn(1), ra.Candidate("7 + (x + 1)^4/16", 0, 0, 0.95))
    assert found.lower_bound == pytest.approx(0.2 - 1.2**4 / 16, abs=1e-5)
    assert {v.condition for v in found.violations} == {"target", "failure", "terminal"}


@without_verify
def test_the_missing_base_case_is_found():
    system = problem(1, "x + 0.5 + w", -0.1, 0.1, safe=[0, 2], initial=[1, 1.1], target=[2, 3])
    found = ra.audit(system, ra.Candidate((X + 1) ** 2 / 15, Fraction(1, 15), 0, "4/15"))
    assert (found.claimed_bound, found.lower_bound) == (0.2, 0)
    assert [violation.condition for violation in found.violations] == ["terminal"]


@without_verify
def test_runs_that_stay_for_ever_are_found():
    system = problem("inf", "(0.5 + w)*x", -0.1, 0.1, safe=[-1, 1], initial=[0, 0], target=[0.8, 1])
    found = ra.audit(system, ra.Candidate("(1 - x^2)^2", 0.48, None, 0.99))
    assert (found.claimed_bound, found.lower_bound) == (0.51, 0)
    assert [(v.condition, v.state) for v in found.violations] == [("step", {"x": 0})]


def test_a_claim_is_judged_apart_from_its_polynomials(monkeypatch):
    def verdict(gamma):
        return ra.audit("linear-stable", ra.Candidate("0", 0, 0, gamma), horizon="inf").verdict

    assert list(map(verdict, (-1, 0.9, 0.91, 1.5))) == ["proved", "proved", "refuted", "refuted"]
    rough = ra.verify("linear-stable", method="sos", degree=2)
    monkeypatch.setattr("reachavoid.api.audit.verify", lambda *_, **__: rough)
    assert verdict(0.9) == "unknown"


def test_the_command_saves_a_certificate_and_spares_the_candidate(tmp_path, capsys):
    own = ra.verify("linear-stable", method="sos", degree=4, horizon=3)
    path, out = str(tmp_path / "c.json"), str(tmp_path / "proved.json")
    candidate_of(own.certificate).save(path)
    words = ["audit", "linear-stable", path, "--horizon=3", "--out"]
    assert main([*words, path]) == 2
    assert main([*words, out]) == 0
    assert "the claim is true" in capsys.readouterr().out
    assert ra.check(out).lower_bound == pytest.approx(own.lower_bound, abs=1e-3)


def test_an_audit_out_of_time_says_so():
    found = ra.audit("linear-stable", ra.Candidate("x", 0, 0, 0.5), time_limit=1e-6)
    assert (found.violations, found.lower_bound) == (None, 0)
    assert "time ran out" in found.notes[0]


@without_verify
def test_other_dynamics_leave_the_conditions_unexamined():
    system = problem(2, "sin(x) + w", -1, 1, safe=[-1, 1], initial=[0, 0], target=[0.2, 1])
    found = ra.audit(system, ra.Candidate("x", 0, 0, 0.5))
    assert (found.violations, found.lower_bound, found.verdict) == (None, 0, "unknown")
    assert "sin(x) is not polynomial" in found.notes[0]


def test_statistical_bounds_are_not_shown_as_certified(monkeypatch):
    sampled = ra.verify(redrawn(2), method="statistical", tolerance=0.5)
    monkeypatch.setattr("reachavoid.api.audit.verify", lambda *_, **__: sampled)
    found = ra.audit(redrawn(2), ra.Candidate("x", 0, 0, 0.99))
    assert (found.verdict, found.to_dict()["witness"]) == ("unknown", None)
    assert "statistical" not in found.summary()
