"""Correlated Gaussian noise, as a mixture of independent variables."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from reachavoid.problems.noise.laws import Normal
from reachavoid.problems.text.functions import total
from reachavoid.problems.text.parser import Parser
from reachavoid.problems.values import Matrix, digest, exact, freeze, matrix, plain, vector
from reachavoid.proofs.arithmetic.graph import Node, constant
from reachavoid.proofs.arithmetic.polynomial import Array, fraction, rational
from reachavoid.proofs.geometry.effort import weight
from reachavoid.proofs.model.noise.law import ROUNDING, Law
from reachavoid.support import limits
from reachavoid.support.errors import InputError

_MAX_FACTORING_WORK = 1_000_000
_SHOWN = 6


@dataclass(frozen=True)
class Mixture:
    """offset + matrix z, where the z are independent."""

    matrix: Matrix
    offset: tuple[Fraction, ...]
    laws: tuple[Law, ...]

    def nodes(self, variables: Sequence[Node]) -> list[Node]:
        return [
            total([*(c * z for c, z in zip(row, variables) if c), constant(shift)])
            for row, shift in zip(self.matrix, self.offset)
        ]


@dataclass(frozen=True, init=False)
class MultivariateNormal:
    """Correlated Gaussian noise, from a positive semidefinite covariance matrix."""

    kind = "normal"
    covariance: Matrix
    mean: tuple[Fraction, ...]
    remark: str | None = field(compare=False)
    """What was repaired, if anything."""
    _mixture: Mixture = field(compare=False)

    def __init__(self, covariance: Any, mean: Any = None) -> None:
        rows = [list(row) for row in matrix(covariance)]
        size = len(rows)
        limits.require_at_most(size, limits.MAX_NOISES, "noise variables")
        if len(rows[0]) != size:
            raise InputError(f"the covariance must be square, not {size} by {len(rows[0])}")
        for i in range(size):
            for j in range(i):
                if (rows[i][j] - rows[j][i]) ** 2 > ROUNDING**2 * abs(rows[i][i] * rows[j][j]):
                    raise InputError(f"the covariance is not symmetric in row {i + 1}")
                rows[i][j] = rows[j][i]
        centre = (Fraction(0),) * size if mean is None else vector(mean)
        if len(centre) != size:
            raise InputError(f"the mean has {len(centre)} entries and the covariance {size} rows")
        freeze(self, covariance=tuple(map(tuple, rows)), mean=centre, remark=None)
        freeze(self, _mixture=self._exact_factors() or self._rounded_factors())

    @property
    def width(self) -> int:
        return len(self.mean)

    @staticmethod
    def read(key: str, value: Any, parser: Parser | None) -> Any:
        return matrix(value, parser) if key == "covariance" else vector(value, parser)

    def mix(self, variables: Sequence[Node]) -> tuple[list[Node], Sequence[Law]]:
        return self._mixture.nodes(variables), self._mixture.laws

    def factors(self) -> tuple[Matrix, list[Law]]:
        """L and independent z such that w = L z, up to a constant: covariance = L D L'."""
        return self._mixture.matrix, list(self._mixture.laws)

    def _exact_factors(self) -> Mixture | None:
        """None if the matrix is not exactly semidefinite, or its factors have too many digits."""
        rest = [[rational(entry) for entry in row] for row in self.covariance]
        mean = list(self.mean)
        size, work = len(mean), 0
        lower = [[Fraction(i == j) for j in range(size)] for i in range(size)]
        for k in range(size):
            pivot = rest[k][k]
            if pivot < 0 or (pivot == 0 and any(rest[i][k] for i in range(k, size))):
                return None
            work += sum(bool(row[k]) for row in rest[k:]) ** 2 * weight(pivot.height_bits())
            if work > _MAX_FACTORING_WORK or pivot.q >= limits.MAX_DENOMINATOR:
                return None
            for i in range(k + 1, size):
                if rest[i][k]:
                    ratio = rest[i][k] / pivot
                    lower[i][k] = fraction(ratio)
                    mean[i] -= lower[i][k] * mean[k]
                    for j in range(k + 1, i + 1):
                        rest[i][j] -= ratio * rest[j][k]
        laws = tuple(Normal(variance=fraction(rest[k][k]), mean=mean[k]) for k in range(size))
        return Mixture(tuple(map(tuple, lower)), (Fraction(0),) * size, laws)

    def _rounded_factors(self) -> Mixture:
        lower, variances = rounded_factors(np.array(self.covariance, float))
        rank = np.count_nonzero(variances)
        cause = f"singular but for rounding, with rank {rank}" if rank < self.width else "rounded"
        change = f"no entry changed by more than {float(ROUNDING):g} of its scale"
        freeze(self, remark=f"the covariance is taken as {cause}; {change}")
        laws = tuple(Normal(variance=variance) for variance in variances)
        return Mixture(tuple(tuple(map(exact, row)) for row in lower), self.mean, laws)

    def arguments(self) -> dict[str, Any]:
        return {"covariance": self.covariance} | ({"mean": self.mean} if any(self.mean) else {})

    def __repr__(self) -> str:
        if self.width > _SHOWN:
            return f"MultivariateNormal({self.width} variables, {digest(self.arguments())})"
        keywords = ", ".join(f"{key}={value}" for key, value in plain(self.arguments()).items())
        return f"MultivariateNormal({keywords})"


def rounded_factors(covariance: Array) -> tuple[Array, Array]:
    """L and D with covariance = L D L' up to rounding, by pivoting on the largest share left.

    Only single IEEE operations are used, so that every machine finds the same model.
    """
    rest, scale = covariance.copy(), np.sqrt(np.abs(np.diag(covariance)))
    lower, variances = np.zeros_like(rest), np.zeros(len(rest))
    allowed = float(ROUNDING) / 2 * np.outer(scale, scale)
    with np.errstate(all="ignore"):
        for _ in rest:
            k = int(np.argmax(np.diag(rest) / np.where(scale > 0, scale * scale, 1)))
            if not rest[k, k] > allowed[k, k]:
                break
            lower[:, k], variances[k] = rest[:, k] / rest[k, k], rest[k, k]
            rest -= variances[k] * np.outer(lower[:, k], lower[:, k])
            rest[k, :] = rest[:, k] = 0
    if not (np.abs(rest) <= allowed).all():
        raise InputError(
            "the covariance is not positive semidefinite; if it is a singular G G' with few "
            "digits, multiply independent noise by G in the dynamics"
        )
    return lower, variances
