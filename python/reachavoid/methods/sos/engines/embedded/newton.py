"""The Newton equations of a batch of identities of one shape.

Write G(X) = sum_k g_k * diag(P_k X_k P_k'), whose adjoint takes z to Z_k = P_k' diag(g_k z) P_k.

    primal   G(X) = c + A y,  X >= 0          dual   A' z = -b,  Z = G'(z) >= 0

The direction is that of Helmberg, Kojima and Monteiro. With the residuals r = c + A y - G(X) and
D = G'(z) - Z, a target mu, and Mehrotra's second-order term dX dZ from the predictor:

    H  = mu Z^-1 - X - (X D + dX dZ) Z^-1
    M  = sum_k (g_k g_k') * (P_k X_k P_k') * (P_k Z_k^-1 P_k')        entrywise products
    dz = M^-1 (G(H) - r - A dy),   dZ = G'(dz) + D,   dX = sym(H - X G'(dz) Z^-1)

Putting dz into A' dz = -b - A' z leaves a system in dy with the matrix A' M^-1 A.

On a patch that fills little of its box, or none, the plain central path lets X grow until rounding
swamps the equations. So the barrier is -log det X + trace(X) / cap, which adds mu / cap to D. That
keeps X below about the cap while it can, and vanishes at the optimum.
"""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from reachavoid.methods.sos.engines.embedded.assembly import Identity
from reachavoid.methods.sos.engines.embedded.linalg import (
    diagonal,
    inverse_factor,
    longest_step,
    regularised_inverse_factor,
)
from reachavoid.proofs.arithmetic.polynomial import Array

SOFT_CAP = 10  # per point


class Grams:
    """The Gram matrices of one size in a batch, stacked as (identity, weight, size, size)."""

    def __init__(self, basis: Array, weights: Array, primal: float, dual: float) -> None:
        self.basis = np.ascontiguousarray(basis)
        self.transposed = np.ascontiguousarray(basis.T)
        self.weights = weights
        size = basis.shape[1]
        identity = np.broadcast_to(np.eye(size), (*weights.shape[:2], size, size))
        self.x, self.z = primal * identity, dual * identity
        self.dx, self.dz = np.zeros_like(self.x), np.zeros_like(self.z)

    def values(self, matrices: Array) -> Array:
        """G(matrices)."""
        size, points = self.transposed.shape
        rows = (matrices.reshape(-1, size) @ self.transposed).reshape(-1, size, points)
        squares = np.einsum("kip,ip->kp", rows, self.transposed).reshape(self.weights.shape)
        return np.einsum("bwp,bwp->bp", squares, self.weights)

    def moments(self, duals: Array) -> Array:
        """G'(duals)."""
        rows = (self.weights * duals[:, None])[:, :, None] * self.transposed
        return (rows.reshape(-1, len(self.basis)) @ self.basis).reshape(self.x.shape)

    def factorise(self, duals: Array) -> None:
        self.x_root, self.z_root = inverse_factor(self.x), inverse_factor(self.z)
        self.z_inverse = self.z_root.mT @ self.z_root
        self.residual = self.moments(duals) - self.z

    def add_schur(self, schur: Array) -> None:
        for k in range(self.weights.shape[1]):
            weighted = self.weights[:, k, :, None] * self.basis
            product = (weighted @ self.x[:, k]) @ weighted.mT
            product *= (self.basis @ self.z_inverse[:, k]) @ self.transposed
            schur += product

    def aim(self, mu: float | None) -> None:
        """Begin a direction with dX = H and dZ = D. No mu means the predictor."""
        residual = self.residual.copy()
        if mu is None:
            pull = self.x @ residual
        else:
            diagonal(residual)[...] += mu / (SOFT_CAP * len(self.basis))
            pull = self.x @ residual + self.dx @ self.dz
            diagonal(pull)[...] -= mu
        self.dx = -self.x - _symmetric(pull @ self.z_inverse)
        self.dz = residual

    def follow(self, dual_change: Array) -> None:
        change = self.moments(dual_change)
        self.dz += change
        self.dx -= _symmetric(self.x @ change @ self.z_inverse)


