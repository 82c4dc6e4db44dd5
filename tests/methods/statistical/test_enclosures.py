"""What a box of runs decides, against closed forms and against runs from single states."""

import numpy as np
import pytest
from scipy import stats

import reachavoid as ra
from reachavoid.methods.statistical import curvature, forks
from reachavoid.methods.statistical.reached import Settings
from reachavoid.methods.statistical.runs import Sampler, Subject
from reachavoid.problems.table_controller import TableController
from reachavoid.proofs.model.lookup import Lookup
from reachavoid.simulation.runs import SUCCEEDED, UNDECIDED, Draws, Simulator

DRAWS = np.arange(200)


def problem(dynamics, sets, std, horizon):
    noise = {w: {"kind": "normal", "std": std} for w in "vw" if w in "".join(dynamics.values())}
    document = {"horizon": horizon, "dynamics": dynamics, "noise": noise, "sets": sets}
    return ra.Problem.from_dict(document | ({} if "target" in sets else {"spec": "safety"}))


def outcomes(given, forking, effort=0, **more):
    subject, spreads = Subject(given, {}), (1.0,) * given.model.dimension
    plan = (Settings(boxes=True, forking=forking, spreads=spreads, **more),)
    corners = np.array(subject.initial.corners)
    return Sampler(subject, plan, 7, effort).outcomes(corners, 0 * DRAWS, DRAWS)[0]


def require_true_of_its_states(given, whole, least=1):
    low, high = Subject(given, {}).initial.corners[0]
    shares = np.random.default_rng(0).beta(0.2, 0.2, (40, len(low))).clip(1e-9, 1 - 1e-9)
    starts = np.repeat(low + shares * (high - low), len(DRAWS), axis=0)
    single = Simulator(given.model).run(starts, Draws(7, np.tile(DRAWS, 40))).outcomes
    decided = whole != UNDECIDED
    assert decided.sum() >= least
    assert (single.reshape(40, -1)[:, decided] == whole[decided]).all()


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
    require_true_of_its_states(given, outcomes(given, True))


TERMS = [
    *("sin(4*x+y)", "cos(5*x*y)", "tan(x+y)", "atan(6*x-y)", "tanh(7*x-3*y)", "exp(2*x-y)/2"),
    *("log(0.3+x^2)", "(x-y)^5", "(2*x-y)^4", "sqrt(abs(x)+0.01)", "0.2/(1.5+x+y)"),
    *("(1.5+x)^(-1.7)", "(2+x)^(y+1)/3", "atan2(y,x+0.3)", "max(x,-y)", "clip(3*x-y,-0.2,0.3)"),
    *("floor(9*x)/9", "sign(x-y)/5", "sqrt(max(x,0))", "if(x>y,x*y,sin(y))"),
]


@pytest.mark.parametrize("term", TERMS)
def test_every_operation_is_enclosed(term):
    """The target is narrow, so an enclosure that is too small soon decides a draw wrongly."""
    dynamics = {"x": f"0.5*y + 0.4*({term}) + w", "y": "0.4*y - 0.5*x + 0.3*x*w"}
    initial = {"x": [0.06, 0.14], "y": [-0.04, 0.1]}
    sets = {"safe": {"x": [-0.7, 0.7], "y": [-0.6, 0.6]}, "initial": initial}
    given = problem(dynamics, sets | {"avoid": {"where": ["sin(4*x + 2*y) >= 0.95"]}}, 0.2, 3)
    compiled = float(TERMS.index(term) % 7 == 0)
    plain = outcomes(given, True, ellipsoid=True)
    require_true_of_its_states(given, plain, least=0 if "sqrt(max" in term else 10)
    require_true_of_its_states(given, outcomes(given, False, compiled, intervals=True), least=10)


def test_a_function_with_no_curvature_gets_its_range_from_the_table(monkeypatch):
    monkeypatch.delitem(curvature.CURVATURES, "atan")
    sets = {"safe": {"x": [-0.5, 0.5]}, "initial": {"x": [0.1, 0.2]}}
    given = problem({"x": "atan(x) + w"}, sets, 0.2, 2)
    require_true_of_its_states(given, outcomes(given, False, effort=1), least=100)


def test_a_table_forks_at_its_cuts():
    system = ra.System({"x": "x + u + w"}, noise={"w": ra.Normal(std=0.25)}, inputs={"u": [-1, 1]})
    table = Lookup(((0.0,),), ((-1, 1),), np.array([[1], [0]], np.int32))
    sets = {"safe": {"x": [-1.25, 1.5]}, "initial": {"x": [-0.1, 0.1]}}
    controller = TableController(["x"], ["u"], [table])
    given = ra.Problem(system, horizon=1, spec="safety", controller=controller, **sets)
    found = ra.verify(given, method="statistical", tolerance=0.04).statistical
    assert found.lower_bound <= stats.norm.cdf(1) <= found.upper_bound <= found.lower_bound + 0.06
