"""Stored files with loops and missions."""

import json
import pickle
from pathlib import Path

import numpy as np
from scipy.stats import norm

import reachavoid as ra

DATA = Path(__file__).parents[1] / "data"


def by_hand(runs, rng):
    """The share of successes in problem-v3.toml."""
    mass, x = rng.lognormal(0, 0.05, runs), rng.uniform(-0.1, 0.1, runs)
    gust, total, last, streak = rng.normal(0, 0.1, runs), np.zeros(runs), 0, 0
    won = lost = np.zeros(runs, bool)
    for _ in range(7):
        streak = np.where((x >= 0.6) & (x <= 1.2), streak + 1, 0)
        won, lost = won | ((streak >= 3) & ~lost), lost | (x < -1) | (x > 2)
        y = 0.01 * np.round((x + 0.01 * rng.standard_t(5, runs)) / 0.01)
        u = np.clip(total - total.clip(-0.05, 0.05) + np.interp(y, [0, 1], [0.4, 0]), -1, 1)
        x, last = 0.5 * x + last / mass + gust + 0.01 * rng.weibull(2, runs), u
        gust, total = rng.normal(0.8 * gust, 0.06), total + 0.1 * ((y < 0.5) & (total < 1))
    return won.mean()


def test_the_stored_problem_opens_whole_and_is_written_again(tmp_path):
    stored = ra.load(DATA / "problem-v3.toml")
    stored.save(tmp_path / "again.toml")
    assert (tmp_path / "again.toml").read_text() == (DATA / "problem-v3.toml").read_text()
    shuffled = json.loads(json.dumps(stored.to_dict(), sort_keys=True))
    assert ra.Problem.from_dict(shuffled) == pickle.loads(pickle.dumps(stored)) == stored
    low, high = ra.simulate(stored, runs=50_000, confidence=0.9999).interval
    assert low < by_hand(200_000, np.random.default_rng(0)) < high


def test_the_stored_certificate_of_a_mission_still_checks():
    """It fixes the order of a loop's states, and the numbers of the automaton's."""
    tail = norm.cdf(-1)
    truth = tail * (1 - norm.cdf(2) * (1 - tail)) + (1 - tail) * tail / 2
    result = ra.check(DATA / "mission-v1.json")
    assert truth - 1e-5 < result.lower_bound <= truth <= result.upper_bound < truth + 1e-5


def test_a_log_with_warnings_is_saved_with_them():
    drift = np.random.default_rng(0).normal(0, 0.01, 2000).cumsum()
    system = ra.System({"x": "x + w"}, {"w": ra.Measured(drift)})
    problem = ra.Problem(system, spec="safety", horizon=1, safe={}, initial={"x": 0})
    assert problem.to_dict()["version"] == 3
    assert "warning" in " ".join(ra.Problem.from_dict(problem.to_dict()).remarks)
