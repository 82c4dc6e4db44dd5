"""The suite of benchmarks that other tools have published, with our bounds beside the truth.

Each is a bundled problem, whose file credits its source. The truth in published.csv is the success
rate of 500,000 runs from the worst initial state that a search found.
"""

import csv
from pathlib import Path

import pandas as pd

from reachavoid.batch.grid import Grid, entries
from reachavoid.batch.job import Job, Row
from reachavoid.batch.runner import Runner
from reachavoid.batch.table import typed
from reachavoid.problems.loading import BUNDLED
from reachavoid.support.errors import InputError

NAME = "published"

_TIME_LIMIT = 30.0
_OPTIONS = ("method", "tolerance", "time_limit", "memory_limit")
_ERROR = 4 * 0.0007  # four standard errors of the truth, at most
_COLUMNS = {
    "problem": "string",
    "states": "Int64",
    **dict.fromkeys(("truth", "lower_bound", "upper_bound"), "float64"),
    **dict.fromkeys(("statistical_lower", "statistical_upper"), "float64"),
    **dict.fromkeys(("method", "status"), "string"),
    **dict.fromkeys(("seconds", "cpu_seconds", "peak_gb"), "float64"),
    **dict.fromkeys(("source", "notes"), "string"),
}


def references(quick: bool = False) -> list[dict[str, str]]:
    with open(Path(__file__).with_name("published.csv"), encoding="utf-8") as file:
        return [known for known in csv.DictReader(file) if known["quick"] or not quick]


def run(quick: bool, grid: Grid, runner: Runner) -> pd.DataFrame:
    if unusable := [option for option in grid if option not in _OPTIONS]:
        raise InputError(f"this suite takes {', '.join(_OPTIONS)}; drop {unusable[0]}")
    known = {each["problem"]: each for each in references(quick)}
    paths = [BUNDLED / f"{name}.toml" for name in known]
    planned = entries([{"problem": paths, "time_limit": [_TIME_LIMIT], **grid}])
    if unread := [entry.note for entry in planned if entry.job is None]:
        raise InputError(unread[0])
    jobs = [entry.job for entry in planned if entry.job]
    finished = runner.rows(jobs)
    rows = [_compared(job, finished[job.key], known[job.problem["name"]]) for job in jobs]
    return typed(rows, _COLUMNS)


def _compared(job: Job, row: Row, known: dict[str, str]) -> Row:
    """A worse initial state may exist, so only a lower bound can contradict the truth."""
    truth = float(known["truth"])
    bounds = [row[name] for name in ("lower_bound", "statistical_lower") if name in row]
    notes = None if bounds else row.get("notes")
    if max(bounds, default=0) > truth + _ERROR:
        notes = "A LOWER BOUND LIES ABOVE THE TRUTH"
    states = len(job.problem["dynamics"])
    return row | {"states": states, "truth": truth, "source": known["source"], "notes": notes}
