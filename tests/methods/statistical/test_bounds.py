"""The statistical bounds against closed forms, certified intervals and their own confidence."""

import json
import math
import re

import pytest
from scipy import stats

import reachavoid as ra
from reachavoid.cli import main
from reachavoid.methods.statistical.confidence import clopper_pearson

PHI = stats.norm.cdf
NORMAL = {"kind": "normal", "std": 1}


def problem(dynamics, sets, noise=NORMAL, **more):
    document = {"horizon": 1, "dynamics": dynamics, "noise": {"w": noise}, "sets": sets}
    return ra.Problem.from_dict(document | ({} if "target" in sets else {"spec": "safety"}) | more)


def line(f, noise=NORMAL, **more):
    return problem({"x": f}, {"safe": {"x": [-2, 2]}, "initial": {"x": [-0.5, 1]}}, noise, **more)


def bounds(given, **options):
    found = ra.verify(given, method="statistical", **{"tolerance": 0.04} | options).statistical
    return found.lower_bound, found.upper_bound


def within(mean):
    return PHI(2 - mean) - PHI(-2 - mean)


DIP = line("1.5*max(0, 1 - 300*abs(x - 0.3217)) + w")
DISC = {"x": [-1, 1], "y": [-1, 1], "where": ["x^2 + y^2 <= 1"]}
CLOSED_FORMS = {
    "corner": (line("x + w"), within(1)),
    "dip": (DIP, within(1.5)),
    "jump": (line("if(x <= 0.1, 1, 1.3 - x) + w"), within(1.2)),
    "multiplied": (line("2*x*w"), 2 * PHI(1) - 1),
    "uniform": (line("x + w", {"kind": "uniform", "low": -2, "high": 2}), 0.75),
    "laplace": (line("x + w", {"kind": "laplace", "scale": 1}), 1 - (math.e**-1 + math.e**-3) / 2),
    "time": (line("t*x + (1 - t)*x + t*w", time="t", horizon=2), within(1)),
    "parameter": (line("a*x + w", parameters={"a": [0.5, 1.25]}), within(1.25)),
    "disturbance": (line("x + d + w", disturbances={"d": [0, 0.25]}), within(1.25)),
    "terminal": (
        problem(
            {"x": "x + w"},
            {"safe": {"x": [-50, 50]}, "target": {"x": [-2, 2]}, "initial": {"x": [0, 1]}},
            spec="terminal",
            horizon=4,
        ),
        PHI(0.5) - PHI(-1.5),
    ),
    "a walk that lands on the faces": (
        problem(
            {"x": "x + w"},
            {"safe": {"x": [1, 10]}, "target": {"x": [10, 11]}, "initial": {"x": 3}},
            {"kind": "discrete", "values": [-1, 1], "probabilities": [0.5, 0.5]},
            horizon="inf",
        ),
        0.3,
    ),
    "a disc that fills the safe set": (
        problem({"x": "(0.6*x + 0.8*y)/2 + w/2", "y": "0"}, {"safe": DISC, "initial": DISC}),
        within(1),
    ),
    "a target that ends the safe set": (
        problem(
            {"x": "x + w"},
            {"safe": {"x": [-9, 1]}, "target": {"where": ["x >= 1"]}, "initial": {"x": [0, 0.5]}},
        ),
        PHI(-1),
    ),
    "a start that has failed": (
        problem({"x": "w"}, {"safe": {"x": [-2, 2]}, "initial": {"x": [0, 2.000001]}}),
        0,
    ),
    "clipped to the face": (
        problem(
            {"x": "clip(x + w, -0.3, 0.3)"},
            {"safe": {"x": [-0.3, 0.3]}, "initial": {"x": [-0.3, 0.3]}},
        ),
        1,
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    given, truth = CLOSED_FORMS[name]
    lower, upper = bounds(given)
    assert lower <= truth <= upper <= lower + 0.04


@pytest.mark.parametrize("name", ["linear-stable", "contraction-safety"])
def test_certified_intervals_are_met(name):
    proved = ra.verify(name, horizon=8, method="piecewise")
    lower, upper = bounds(name, horizon=8)
    assert max(lower, proved.lower_bound) <= min(upper, proved.upper_bound)
    assert upper - lower <= 0.04


def test_rounding_on_a_face_decides_nothing():
    """In floats 0.1 + 0.1 + 0.1 > 0.3, and the probability would seem to be 7/8."""
    steps = {"kind": "discrete", "values": [0, 0.1], "probabilities": [0.5, 0.5]}
    walk = problem({"x": "x + w"}, {"safe": {"x": [0, 0.3]}, "initial": {"x": 0}}, steps, horizon=3)
    assert bounds(walk)[1] == 1


@pytest.mark.parametrize("edge", [0.1, 0.3, 0.7])
def test_rounding_of_a_start_picks_no_branch_and_is_no_error(edge):
    sets = {"safe": {"x": [-2, 2]}, "initial": {"x": edge}}
    for f in (f"if(x <= {edge}, 1, 9)", f"if(x >= {edge}, 1, 9)", f"1 + sqrt(x - {edge})"):
        lower, upper = bounds(problem({"x": f"{f} + w"}, sets), tolerance=0.2)
        assert lower <= within(1) <= upper
    lower, upper = bounds(problem({"x": "if(x <= 1, x, 9) + w"}, sets))
    assert lower <= within(edge) <= upper <= lower + 0.04


@pytest.mark.parametrize("step", ["if(w >= -9, {}, 0)", "clip(w + 9, 0, {})"])
@pytest.mark.parametrize(("size", "least"), [(0.1, 0), (0.125, 0.96)])
def test_steps_that_continuous_noise_only_picks_are_not_rounded(step, size, least):
    """In floats ten steps of 0.1 fall short of 1, and the probability would seem to be 0."""
    sets = {"safe": {"x": [0, 2]}, "target": {"x": [1, 2]}, "initial": {"x": 0}}
    walk = problem({"x": f"x + {step.format(size)}"}, sets, horizon=round(1 / size))
    lower, upper = bounds(walk)
    assert least <= lower < upper == 1


UNIT = {"kind": "uniform", "low": 0, "high": 1}
SELDOM = {"kind": "discrete", "values": [0, 1], "probabilities": [0.9, 0.1]}
LATCH = "if(x > 0.3, 0, if(x > 0.25, 5, 0))"


@pytest.mark.parametrize(
    ("dynamics", "horizon", "truth"),
    [
        ({"x": "x", "y": "if(3*min(10*w, 0.1) > 0.3, 0, 5) + v"}, 1, 0),
        ({"x": "x + 0.1 + max(x - 1, 0)*w", "y": LATCH}, 4, 0),
        ({"x": "x + 0.1 + max(x - 1, 0)/(1 + w)", "y": LATCH}, 4, 0),
        ({"x": "x + 0.1 + b*w", "y": "if(x > 0.3, 5, 0)"}, 4, 0.9**3),
    ],
)
def test_noise_that_is_shut_out_leaves_no_rounded_switch(dynamics, horizon, truth):
    """In floats 0.1 + 0.1 + 0.1 > 0.3."""
    sets = {"safe": {"y": [-1, 1]}, "initial": {"x": 0, "y": 0}}
    document = {"spec": "safety", "horizon": horizon, "dynamics": dynamics, "sets": sets}
    noise = {"w": UNIT, "v": UNIT, "b": SELDOM}
    lower, upper = bounds(ra.Problem.from_dict(document | {"noise": noise}), tolerance=0.2)
    assert lower <= truth <= upper


WALK = {"x": "x + w", "y": "y - w"}
START = {"initial": {"x": 0.3, "y": 0.7}}
ON_A_FACE = {
    "a balance on a safe face": (
        problem(WALK, {"safe": {"where": ["x + y <= 1"]}, **START}, horizon=60),
        1,
    ),
    "a balance on a face to avoid": (
        problem(WALK, {"avoid": {"where": ["x + y >= 2 - t"]}, **START}, time="t"),
        0,
    ),
    "a balance whose rounding grows": (
        problem(
            WALK | {"z": "9*z + x + y - 1"},
            {"safe": {"z": [-1, 1]}, "initial": {"x": 0.3, "y": 0.7, "z": 0}},
            horizon=60,
        ),
        1,
    ),
    "a walk by signs": (
        problem(
            {"x": "x + 0.1*w/abs(w)"}, {"safe": {"x": [0, 1]}, "initial": {"x": 0.3}}, horizon=3
        ),
        1,
    ),
    "noise that is smaller than the rounding": (
        problem(
            {"x": "10*x - 2.7 + w/1e30"}, {"safe": {"x": [0, 1]}, "initial": {"x": 0.3}}, horizon=22
        ),
        1,
    ),
    "the sine of pi, beside a state with noise of its own": (
        ra.Problem(
            ra.System(
                {"x": "x/2 + w", "y": "sin(pi*k)"},
                noise={"w": NORMAL, "k": ra.Discrete([0, 1], [0.5, 0.5])},
            ),
            spec="safety",
            horizon=3,
            safe={"y": [-1, 0]},
            initial={"x": 0, "y": 0},
        ),
        1,
    ),
    "the sine of a state that starts with no noise": (
        problem(
            {"x": "x + w", "y": "sin(pi*x)"}, {"safe": {"y": [-1, 0]}, "initial": {"x": 1, "y": 0}}
        ),
        1,
    ),
    "a state that underflows": (
        problem(
            {"x": "x*w/1e30"}, {"avoid": {"x": [-1, 0]}, "initial": {"x": 1}}, UNIT, horizon=12
        ),
        1,
    ),
}


@pytest.mark.parametrize("name", ON_A_FACE)
def test_rounding_never_makes_a_bound_false(name):
    given, truth = ON_A_FACE[name]
    lower, upper = bounds(given, tolerance=0.1)
    assert lower <= truth <= upper


def test_rounding_that_grows_only_on_rare_draws_decides_nothing():
    """The state stays at 0.3. Floats leave it once the mode has latched, in one run of 1,500."""
    dynamics = {"x": "if(m >= 0.5, 10*x - 2.7, 0.3)", "m": "max(m, if(w >= 4.2, 1, 0))"}
    given = problem(dynamics, {"safe": {"x": [0, 1]}, "initial": {"x": 0.3, "m": 0}}, horizon=60)
    assert bounds(given, tolerance=0.001, confidence=0.9, seed=1)[1] == 1


def test_noise_still_moves_an_angle_that_has_stopped_running_away():
    """Nine nearly independent cosines must be positive."""
    dynamics = {"z": "if(t <= 14, 30, 1)*z + 5*w", "y": "if(t >= 17, cos(z), 1)"}
    sets = {"safe": {"y": [0, 2]}, "initial": {"z": 0, "y": 1}}
    lower, upper = bounds(problem(dynamics, sets, horizon=26, time="t"), tolerance=0.1)
    assert lower <= 2**-9 <= upper


def test_a_gap_that_opens_between_safe_sets_is_seen():
    safe = [{"where": ["x <= 3.5 - 0.4*t"]}, {"x": [2.25, 9]}]
    given = problem({"x": "x + w/1000"}, {"safe": safe, "initial": {"x": [1.9, 2]}}, time="t")
    assert bounds(given.with_horizon(6))[0] == 0


def test_a_deviation_whose_square_underflows():
    sets = {"safe": {"x": [-1e-170, 1e-170]}, "initial": {"x": 0}}
    lower, upper = bounds(problem({"x": "w"}, sets, {"kind": "normal", "std": 1e-170}))
    assert lower <= 2 * PHI(1) - 1 <= upper <= lower + 0.04


def test_chaos_is_followed_where_each_state_has_noise_of_its_own():
    """Modulo 1, the state is uniform at every step."""
    sets = {"safe": {"x": [-1, 2]}, "target": {"x": [0, 0.5]}, "initial": {"x": 0.1}}
    given = problem({"x": "3*x - floor(3*x) + w"}, sets, UNIT, spec="terminal", horizon=60)
    lower, upper = bounds(given)
    assert lower <= 1 / 8 <= upper <= lower + 0.04


def test_a_small_risk_is_sampled_until_it_is_decided_or_priced():
    sets = {"safe": {"x": [-4, 4]}, "initial": {"x": 0}}
    given = problem({"x": "w"}, sets)  # The risk is 6.3e-5.
    results = [ra.verify(given, method="statistical", risk=risk) for risk in (2e-4, 2e-5)]
    assert [result.verdict for result in results] == ["accepted", "rejected"]
    assert results[0].threshold == 0.9998
    result = ra.verify(problem({"x": "w/9"}, sets), method="statistical", risk=1e-12)
    assert (result.verdict, result.threshold) == ("unknown", 0.999999999999)
    assert result.statistical.runs < 10**5
    assert "no number of runs" in result.notes[0]
    result = ra.verify(problem({"x": "w/9"}, sets), method="statistical", risk=1e-9)
    assert re.search(r"would take about (29|3\d),000,000,000 runs", result.notes[0])
    with pytest.raises(ra.InputError, match="only one"):
        ra.verify(given, risk=0.1, threshold=0.9)


def test_a_witness_that_floats_cannot_name_is_not_given():
    sets = {"safe": {"x": [-1, 1]}, "initial": {"x": "1/3"}}
    given = problem({"x": "if(x >= 0.3333333333333333, 5, 0) + w"}, sets, UNIT)
    assert ra.verify(given, method="statistical", tolerance=0.2).witness is None


def test_a_face_that_runs_only_approach_is_not_reached():
    """In floats the state is 1 after some 35 steps."""
    sets = {"safe": {"x": [0, 2]}, "target": {"x": [1, 2]}, "initial": {"x": 0}}
    share = {"kind": "uniform", "low": 0.5, "high": 0.9}
    assert bounds(problem({"x": "x + w*(1 - x)"}, sets, share, horizon=50))[0] == 0


def test_enclosures_survive_an_oscillation_and_a_chaotic_state():
    dynamics = {"x": "x + 0.2*v", "v": "0.7*v - 0.8*sin(x) + 0.01*cos(z)", "z": "30*z + w"}
    sets = {"safe": {"x": [-0.5, 0.5]}, "initial": {"x": [0.1, 0.3], "v": [0, 0.1], "z": 0}}
    assert bounds(problem(dynamics, sets, horizon=60))[0] > 0.96


@pytest.mark.parametrize("name", ["corner", "dip"])
def test_a_low_confidence_is_kept_over_many_seeds(name):
    """benchmarks/statistical.py does the same with more seeds."""
    given, truth = CLOSED_FORMS[name]
    found = [bounds(given, confidence=0.8, seed=seed, tolerance=0.1) for seed in range(25)]
    assert sum(not lower <= truth <= upper for lower, upper in found) <= 5
    assert max(upper - lower for lower, upper in found) <= 0.1


def test_a_comparison_with_one_state_saves_runs_of_boxes_and_stays_true():
    given, truth = CLOSED_FORMS["corner"]
    result = ra.verify(given, method="statistical", tolerance=0.006)
    found, lower = result.statistical, result.record.lower
    assert found.lower_bound <= truth <= found.upper_bound <= found.lower_bound + 0.006
    assert found.lower_bound > clopper_pearson(lower.successes, lower.runs, 1e-9)
    assert ra.check(result.record).statistical == found


def test_the_binomial_bound_is_exact():
    assert stats.binom.sf(699, 1000, clopper_pearson(700, 1000, 1e-11)) == pytest.approx(1e-11)


def test_the_seed_alone_decides(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    first = bounds(DIP, seed=1)
    monkeypatch.delenv("OMP_NUM_THREADS")
    assert first == bounds(DIP, seed=1) != bounds(DIP, seed=2)


def test_safety_forever_gets_an_upper_bound_only():
    lower, upper = bounds(line("x + w", horizon="inf"))
    assert lower == 0 < upper < 0.04


def test_what_is_undefined_is_an_error_only_where_it_is_used():
    with pytest.raises(ra.InputError, match=r"sqrt.*negative"):
        bounds(line("sqrt(x) + w"))
    lower, upper = bounds(line("if(x >= 0.25, sqrt(x), 0.5) + w"))
    assert lower <= within(1) <= upper <= lower + 0.04


def test_a_time_limit_still_gives_bounds():
    result = ra.verify(DIP, method="statistical", time_limit=1e-6)
    assert result.status == "time-limit"
    assert result.statistical.lower_bound <= within(1.5) <= result.statistical.upper_bound


@pytest.mark.parametrize(
    ("threshold", "verdict", "status"), [("0.83", "accepted", 0), ("0.85", "rejected", 1)]
)
def test_the_command_claims_no_proof(threshold, verdict, status, tmp_path, capsys):
    line("x + w").save(path := tmp_path / "line.toml")
    words = ["verify", str(path), "--method", "statistical", "--threshold", threshold]
    assert main([*words, "--confidence", "0.999", "--seed", "3", "--json"]) == status
    printed = json.loads(capsys.readouterr().out)
    assert set(printed["statistical"]) == {"lower_bound", "upper_bound", "confidence", "runs"}
    assert (printed["statistical"]["confidence"], printed["witness"]) == (0.999, {"x": 1})
    assert (printed["lower_bound"], printed["upper_bound"]) == (None, None)
    assert (printed["certified"], printed["verdict"]) == (False, verdict)
    assert main(words) == status
    text = "".join(capsys.readouterr())
    assert verdict in text
    assert "certified" not in text
    assert "proved" not in text


@pytest.mark.parametrize("options", [{"confidence": 1}, {"confidence": 0}, {"seed": -1}])
def test_bad_options_are_refused(options):
    with pytest.raises(ra.InputError, match=next(iter(options))):
        bounds(DIP, **options)
    with pytest.raises(ra.InputError, match="--method statistical"):
        ra.verify("linear-stable", method="sos", confidence=0.9)
