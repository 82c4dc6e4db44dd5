"""The process that runs jobs: a line on standard input for each, and a row on standard output."""

import json
import os
import sys
import time
from typing import Any

import reachavoid
from reachavoid.batch.job import SIMULATION_OPTIONS, Job, Row
from reachavoid.methods.options import SOLVERS
from reachavoid.methods.registry import named
from reachavoid.problems.problem import Problem
from reachavoid.support.clock import Run
from reachavoid.support.errors import EngineError, InputError, LimitError, ReachAvoidError

_APPLIED = ("memory_limit", "parameters")  # before the run starts
_REPORTED = (
    *("method", "certificate", "degree", "engine", "solver", "status", "certified"),
    *("lower_bound", "upper_bound", "objective", "verdict", "initial_bound", "ceiling"),
)


def perform(job: Job) -> Row:
    """The job's row. An error keeps whatever was found before it."""
    found: Row = {"notes": []}
    try:
        _fill(found, job)
    except MemoryError:
        found |= {"status": "memory-limit", "notes": ["out of memory"]}
    except ReachAvoidError as error:
        refusal = "refused" if isinstance(error, InputError) else "failed"
        found.setdefault("status", "too-large" if isinstance(error, LimitError) else refusal)
        found["notes"].append(str(error))
    return job.row(**found | {"notes": "; ".join(found["notes"]) or None})


def start(job: Job) -> Row:
    """Get Julia ready for the job. The row has a status only if that fails."""
    from reachavoid.methods.sos.engines.julia.worker import shared

    started = time.monotonic()
    try:
        with shared.use(Run(), job.options.get("solver", SOLVERS["julia"][0])):
            return {"start_seconds": time.monotonic() - started}
    except EngineError as error:
        return job.row(status="failed", notes=str(error))


def _fill(found: Row, job: Job) -> None:
    if job.version != reachavoid.__version__:
        raise EngineError(
            f"the batch has reachavoid {job.version} and its worker {reachavoid.__version__}; "
            "install the same version on both"
        )
    options = {name: value for name, value in job.options.items() if name not in _APPLIED}
    task = options.pop("task")
    problem = Problem.from_dict(job.problem | {"horizon": options.pop("horizon")})
    sampling = {name: options.pop(name) for name in SIMULATION_OPTIONS if name in options}
    if task == "simulate":
        started = time.monotonic()
        found |= _simulated(problem, sampling)
        found |= {"status": "simulated", "seconds": time.monotonic() - started}
        return
    if (method := named(options.get("method", "auto"))) is not None:
        own = {name: value for name, value in sampling.items() if method.takes(name, value)}
        options, sampling = options | own, {} if own == sampling else sampling
    result = (reachavoid.synthesize if task == "synthesize" else reachavoid.verify)(
        problem, **options
    )
    report = result.to_dict()
    found |= {name: report[name] for name in _REPORTED}
    found |= {f"{phase}_seconds": result.seconds[phase] for phase in ("build", "solve", "check")}
    found |= {"seconds": result.seconds["total"], "notes": report["notes"]}
    if bounds := result.statistical:
        found |= {"statistical_lower": bounds.lower_bound, "statistical_upper": bounds.upper_bound}
    if task == "synthesize" and report["controller"]:
        found["controller"] = json.dumps(report["controller"], ensure_ascii=False)
    if sampling:
        found |= _simulated(result.problem, sampling)


def _simulated(problem: Problem, options: dict[str, Any]) -> Row:
    simulation = reachavoid.simulate(problem, **options)
    low, high = simulation.interval
    return {"simulated": simulation.probability, "simulated_lower": low, "simulated_upper": high}


def _main() -> None:
    # Whatever a solver prints must not mix with the row.
    with os.fdopen(os.dup(1), "w") as reply:
        os.dup2(2, 1)
        for line in sys.stdin:
            action, _, text = line.partition(" ")
            row = {"start": start, "run": perform}[action](Job(*json.loads(text)))
            print(json.dumps(row, allow_nan=False), file=reply, flush=True)


if __name__ == "__main__":
    _main()
