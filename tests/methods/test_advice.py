"""Advice names the cause that was planted."""

import json
import re

import pytest

import reachavoid as ra
from reachavoid.cli import main
from reachavoid.problems.step_stability import unstable_step


@pytest.mark.parametrize(
    ("derivatives", "method", "warning"),
    [
        ({"x": "-40*x"}, "rk4", r"multiplies by 5 .*substeps = 4$"),
        ({"x": "-40*x"}, "euler", r"multiplies by 3 .*substeps = 4$"),
        ({"x": "-4000*x^3"}, "rk4", "substeps = 1[23]$"),
        ({"x": "10*y", "y": "-10*x"}, "euler", r"multiplies by 1\.414 "),
        ({"x": "-20*x"}, "rk4", None),
        ({"x": "40*x"}, "rk4", None),
    ],
)
def test_an_unstable_integration_step_is_named(derivatives, method, warning):
    def problem(substeps=1):
        system = ra.System.continuous(derivatives, 0.1, method=method, substeps=substeps)
        safe, initial = (dict.fromkeys(derivatives, ends) for ends in ([-1, 1], 0.1))
        return ra.Problem(system, spec="safety", horizon=5, safe=safe, initial=initial)

    found = unstable_step(problem())
    if warning is None:
        assert found is None
        return
    assert re.search(warning, found)
    assert unstable_step(problem(int(found.split()[-1]))) is None
    if derivatives == {"x": "-40*x"}:
        assert ra.verify(problem(), method="linear").notes[-1] == found


def walk(drift=1, **changes):
    """x moves by `drift` a step, from [0, 0.5] towards [8, 10]."""
    system = ra.System({"x": "x + u + w"}, {"w": ra.Normal(std=0.1)}, {"u": [-2, 2]})
    sets = {"safe": {"x": [-3, 10]}, "initial": {"x": [0, 0.5]}, "target": {"x": [8, 10]}}
    return ra.Problem(system, **{"horizon": 12, "controller": {"u": drift}} | sets | changes)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"initial": {"x": [-3.5, 0]}}, r"sticks out of the safe set: a run from x = -3\.[1-9]"),
        ({"avoid": {"x": [0.2, 0.3]}}, r"overlaps the set to avoid: a run from x = 0\.[23]"),
        ({"horizon": 3}, "out of time before it reaches the target. Try a longer --horizon"),
        ({"drift": -1}, "leaves the safe set as x falls below -3"),
        ({"avoid": {"x": [2, 5]}}, r"enters the set to avoid at x in \[2, 5\]"),
    ],
)
def test_a_probability_of_zero_is_explained(changes, cause):
    note = ra.verify(walk(**changes), method="piecewise", tolerance=0.005).notes[-1]
    assert re.search(cause, note)
    assert ("horizon" in note) == ("horizon" in changes)


def test_a_loose_bound_is_not_blamed_on_the_controller():
    result = ra.verify("contraction-1", method="sos", degree=1)
    assert result.lower_bound == 0
    assert re.search("runs succeed. Try .*--degree$", result.notes[-1])


@pytest.mark.parametrize("function", [ra.verify, ra.simulate])
def test_the_clip_that_is_advised_is_accepted(function):
    with pytest.raises(ra.InputError, match="leaves its input range") as error:
        function(walk("9 - x"))
    clipped = re.search(r'write u = "(.*)"', str(error.value))[1]
    assert clipped == "clip(9 - x, -2, 2)"
    assert ra.simulate(walk(clipped), runs=100).probability == 1


def test_simulate_follows_the_problem_in_a_certificate(tmp_path, capsys):
    result = ra.verify(walk(), method="piecewise", horizon=8, tolerance=0.005)
    result.certificate.save(path := tmp_path / "proof.json")
    assert main(["simulate", str(path), "--json", "--runs", "5000"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["interval"][0] < 0.5 < printed["interval"][1]  # from 0, the mean ends at 8
    for source in (result, result.certificate):
        assert ra.simulate(source, runs=5000).to_dict() == printed


def test_simulate_says_that_a_run_fails_at_its_start(tmp_path, capsys):
    walk(initial={"x": [-3.5, 0]}).save(path := tmp_path / "walk.toml")
    assert main(["simulate", str(path), "--runs", "100"]) == 0
    assert "sticks out of the safe set" in capsys.readouterr().err
