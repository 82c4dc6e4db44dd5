"""The four tables of the paper, with our figures beside the printed ones.

printed.csv holds one line for each cell of Tables I to IV of Mazouz, Laurenti and Lahijanian,
"Time-Varying Reach-Avoid Control Certificates for Stochastic Systems".
"""

import csv
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from reachavoid.batch.grid import Grid
from reachavoid.batch.job import FAILURES, Job, Row
from reachavoid.batch.runner import Runner
from reachavoid.batch.table import typed
from reachavoid.methods.options import default_engine
from reachavoid.problems.loading import BUNDLED, load
from reachavoid.problems.text.spelling import resolve
from reachavoid.support.errors import InputError

NAMES = ("supermartingale", "degree-sweep", "verification", "synthesis")

_LIMITS = {"time_limit": 60.0, "memory_limit": 4.0}
# Hundreds of bounds are held against these intervals, so each must rarely miss.
_SAMPLING = {"runs": 100_000, "seed": 0, "confidence": 0.9999}
# The paper prints two decimals.
_ROUNDING = 0.005


@dataclass(frozen=True)
class _StandIn:
    """A bundled problem, perhaps with another initial set, in place of one the paper omits."""

    what: str
    problem: str
    initial: dict[str, list[float]] | None = None


_STAND_INS = {
    "contraction-1-near": _StandIn("initial set", "contraction-1", {"x1": [0.6, 0.7]}),
    "contraction-1-middle": _StandIn("initial set", "contraction-1", {"x1": [1.1, 1.2]}),
    "contraction-1-far": _StandIn("initial set", "contraction-1"),
    "sweep-example": _StandIn("whole problem", "linear-stable"),
    "aircraft": _StandIn("input and controller", "aircraft"),
    "room-2d": _StandIn("sets and input", "room-2d"),
    "room-3d": _StandIn("coupling, sets and input", "room-3d"),
}
_COLUMNS = {
    **dict.fromkeys(("problem", "method", "certificate"), "string"),
    "horizon": "float64",
    **dict.fromkeys(("steps", "degree"), "Int64"),
    **dict.fromkeys(("printed_baseline", "printed"), "float64"),
    "comparison": "string",
    **dict.fromkeys(("published_objective", "lower_bound", "jumps_lower_bound"), "float64"),
    **dict.fromkeys(("simulated_lower", "simulated_upper"), "float64"),
    **dict.fromkeys(("piecewise_lower", "piecewise_upper"), "float64"),
    **dict.fromkeys(("piecewise_simulated_lower", "piecewise_simulated_upper"), "float64"),
    **dict.fromkeys(("seconds", "cpu_seconds", "printed_seconds"), "float64"),
    **dict.fromkeys(("status", "notes"), "string"),
}


def run(name: str, quick: bool, grid: Grid, runner: Runner) -> pd.DataFrame:
    with open(Path(__file__).with_name("printed.csv"), encoding="utf-8") as file:
        cells = list(csv.DictReader(file))
    name = resolve("suite", name, NAMES)
    cells = [cell for cell in cells if cell["suite"] == name and (cell["quick"] or not quick)]
    for option, values in grid.items():
        if option not in (*_LIMITS, "engine", "solver") or len(values) > 1:
            raise InputError(
                f"a suite takes one time_limit, memory_limit, engine and solver; drop {option}"
            )
    chosen = _LIMITS | {option: values[0] for option, values in grid.items()}
    planned = [_jobs(cell, chosen) for cell in cells]
    finished = runner.rows(job for jobs in planned for job in jobs.values())
    rows = [
        compared(cell, {role: finished[job.key] for role, job in jobs.items()})
        for cell, jobs in zip(cells, planned)
    ]
    return typed(rows, _COLUMNS)


