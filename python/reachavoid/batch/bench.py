"""`bench`: a grid or a suite, run and gathered in a table."""

import os
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from reachavoid.api.verify import start
from reachavoid.batch import published, suites
from reachavoid.batch.grid import Grid, entries, read_batch_file, read_grid
from reachavoid.batch.runner import Runner
from reachavoid.batch.table import table_of
from reachavoid.problems.loading import is_json
from reachavoid.problems.problem import Problem
from reachavoid.problems.text.spelling import resolve
from reachavoid.support.errors import InputError
from reachavoid.support.files import PathLike
from reachavoid.support.progress import shows_progress


@shows_progress
def bench(
    problems: Problem | PathLike | Iterable[Problem | PathLike] | None = None,
    *,
    suite: str | None = None,
    quick: bool = False,
    journal: PathLike | None = None,
    retry: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Callable[[str], None] | bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Run every combination of problems and options, each in its own process. One row a run.

    A run that fails is a row whose `status` and `notes` say why. On Ctrl-C the table is returned
    as far as it got, and the other rows have the status "interrupted".

    Args:
        problems: Problems, paths or bundled names; or the path of one batch file.
        suite: In place of problems, a table of the paper: "supermartingale", "degree-sweep",
            "verification" or "synthesis"; or "published", the benchmarks of other tools.
        quick: Only the suite's cheap rows.
        journal: A file that gets each row as it finishes. Runs that it holds are not repeated.
        retry: Repeat the journal's runs that failed or met a limit.
        workers: Runs at a time on this machine; by default one a core.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`, to run there.
        progress: True shows a bar. A function, such as `print`, gets a line for each finished run.
        **options: A value or a list for any keyword of `verify` or `synthesize`, such as
            `degree=[4, 6]`; `parameters={"s": [0.5, 1]}`, which gives the table a column `s`;
            `task` ("verify", "synthesize" or "simulate"); `runs`, `seed` and `confidence`, which
            add a simulation; and for each run `time_limit` in seconds and `memory_limit` in GB.
            They replace a batch file's values. `tune` and `minimize` are not taken.

    Raises:
        InputError: The grid or the journal cannot be used.
        EngineError: The cluster cannot be reached, or was lost.
    """
    runner = Runner(journal, retry, workers, scheduler, start(None, progress).report)
    grid = read_grid(options if problems is None else options | {"problems": problems})
    if ("problem" in grid) == (suite is not None):
        raise InputError("give problems, a batch file or a suite: exactly one of them")
    if suite is not None:
        if resolve("suite", suite, (*suites.NAMES, published.NAME)) == published.NAME:
            return published.run(quick, grid, runner)
        return suites.run(suite, quick, grid, runner)
    if quick:
        raise InputError("quick selects rows of a suite; give --suite, or drop it")
    planned = entries(_grids(grid))
    for unread in dict.fromkeys(entry.note for entry in planned if entry.job is None):
        runner.report(f"refused: {unread}")
    finished = runner.rows(entry.job for entry in planned if entry.job)
    rows = []
    for entry in planned:
        row = finished[entry.job.key] if entry.job else entry.known
        notes = "; ".join(filter(None, (row.get("notes"), entry.note)))
        rows.append(row | {"notes": notes or None})
    return table_of(rows)


def _grids(grid: Grid) -> list[Grid]:
    source, *others = grid["problem"]
    if others or isinstance(source, Problem) or not os.path.isfile(os.path.expanduser(source)):
        return [grid]
    if is_json(source):
        return [grid]
    overrides = {name: values for name, values in grid.items() if name != "problem"}
    return [stored | overrides for stored in read_batch_file(source) or [grid]]
