"""How meshes are planned: their windows, cuts, epochs and sizes. None of it is trusted."""

import numpy as np
import pytest

import reachavoid as ra
from reachavoid.methods.mesh.cost import Cost
from reachavoid.methods.mesh.demand import Demand
from reachavoid.methods.mesh.pacing import Pacing
from reachavoid.methods.mesh.planner import Planner
from reachavoid.methods.mesh.schedule import schedule
from reachavoid.methods.mesh.trial_runs import RUN, SURFACE, Cloud, TrialRuns
from reachavoid.support import threads
from reachavoid.support.clock import Run


def scalar(dynamics, noise, horizon, safe, initial):
    sets = {"safe": {"x": safe}, "initial": {"x": initial}}
    table = {"dynamics": {"x": dynamics}, "noise": {"w": noise}, "sets": sets}
    return ra.Problem.from_dict({**table, "horizon": horizon, "spec": "safety"})


def trial_runs(problem):
    starts, rng = np.zeros((3000, 1)), np.random.default_rng(0)
    return TrialRuns.of(problem.model, starts, np.ones(len(starts)), 0, rng, lambda: None)


WALK = scalar("x + w", {"kind": "normal", "std": 1}, 30, [-100, 100], 0)


def test_cuts_share_the_cube_root_of_the_loss_equally():
    cuts = np.array(Demand(np.array([0.0, 1.0, 2.0]), np.array([0.0, 3.0, 4.0])).cuts(8))
    assert cuts == pytest.approx([*np.linspace(0, 1, 7), 1.5, 2], abs=0.02)
    assert (cuts[0] < 0, cuts[-1] > 2) == (True, True)


def test_trial_runs_have_the_true_spread_and_some_go_further():
    last = trial_runs(WALK).arriving[25]
    assert last.points[last.nominal].std() == pytest.approx(5, rel=0.05)
    assert last.points[last.widening == 2].std() == pytest.approx(10, rel=0.1)
    assert last.weights[last.nominal].sum() > 0.99


def test_a_window_leaves_a_margin_around_the_runs_and_little_around_its_surface():
    runs, surface = Cloud.of(np.array([[0.0], [1.0]]), 1, 0, RUN), np.array([[3.0]])
    low, high = Cloud.joined([runs, Cloud.of(surface, 0, 0, SURFACE)]).window(np.array([0.5]))
    assert (low[0], high[0]) == pytest.approx((-0.5, 3.05))


def test_epochs_cover_the_horizon_and_share_a_grid_once_the_runs_have_settled():
    settling = scalar("x/2 + w", {"kind": "normal", "std": 1}, 30, [-100, 100], 0)
    lengths = schedule(settling.model, trial_runs(settling), 0, 1e-3).lengths
    assert (sum(lengths), len(lengths) <= 3) == (31, True)


@pytest.mark.parametrize(("work", "memory"), [(0.3, 1e9), (3.0, 1e9), (3.0, 2e7)])
def test_a_recipe_fills_its_work_or_its_memory(work, memory):
    planner = Planner(WALK.model, np.zeros((1, 1)), np.zeros((100, 1)), 1e-3, Run())
    _, _, cost = planner.plan(work, memory)
    assert 0.5 < max(cost.size / work, cost.bytes / memory) <= 1


@pytest.mark.parametrize(("aim", "budget"), [(1e-9, 30), (1e-9, 300), (1e-3, 300)])
def test_meshes_grow_until_they_reach_the_width_or_fill_the_budget(aim, budget):
    pacing, spent, sizes = Pacing(2), 0.0, []
    while not sizes or (0.01 / sizes[-1] > aim and pacing.least_work <= budget - spent):
        sizes.append(size := pacing.next_size(aim, budget - spent))
        pacing.record(Cost(size, 0.0, 0.0, 1), 0.0, 2 * size, 0.01 / size)
        spent += 2 * size
    assert spent <= budget * (1 + 1e-9)
    assert sizes[-1] > 0.6 * sum(sizes)
    assert 10 <= sizes[-1] < 20 if aim == 1e-3 else spent > 0.9 * budget


def test_the_number_of_threads_changes_no_digit(monkeypatch):
    found = []
    for count in (1, 3):
        monkeypatch.setattr(threads, "threads", lambda count=count: count)
        found.append(ra.verify("robot-2d", method="mesh").certificate.to_dict())
    assert found[0] == found[1]


@pytest.mark.parametrize("unit", [1e-30, 1e-12, 1e12])
def test_the_unit_of_a_state_changes_no_bound(unit):
    noise, safe = {"kind": "uniform", "low": -unit, "high": unit}, [-1.25 * unit, 1.25 * unit]
    result = ra.verify(scalar("x/2 + w", noise, 5, safe, [0, unit / 4]), method="mesh")
    assert 0.8645 < result.lower_bound <= 0.8651 <= result.upper_bound + 1e-4 < 0.866


@pytest.mark.parametrize("far", [1e4, 1e6])
def test_wide_tails_do_not_blur_the_middle_of_a_law(far):
    law = {"edges": [-far, -1, 0, 1, far], "probabilities": [0.2, 0.3, 0.3, 0.2]}
    problem = scalar("x + w", {"kind": "histogram", **law}, 1, [-1, 1], [-0.1, 0.1])
    result = ra.verify(problem, method="mesh")
    assert 0.569 < result.lower_bound <= 0.57 + 0.02 / (far - 1) <= result.upper_bound < 0.571


def test_runs_that_fail_slowly_are_followed_for_longer():
    problem = scalar("x/4 + w", {"kind": "normal", "std": 0.35}, "inf", [-1, 1], 0)
    result = ra.verify(problem, method="mesh", tolerance=0.05)
    assert (result.lower_bound, result.upper_bound < 0.05) == (0, True)
