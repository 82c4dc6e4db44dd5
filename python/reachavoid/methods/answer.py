"""What a method hands back, before it is dressed as a result."""

from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from reachavoid.methods.certificate import Certificate
    from reachavoid.methods.sos.candidates.candidate import Candidate

RECORD_FORMAT = "reachavoid-statistical-record"


@dataclass(frozen=True)
class Statistical:
    """Bounds that hold with this confidence. They are not proved."""

    lower_bound: float
    upper_bound: float
    confidence: float
    runs: int


@dataclass(frozen=True)
class Answer:
    """The certified bounds are the certificate's claim. With no certificate there are none."""

    method: str
    status: str
    certificate: "Certificate | None"
    kind: str
    degree: int | None
    objective: float | None = None
    engine: str | None = None
    solver: str | None = None
    statistical: Statistical | None = None
    witness: tuple[Fraction, ...] | None = None  # of `statistical`; a certificate has its own
    record: Any = None  # the `Record` of `statistical`
    candidate: "Candidate | None" = None  # polynomials that nothing has checked
    notes: tuple[str, ...] = ()  # reach the result only if this answer is the one kept
    rough: bool = False  # a fallback for when time runs out: never good enough by itself
    final: bool = False  # the method's last, which is kept with its status whatever came before

    @classmethod
    def of(
        cls, certificate: "Certificate", *, notes: tuple[str, ...] = (), rough: bool = False
    ) -> "Answer":
        kind, degree = certificate.kind, certificate.degree
        return cls(
            certificate.method, "optimal", certificate, kind, degree, notes=notes, rough=rough
        )

    @classmethod
    def none(cls, method: str) -> "Answer":
        """Of a method that was stopped before its first."""
        return cls(method, "time-limit", None, "none", None, rough=True)

    @property
    def interval(self) -> tuple[float, float | None]:
        """The bounds by which answers are compared, certified or else statistical."""
        known = self.statistical if self.certificate is None else self.certificate.claim
        return (0.0, None) if known is None else (known.lower_bound, known.upper_bound)

    @property
    def lost_in_check(self) -> bool:
        """Whether the checker left less than half of what the solver found."""
        found = self.objective or 0
        return self.certificate is not None and found > 1e-3 and self.interval[0] < found / 2

    @property
    def width(self) -> float:
        lower, upper = self.interval
        return (1.0 if upper is None else upper) - lower
