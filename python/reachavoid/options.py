"""The options of `verify` and `synthesize`, checked once."""

from dataclasses import dataclass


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
