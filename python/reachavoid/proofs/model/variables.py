"""The variables of a model. Graphs know them by place, in the order (x, w, d, u)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate, chain, pairwise
from typing import TypeAlias

Values: TypeAlias = tuple[Fraction, ...]


@dataclass(frozen=True, eq=False)
class Variables:
    """Each kind is a range of places in `names`."""

    names: tuple[str, ...]
    states: range
    noise: range
    """Independent, and drawn afresh at each step."""
    disturbances: range
    """An adversary picks these at each step."""
    parameters: range
    """An adversary picks these once, for the whole run."""
    inputs: range
    finite: Mapping[str, Values]
    """By name, the values of the inputs that take finitely many."""
    internal: range
    """The states beside the plant's, such as a controller's memory. Each starts at one value."""

    @classmethod
    def of(
        cls,
        states: Sequence[str],
        noise: Sequence[str] = (),
        disturbances: Sequence[str] = (),
        parameters: Sequence[str] = (),
        inputs: Sequence[str] = (),
        finite: Mapping[str, Values] | None = None,
        internal: range = range(0),
    ) -> "Variables":
        kinds = states, noise, disturbances, parameters, inputs
        x, w, d, p, u = (range(*own) for own in pairwise(accumulate(map(len, kinds), initial=0)))
        return cls(tuple(chain(*kinds)), x, w, d, p, u, finite or {}, internal)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def uncertain(self) -> range:
        """All of d: the disturbances, and then the interval parameters."""
        return range(self.disturbances.start, self.parameters.stop)

    def named(self, places: range) -> tuple[str, ...]:
        return self.names[places.start : places.stop]

    def values(self, place: int) -> Values | None:
        """None unless the variable is known to take finitely many."""
        return self.finite.get(self.names[place])