class Batch:
    """Identities of one shape and one width of A. Its methods touch no other batch."""

    def __init__(self, identities: Sequence[Identity], primal: float, dual: float) -> None:
        shape = identities[0].shape
        self.matrix = np.array([identity.matrix for identity in identities])
        self.constant = np.array([np.broadcast_to(i.constant, i.shape.size) for i in identities])
        self.firsts = np.array([identity.first for identity in identities])
        self.columns = np.add.outer(self.firsts, np.arange(self.matrix.shape[2]))
        weights = np.array([identity.weights for identity in identities])
        self.grams, first, points = [], 0, shape.size
        for half, equal in groupby(shape.half_degrees):
            last = first + len(list(equal))
            part = np.ascontiguousarray(weights[:, first:last])
            self.grams.append(Grams(shape.basis(half), part, primal * points, dual / points))
            first = last
        self.duals: Array = np.full(self.matrix.shape[:2], dual / points)

    @property
    def order(self) -> int:
        """The barrier parameter: the sum of the sizes of all Gram matrices."""
        return sum(grams.x[..., 0].size for grams in self.grams)

    def gap(self, primal_step: float = 0, dual_step: float = 0) -> float:
        return sum(
            float(np.vdot(g.x + primal_step * g.dx, g.z + dual_step * g.dz)) for g in self.grams
        )

    def transposed(self, duals: Array, size: int) -> Array:
        """A' duals, as a vector of all the variables."""
        local = duals[:, None] @ self.matrix
        return np.bincount(self.columns.ravel(), local.ravel(), size).astype(float, copy=False)

    def measure(self, y: Array) -> float:
        """Update the primal residual, and return the sum of each identity's largest entry."""
        self.residual = self.constant + self._times(y) - sum(g.values(g.x) for g in self.grams)
        return float(np.abs(self.residual).max(axis=1).sum())

    def factorise(self) -> list[tuple[int, Array]]:
        """Factorise M, and return the sums of A' M^-1 A, each with the first row that it covers."""
        schur = np.zeros((*self.duals.shape, self.duals.shape[-1]))
        for grams in self.grams:
            grams.factorise(self.duals)
            grams.add_schur(schur)
        self.root = regularised_inverse_factor(schur)
        halves, parts = self.root @ self.matrix, []
        for first in np.unique(self.firsts):
            stacked = halves[self.firsts == first].reshape(-1, halves.shape[-1])
            parts.append((int(first), stacked.T @ stacked))
        return parts

    def aim(self, mu: float | None) -> None:
        for grams in self.grams:
            grams.aim(mu)
        self.change = np.zeros_like(self.duals)

    def miss(self, dy: Array) -> float:
        """By how much the direction so far misses the primal equations, summed as in `measure`."""
        self.excess = sum(g.values(g.dx) for g in self.grams) - self.residual - self._times(dy)
        return float(np.abs(self.excess).max(axis=1).sum())

    def eliminate(self, size: int) -> Array:
        """A' (z + dz), for the dz that would remove that excess with dy as it is."""
        self.pending = self._solve(self.excess)
        return self.transposed(self.duals + self.change + self.pending, size)

    def substitute(self, correction: Array) -> None:
        """Finish what `eliminate` began, given the correction to dy."""
        change = self.pending - self._solve(self._times(correction))
        self.change += change
        for grams in self.grams:
            grams.follow(change)

    def longest_steps(self, primal: float, dual: float) -> tuple[float, float]:
        for grams in self.grams:
            primal = longest_step(grams.x_root, grams.dx, primal)
            dual = longest_step(grams.z_root, grams.dz, dual)
        return primal, dual

    def advance(self, primal_step: float, dual_step: float) -> None:
        """Take the step, into new arrays: the best iterate so far keeps the old ones."""
        self.duals = self.duals + dual_step * self.change
        for grams in self.grams:
            grams.x = grams.x + primal_step * grams.dx
            grams.z = grams.z + dual_step * grams.dz

    def _times(self, y: Array) -> Array:
        return (self.matrix @ y[self.columns][..., None])[..., 0]

    def _solve(self, right: Array) -> Array:
        return ((self.root @ right[..., None]).mT @ self.root)[:, 0]


def _symmetric(matrices: Array) -> Array:
    return (matrices + matrices.mT) / 2
