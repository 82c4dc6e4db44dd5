"""Boxes that lie across switches, against closed forms and against runs from single states."""

import numpy as np
import pytest
from scipy import stats

import reachavoid as ra
from reachavoid.methods.statistical import forks
from reachavoid.methods.statistical.initial import InitialSet
from reachavoid.methods.statistical.runs import Runner
from reachavoid.simulation.runs import SUCCEEDED, UNDECIDED


def problem(dynamics, sets, std, horizon):
    noise = {w: {"kind": "normal", "std": std} for w in "vw" if w in "".join(dynamics.values())}
    document = {"horizon": horizon, "dynamics": dynamics, "noise": noise, "sets": sets}
    return ra.Problem.from_dict(document | ({} if "target" in sets else {"spec": "safety"}))


def outcomes(given, forking, points=None):
    initial, runner = InitialSet(given.model), Runner(given.model, starts_well=True)
    runner.forking = forking
    starts = initial.boxes(initial.corners) if points is None else initial.points(points)
    return np.array(runner.outcomes(starts, [np.arange(200, dtype=np.int32)] * len(starts.low), 7))


def test_runs_that_pass_an_obstacle_on_either_side_get_a_tight_bound():
    """However small a box is, some noise puts it across the switch."""
    dynamics = {"x": "x + y + z + w", "y": "y", "z": "z", "s": "if(x >= 0, 1, -1) + v"}
    initial = {"x": [-0.1, 0.1], "y": [-0.1, 0.1], "z": [-0.1, 0.1], "s": 1}
    sets = {"safe": {"x": [-99, 99]}, "avoid": {"s": [-0.4, 0.4]}, "initial": initial}
    given = problem(dynamics, sets, 0.25, horizon=2)
    truth = (1 - stats.norm.cdf(-2.4) + stats.norm.cdf(-5.6)) ** 2
    found = ra.verify(given, method="statistical", tolerance=0.04).statistical
    assert found.lower_bound <= truth <= found.upper_bound <= found.lower_bound + 0.04
    assert np.mean(outcomes(given, True) == SUCCEEDED) > 0.9
    assert np.mean(outcomes(given, False) == SUCCEEDED) < 0.1


SWITCHED = [
    "x + if(x >= 0.1, -0.3, 0.4) + w",
    "if(x > 0, if(x > 0.2, -x, 2*x), if(x < -0.1, 0.5, x/2)) + w",
    "if(if(x >= 0, x - 0.2, x + 0.2) >= 0, 0.6, -0.3) + x/2 + w",
    "if(x >= 0.05, if(log(x) > -2, 0.7, 0), -0.4) + w",
]


@pytest.mark.parametrize("most_paths", [2, 16])
@pytest.mark.parametrize("f", SWITCHED)
def test_what_a_box_decides_holds_for_each_of_its_states(f, most_paths, monkeypatch):
    monkeypatch.setattr(forks, "MOST_PATHS", most_paths)
    sets = {
        "safe": {"x": [-0.7, 0.9]},
        "target": {"x": [0.55, 0.7]},
        "initial": {"x": [0.08, 0.15]},
    }
    given = problem({"x": f}, sets, 0.2, horizon=4)
    (whole,) = outcomes(given, True)
    single = outcomes(given, False, [[x] for x in np.linspace(0.0801, 0.1499, 41)])
    decided = whole != UNDECIDED
    assert decided.any()
    assert (single[:, decided] == whole[decided]).all()
