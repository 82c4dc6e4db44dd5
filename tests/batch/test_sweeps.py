"""Sweeps over a problem's parameters, and the table on the screen."""

import json
import math
from pathlib import Path

import pandas as pd
import pytest
from scipy.stats import norm

import reachavoid as ra
from reachavoid.batch import executors
from reachavoid.batch.worker import perform
from reachavoid.cli import main

STEP = """
spec = "safety"
horizon = 1
[parameters]
s = 1
spread = "2*s"
steps = 1
x_lower = -1
[dynamics]
x = "w"
[noise]
w = { kind = "normal", std = "spread" }
[sets]
safe = { x = ["x_lower", "steps"] }
initial = { x = 0 }
"""


@pytest.fixture(autouse=True)
def _step(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    Path("step.toml").write_text(STEP)


def truth(s):
    return 2 * norm.cdf(1 / (2 * s)) - 1


def test_each_value_reaches_what_is_derived_from_it(monkeypatch):
    monkeypatch.setattr(executors, "on_this_machine", lambda js, _: ((j, perform(j)) for j in js))
    assert main(["bench", "step.toml", "--set", "s=0.25, 1/2,-1", "--out", "t.csv"]) == 0
    table = pd.read_csv("t.csv")
    assert list(table.columns[:2]) == ["problem", "s"]
    assert list(zip(table.problem, table.s)) == [("step", 0.25), ("step", 0.5), ("step", -1)]
    assert list(table.lower_bound[:2]) == pytest.approx([truth(0.25), truth(0.5)], abs=1e-3)
    assert table.status[2] == "refused"
    assert sorted(ra.load_journal("bench.jsonl").s) == [0.25, 0.5]


@pytest.mark.parametrize(
    ("command", "key"), [("verify", "lower_bound"), ("simulate", "probability")]
)
def test_a_command_takes_one_value(capsys, command, key):
    assert main([command, "step.toml", "--set", "s=0.3", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)[key] == pytest.approx(truth(0.3), abs=5e-3)


@pytest.mark.parametrize(
    "command",
    [
        *("verify", "synthesize", "simulate", "crosscheck", "bench"),
        *("plot --out a.png", "julia export --out a.json"),
    ],
)
def test_no_command_ignores_an_unknown_parameter(capsys, command):
    assert main([*command.split(), "step.toml", "--set", "spred=1"]) == 2
    assert "did you mean 'spread'" in capsys.readouterr().err


@pytest.mark.parametrize("function", [ra.load, ra.verify, ra.synthesize, ra.crosscheck, ra.bench])
def test_no_function_ignores_an_unknown_parameter(function):
    with pytest.raises(ra.InputError, match="did you mean 'spread'"):
        function("step.toml", parameters={"spred": 1})


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("s=0,5", "only bench"),
        ("s", "NAME=VALUE"),
        ("s=1,", "NAME=VALUE"),
        ("s=1 --set s=2", "twice"),
    ],
)
def test_a_malformed_setting_names_its_fault(capsys, flags, cause):
    assert main(["verify", "step.toml", "--set", *flags.split()]) == 2
    assert cause in capsys.readouterr().err


def test_a_parameter_goes_to_the_problems_that_have_it(started):
    table = ra.bench(["step.toml", "linear-stable"], parameters={"s": [1, "1.0", 2]})
    assert list(table.problem) == ["step", "step", "linear-stable"]
    assert "parameter s" in table.notes[2]


def test_a_parameter_never_passes_for_another_column(started):
    table = ra.bench("step.toml", parameters={"steps": 2.5, "x_lower": -0.1234567890123456})
    ra.export_table(table, "t.csv")
    row = pd.read_csv("t.csv", dtype=str).iloc[0]
    assert (row["parameters.steps"], row["parameters.x_lower"]) == ("2.5", "-0.1234567890123456")


def test_constants_make_a_column_of_numbers_and_ranges_one_of_text(started):
    assert main(["bench", "room-2d", "--set", "tau=1/3,atan2(1, 1)", "--set", "T_e=[9, 11]"]) == 0
    table = ra.load_journal("bench.jsonl")
    assert list(table.tau) == pytest.approx([1 / 3, math.pi / 4])
    assert list(table.T_e) == ["[9, 11]"] * 2
    assert ra.Problem.from_dict(started[0].problem).model.disturbances == ((9, 11),)


def test_a_flag_replaces_one_parameter_of_a_batch_file(started):
    Path("study.toml").write_text('problems = "step.toml"\n[parameters]\ns = [1, 2]\nspread = 3')
    table = ra.bench("study.toml", parameters={"spread": ["3*s"]})
    assert list(zip(table.s, table.spread)) == [(1, "3*s"), (2, "3*s")]


def test_a_version_1_batch_file_opens(started):
    table = ra.bench(Path(__file__).parents[1] / "data" / "batch-v1.toml")
    assert list(table.method) == ["sos"] * 4 + ["piecewise"]


@pytest.mark.parametrize(
    "words",
    [
        "contraction-safety room-2d --method sos piecewise --degree 4 8 --horizon 5 inf "
        "--certificate time-varying time-invariant --set tau=1,2 --runs 100 --threshold 0.1",
        "--suite verification --quick",
    ],
)
def test_the_screen_table_fits_80_columns_and_has_every_bound(started, capsys, words):
    main(["bench", *words.split(), "--out", "t.csv"])
    screen = capsys.readouterr().out
    assert max(map(len, screen.splitlines())) <= 80
    assert screen.count("0.500000") >= len(pd.read_csv("t.csv"))
