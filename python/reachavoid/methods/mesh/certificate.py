"""The mesh certificate: bounds at every state, and proving a saved one again."""

from dataclasses import dataclass, field, replace
from typing import Any

from reachavoid.methods.certificate import MapCertificate
from reachavoid.methods.mesh.cost import MAX_BYTES, Cost
from reachavoid.problems.problem import Problem
from reachavoid.proofs.mesh.checker import check
from reachavoid.proofs.mesh.file import Proof
from reachavoid.proofs.mesh.parameters import lifted
from reachavoid.proofs.mesh.state_map import MeshMap
from reachavoid.proofs.mesh.sweep import Sweep
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.errors import CertificateError, LimitError
from reachavoid.support.limits import MAX_MESH_STATES, require_at_most

MAX_SECONDS = 3600.0


@dataclass(frozen=True, eq=False, repr=False)
class MeshCertificate(MapCertificate):
    """Certified lower and upper bounds on the probability, at every state.

    The proof's own mesh covers only what runs from the initial set reach. The first question about
    other states has the checker sweep a mesh over the whole running set, which takes seconds.
    """

    proof: Proof
    _swept: Sweep
    _maps: dict[int | None, MeshMap] = field(default_factory=dict)

    @property
    def method(self) -> str:
        return "mesh"

    @property
    def degree(self) -> int:
        return 1

    def _proof(self) -> dict[str, Any]:
        return self.proof.to_dict()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_maps": {}}

    def _map(self, steps: int | None) -> MeshMap:
        from reachavoid.methods.mesh.whole_map import whole_map

        if steps not in self._maps:
            own = [self._swept] if steps is None else []
            self._maps[steps] = whole_map(self.problem.model, steps, self.proof, own)
        return self._maps[steps]


def reprove(problem: Problem, data: dict[str, Any]) -> MeshCertificate:
    """Run the checker on an untrusted proof. The result claims what was proved just now."""
    proof = affordable(problem.model, data)
    checked = next(check(problem.model, proof))
    return MeshCertificate.of(problem, checked, proof, checked.finding.evidence)


def affordable(model: Model, data: Any) -> Proof:
    """Read a recipe, unless checking it would take too long."""
    model = lifted(model)
    require_at_most(model.dimension, MAX_MESH_STATES, "states for a mesh certificate")
    proof = Proof.from_dict(data, model.dimension)
    if model.horizon is not None and sum(epoch.steps for epoch in proof.epochs) - 1 > model.horizon:
        raise CertificateError("the proof has more steps than the horizon")
    last = proof.epochs[-1]
    costs = [Cost.of(model, proof.epochs, last.steps + proof.traps)]
    if model.horizon is None and model.stationary:  # The search for traps cuts all noise into bins.
        unsplit = replace(last, axes=last.axes[: model.dimension], convolved=frozenset())
        costs += [Cost.of(model, (unsplit,), 2)] if proof.traps else []
    for cost in costs:
        if cost.seconds > MAX_SECONDS or cost.bytes > 5 * MAX_BYTES:
            raise LimitError(
                f"the proof is too large to check: {cost.cells:,} cells would take about "
                f"{cost.seconds:,.0f} s and {cost.bytes / 1e9:.2g} GB"
            )
    return proof