def _jobs(cell: dict[str, str], chosen: dict[str, Any]) -> dict[str, Job]:
    """The runs behind one cell, by role. Cells that need the same run get the same key."""
    horizon = cell["horizon"] if cell["horizon"] == "inf" else int(cell["horizon"])
    common = {"task": "verify", "horizon": horizon} | {name: chosen[name] for name in _LIMITS}
    program = chosen | {"method": cell["method"], "certificate": cell["certificate"]}
    program |= {name: int(cell[name]) for name in ("degree", "steps") if cell[name]}
    roles = {"sos": program, "piecewise": {"method": "piecewise"}}
    if cell["suite"] == "synthesis":
        common |= {"task": "synthesize", "template": "linear", **_SAMPLING}
    else:
        roles["simulation"] = {"task": "simulate", **_SAMPLING}
        if cell["method"] == "sos":
            roles["as-published"] = program | {"method": "as-published"}
        if cell["suite"] == "verification" and chosen.get("engine", default_engine()) != "julia":
            roles["jumps"] = program | {"jumps": True}
    return {role: Job(_problem(cell["problem"]), common | own) for role, own in roles.items()}


@cache
def _problem(name: str) -> dict[str, Any]:
    stand_in = _STAND_INS.get(name, _StandIn("", name))
    problem = load(BUNDLED / f"{stand_in.problem}.toml").to_dict()
    problem["sets"]["initial"] |= stand_in.initial or {}
    return problem | {"name": name}


def compared(cell: dict[str, str], runs: dict[str, Row]) -> Row:
    """One row of a suite, from a cell of the paper and the rows of its runs."""
    sos, piecewise = runs["sos"], runs["piecewise"]
    published = runs.get("as-published", {})
    row: Row = {name: cell[name] for name in ("problem", "method", "certificate", "horizon")}
    row |= {name: int(cell[name]) for name in ("steps", "degree") if cell[name]}
    figures = ("printed", "printed_baseline", "printed_seconds")
    row |= {name: float(cell[name]) for name in figures if cell[name] not in ("", "FAILED")}
    row |= {name: sos.get(name) for name in ("lower_bound", "seconds", "cpu_seconds", "status")}
    row["jumps_lower_bound"] = runs.get("jumps", {}).get("lower_bound")
    for end in ("lower", "upper"):
        row[f"piecewise_{end}"] = piecewise.get(f"{end}_bound")
        row[f"simulated_{end}"] = runs.get("simulation", sos).get(f"simulated_{end}")
        row[f"piecewise_simulated_{end}"] = piecewise.get(f"simulated_{end}")
    # An objective of an unfinished solve is neither a bound nor an optimum.
    if published.get("status") not in FAILURES:
        row["published_objective"] = published.get("objective")
    notes = ["the paper prints FAILED"] if cell["printed"] == "FAILED" else []
    notes += [f"{role}: {remark}" for role, run in runs.items() if (remark := _remark(run))]
    if any(run["status"] == "interrupted" for run in runs.values()):
        row["status"] = "interrupted"
    if _contradicted(row):
        notes.append("A CERTIFIED BOUND LIES ABOVE ITS SIMULATION INTERVAL")
    return row | {"comparison": _comparison(cell, row), "notes": "; ".join(notes) or None}


def _comparison(cell: dict[str, str], row: Row) -> str | None:
    if stand_in := _STAND_INS.get(cell["problem"]):
        return f"none: stand-in {stand_in.what}"
    if cell["suite"] == "synthesis":
        # Our upper bound holds for our controller, and says nothing about the paper's.
        return "none: other controller"
    printed, upper = row.get("printed"), row["piecewise_upper"]
    if printed is None or upper is None or printed <= upper:
        return None
    return "above upper bound" if printed - _ROUNDING > upper else "above, within rounding"


def _contradicted(row: Row) -> bool:
    own = row["piecewise_simulated_upper"]
    pairs = (
        (row["lower_bound"], row["simulated_upper"]),
        (row["jumps_lower_bound"], row["simulated_upper"]),
        (row["piecewise_lower"], row["simulated_upper"] if own is None else own),
    )
    return any(bound > high for bound, high in pairs if bound is not None and high is not None)


def _remark(run: Row) -> str | None:
    status = run["status"]
    if status == "time-limit":
        best = ", best so far shown" if run["certified"] else ""
        return f"too costly for {run['time_limit']:g} s{best}"
    if status == "too-large":
        return f"too costly: {run['notes']}"
    if status in FAILURES:
        return run.get("notes", status)
    return None if status in ("optimal", "checked", "simulated") else status
