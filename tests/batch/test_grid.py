"""Grids, batch files and suites, as far as they go without starting a run."""

import math
from collections import Counter

import numpy as np
import pytest

import reachavoid as ra
from reachavoid.batch import executors
from reachavoid.cli import main


def test_every_combination_runs_once_in_order(started):
    table = ra.bench(
        ["linear-stable", "room-2d"], degrees=np.array([4, 6, 4]), horizon=[5, math.inf]
    )
    assert list(zip(table.problem, table.horizon, table.degree)) == [
        (problem, horizon, degree)
        for problem in ("linear-stable", "room-2d")
        for horizon in (5, math.inf)
        for degree in (4, 6)
    ]
    assert len(started) == 8


def test_an_option_goes_to_the_methods_that_use_it(started):
    table = ra.bench(
        "linear-stable",
        method=["sos", "piecewise"],
        certificate=["time-varying", "time-invariant"],
        engine="embedded",
    )
    assert list(table.method) == ["sos", "sos", "piecewise"]
    assert "engine" not in started[2].options
    assert "engine" in table.notes[2]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "piecewise", "engine": "julia"}, "no run of this batch can use engine"),
        ({"steps": 3}, "horizon inf"),
        ({"template": "linear"}, "synthesize"),
        ({"degre": 4}, "did you mean 'degree'"),
        ({"method": "soss"}, "did you mean 'sos'"),
        ({"degree": 4, "degrees": 6}, "twice"),
        ({"degree": []}, "empty"),
        ({"degree": 2.5}, "whole number"),
        ({"time_limit": 0}, "positive"),
        ({"degree": range(1, 10**30)}, "limit"),
        ({"degree": range(1, 200), "horizon": range(1, 200)}, "too many runs"),
        ({"workers": 0}, "workers"),
        ({"workers": True}, "workers"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "own workers"),
        ({"quick": True}, "suite"),
        ({"retry": True}, "journal"),
        ({"suite": "synthesis"}, "exactly one"),
    ],
)
def test_a_bad_grid_is_refused_before_any_run(started, options, cause):
    with pytest.raises(ra.InputError, match=cause):
        ra.bench("linear-stable", **options)
    assert not started


def test_namesakes_are_told_apart(started):
    problem = ra.load("linear-stable")
    table = ra.bench([problem, problem.with_initial({"x": [2, 2.1]})])
    assert list(table.problem) == ["linear-stable", "linear-stable (2)"]


def test_an_unreadable_problem_is_a_row_unless_it_is_the_only_one(started):
    table = ra.bench(["linear-stabel", "linear-stable"])
    assert list(table.status) == ["refused", "optimal"]
    assert "did you mean 'linear-stable'" in table.notes[0]
    with pytest.raises(ra.InputError, match="did you mean"):
        ra.bench("linear-stabel")


