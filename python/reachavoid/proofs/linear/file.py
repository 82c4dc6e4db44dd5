"""What a linear certificate stores. docs/certificates.md specifies it."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any, TypeAlias, TypeVar

from reachavoid.proofs.geometry.convex import Point
from reachavoid.proofs.json_fields import fraction, require_keys
from reachavoid.proofs.linear.chain import Chain
from reachavoid.proofs.linear.forms import LARGEST
from reachavoid.proofs.linear.groups import Plan
from reachavoid.proofs.linear.remainders import NO_WINDOWS, Windows
from reachavoid.proofs.linear.terms import Range
from reachavoid.proofs.linear.tube import Route
from reachavoid.support.errors import InputError
from reachavoid.support.limits import require_at_most

# In preorder: an axis to branch on, or a leaf with its plan. The leaves of the rest have none.
Tree: TypeAlias = tuple[int | Plan | None, ...]
Item = TypeVar("Item")

MAX_BRANCHES = 20_000


@dataclass(frozen=True)
class UpperProof:
    """The upper bound: an initial state, the step before which arrivals are summed, and a plan for
    each group."""

    witness: Point
    end: int
    plans: tuple[Plan, ...]


@dataclass(frozen=True)
class Proof:
    """`trees` has, for each initial cell, a tree for each group and one for the rest."""

    route: Route
    groups: tuple[tuple[int, ...], ...]
    trees: tuple[tuple[Tree, ...], ...]
    upper_proof: UpperProof | None

    def to_dict(self) -> dict[str, Any]:
        plans: dict[Plan, int] = {}

        def entry(item: int | Plan | None) -> Any:
            return {"plan": plans.setdefault(item, len(plans))} if isinstance(item, Plan) else item

        trees = [[list(map(entry, tree)) for tree in own] for own in self.trees]
        upper_proof = self.upper_proof and {
            "witness": list(map(str, self.upper_proof.witness)),
            "end": self.upper_proof.end,
            "plans": list(map(entry, self.upper_proof.plans)),
        }
        return {
            "route": list(map(list, self.route.choices)),
            "target": self.route.target,
            "groups": list(map(list, self.groups)),
            "plans": list(map(_written, plans)),
            "trees": trees,
            "ceiling": upper_proof,
        }

    @classmethod
    def from_dict(cls, data: Any) -> "Proof":
        """Read untrusted JSON. Whether it fits the problem is for the checker to say."""
        require_keys(
            data, "linear proof", {"route", "target", "groups", "plans", "trees", "ceiling"}
        )
        plans = _list(_plan, data["plans"])

        def leaf(item: Any) -> Plan:
            require_keys(item, "leaf", {"plan"})
            if _index(item["plan"]) >= len(plans):
                raise InputError("the proof names a plan that it does not have")
            return plans[item["plan"]]

        def entry(item: Any) -> int | Plan | None:
            return None if item is None else leaf(item) if isinstance(item, dict) else _index(item)

        trees = _list(partial(_list, partial(_list, entry)), data["trees"])
        count = sum(len(tree) for own in trees for tree in own)
        require_at_most(count, MAX_BRANCHES, "branches in the proof")
        upper_proof = None
        if (own := data["ceiling"]) is not None:
            require_keys(own, "ceiling", {"witness", "end", "plans"})
            witness = _fractions(own["witness"])
            upper_proof = UpperProof(witness, _index(own["end"]), _list(leaf, own["plans"]))
        target = None if data["target"] is None else _index(data["target"])
        route = Route(_list(_indices, data["route"]), target)
        return cls(route, _list(_indices, data["groups"]), trees, upper_proof)


def _written(plan: Plan) -> dict[str, Any]:
    return {
        "order": list(plan.order),
        "parents": list(map(list, plan.chain.parents)),
        "weights": list(map(list, plan.chain.weights)),
        "spreads": list(plan.chain.spreads),
        "accuracy": plan.chain.accuracy,
        "covers": [None if cover < 0 else cover for cover in plan.covers],
    }


def _plan(data: Any) -> Plan:
    require_keys(data, "plan", {"order", "parents", "weights", "spreads", "accuracy", "covers"})
    chain = Chain(
        _list(_indices, data["parents"]),
        _list(partial(_list, _number), data["weights"]),
        _list(_number, data["spreads"]),
        _number(data["accuracy"]),
    )
    covers = _list(lambda cover: -1 if cover is None else _index(cover), data["covers"])
    return Plan(_indices(data["order"]), chain, covers)


def _list(read: Callable[[Any], Item], data: Any) -> tuple[Item, ...]:
    if not isinstance(data, list):
        raise InputError(f"the linear proof has {data!r:.40} where a list belongs")
    return tuple(map(read, data))


def _indices(data: Any) -> tuple[int, ...]:
    return _list(_index, data)


def _index(value: Any) -> int:
    if type(value) is not int or value < 0:
        raise InputError(f"the linear proof has {value!r:.40} where an index belongs")
    return value


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        raise InputError(f"the linear proof has {value!r:.40} where a number belongs")
    return float(value)


def _fractions(data: Any) -> tuple[Fraction, ...]:
    return _list(lambda text: fraction(text, "witness and windows"), data)


def windows_to_dict(windows: Windows) -> dict[str, Any]:
    def text(end: Fraction) -> str | None:
        return None if abs(end) == LARGEST else str(end)

    steps = [[[i, *map(text, own[i])] for i in sorted(own)] for own in windows.steps]
    return {"argument_windows" if windows.on_arguments else "windows": steps} if steps else {}


def pop_windows(proof: dict[str, Any]) -> Windows:
    """Take the windows out of an untrusted proof."""

    def entry(item: Any) -> tuple[int, Range]:
        if not (isinstance(item, list) and len(item) == 3):
            raise InputError("each entry of a window is an index, and a low and a high end")
        ends = zip(item[1:], (-LARGEST, LARGEST))
        low, high = _fractions([str(far) if end is None else end for end, far in ends])
        if not -LARGEST <= low <= high <= LARGEST:
            raise InputError("a window is empty, or too large")
        return _index(item[0]), (low, high)

    for key in ("windows", "argument_windows"):
        if key in proof:
            steps = _list(lambda window: dict(_list(entry, window)), proof.pop(key))
            return Windows(steps, on_arguments=key != "windows")
    return NO_WINDOWS
