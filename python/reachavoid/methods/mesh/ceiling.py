"""A certified bound on what any controller can reach, and proving a saved one again."""

from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from reachavoid.methods.mesh.certificate import affordable
from reachavoid.proofs.mesh.checker import ceiling
from reachavoid.proofs.mesh.file import Proof
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.errors import CertificateError


@dataclass(frozen=True)
class Ceiling:
    """From the proof's witness, no controller succeeds with a probability above `bound`."""

    bound: float
    proof: Proof

    def to_dict(self) -> dict[str, Any]:
        return {"bound": self.bound, "proof": self.proof.to_dict()}


def reprove(model: Model, claimed: Decimal, data: Any) -> Ceiling:
    proof = affordable(replace(model, feedback=(), tables=()), data)
    bound, _ = ceiling(model, proof)
    if claimed < min(Decimal(bound), Decimal(repr(bound))):
        raise CertificateError(
            f"it claims a ceiling of {claimed!s:.60}, but its proof gives only {bound}"
        )
    return Ceiling(bound, proof)
