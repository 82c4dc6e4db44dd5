"""The options of `verify` and `synthesize`, checked once.

The command's help is built from this module, so it imports no numerical code.
"""

import os
from dataclasses import dataclass, fields
from typing import Any

from reachavoid.support.errors import InputError
from reachavoid.support.validation import brief, one_of, positive, probability_threshold, whole

CERTIFICATES = ("time-varying", "time-invariant")
SOLVERS = {"embedded": ("default", "clarabel"), "julia": ("csdp", "hypatia")}  # default first
NONNEGATIVE = ("everywhere", "sets")
ENGINE_VARIABLE = "REACHAVOID_ENGINE"


@dataclass(frozen=True)
class Options:
    """None means that the user did not choose. The registry checks the name of the method."""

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
    confidence: float | None = None
    seed: int | None = None
    from_samples: bool | None = None
    scheduler: Any = None

    def __post_init__(self) -> None:
        for field in fields(self)[1:]:
            if (value := getattr(self, field.name)) is not None:
                object.__setattr__(self, field.name, _checked(field.name, value))

    def chosen(self) -> dict[str, Any]:
        """The options that the user gave, but for those that every method takes."""
        own = (field.name for field in fields(self) if field.name not in ("method", "threshold"))
        return {name: value for name in own if (value := getattr(self, name)) is not None}

    def flag(self, name: str) -> str:
        """A chosen option as the user would type it."""
        if name == "certificate":
            return f"--certificate {self.certificate}"
        return f"--{'no-' if getattr(self, name) is False else ''}{name.replace('_', '-')}"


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
        case "jumps" | "from_samples":
            if not isinstance(value, bool):
                raise InputError(f"{name} must be True or False, not {brief(value)}")
            return value if name == "jumps" else value or None
        case "scheduler":  # It is checked on connecting.
            return value
        case "degree":
            return whole(name, value, least=1)
        case "steps" | "seed":
            return whole(name, value, least=0)
        case "confidence":
            if (confidence := positive(name, value)) >= 1:
                raise InputError(f"confidence must lie between 0 and 1, not {brief(value)}")
            return confidence
        case "threshold":
            return probability_threshold(value)
        case _:
            return positive(name, value)
