"""The assembled program in standard conic form, and its solution by Clarabel."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from threading import Event
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from reachavoid.methods.sos.engines.embedded.assembly import Assembled, Solution
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.support.clock import Run

STATUSES = {
    "Solved": "optimal",
    "AlmostSolved": "inaccurate",
    "InsufficientProgress": "inaccurate",
    "MaxIterations": "inaccurate",
    "NumericalError": "inaccurate",
    "MaxTime": "time-limit",
    "CallbackTerminated": "time-limit",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
}


@dataclass(frozen=True)
class Conic:
    """grams @ x - free @ y = constants, where x holds each Gram matrix's scaled triangle.

    Each Gram matrix is divided by its number of points, which brings it to the size of the values.
    Larger ones make regularised solvers stop short of the optimum.
    """

    free: sparse.csc_array
    grams: sparse.csc_array
    constants: Array
    sizes: list[int]


def conic_form(assembled: Assembled) -> Conic:
    free, grams, constants, sizes = [], [], [], []
    for identity in assembled.identities:
        shape, part = identity.shape, sparse.coo_array(identity.matrix)
        places = (part.row, part.col + identity.first)
        free.append(sparse.coo_array((part.data, places), (shape.size, len(assembled.objective))))
        blocks = []
        for half, weight in zip(shape.half_degrees, identity.weights):
            basis = shape.basis(half)
            rows, columns, scale = triangle(basis.shape[1])
            blocks.append(weight[:, None] * basis[:, rows] * basis[:, columns] * scale)
        grams.append(sparse.coo_array(shape.size * np.hstack(blocks)))
        constants.append(np.full(shape.size, float(identity.constant)))
        sizes += shape.gram_sizes
    return Conic(
        sparse.vstack(free, "csc"),
        sparse.block_diag(grams, "csc"),
        np.concatenate(constants),
        sizes,
    )


def solve(assembled: Assembled, run: Run) -> Solution:
    import clarabel

    conic = conic_form(assembled)
    (equations, entries), variables = conic.grams.shape, len(assembled.objective)
    matrix = sparse.block_array([[-conic.free, conic.grams], [None, -sparse.eye_array(entries)]])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.time_limit = run.remaining
    solver = clarabel.DefaultSolver(
        sparse.csc_matrix((variables + entries, variables + entries)),
        np.concatenate([-assembled.objective, np.zeros(entries)]),
        sparse.csc_matrix(matrix),
        np.concatenate([conic.constants, np.zeros(entries)]),
        [clarabel.ZeroConeT(equations), *map(clarabel.PSDTriangleConeT, conic.sizes)],
        settings,
    )
    answer = _interruptibly(solver, run)
    status, x = STATUSES.get(str(answer.status), "failed"), np.array(answer.x)
    if status in ("infeasible", "unbounded", "failed") or not np.isfinite(x).all():
        return Solution(status, None, [], [])

    ends = np.cumsum([size * (size + 1) // 2 for size in conic.sizes])
    roots = map(_root, np.split(x[variables:], ends[:-1]), conic.sizes)
    shapes = [identity.shape for identity in assembled.identities]
    factors = [[math.sqrt(s.size) * next(roots) for _ in s.half_degrees] for s in shapes]
    duals = np.split(np.array(answer.z), np.cumsum([shape.size for shape in shapes]))[:-1]
    return Solution(status, x[:variables], factors, duals)


def _interruptibly(solver: Any, run: Run) -> Any:
    """Solve on another thread, since Ctrl-C cannot reach one that is inside Clarabel."""
    abandoned = Event()

    def after_iteration(info: Any) -> bool:
        run.report(f"iteration {info.iterations}: objective {-info.cost_primal:.6f}, unchecked")
        return abandoned.is_set()

    solver.set_termination_callback(after_iteration)
    with ThreadPoolExecutor(1) as pool:
        try:
            return pool.submit(solver.solve).result()
        finally:
            abandoned.set()


def triangle(size: int) -> tuple[NDArray[np.intp], NDArray[np.intp], Array]:
    """Clarabel's order for a symmetric matrix, and the scaling that preserves inner products."""
    rows, columns = np.tril_indices(size)
    return rows, columns, np.where(rows == columns, 1, math.sqrt(2))


def _root(entries: Array, size: int) -> Array:
    rows, columns, scale = triangle(size)
    matrix = np.zeros((size, size))
    matrix[rows, columns] = entries / scale
    values, vectors = np.linalg.eigh(matrix, "L")
    return vectors * np.sqrt(np.maximum(values, 0))
