"""A guess at the infinite-horizon bounds, for systems whose runs last too long to step through."""

import numpy as np

from reachavoid.methods.piecewise.cost import MAX_SECONDS, Cost
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.piecewise.grid import Grid
from reachavoid.proofs.piecewise.recursion import node_transition
from reachavoid.proofs.piecewise.transition import SIGNS, Pace

MAX_PRODUCTS = 1500
BASIS_NUMBERS = 4e7


def guess_fixed_point(grid: Grid, pace: Pace) -> Array:
    """Solve the recursion's linear system by GMRES, with the margin that the checker asks for.

    With e = grid.error and Q the step's matrix, x in [0, 1] with (1 + 2e) x - Q x = b - 3e has
    x + 2e <= b + Q x even after a residual of e; likewise above, with + 5e. The term 2e x keeps
    the system regular where runs never end.
    """
    from scipy.sparse.linalg import LinearOperator, gmres  # slow to import, and seldom needed

    if not grid.count:
        return np.empty((0, 2))
    step, e = node_transition(grid, 0, pace), grid.error
    right = step.settled + SIGNS * (step.rounding[:, None] + e) + e * np.array([-3.0, 5.0])

    def product(x: Array) -> Array:
        return (1 + 2 * e) * x - step.spread(grid.weighted(x.reshape(-1, 2))).ravel()

    products = min(MAX_PRODUCTS, int(MAX_SECONDS / Cost.of(grid).step))
    restart = max(1, min(products, 300, int(BASIS_NUMBERS / right.size)))
    operator = LinearOperator((right.size, right.size), product, dtype=float)
    solution, _ = gmres(
        operator,
        right.ravel(),
        rtol=0,
        atol=e / 20,
        restart=restart,
        maxiter=max(1, products // restart),
    )
    return solution.reshape(-1, 2)
