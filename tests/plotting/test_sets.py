"""Sets that are not polynomial, that move, or that count at the last step only."""

import numpy as np
import pytest

import reachavoid as ra
from tests.plotting.reading import legend


def problem(sets, **settings):
    dynamics = {"x": "0.9*x", "y": "0.9*y"}
    initial = {"initial": {"x": 0.1, "y": 0}}
    return ra.Problem.from_dict(
        {"horizon": 4, "dynamics": dynamics, "sets": sets | initial} | settings
    )


def outlines(ax):
    return [c.get_paths()[0].vertices for c in ax.collections if getattr(c, "filled", 1) is False]


def test_a_set_that_is_not_polynomial_is_drawn_whole(ax):
    ra.plot_trajectories(problem({"safe": {"where": "abs(x) + exp(y^2) <= 3"}}, spec="safety"), ax)
    x, y = outlines(ax)[0].T
    assert abs(x) + np.exp(y**2) == pytest.approx(3, abs=0.03)
    assert (x.min(), x.max()) == pytest.approx((-2, 2), abs=0.03)


def test_a_set_that_moves_is_drawn_at_several_steps(ax):
    shrinking = {"safe": {"where": "x^2 + y^2 <= (5 - t)^2"}}
    ra.plot_trajectories(problem(shrinking, spec="safety", time="t"), ax, runs=1)
    radii = [np.hypot(*outline.T).mean() for outline in outlines(ax)]
    assert radii == pytest.approx([5, 4, 3, 2, 1], abs=0.02)


def test_a_terminal_target_stands_at_the_last_step(ax):
    sets = {"safe": {"x": [-1, 1]}, "target": {"x": [-0.5, 0.25]}}
    ra.plot_trajectories(problem(sets, spec="terminal"), ax, states="x", runs=1)
    (target,) = [patch for patch in ax.patches if patch.get_y() == -0.5]
    assert target.get_bbox().extents.tolist() == [3.5, -0.5, 4.5, 0.25]
    assert "target (last step)" in legend(ax)


def test_the_states_shown_are_those_that_the_sets_use(ax):
    ra.plot_trajectories("uav-4d", ax, runs=1)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x1", "x3")
