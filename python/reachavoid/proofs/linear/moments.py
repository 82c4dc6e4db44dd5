"""The means and covariances of the variables, with all rounding bounded.

One symmetric matrix J holds them all. Its indices are the state, the variables so far, and a column
for each initial coordinate, for the constant 1 and for each remainder e, whose entries are the
slopes of the means. A step is a congruence J' = M J M^T, plus the noise, offset and remainders.

The error E of the computed J obeys -D <= E <= D in the order of semidefinite matrices. Congruence
keeps that order, so D grows only as the system's own variances do, where intervals would grow like
powers of |A|. New rounding R is at most diag(d) with d_i = w_i sum_j |R_ij| / w_j, for any positive
weights w (Gershgorin). In the end |E_uv| <= sqrt(D_uu D_vv).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.linear.forms import rounded
from reachavoid.proofs.linear.system import Step, System

Indices: TypeAlias = NDArray[np.intp]
Span: TypeAlias = tuple[Array, Array]  # lower and upper bounds

UNIT = 2.0**-53
FAR = 38.0  # thresholds are clipped here, which moves no probability by 1e-300
UNDERFLOW = 1e-150  # more than it can cost, with entries below 1e30 and moments below OVERFLOW
OVERFLOW = 1e60  # variables after moments this large are left unknown
SIGNS = np.array([1.0, -1.0])  # of the two sides


def rounding(terms: int) -> float:
    """Twice the relative error of a sum of this many products of rounded numbers, or more."""
    return 4 * (terms + 10) * UNIT


def least_ratio(top: Array, bottom: Span, limit: float) -> Array:
    """A lower bound on top / bottom with bottom >= 0, clipped to the limit. 0 / 0 is -limit."""
    with np.errstate(all="ignore"):
        ratio = np.nan_to_num(top / np.where(top > 0, bottom[1], bottom[0]), nan=-limit)
        return np.clip(ratio - 16 * UNIT * np.abs(ratio) - 1e-300, -limit, limit)


@dataclass(frozen=True)
class Marginals:
    """Variable v has the mean slopes[v] . (x_0, 1). Slope j is within error[v] * slope_error[j],
    and the covariance of u and v within error[u] * error[v]. An unknown variable has NaN there.
    Remainders move it by at most drift[v], while the run has stayed in its windows."""

    slopes: Array
    variance: Array
    error: Array
    drift: Array
    slope_error: Array

    def take(self, variables: Indices) -> "Marginals":
        own = ("slopes", "variance", "error", "drift")
        return replace(self, **{name: getattr(self, name)[variables] for name in own})

    @property
    def deviation(self) -> Span:
        low, high = self.variance - self.error**2, self.variance + self.error**2
        return np.sqrt(np.maximum(low, 0)), np.sqrt(high)

    def thresholds(self, bounds: Array, box: Box) -> Span:
        """The least and greatest distance from the mean to each face, in standard deviations, over
        initial states in the box. Like `bounds`, each has the shape (variables, 2)."""
        low, high = (np.array([*map(rounded, end), 1.0]) for end in (box.low, box.high))
        extent = np.maximum(np.abs(low), np.abs(high))
        sizes = np.abs(self.slopes) @ np.stack([high - low, extent], axis=1)
        reach = sizes[:, 0] / 2 + rounding(len(low)) * sizes[:, 1] + UNDERFLOW
        reach += self.error * (self.slope_error @ extent) + self.drift
        finite = np.where(np.isfinite(bounds), bounds, 0.0)
        margin = finite - np.outer(self.slopes @ (low + high) / 2, SIGNS)
        slack = reach[:, None] * (1 + 16 * UNIT) + 16 * UNIT * np.abs(finite)
        small, large = self.deviation
        deviation = small[:, None], large[:, None]
        least = least_ratio(margin - slack, deviation, FAR)
        greatest = -least_ratio(-margin - slack, deviation, FAR)
        return np.where(bounds == np.inf, FAR, least), np.where(bounds == np.inf, FAR, greatest)

    def correlation(self, covariance: Array, first: Indices, second: Indices) -> Span:
        """Bounds from the computed covariance. They hold 0 if a variable may have no variance."""
        low, high = self.deviation
        bottom = low[first] * low[second], high[first] * high[second]
        error = self.error[first] * self.error[second]
        least = least_ratio(covariance - error, bottom, 1.0)
        return least, -least_ratio(-covariance - error, bottom, 1.0)


@dataclass(frozen=True)
class Moments:
    marginals: Marginals
    previous: Indices  # the variable of the same row one step before, or -1
    lagged: Array  # the covariance with that one
    covariance: Array  # between the kept variables


def moments(system: System, kept: Indices, silenced: Sequence[int] = ()) -> Moments:
    """`kept` is ascending. The `silenced` noise variables are left out."""
    n, count = system.model.dimension, int(system.first[-1])
    fixed = n + 1 + system.remainders  # the columns before those of the variables
    slopes, (variance, lagged, drift) = np.zeros((count, n + 1)), np.zeros((3, count))
    previous, covariance = np.full(count, -1), np.zeros((len(kept), len(kept)))
    place = np.full(fixed + count, -1)  # of each column, in `kept`
    place[fixed + kept] = np.arange(len(kept))
    start = Box.hull(filter(None, (cell.box for cell in system.model.initial)))
    extent = np.array([rounded(max(-low, high)) for low, high in start.intervals] + [1.0])
    weights, doubt = np.ones(len(place)), np.zeros(len(place))  # doubt is the diagonal of D
    weights[: n + 1] = 1 / np.maximum(extent, 1e-30)

    # The blocks of J and D for the state, and those of J between the state and the live columns.
    inner, inner_doubt, outer = np.zeros((n, n)), np.zeros((n, n)), np.eye(n, fixed)
    live, unused = np.arange(fixed), n + 1
    halt = Step([], np.zeros((n, n)), np.zeros(n), np.zeros((n, 0)), np.zeros((n, 0)))
    for time, (step, outline) in enumerate(zip([*system.steps, halt], system.outlines)):
        own = np.arange(system.first[time], system.first[time + 1])
        inner_size, outer_size = np.abs(inner) + np.abs(inner_doubt), np.abs(outer)
        if max(inner_size.max(), outer_size.max()) > OVERFLOW:
            doubt[fixed + system.first[time] :] = np.nan
            break
        matrix, noise, pushes = _stacked(step, outline.normals, system.guards.get(time))
        noise[:, np.isin(range(noise.shape[1]), silenced)] = 0.0
        joint, across = matrix @ inner @ matrix.T, matrix @ outer
        joint += noise @ noise.T
        pushed_to = [n, *range(unused, unused := unused + step.extra.shape[1])]
        across[:, pushed_to] += pushes

        size, noise, pushes = np.abs(matrix), np.abs(noise), np.abs(pushes)
        means = outer_size[:, :fixed] @ (1 / weights[:fixed])
        scale = size @ (np.sqrt(np.abs(inner.diagonal())) + 1e-6 * means)
        scale += np.linalg.norm(noise, axis=1) + 1e-6 * pushes.sum(axis=1)
        scale = np.clip(scale, 1e-30, 1e30)
        pulled = size.T @ (1 / scale)
        rows = size @ (inner_size @ pulled + outer_size @ (1 / weights[live]))
        rows += noise @ (noise.T @ (1 / scale)) + pushes @ (1 / weights[pushed_to])
        columns = pulled @ outer_size
        columns[pushed_to] += (1 / scale) @ pushes
        relative = rounding(2 * n + noise.shape[1])
        doubt[live] += relative * weights[live] * columns + UNDERFLOW
        joint_doubt = matrix @ inner_doubt @ matrix.T + np.diag(relative * scale * rows + UNDERFLOW)
        joint, joint_doubt = (joint + joint.T) / 2, (joint_doubt + joint_doubt.T) / 2

        new = fixed + own
        drift[own] = np.abs(across[n:, n + 1 : fixed]).sum(axis=1) * (1 + rounding(fixed))
        slopes[own], variance[own] = across[n:, : n + 1], joint.diagonal()[n:]
        weights[new], doubt[new] = scale[n:], joint_doubt.diagonal()[n:]
        before = system.first[time] - system.first[max(time - 1, 0)]  # the last live columns
        shared = np.arange(min(before, len(own)))
        previous[own[shared]] = own[shared] - before
        lagged[own[shared]] = across[n + shared, len(live) - before + shared]
        columns_now = np.concatenate([live, new])
        block = np.hstack([across[n:], joint[n:, n:]])
        mine, theirs = place[new] >= 0, place[columns_now] >= 0
        covariance[np.ix_(place[new[mine]], place[columns_now[theirs]])] = block[mine][:, theirs]

        staying = (live < fixed) | (place[live] >= 0)
        outer = np.hstack([across[:n, staying], joint[:n, n:]])
        live = np.concatenate([live[staying], new])
        inner, inner_doubt = joint[:n, :n], joint_doubt[:n, :n]

    error = np.sqrt(2 * doubt)  # the spare half covers the rounding of what is derived from these
    drift += error[fixed:] * error[n + 1 : fixed].sum()
    marginals = Marginals(slopes, variance, error[fixed:], drift, error[: n + 1])
    return Moments(marginals, previous, lagged, np.tril(covariance) + np.tril(covariance, -1).T)


def _stacked(step: Step, normals: Array, guards: Step | None) -> list[Array]:
    """The next state and this step's variables: by the state, by the noise, and by (1, e)."""
    rows = np.column_stack([step.matrix, step.noise, step.offset, step.extra])
    rows = np.vstack([rows, np.pad(normals, [(0, 0), (0, rows.shape[1] - normals.shape[1])])])
    if guards is not None:
        own = np.column_stack([guards.matrix, guards.noise, guards.offset, guards.extra])
        rows = np.vstack([rows, own])
    ends = np.cumsum([step.matrix.shape[1], step.noise.shape[1]])
    return [part.copy() for part in np.split(rows, ends, axis=1)]
