"""Signals of loops and missions, in tables and plots, against runs worked out by hand."""

import numpy as np
import pandas
import pytest

import reachavoid as ra
from reachavoid.cli import main
from tests.plotting.reading import legend


def loop():
    system = ra.System(
        {"x": "gain*x + u"},
        {"n": ra.Normal(std=0.1)},
        {"u": (-2, 2)},
        {"gain": ra.Uniform(0.4, 0.6)},
        definitions={"late": "x + t"},
        time="t",
        sensors={"y": "x + n"},
        memory={"total": {"start": 1, "next": "total + y"}},
    )
    sets = {"safe": {"x": (-9, 9)}, "initial": {"x": 1}}
    return ra.Problem(system, spec="safety", horizon=3, controller={"u": "clip(-y, -2, 2)"}, **sets)


def test_the_table_obeys_the_equations():
    table = ra.simulate(loop(), runs=50, keep=4).table
    assert list(table) == ["x", "y", "u", "total", "late", "n", "gain"]
    assert len(table) == 4 * 4
    for _, run in table.groupby("run"):
        now, then = run[:-1], run[1:]
        assert (run.x.iloc[0], run.total.iloc[0], run.gain.nunique()) == (1, 1, 1)
        assert then.x.to_numpy() == pytest.approx(now.gain * now.x + now.u)
        assert then.total.to_numpy() == pytest.approx(now.total + now.x + now.n)
        assert (run.late - run.x).to_numpy() == pytest.approx([0, 1, 2, 3])
        assert np.isnan(run.u.iloc[-1])
    assert table.gain.nunique() == 4


def test_the_kept_runs_are_those_that_were_counted(tmp_path):
    path = tmp_path / "runs.csv"
    assert main(["simulate", "cruise-pi", "--runs", "100", "--out", str(path)]) == 0
    outcomes = pandas.read_csv(path).groupby("run").outcome.last()
    assert (outcomes == "succeeded").sum() == ra.simulate("cruise-pi", runs=100).successes


def test_signals_are_drawn_from_step_0():
    late, u = ra.plot_signals(loop(), signals=["late", "u"], runs=3)
    assert late.collections[0].get_segments()[0][0].tolist() == [0, 1]
    assert len(u.collections[0].get_segments()[0]) == 3
    with pytest.raises(ra.InputError, match="unknown signal 'totl'"):
        ra.plot_signals(loop(), signals="totl")


def test_a_mission_shows_its_regions_and_how_far_runs_got():
    regions = {"a": {"x": (0.9, 1.1)}, "b": {"x": (3.5, 3.6)}}
    keys = {"spec": "F (a & F b)", "horizon": 4, "regions": regions, "initial": {"x": 0}}
    problem = ra.Problem(ra.System({"x": "x + 1"}), **keys)
    assert legend(ra.plot_trajectories(problem)) >= {"a", "b", "failed with F b to do"}
    assert ra.simulate(problem, runs=1, keep=1).table.mission.tolist() == [0, 1, 1, 1, 1]
    done = ra.Problem(problem.system, **keys | {"regions": regions | {"b": {"x": (2.5, 3.5)}}})
    assert ra.simulate(done, runs=1, keep=1).table.mission.tolist() == [0, 1, 1, 2]
