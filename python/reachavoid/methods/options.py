"""The options of `verify` and `synthesize`, checked once.

The command's help is built from this module, so it imports no numerical code.
"""

import math
import os
from dataclasses import dataclass, fields, replace
from typing import Any

from reachavoid.support.errors import InputError
from reachavoid.support.validation import brief, one_of, positive, probability_threshold, whole

METHODS = ("auto", "sos", "piecewise", "supermartingale", "as-published")
CERTIFICATES = ("time-varying", "time-invariant")
SOLVERS = {"embedded": ("default", "clarabel"), "julia": ("csdp", "hypatia")}  # default first
NONNEGATIVE = ("everywhere", "sets")
ENGINE_VARIABLE = "REACHAVOID_ENGINE"

_SOS_METHODS = ("sos", "supermartingale", "as-published")
_USED_BY = {
    "steps": ("sos", "as-published"),
    "engine": _SOS_METHODS,
    "solver": _SOS_METHODS,
    "tolerance": ("piecewise",),
    "frame": ("as-published",),
    "nonnegative": ("as-published",),
}
_ONLY_CERTIFICATE = {"piecewise": "time-varying", "supermartingale": "time-invariant"}


@dataclass(frozen=True)
class Options:
    """None means that the user did not choose."""

    method: str = "auto"
    certificate: str | None = None
    degree: int | None = None
    steps: int | None = None
    engine: str | None = None
    solver: str | None = None
    threshold: float | None = None
    tolerance: float | None = None
    frame: float | None = None
    nonnegative: str | None = None
    jumps: bool | None = None

    def __post_init__(self) -> None:
        one_of("method", self.method, METHODS)
        for field in fields(self)[1:]:
            if (value := getattr(self, field.name)) is not None:
                object.__setattr__(self, field.name, _checked(field.name, value))

    def unusable_by(self, method: str) -> str | None:
        """The first chosen option that `method` has no use for, as the user would type it."""
        for name, methods in _USED_BY.items():
            if getattr(self, name) is not None and method not in methods:
                return f"--{name}"
        if self.jumps is not None and method not in (("sos",) if self.jumps else _SOS_METHODS):
            return "--jumps" if self.jumps else "--no-jumps"
        if self.certificate not in (None, _ONLY_CERTIFICATE.get(method, self.certificate)):
            return f"--certificate {self.certificate}"
        return None

    def settled(self, method: str, horizon: float) -> "Options":
        """These options for one method, with its engine. Refuses what it would have to ignore."""
        if option := self.unusable_by(method):
            users = _USED_BY.get(option.removeprefix("--"), ("sos",))
            raise InputError(
                f"the {method} method cannot use {option}; "
                f"drop it, or choose --method {' or '.join(users)}"
            )
        if self.steps is not None and (
            math.isfinite(horizon) or self.certificate == "time-invariant"
        ):
            raise InputError(
                "--steps applies only to a time-varying certificate with --horizon inf; drop it"
            )
        if method not in _SOS_METHODS:
            return replace(self, method=method)
        engine = self.engine or default_engine()
        if self.jumps and engine != "embedded":
            raise InputError(f"the {engine} engine cannot use --jumps; choose --engine embedded")
        if self.solver is not None and self.solver not in SOLVERS[engine]:
            owner = next(name for name, solvers in SOLVERS.items() if self.solver in solvers)
            raise InputError(
                f"the {engine} engine has no solver {self.solver}; choose --engine {owner}, "
                f"or --solver {' or '.join(SOLVERS[engine])}"
            )
        return replace(self, method=method, engine=engine)


def default_engine() -> str:
    chosen = os.environ.get(ENGINE_VARIABLE, "").strip().lower()
    return one_of(ENGINE_VARIABLE, chosen or "embedded", SOLVERS)


def _checked(name: str, value: Any) -> object:
    match name:
        case "certificate":
            return one_of(name, value, CERTIFICATES)
        case "engine":
            return one_of(name, value, SOLVERS)
        case "solver":
            return one_of(name, value, [solver for own in SOLVERS.values() for solver in own])
        case "nonnegative":
            return one_of(name, value, NONNEGATIVE)
        case "jumps":
            if not isinstance(value, bool):
                raise InputError(f"jumps must be True or False, not {brief(value)}")
            return value
        case "degree":
            return whole(name, value, least=1)
        case "steps":
            return whole(name, value, least=0)
        case "threshold":
            return probability_threshold(value)
        case _:
            return positive(name, value)
