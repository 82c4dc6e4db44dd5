"""Limits against closed forms."""

import json

import pandas
import pytest
from scipy.stats import norm

import reachavoid as ra
from reachavoid.cli import main

SYSTEM = ra.System(
    {"x": "x + bias + w"},
    {"w": {"kind": "normal", "std": "s"}},
    parameters={"s": 0.1, "bias": 0.05},
)
SETS = {"safe": {"x": [-9, 9]}, "initial": {"x": 0}, "target": {"x": [-1, 1]}}
STEP = ra.Problem(SYSTEM, spec="terminal", horizon=1, **SETS)


def test_a_noise_level_is_bracketed(tmp_path, capsys):
    STEP.save(path := tmp_path / "step.toml")
    words = ["margin", str(path), "--set", "bias=0", "--vary", "s=0.05:1", "--risk", "0.01"]
    assert main([*words, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (
        printed["holds_at"]
        <= 1 / norm.isf(0.005)
        <= printed["fails_at"]
        <= 1.01 * printed["holds_at"]
    )
    assert printed["certified"]
    assert "only the values of s that were tried are covered" in printed["notes"]


def test_both_limits_are_found_and_the_nearer_is_first():
    found = ra.margin(STEP, vary={"bias": (-2, 2)}, threshold=0.9, precision=0.05)
    limit = 1 - 0.1 * norm.isf(0.1)
    assert found.holds_at <= limit <= found.fails_at
    assert found.limits[1][1] <= -limit <= found.limits[1][0]
    assert [
        line.get_ydata()[0] for line in found.plot().lines if "threshold" in line.get_label()
    ] == [0.9]


@pytest.mark.parametrize(("ends", "expected"), [((0.05, 0.2), (0.2, None)), ((2, 3), (None, 2))])
def test_a_range_with_no_limit(ends, expected):
    found = ra.margin(STEP, vary={"s": ends}, threshold=0.9)
    assert (found.holds_at, found.fails_at) == expected


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"vary": {"s": (0, 1)}}, "needs the --threshold"),
        ({"vary": {"bais": (0, 1)}, "risk": 0.1}, "bias"),
        ({"vary": {"s": (1, 1)}, "risk": 0.1}, "two different ends"),
        ({"vary": {"s": (-2, -1)}, "risk": 0.1}, "std"),
        ({"vary": {"s": (0, 1), "bias": (0, 1)}, "risk": 0.1}, "one parameter"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises(ra.InputError, match=message):
        ra.margin(STEP, **keywords)


def test_a_sweep_shows_the_tables_threshold():
    ax = ra.plot_sweep(
        pandas.DataFrame({"s": [1, 2], "threshold": 0.99, "lower_bound": [0.5, 0.4]})
    )
    assert "threshold 0.99" in [line.get_label() for line in ax.lines]
    assert ax.get_ylim()[1] > 0.99
