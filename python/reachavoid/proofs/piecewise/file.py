"""What a piecewise certificate stores: the recipe from which the checker computes the bounds."""

from dataclasses import dataclass
from typing import Any

from reachavoid.proofs.json_fields import count, fraction, require_keys
from reachavoid.proofs.piecewise.grid import Axis
from reachavoid.support.errors import InputError
from reachavoid.support.limits import MAX_HORIZON, require_at_most

MAX_DEGREE = 200
MAX_INTERVALS = 1000
MAX_SPLITS = 5000


@dataclass(frozen=True)
class Proof:
    """Sweep `steps` steps on the grid of `axes`, from a computed fixed point if `fixed_point`,
    then split the initial set `splits` times."""

    axes: tuple[Axis, ...]
    steps: int
    fixed_point: bool = False
    splits: int = 0

    def to_dict(self) -> dict[str, Any]:
        return {
            "grid": [
                {"cuts": list(map(str, a.cuts)), "degrees": list(a.degrees)} for a in self.axes
            ],
            "steps": self.steps,
            "fixed_point": self.fixed_point,
            "splits": self.splits,
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any], dimension: int) -> "Proof":
        """Read untrusted JSON."""
        require_keys(data, "piecewise proof", {"grid", "steps", "fixed_point", "splits"})
        if not isinstance(data["grid"], list) or len(data["grid"]) != dimension:
            raise InputError("the proof's grid must have one entry for each state")
        if not isinstance(data["fixed_point"], bool):
            raise InputError("the proof's fixed_point must be true or false")
        return cls(
            tuple(map(_axis, data["grid"])),
            count(data["steps"], MAX_HORIZON, "steps"),
            data["fixed_point"],
            count(data["splits"], MAX_SPLITS, "splits"),
        )


def _axis(data: Any) -> Axis:
    require_keys(data, "piecewise grid axis", {"cuts", "degrees"})
    cuts, degrees = data["cuts"], data["degrees"]
    if not (
        isinstance(cuts, list) and isinstance(degrees, list) and 0 < len(degrees) == len(cuts) - 1
    ):
        raise InputError("a grid axis needs a list of cuts, and a degree between each two of them")
    require_at_most(len(degrees), MAX_INTERVALS, "intervals on an axis of the grid")
    return Axis(
        tuple(fraction(cut, "cuts of the grid") for cut in cuts),
        tuple(count(degree, MAX_DEGREE, "degrees") for degree in degrees),
    )
