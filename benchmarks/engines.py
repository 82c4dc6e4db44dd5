"""The same programs on the embedded engine, CSDP and Hypatia. Needs REACHAVOID_JULIA."""

import os
from itertools import product
from typing import Any

import reachavoid as ra
from isolation import Row
from reachavoid.support.display import decimal_down

KINDS = ("time-varying", "time-invariant")
SOLVERS = (("embedded", "default"), ("julia", "csdp"), ("julia", "hypatia"))
SOUND = [
    *product(("linear-stable", "linear-unstable"), KINDS, (10, "inf"), [10]),
    ("linear-unstable", KINDS[0], 10, 20),
    ("contraction-1", KINDS[0], 10, 6),
]
# Where R >= 0, the certificate, the horizon and the degree.
PUBLISHED = [
    *(("everywhere", KINDS[1], 10, degree) for degree in (6, 10)),
    *(("everywhere", KINDS[0], 10, degree) for degree in (4, 6)),
    *(("sets", KINDS[1], 10, degree) for degree in (2, 4)),
    *(("sets", KINDS[0], 10, degree) for degree in (2, 6)),
    *((where, KINDS[1], 1, 6) for where in ("everywhere", "sets")),
]


def compare(problem: str, **options: Any) -> Row:
    row: Row = {"problem": problem, **options}
    for engine, solver in SOLVERS:
        result = ra.verify(problem, engine=engine, solver=solver, **options)
        objective = result.status if result.objective is None else f"{result.objective:.4f}"
        bound = "" if result.lower_bound is None else f" / {decimal_down(result.lower_bound)}"
        row[solver] = objective + bound
        row[f"{solver} s"] = round(result.seconds["total"], 1)
    return row


def measure() -> list[Row]:
    """Each cell has the optimum, and then the checked bound where there is one."""
    if not os.environ.get("REACHAVOID_JULIA"):
        return [{"skipped": "REACHAVOID_JULIA is not set"}]
    for degree in (4, 12):  # compilation is not timed
        compare("linear-stable", method="sos", degree=degree, horizon=6)
    rows = [
        compare(name, method="sos", certificate=kind, horizon=horizon, degree=degree)
        for name, kind, horizon, degree in SOUND
    ]
    rows += [
        compare(name, method="sos", horizon=10, degree=6, jumps=True)
        for name in ("linear-stable", "contraction-1")
    ]
    for where, kind, horizon, degree in PUBLISHED:
        options = {"certificate": kind, "horizon": horizon, "degree": degree, "nonnegative": where}
        rows.append(compare("linear-unstable", method="as-published", **options))
    return rows
