"""Nearly linear systems against quadrature, closed forms and simulation."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import reachavoid as ra
from reachavoid.methods.linear import search, windows
from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.linear.forms import dense
from reachavoid.proofs.linear.remainders import Split
from reachavoid.support.errors import CertificateError, InputError
from tests.methods.linear.systems import problem_of

STORED = Path(__file__).parents[2] / "data" / "linearized-v1.json"


@pytest.fixture(autouse=True)
def _little_work(monkeypatch):
    monkeypatch.setattr(search, "WORK", 3e7)


def interval(problem):
    result = ra.verify(problem, method="linearized")
    return result.lower_bound, result.upper_bound


def test_remainders_hold_the_true_step_and_are_tight():
    problem = problem_of(
        {"x": "x^2 + w", "y": "x + 2*sin(x*y) - d*clip(y, 0, 0.4) + d"},
        {"w": 1},
        1,
        disturbances={"d": [0.1, 0.2]},
        safe={"x": [-1, 1]},
        initial={"x": 0, "y": 0},
    )
    window = {0: (Fraction(0), Fraction(1)), 1: (Fraction(-1, 2), Fraction(1, 2))}
    local = Split(problem.model, problem.model.transition(0), False).linearized(window)
    points = np.random.default_rng(0).uniform([0, -0.5, -1, 0.1], [1, 0.5, 1, 0.2], (2000, 4))
    table = dense(local.forms, 3 + local.remainders)
    middle, radius = points[:, :3] @ table[:, :3].T + table[:, -1], np.abs(table[:, 3:-1]).sum(1)
    assert (np.abs(evaluate(problem.model.transition(0), points) - middle) <= radius).all()
    assert radius[0] == pytest.approx(1 / 8, rel=1e-3)


@pytest.mark.parametrize("spec", ["terminal", "reach-avoid"])
@pytest.mark.parametrize("reaches", [windows.REACHES, (0.5,)])
@pytest.mark.parametrize("bend", [-1.0, 0.02, 1.0])
def test_two_steps_agree_with_quadrature_whatever_the_windows(bend, reaches, spec, monkeypatch):
    monkeypatch.setattr(windows, "REACHES", reaches)
    monkeypatch.setattr(windows, "SWEEPS", len(reaches) - 1)
    sets = {"safe": {"x": [-1, 9]}, "initial": {"x": 0}, "target": {"x": [1.6, 9]}}
    problem = problem_of({"x": f"x + 1 + {bend}*x*(x - 1)^2 + w"}, {"w": 0.2}, 2, spec, **sets)

    def arriving(x):
        later = norm.sf(1.6, x + 1 + bend * x * (x - 1) ** 2, 0.2)
        return norm.pdf(x, 1, 0.2) * (1 if spec == "reach-avoid" and x >= 1.6 else later)

    truth, (lower, upper) = quad(arriving, -1, 2.4, points=[1, 1.6])[0], interval(problem)
    assert lower <= truth <= upper
    if abs(bend) < 1 and len(reaches) > 1:
        assert upper - lower < 0.02


def test_a_disturbance_gets_the_bound_of_its_worst_signal():
    sets = {"safe": {"where": ["x <= 1"]}, "initial": {"x": 0}, "disturbances": {"d": [-1, 0.5]}}
    lower, _ = interval(problem_of({"x": "x + d + w"}, {"w": 0.5}, 1, **sets))
    assert norm.cdf(1) - 0.003 <= lower <= norm.cdf(1)


def test_five_heated_rooms_agree_with_simulation():
    result = ra.verify("rooms-5", method="linearized", tolerance=0.08)
    at = result.certificate.witness
    low, high = ra.simulate("rooms-5", runs=20_000, confidence=1 - 1e-6, initial_state=at).interval
    assert low <= result.upper_bound <= result.lower_bound + 0.08
    assert result.lower_bound <= high


def test_dynamics_that_may_be_undefined_are_refused():
    sets = {"safe": {"x": [-1, 1]}, "initial": {"x": 0}}
    with pytest.raises(InputError, match="undefined"):
        interval(problem_of({"x": "sqrt(x + 0.1) - 0.3 + w"}, {"w": 0.5}, 2, **sets))


@pytest.mark.parametrize(
    "damage",
    [
        lambda windows: windows.pop(),
        lambda windows: windows.clear(),
        lambda windows: windows[1].clear(),
        lambda windows: windows[1][0].__setitem__(2, windows[1][0][1]),
        lambda windows: windows[0][0].__setitem__(slice(1, 3), ["1/2", "3/5"]),
        lambda windows: windows[1][0].__setitem__(1, "99"),
    ],
)
def test_the_stored_certificate_checks_with_its_own_windows_only(damage, tmp_path):
    document = json.loads(STORED.read_text())
    assert ra.check(STORED).lower_bound >= document["lower_bound"] > 0.9
    damage(document["proof"]["windows"])
    (tmp_path / "proof.json").write_text(json.dumps(document))
    with pytest.raises((CertificateError, InputError)):
        ra.check(tmp_path / "proof.json")
