"""One program on every solver: contraction-1, time-varying, H = 10, degree 10.

SDPA needs the sdpa-python package, and CSDP a Julia that is already set up. Each is left out
otherwise. The times are those of the solve alone.
"""

import os
from importlib.util import find_spec

import numpy as np
from scipy import sparse

import reachavoid as ra
from isolation import Row, isolated
from reachavoid.methods.options import Options
from reachavoid.methods.sos.engines.embedded.assembly import assemble
from reachavoid.methods.sos.engines.embedded.conic import conic_form, triangle
from reachavoid.methods.sos.planning import plan
from reachavoid.proofs.sos.conditions import sound_program
from reachavoid.support.clock import Run
from sos import ratio, verified

PROBLEM, DEGREE = "contraction-1", 10


def sdpa() -> Row:
    import sdpap

    assembled = assemble(sound_program(plan(ra.load(PROBLEM), Options(), Run()), DEGREE))
    conic = conic_form(assembled)
    grams = conic.grams @ sparse.block_diag([_unfolding(size) for size in conic.sizes], "csc")
    *_, info, times, _ = sdpap.solve(
        sparse.csc_matrix(sparse.hstack([-conic.free, grams])),
        conic.constants,
        np.concatenate([-assembled.objective, np.zeros(grams.shape[1])]),
        sdpap.SymCone(f=len(assembled.objective), s=tuple(conic.sizes)),
        sdpap.SymCone(f=len(conic.constants)),
        {"print": "no", "epsilonStar": 1e-6, "epsilonDash": 1e-6},
    )
    return {
        "bound": f"{-info['primalObj']:.6f}, unchecked ({info['phasevalue']})",
        "solve s": round(times["sdpa"], 2),
    }


def _unfolding(size: int) -> sparse.coo_array:
    """From a symmetric matrix, written out in full as SDPA takes it, to its scaled triangle."""
    rows, columns, scale = triangle(size)
    places = np.concatenate([rows * size + columns, columns * size + rows])
    entries = np.tile(np.arange(len(rows)), 2)
    return sparse.coo_array((np.tile(scale / 2, 2), (entries, places)), (len(rows), size**2))


def julia() -> Row:
    ra.verify("linear-stable", engine="julia", degree=4, horizon=2)  # compilation is not timed
    return verified(PROBLEM, {"degree": DEGREE, "engine": "julia"})


def measure() -> list[Row]:
    rows: list[Row] = [
        {"solver": solver, **isolated(verified, PROBLEM, {"degree": DEGREE, "solver": solver})}
        for solver in ("default", "clarabel")
    ]
    if find_spec("sdpap"):
        rows.append({"solver": "SDPA", **isolated(sdpa)})
    if os.environ.get("REACHAVOID_JULIA"):
        rows.append({"solver": "Julia, CSDP", **julia()})
    return [{**row, "ratio": ratio(row["solve s"], rows[0]["solve s"])} for row in rows]
