"""`reachavoid bench`."""

import os
import shutil
import sys
from argparse import ArgumentParser, Namespace
from functools import partial
from typing import TYPE_CHECKING

from reachavoid.cli import arguments, output, settings
from reachavoid.support.errors import InputError
from reachavoid.support.progress import can_redraw

if TYPE_CHECKING:
    from pandas import DataFrame

_AXES = {
    "task": "verify (the default), synthesize or simulate",
    "method": None,
    "certificate": None,
    "degree": None,
    "horizon": None,
    "steps": None,
    "engine": None,
    "solver": None,
    "threshold": None,
    "risk": None,
    "tolerance": None,
    "frame": None,
    "nonnegative": None,
    "jumps": "true or false",
    "template": None,
    "controller_degree": None,
    "time_varying_controller": "true or false",
    "runs": "simulate each row's controller this many times",
    "seed": None,
    "confidence": None,
    "time_limit": "seconds for each run (default: stopped after an hour)",
    "memory_limit": "GB for each run (default: an equal share of what is free)",
}


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("problems", nargs="*", metavar="PROBLEM", help="problems, or one batch file")
    add(
        "--suite",
        metavar="NAME",
        help="published (the benchmarks of other tools), or a table of the paper: "
        "supermartingale, degree-sweep, verification or synthesis",
    )
    add("--quick", action="store_true", help="only the suite's cheap rows")
    add("--out", metavar="FILE", action="append", default=[], help=".csv, .md or .tex; repeatable")
    add(
        "--journal",
        metavar="FILE",
        default="bench.jsonl",
        help="where rows are saved as they finish, and resumed from (default: bench.jsonl)",
    )
    add("--retry", action="store_true", help="repeat the journal's runs that failed or met a limit")
    add("--workers", type=int, metavar="N", help="runs at a time (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add("--quiet", action="store_true", help="show no progress")
    arguments.add_json(parser)
    grid = parser.add_argument_group(
        "the grid", "Each takes one or more values, as in verify, synthesize and simulate."
    )
    grid.add_argument(
        "--set",
        action="append",
        metavar="NAME=V,V,...",
        help="values for one of the problem's parameters, or FIRST:STEP:LAST; repeatable",
    )
    for name, purpose in _AXES.items():
        flag = f"--{name.replace('_', '-')}"
        grid.add_argument(flag, nargs="+", action="extend", metavar="V", help=purpose)


def run(args: Namespace) -> int:
    from reachavoid.batch.bench import bench
    from reachavoid.batch.export import ensure_exportable, export_table

    with output.separately() as attempt:
        for path in args.out:
            with attempt():
                ensure_exportable(path)
            if os.path.realpath(path) == os.path.realpath(args.journal):
                raise InputError(f"--out {path} would overwrite the journal; choose another name")
    table = bench(
        args.problems or None,
        progress=not args.quiet and (can_redraw() or partial(print, file=sys.stderr, flush=True)),
        **arguments.given(args, ("suite", "quick", "journal", "retry", "workers", "scheduler")),
        **arguments.given(args, _AXES),
        parameters=settings.several(args.set),
    )
    if (table["status"] == "interrupted").any():
        output.note(f"finished runs are in {args.journal}; the same command resumes the batch")
        raise KeyboardInterrupt
    _show(table, args)
    with output.separately() as attempt:
        for path in args.out:
            with attempt():
                export_table(table, path)
    if "threshold" not in table:
        return 0
    asked = table[table["threshold"].notna()]
    return 0 if "verdict" in asked and asked["verdict"].isin(("proved", "accepted")).all() else 1


def _show(table: "DataFrame", args: Namespace) -> None:
    from reachavoid.batch.export import json_rows
    from reachavoid.batch.screen import plain_text

    if args.json:
        output.print_json({"rows": json_rows(table)})
        return
    print(plain_text(table, shutil.get_terminal_size().columns), flush=True)
    for note, rows in table.groupby("notes", sort=False).groups.items():
        output.note(f"row{'s' * (len(rows) > 1)} {', '.join(map(str, rows + 1))}: {note}")
