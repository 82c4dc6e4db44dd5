"""What every certificate is: a problem, a claim about it, and the data that proves the claim."""

import json
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

import reachavoid
from reachavoid.problems.problem import Problem
from reachavoid.proofs import probability_map
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.certificate_file import to_document
from reachavoid.proofs.claim import Ceiling, Claim
from reachavoid.proofs.entry import Checked
from reachavoid.support.errors import CertificateError, InputError
from reachavoid.support.files import PathLike, write_atomically
from reachavoid.support.limits import MAX_HORIZON
from reachavoid.support.validation import whole

# `auto` once chose only between these methods, so programs ask any of its certificates for these.
_OWNERS = dict.fromkeys(("bounds", "region"), "piecewise") | dict.fromkeys(
    ("coefficients", "alpha", "beta", "gamma", "envelope", "to_sympy", "jumps", "steps"), "sos"
)


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(ABC):
    """A proof that `reachavoid.check` can repeat with no solver.

    `witness` is an initial state at which the probability is at most the claimed upper bound.
    As in a problem, each float means its shortest decimal. It is None if no such state was found.
    `ceiling` bounds what any controller could reach, where `synthesize` has proved that.
    `upper` is another certificate, if the upper bound and the witness are that one's.
    """

    problem: Problem
    claim: Claim
    witness: tuple[float, ...] | None
    ceiling: Ceiling | None = field(default=None, kw_only=True)
    upper: "Certificate | None" = field(default=None, kw_only=True)

    @classmethod
    def of(cls, problem: Problem, checked: Checked[Any], *own_fields: Any) -> Self:
        return cls(problem, checked.claim, checked.witness, *own_fields)

    def with_upper(self, other: "Certificate") -> Self:
        """This lower bound, with the upper bound of another certificate."""
        if other.problem is not self.problem and other.problem != self.problem:
            raise CertificateError("the two proofs are about different problems")
        claim = self.claim.with_upper(other.claim)
        return replace(self, claim=claim, witness=other.witness, upper=other.upper or other)

    @property
    @abstractmethod
    def method(self) -> str: ...

    @property
    def kind(self) -> str:
        """Either "time-varying" or "time-invariant"."""
        return "time-varying"

    @property
    @abstractmethod
    def degree(self) -> int | None: ...

    @abstractmethod
    def __call__(self, states: ArrayLike, steps: int | None = None) -> Array:
        """The certificate at states of shape (..., n), with `steps` steps left."""

    @abstractmethod
    def _proof(self) -> dict[str, Any]:
        """The method's own part of the file."""

    def to_dict(self) -> dict[str, Any]:
        extras = {"ceiling": dict(vars(self.ceiling))} if self.ceiling else {}
        if self.upper:
            extras["upper"] = {"method": self.upper.method, "proof": self.upper._proof()}
        return to_document(self.method, self.claim, self.problem.to_dict(), self._proof(), **extras)

    def save(self, path: PathLike) -> None:
        """Write the certificate, with its problem, as JSON."""
        write_atomically(path, json.dumps(self.to_dict(), allow_nan=False) + "\n")

    def __repr__(self) -> str:
        return f"<{self.kind} {self.method} certificate, lower bound {self.claim.lower_bound}>"

    if not TYPE_CHECKING:  # or any misspelt member would pass

        def __getattr__(self, name: str) -> Any:
            found = self.stand_in(_OWNERS[name], f"`{name}`") if name in _OWNERS else None
            if found is None:
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            return getattr(found, name)

    def stand_in(self, method: str, wanted: str) -> "Certificate | None":
        """A certificate for the same problem by one of the older methods, if that applies."""
        if self.method in (*_OWNERS.values(), "supermartingale"):
            return None
        if method not in self._stand_ins:
            try:
                self._stand_ins[method] = reachavoid.verify(self.problem, method=method).certificate
            except InputError:
                self._stand_ins[method] = None
        if found := self._stand_ins[method]:
            warnings.warn(
                f"a {self.method} certificate has no {wanted}, so this is from a separate {method} "
                f"one, with the lower bound {found.claim.lower_bound}; "
                f'verify with method="{method}" to get that one directly',
                stacklevel=3,
            )
        return found

    @cached_property
    def _stand_ins(self) -> "dict[str, Certificate | None]":
        return {}


@dataclass(frozen=True, eq=False, repr=False)
class MapCertificate(Certificate):
    """Certified lower and upper bounds on the probability, at every state."""

    @abstractmethod
    def _map(self, steps: int | None) -> probability_map.ProbabilityMap:
        """The checker's bounds with fewer steps left than the horizon, or with all for None."""

    def __call__(self, states: ArrayLike, steps: int | None = None) -> Array:
        """The certified lower bound at states of shape (..., n), with `steps` steps left."""
        return self.bounds(states, steps)[0]

    def bounds(self, states: ArrayLike, steps: int | None = None) -> tuple[Array, Array]:
        """Certified lower and upper bounds on the probability from states of shape (..., n).

        `steps` is the number of steps left, by default the horizon. The bounds are exactly 1 in
        the target and 0 where the run has failed.
        """
        known, dimension = self._map(self._steps_left(steps)), self.problem.model.dimension
        x = self.problem.lowered.whole_states(states)
        if not np.isfinite(x).all():
            raise InputError("states must be finite")
        found = probability_map.bounds(known, x.reshape(-1, dimension))
        return found[:, 0].reshape(x.shape[:-1]), found[:, 1].reshape(x.shape[:-1])

    def region(self, threshold: float, steps: int | None = None, *, effort: int = 1000) -> Array:
        """Boxes from whose interior the probability is proved to be at least `threshold`.

        The result has shape (boxes, n, 2), low then high, and includes the target. It is an inner
        approximation, found by examining up to `effort` boxes, the largest first.
        """
        if isinstance(threshold, bool) or not isinstance(threshold, Real) or not 0 < threshold <= 1:
            raise InputError(
                f"threshold must be a number above 0 and at most 1, not {threshold!r:.40}"
            )
        effort = whole("effort", effort, least=0)
        return probability_map.region(self._map(self._steps_left(steps)), threshold, effort)

    def _steps_left(self, steps: int | None) -> int | None:
        if steps is None or (isinstance(steps, Real) and steps == self.problem.horizon):
            return None
        steps, most = whole("steps", steps, least=0), self.problem.model.horizon or MAX_HORIZON
        if steps > most:
            raise InputError(f"steps must be at most {most:,}, or None for the whole horizon")
        return steps