def test_a_batch_file_is_read_as_people_type_it(started, tmp_path):
    folder = tmp_path / "study"
    folder.mkdir()
    ra.load("linear-stable").save(folder / "own.toml")
    text = (
        "Problems = [“own.toml”]\r\nHORIZONS = ['5', Inf]\r\ntime-limit = 9.\r\n"
        '[[Grid]]\r\nmethod = "SOS"\r\ndegrees = ["4"]\r\n[[Grid]]\r\nmethod = "Piecewise"\r\n'
    )
    (folder / "grid.toml").write_bytes(text.encode("utf-16"))
    ra.bench(folder / "grid.toml", time_limit=3)
    ra.bench("linear-stable", horizon=[5, "inf"], method="sos", degree=4, time_limit=3)
    ra.bench("linear-stable", horizon=[5, "inf"], method="piecewise", time_limit=3)
    assert [job.key for job in started[:4]] == [job.key for job in started[4:]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('problems = "room-2d"\nmetods = "sos"', "did you mean 'methods'"),
        ('version = 2\nproblems = "room-2d"\nnew = 1', "format 2"),
        ('method = "sos"', "problems is missing"),
        ("problems = [1]", "path or a bundled name"),
        ("problems = 'room-2d'\ndegree = \"open('ran', 'w')\"", "degree"),
        ("problems = 'room-2d'\nscheduler = 'tcp://127.0.0.1:1'", "unknown key"),
        ("problems = " + "[" * 200, "nesting"),
    ],
)
def test_a_bad_batch_file_gets_one_line(started, tmp_path, capsys, text, cause):
    (tmp_path / "grid.toml").write_text(text)
    assert main(["bench", "grid.toml"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert [path.name for path in tmp_path.iterdir()] == ["grid.toml"]


def test_a_row_is_reused_only_for_the_same_problem_and_options(started, monkeypatch):
    def new_runs(problem="own.toml", **options):
        before = len(started)
        ra.bench(problem, journal="runs.jsonl", **{"degree": 4} | options)
        return len(started) - before

    problem = ra.load("linear-stable")
    problem.save("own.toml")
    assert [new_runs(), new_runs(), new_runs(problem), new_runs(horizon=10)] == [1, 0, 0, 0]
    assert [new_runs(degree=[4, 6]), new_runs(horizon=9), new_runs(time_limit=5)] == [1, 1, 1]
    problem.with_controller({"u": "0.01"}).save("own.toml")
    assert new_runs() == 1
    monkeypatch.setenv("REACHAVOID_ENGINE", "julia")
    assert new_runs() == 1


def test_an_unwritable_export_is_found_before_any_run(started):
    assert main(["bench", "linear-stable", "--out", "missing/table.csv"]) == 2
    assert main(["bench", "linear-stable", "--out", "table.xlsx"]) == 2
    assert main(["bench", "linear-stable", "--out", "a.csv", "--journal", "a.csv"]) == 2
    assert not started


@pytest.mark.parametrize(
    ("suite", "cells"),
    [("supermartingale", 22), ("degree-sweep", 18), ("verification", 76), ("synthesis", 92)],
)
def test_a_suite_has_every_cell_and_shares_its_runs(started, suite, cells):
    assert len(ra.bench(suite=suite, journal="runs.jsonl")) == cells
    assert max(Counter(job.key for job in started).values()) == 1
    assert len(started) < 4 * cells
    assert all(ra.Problem.from_dict(job.problem) for job in started[::20])
    started.clear()
    assert 0 < len(ra.bench(suite=suite, quick=True, journal="runs.jsonl")) <= 8
    assert not started


def test_a_suite_marks_only_what_its_upper_bound_refutes(started):
    table = ra.bench(suite="verification")
    stand_in = table.problem.isin(["aircraft", "room-2d", "room-3d"])
    assert table.comparison[stand_in].str.startswith("none: stand-in").all()
    stated = table[~stand_in]
    assert set(stated.comparison[stated.printed > 0.915]) == {"above upper bound"}
    assert set(stated.comparison[stated.printed == 0.91]) == {"above, within rounding"}
    assert stated.comparison[stated.printed < 0.908].isna().all()
    for suite in ("degree-sweep", "synthesis"):
        assert ra.bench(suite=suite).comparison.str.startswith("none").all()


def test_a_suite_reports_costly_runs_and_contradictions(monkeypatch):
    def pretend(pending, workers):
        for job in pending:
            if job.options.get("method") == "as-published":
                yield job, job.row(status="time-limit", objective=0.3)
            else:
                yield job, job.row(status="optimal", lower_bound=0.9, simulated_upper=0.8)

    monkeypatch.setattr(executors, "on_this_machine", pretend)
    row = ra.bench(suite="degree-sweep", quick=True, time_limit=7).iloc[0]
    assert "as-published: too costly for 7 s" in row.notes
    assert math.isnan(row.published_objective)
    assert "above its simulation interval" in row.notes.lower()
