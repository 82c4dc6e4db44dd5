"""What a method hands back, before it is dressed as a result."""

from dataclasses import dataclass

from reachavoid.methods.certificate import Certificate


@dataclass(frozen=True)
class Outcome:
    """The bounds are the certificate's claim. With no certificate there is no bound."""

    method: str
    status: str
    certificate: Certificate | None
    kind: str
    degree: int | None
    objective: float | None = None
    engine: str | None = None
    solver: str | None = None
    witness: tuple[float, ...] | None = None  # the initial state at which the upper bound holds
