"""What every certificate is: a problem, a claim about it, and the data that proves the claim."""

import json
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from reachavoid.problems.problem import Problem
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.support.files import PathLike, write_atomically

FORMAT = "reachavoid-certificate"
FORMAT_VERSION = 1


@dataclass(frozen=True)
class Claim:
    """Bounds on the probability from the worst initial state, and whether the controller is
    proved to stay in its input set wherever the run goes on."""

    lower_bound: float
    upper_bound: float | None
    inputs_proved: bool


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(ABC):
    """A proof that `reachavoid.check` can repeat with no solver."""

    problem: Problem
    claim: Claim

    @property
    @abstractmethod
    def method(self) -> str: ...

    @property
    @abstractmethod
    def kind(self) -> str:
        """Either "time-varying" or "time-invariant"."""

    @property
    @abstractmethod
    def degree(self) -> int: ...

    @abstractmethod
    def __call__(self, states: ArrayLike, steps: int | None = None) -> Array:
        """The certificate at states of shape (..., n), with `steps` steps left."""

    @abstractmethod
    def _proof(self) -> dict[str, Any]:
        """The method's own part of the file."""

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "version": FORMAT_VERSION,
            "method": self.method,
            "lower_bound": self.claim.lower_bound,
            "upper_bound": self.claim.upper_bound,
            "inputs_proved": self.claim.inputs_proved,
            "problem": self.problem.to_dict(),
            "proof": self._proof(),
        }

    def save(self, path: PathLike) -> None:
        """Write the certificate, with its problem, as JSON."""
        write_atomically(path, json.dumps(self.to_dict(), allow_nan=False) + "\n")

    def __repr__(self) -> str:
        return f"<{self.kind} {self.method} certificate, lower bound {self.claim.lower_bound}>"
