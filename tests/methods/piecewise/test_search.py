"""How the piecewise search spends its time: where runs go, coarse grids first, and when to stop."""

import math
import pickle
from dataclasses import replace
from itertools import islice

import pytest

import reachavoid as ra
from reachavoid.methods.options import Options
from reachavoid.methods.piecewise import Piecewise, certificate, planning, refinement
from reachavoid.methods.piecewise.focus import focus_of
from reachavoid.proofs.piecewise.fourier import Fourier
from reachavoid.proofs.piecewise.system import System
from reachavoid.support.clock import OutOfTime, Run
from tests.methods.piecewise.test_bounds import calls_of, interval, midpoint_value, problem_of

PUSHES = [0.25, -0.1, 0.3, 0.2]


def travelling():
    """Two states that do not interact, and cross a set of 40 deviations."""
    return problem_of(
        {"x": "0.9*x - 0.1*x^2 + u", "y": "0.8*y + 0.2"},
        0.05,
        4,
        spec="safety",
        safe={"x": [-1, 0.45], "y": [-1, 1]},
        initial={"x": [-0.3, -0.2], "y": -0.5},
        inputs={"u": [-1, 1]},
        controller={"u": list(map(str, PUSHES))},
    )


def travelling_truth(x, y):
    across = midpoint_value(
        lambda x, k: 0.9 * x - 0.1 * x**2 + PUSHES[k], 0.05, 4, (-1, 0.45), None, [x]
    )
    along = midpoint_value(lambda y, _: 0.8 * y + 0.2, 0.05, 4, (-1, 1), None, [y])
    return across[0] * along[0]


class Ticking(Run):
    """A clock that moves on by a millisecond whenever it is read."""

    ticks = 0

    @property
    def elapsed(self):
        self.ticks += 1
        return self.ticks / 1000


def test_a_certificate_that_followed_the_runs_is_tight_elsewhere_too(monkeypatch):
    monkeypatch.setattr(planning, "FOCUS_SECONDS", 0)
    result = ra.verify(travelling(), method="piecewise")
    assert result.certificate._values is None
    assert result.lower_bound <= travelling_truth(-0.2, -0.5) <= result.upper_bound
    assert result.upper_bound - result.lower_bound <= 1e-3
    lower, upper = pickle.loads(pickle.dumps(result.certificate)).bounds([-0.1, 0.9])
    assert lower <= travelling_truth(-0.1, 0.9) <= upper <= lower + 1e-3
    assert ra.check(result.certificate).lower_bound >= result.lower_bound


def test_the_focus_moves_with_the_runs():
    grid = planning.plan(System(travelling().model), 1e-3, 4, None, math.inf).grid
    focus = focus_of(grid, True, 1.0, lambda: None)
    for time in (1, 2, 3):
        mean = 1 - 1.5 * 0.8**time
        assert grid.points[focus(time), 1].mean() * 0.05 - 0.5 == pytest.approx(mean, abs=0.05)
        assert focus(time).mean() < 0.2
    assert focus_of(grid, True, 0.01, lambda: None) is None


@pytest.mark.parametrize("horizon", [3, 200, "inf"])
def test_coupled_states_by_frequencies_and_by_tiles_agree(monkeypatch, horizon):
    """A term too small to matter rules out the frequencies."""
    box, found = {x: [-1, 1] for x in "xyz"}, []
    sums = calls_of(monkeypatch, Fourier, "sums")
    for term, focus_seconds in (("0", math.inf), ("1e-30*x*y", 0)):
        monkeypatch.setattr(planning, "FOCUS_SECONDS", focus_seconds)
        sums.clear()
        dynamics = {"x": f"0.3*x + 0.6*y + {term}", "y": "0.7*z - 0.2*x", "z": "0.8*x + 0.3"}
        sets = {"safe": box, "target": box | {"z": [0.2, 1]}, "initial": dict.fromkeys("xyz", -0.5)}
        found.append(interval(problem_of(dynamics, 0.2, horizon, **sets)))
        assert bool(sums) == (term == "0")
    (lower, upper), (other_lower, other_upper) = found
    assert max(lower, other_lower) <= min(upper, other_upper)
    assert max(upper - lower, other_upper - other_lower) <= 1e-3


def answers(*arguments):
    return (step for step in Piecewise().answers(*arguments) if not isinstance(step, float))


def test_more_time_only_adds_answers(monkeypatch):
    monkeypatch.setattr(refinement, "PROMPT_SECONDS", 0)
    monkeypatch.setattr(refinement, "COARSE_SHARE", 0.9)
    problem, options = ra.load("contraction-1"), Options("piecewise", tolerance=1e-7)

    def widths(run):
        found = []
        try:
            for answer in answers(problem, options, run):
                found.append(answer.width)
                if answer.width <= 1e-7:
                    break
        except OutOfTime:
            pass
        return found

    unhurried = widths(whole := Ticking(time_limit=1e9))
    assert len(unhurried) >= 4
    assert unhurried == sorted(unhurried, reverse=True)
    for share in (0.4, 0.7):
        *complete, last = widths(Ticking(time_limit=share * whole.ticks / 1000))
        assert complete == unhurried[: len(complete)]
        assert last >= unhurried[len(complete)]


def test_a_step_is_given_up_soon_after_the_limit(monkeypatch):
    monkeypatch.setattr(planning, "FOCUS_SECONDS", math.inf)
    monkeypatch.setattr(refinement, "PROMPT_SECONDS", math.inf)
    dynamics = {"x": "0.9*x + x*y/100", "y": "0.9*y"}
    sets = {"safe": {"x": [-1, 1], "y": [-1, 1]}, "initial": {"x": 0, "y": 0}}
    problem = problem_of(dynamics, 0.008, 2, spec="safety", **sets)
    run = Ticking(time_limit=0.3)
    with pytest.raises(OutOfTime):
        list(islice(answers(problem, Options("piecewise"), run), 2))
    assert 0.3 <= run.elapsed <= 0.31


@pytest.mark.parametrize(
    ("name", "least"), [("two-tanks", 0.999998), ("contraction-safety", 0.99973)]
)
def test_a_tiny_risk_is_resolved_when_asked_again(name, least):
    for answer in answers(ra.load(name), Options("piecewise"), Run()):
        if answer.width <= 1e-6:
            break
    assert answer.width <= 1e-6
    assert answer.interval[0] >= least


def test_a_claim_from_other_shortcuts_is_proved_with_next_to_none():
    found = ra.verify("contraction-1", method="piecewise").certificate
    grid = found._grid
    careful = certificate.Cost.of(grid, 0.01)
    claim = next(certificate.check(grid.system.model, grid, 10, pace=careful.pace)).widened().claim
    assert claim.lower_bound > found.claim.lower_bound + 1e-5
    assert ra.check(replace(found, claim=claim)).lower_bound >= claim.lower_bound
