"""The journal and the exports."""

import csv
import math
import re
from fractions import Fraction
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reachavoid as ra
from reachavoid.batch.journal import Journal

STORED = Path(__file__).parents[1] / "data" / "journal-v1.jsonl"
ROW = {"problem": "new", "status": "optimal", "certified": False}


def test_a_version_1_journal_opens():
    table = ra.load_journal(STORED)
    assert list(table.status) == ["optimal", "optimal", "refused", "optimal"]
    assert list(table.horizon) == [10, math.inf, 10, math.inf]
    assert table.lower_bound[0] <= 0.907996 <= table.upper_bound[0] + 1e-6


def test_a_journal_cut_anywhere_keeps_its_whole_lines(tmp_path):
    data, path = STORED.read_bytes(), tmp_path / "runs.jsonl"
    ends = [match.start() for match in re.finditer(b"\n", data)]
    for size in {0, 9, *(end + shift for end in ends for shift in (-20, -1, 0, 1))}:
        path.write_bytes(data[:size])
        whole = sum(end <= size for end in ends[1:])
        with Journal(path) as journal:
            assert len(journal.rows) == whole
            journal.append("new", ROW)
        assert list(ra.load_journal(path).problem) == ["linear-stable"] * whole + ["new"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: b"horizon = 10", "not the journal"),
        (lambda data: data.replace(b'"version": 1', b'"version": 2'), "upgrade"),
        (lambda data: data.replace(b'"row"', b'"ro', 1), "line 2 is damaged"),
        (lambda data: data.replace(b'"certified": true', b'"certified": false'), "is damaged"),
        (lambda data: data.replace(b'"horizon": 10', b'"horizon": []', 1), "line 2 is damaged"),
    ],
)
def test_a_file_that_is_no_sound_journal_is_left_alone(tmp_path, change, cause):
    path, data = tmp_path / "runs.jsonl", change(STORED.read_bytes())
    path.write_bytes(data)
    with pytest.raises(ra.InputError, match=cause):
        ra.bench("linear-stable", journal=path)
    assert path.read_bytes() == data


def test_two_batches_cannot_share_a_journal(tmp_path):
    pytest.importorskip("fcntl")
    with Journal(tmp_path / "runs.jsonl"), pytest.raises(ra.InputError, match="another batch"):
        ra.bench("linear-stable", journal=tmp_path / "runs.jsonl")


def exported(table, path):
    ra.export_table(table, path)
    return path.read_text(encoding="utf-8")


@settings(max_examples=15)
@given(st.floats(0, 1))
def test_bounds_are_rounded_outward(tmp_path_factory, value):
    table = pd.DataFrame({"lower_bound": [value], "upper_bound": [value]})
    for suffix, line in ((".csv", 1), (".md", 4), (".tex", 5)):
        text = exported(table, tmp_path_factory.getbasetemp() / f"bounds{suffix}")
        lower, upper = map(Fraction, re.findall(r"[\d.E-]+", text.splitlines()[line])[:2])
        assert value - 2e-6 <= lower <= Fraction(value) <= upper <= value + 2e-6


def test_csv_holds_no_formula(tmp_path):
    names = ["=1+1", "+1", "-1", "@A1", "\t=1", " \r\n=1", "＝1", 'a","=1']
    table = pd.DataFrame({"problem": names, "objective": -1.5, "horizon": math.inf})
    rows = list(csv.DictReader(exported(table, tmp_path / "t.csv").splitlines()))
    assert [row["problem"] for row in rows] == [
        *(f"'{name.strip()}" for name in names[:-1]),
        names[-1],
    ]
    again = pd.read_csv(tmp_path / "t.csv")
    assert set(zip(again.objective, again.horizon)) == {(-1.5, math.inf)}


def test_markdown_holds_no_markup(tmp_path):
    table = pd.DataFrame({"problem": ["a|b\n<i>*c*</i> [d](e) `f` $g$ \\"]})
    line = exported(table, tmp_path / "t.md").splitlines()[-1]
    assert line == r"| a\|b \<i\>\*c\*\</i\> \[d\](e) \`f\` \$g\$ \\ |"


def test_latex_holds_no_command(tmp_path):
    table = pd.DataFrame({"problem": ["[1] \\input{a} 5% & $x_1^2$ # ~"]})
    assert exported(table, tmp_path / "t.tex").splitlines()[5] == (
        r"{[}1{]} \textbackslash{}input\{a\} 5\% \& \$x\_1\textasciicircum{}2\$ \# "
        r"\textasciitilde{} \\"
    )
