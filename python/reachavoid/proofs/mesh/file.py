"""What a mesh certificate stores: the recipe from which the checker computes the bounds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from reachavoid.proofs.geometry.convex import Point
from reachavoid.proofs.json_fields import count, fraction, items, require_keys
from reachavoid.support.errors import InputError
from reachavoid.support.limits import MAX_HORIZON, MAX_MAGNITUDE, require_at_most

MAX_CUTS = 200_000
MAX_EPOCHS = 5_000
MAX_HALVINGS = 12

Cuts: TypeAlias = tuple[float, ...]


@dataclass(frozen=True)
class Epoch:
    """Consecutive steps that share their grids. Noise variables are numbered from 0.

    `axes` are those of the state's grid. Then come, stage by stage, the axes of the means along
    which noise is added, and the grid on which the next stage starts.

    The range of each disturbance, and then of each input that is left open, may be halved so many
    times as `halvings` says. A box is not split if that could gain no more than `slack`.
    """

    steps: int
    axes: tuple[Cuts, ...]
    convolved: frozenset[int]
    bins: Mapping[int, Cuts]
    halvings: tuple[int, ...] = ()
    slack: float = 0.0


@dataclass(frozen=True)
class Proof:
    """The epochs cover the steps from 0 to the one at which the recursion starts.

    `traps` is the number of rounds in which to look for cells that no run leaves.
    """

    epochs: tuple[Epoch, ...]
    traps: int = 0
    witness: Point | None = None

    def to_dict(self) -> dict[str, Any]:
        """In plain numbers: neither JSON nor `from_dict` takes NumPy's, which planners hand in."""
        epochs = [
            {
                "steps": int(epoch.steps),
                "axes": [list(map(float, cuts)) for cuts in epoch.axes],
                "convolved": sorted(map(int, epoch.convolved)),
                "bins": [[int(i), list(map(float, edges))] for i, edges in epoch.bins.items()],
            }
            | ({"halvings": list(map(int, epoch.halvings))} if epoch.halvings else {})
            | ({"slack": float(epoch.slack)} if epoch.halvings else {})
            for epoch in self.epochs
        ]
        witness = None if self.witness is None else list(map(str, self.witness))
        return {"epochs": epochs, "traps": int(self.traps), "witness": witness}

    @classmethod
    def from_dict(cls, data: dict[str, Any], dimension: int) -> "Proof":
        """Read untrusted JSON."""
        require_keys(data, "mesh proof", {"epochs", "traps", "witness"})
        epochs = tuple(map(_epoch, items(data["epochs"], MAX_EPOCHS, "epochs")))
        if not epochs:
            raise InputError("the proof has no epochs")
        require_at_most(sum(epoch.steps for epoch in epochs) - 1, MAX_HORIZON, "steps in the proof")
        witness = data["witness"]
        if witness is not None:
            if len(items(witness, dimension, "coordinates of the witness")) != dimension:
                raise InputError("the proof's witness must have one entry for each state")
            witness = tuple(fraction(text, "coordinates of the witness") for text in witness)
        return cls(epochs, count(data["traps"], MAX_HORIZON, "traps"), witness)


def _epoch(data: Any) -> Epoch:
    data = {"halvings": [], "slack": 0} | data if isinstance(data, dict) else data
    require_keys(data, "mesh epoch", {"steps", "axes", "convolved", "bins", "halvings", "slack"})
    steps = count(data["steps"], MAX_HORIZON + 1, "steps")
    axes = tuple(map(_cuts, items(data["axes"], 100, "axes")))
    if not steps or not all(axes):
        raise InputError("an epoch needs a step, and a cut on each axis")
    convolved = [count(index, 1000, "noise") for index in items(data["convolved"], 1000, "noises")]
    pairs = [items(pair, 2, "bins") for pair in items(data["bins"], 1000, "bins")]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError("the proof's bins must be pairs of a noise variable and its edges")
    bins = {count(index, 1000, "noise"): _cuts(edges) for index, edges in pairs}
    halvings = [count(x, MAX_HALVINGS, "halvings") for x in items(data["halvings"], 400, "ranges")]
    if not (isinstance(slack := data["slack"], float | int) and 0 <= slack <= 1):
        raise InputError("the proof's slack must be a number from 0 to 1")
    return Epoch(steps, axes, frozenset(convolved), bins, tuple(halvings), float(slack))


def _cuts(data: Any) -> Cuts:
    values = items(data, MAX_CUTS, "cuts")
    if not all(isinstance(x, float | int) and abs(x) < MAX_MAGNITUDE / 1e10 for x in values):
        raise InputError("the proof's cuts must be numbers, of size below 1e90")
    cuts = tuple(map(float, values))
    if list(cuts) != sorted(cuts):
        raise InputError("the proof's cuts must not decrease")
    return cuts
