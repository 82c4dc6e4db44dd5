"""Candidates: their text, their file, and those of the printed programs."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import sympy

import reachavoid as ra
from reachavoid.cli import main

X1, X2 = sympy.symbols("x1 x2")
DOCUMENT = {
    "format": "reachavoid-candidate",
    "version": 1,
    "variables": ["x[1]", "x[2]"],
    "polynomials": ["0.25 - 1.5e-2x[1]^2 + x[1]*x[2]"],
    "alpha": 0.1,
    "beta": 0.001,
    "gamma": 0.9,
}


@pytest.fixture(scope="module")
def plane():
    return ra.load("contraction-1")


@pytest.mark.parametrize("variables", [None, ["x[1]", "x[2]"], ["x₁", "x₂"], [X1, X2]])
@pytest.mark.parametrize(
    "text",
    [
        "0.25 - 1.5e-2x[1]^2*x[2] + x[2]",
        "0.25 - 0.015*x[1]^2*x[2] + 1.0*x[2]",
        "-0.015x₁²x₂ + x₂ + 0.25",
        "1//4 - 3//200x₁²x₂ + x₂",
        "(-3//200)x[1]^2x[2] + 1//1*x[2] + 1//4",
        "-3*x1**2*x2/200 + x2 + 1/4",
        "0.25 − x₂*(0.015 x₁x₁ - 1)",
        sympy.Poly(0.25 - 0.015 * X1**2 * X2 + X2),
    ],
)
def test_a_polynomial_reads_as_julia_and_sympy_print_it(text, variables, plane):
    candidate = ra.Candidate(text, 0, 0, 1, variables=variables, problem=plane)
    assert candidate.to_sympy() == sympy.Rational(1, 4) - 3 * X1**2 * X2 / 200 + X2


def test_names_may_stand_side_by_side_and_the_longest_is_meant():
    candidate = ra.Candidate("2.0xy² + x²y + xy2", 0, 0, 1, variables=["x", "y", "xy2"])
    assert candidate([2, 3, 100]) == 2 * 2 * 9 + 4 * 3 + 100


def test_an_index_counts_states_that_have_none():
    assert ra.Candidate("x[1]^2", 0, 0, 1, problem=ra.load("linear-stable"))([3]) == 9


def test_values_keep_their_digits_far_from_the_origin():
    x = sympy.Symbol("x")
    candidate = ra.Candidate(sympy.expand((x - 1000) ** 12), 0, 0, 1, variables=["x"])
    assert candidate([999.5, 1000.1, 1002]) == pytest.approx([0.5**12, 1e-12, 2**12], rel=1e-6)


def test_the_stored_file_opens_whole(plane, tmp_path):
    path = Path(__file__).parents[2] / "data" / "candidate-v1.json"
    candidate = pickle.loads(pickle.dumps(ra.load_candidate(path, plane)))
    assert candidate([2, 3]) == pytest.approx(0.25 - 0.06 + 6)
    assert float(candidate.claim(10)) == 0.79
    candidate.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == DOCUMENT


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format": "other"}, "not a candidate"),
        ({"format": "reachavoid-certificate"}, "use `check`"),
        ({"version": 2}, "format version 2"),
        ({"gama": 1}, "did you mean 'gamma'"),
        ({"gamma": None}, "gamma: expected a number"),
        ({"gamma": float("nan")}, "finite"),
        ({"gamma": [1, 2]}, "gamma: expected a number"),
        ({"alpha": True}, "alpha: expected a number"),
        ({"beta": None}, "needs beta"),
        ({"alpha": [0, 1]}, "one alpha"),
        ({"polynomials": []}, "no polynomials"),
        ({"polynomials": [{}]}, "as a string"),
        ({"polynomials": ["1"] * 11}, "lists of 11 values of alpha"),
        ({"polynomials": ["1"] * 3, "alpha": [0] * 3, "beta": [0] * 2}, "use --horizon 2"),
        ({"polynomials": ["1"] * 11, "alpha": [0] * 10, "beta": [0] * 9}, "10 values of beta"),
        ({"polynomials": ["1"] * 5000}, "too many polynomials"),
        ({"variables": ["x[1]"]}, "one variable for each state"),
        ({"variables": ["a", "a"]}, "twice"),
        ({"variables": ["a", "1 + b"]}, "not the name"),
        ({"polynomials": ["x[3]"]}, r"unknown name 'x\[3\]'"),
        ({"polynomials": ["x12"]}, "unknown name 'x12'"),
        ({"polynomials": ["v0"]}, "unknown name 'v0'"),
        ({"polynomials": ["NaN*x[1]"]}, "unknown name 'NaN'"),
        ({"polynomials": ["1/2x[1]"]}, "ambiguous"),
        ({"polynomials": ["1/x[1]"]}, "polynomial"),
        ({"polynomials": ["sin(x[1])"]}, "not polynomial"),
        ({"polynomials": ["__import__('os').mkdir('ran')"]}, "not polynomial"),
        ({"polynomials": ["run(`mkdir ran`)"]}, "not polynomial"),
        ({"polynomials": ["x[1]^1000000"]}, "limit"),
        ({"polynomials": ["9^9^9^9"]}, "limit"),
        ({"polynomials": ["1e999999999"]}, "digits"),
        ({"polynomials": ["(" * 5000 + "1"]}, "nest"),
        ({"polynomials": ["1+" * 110_000 + "1"]}, "tokens"),
        ({"polynomials": ["x[1]^40*x[2]^40"]}, "too large"),
        ({"polynomials": ["1e99*x[1]"]}, "where runs can go"),
    ],
)
def test_a_bad_candidate_is_refused_with_its_cause(changes, cause, plane, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("c.json").write_text(json.dumps(DOCUMENT | changes))
    with pytest.raises(ra.InputError, match=cause):
        ra.audit(plane, "c.json")
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x^2", "which is JSON"),
        ("[" * 100_000, "nested"),
        ('{"gamma": 1, "gamma": 0}', "twice"),
        (" " * 4_000_001, "larger than the limit"),
    ],
    ids=range(4),
)
def test_a_bad_file_is_refused(text, cause, tmp_path):
    (tmp_path / "c.json").write_text(text)
    with pytest.raises(ra.InputError, match=cause):
        ra.load_candidate(tmp_path / "c.json")


def meets_the_printed_conditions(result):
    """On linear-unstable, with the expectation by Gauss quadrature."""
    r, span = result.candidate, result.candidate.steps
    assert float(r.claim(result.horizon)) == pytest.approx(result.objective, abs=1e-5)
    nodes, weights = np.polynomial.hermite_e.hermegauss(10)
    x = np.linspace(1, 3, 50)
    expected = r((1.15 * x[:, None] + 0.1 * nodes)[..., None], 1 if span else None) @ weights
    slack = r.alpha[2] - r.alpha[1] + r.beta[1] if span else r.beta
    assert min(expected / weights.sum() + slack - r(x, 2 if span else None)) > -1e-4
    assert min(r(np.linspace(2.2, 2.3, 20))) == pytest.approx(r.gamma, abs=1e-3)


@pytest.mark.parametrize("horizon", [4, "inf"])
@pytest.mark.parametrize("certificate", ["time-varying", "time-invariant"])
def test_as_published_returns_its_polynomials(certificate, horizon):
    options = {"certificate": certificate, "horizon": horizon, "degree": 4}
    result = ra.verify("linear-unstable", method="as-published", **options)
    assert not result.certified
    assert not isinstance(result.candidate, ra.Certificate)
    meets_the_printed_conditions(result)


def test_a_saved_candidate_is_no_certificate(tmp_path, capsys):
    out = str(tmp_path / "c.json")
    assert main(["verify", "linear-stable", "--method=as-published", "--out", out]) == 0
    assert "not a certificate" in capsys.readouterr().err
    assert ra.load_candidate(out).steps == 10
    assert main(["check", out]) == 2
