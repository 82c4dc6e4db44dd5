"""The user's own parameters, each within a range."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
from scipy.stats import qmc

from reachavoid.problems.problem import Problem
from reachavoid.problems.scope import parameter_range
from reachavoid.problems.text.spelling import located, named
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.support.errors import InputError
from reachavoid.synthesis.tuning.family import Family, exact_values

_DIGITS, _DECADES = 4, 100  # a positive range whose ends differ by this factor is searched by ratio


class Ranges:
    """A place has 0 and 1 at the ends of each range, and is mirrored beyond them."""

    def __init__(self, problem: Problem, tune: Mapping[Any, Any]) -> None:
        problem.require_controller()
        with located("tune"):
            given = named(tune, "a range (low, high) per parameter")
            if not given:
                raise InputError("name at least one parameter")
            ends = [parameter_range(problem.system.constants, *item) for item in given.items()]
        self.names, self._problem = list(given), problem
        self._low, self._high = np.array(ends, float).T
        self._by_ratio = (self._low > 0) & (self._high >= _DECADES * self._low)
        self._own = np.array([problem.system.parameters[name] for name in self.names], float)
        for name in self.names:
            _require_used(problem, name)
        self.family = Family(problem, self.names)

    def guesses(self) -> Array:
        """The problem's own values, or the nearest in the ranges, and then others from all over."""
        low, high, own = map(
            self._warped, (self._low, self._high, self._own.clip(self._low, self._high))
        )
        spread = qmc.Halton(len(low), seed=0).random(16 * min(len(low), 6))
        return np.vstack([(own - low) / (high - low), spread])

    def decode(self, places: Array) -> Array:
        """With few digits, so that what is simulated is what is proved."""
        low, high = self._warped(self._low), self._warped(self._high)
        values = low + (high - low) * (1 - np.abs(places % 2 - 1))
        values = np.where(self._by_ratio, np.exp(values.clip(None, 700)), values)
        sizes = np.minimum(
            np.maximum(np.abs(values), 1e-3 * (high - low) * ~self._by_ratio),
            self._high - self._low,
        )
        digits = _DIGITS - 1 - np.floor(np.log10(sizes)).astype(int)
        short = np.reshape(
            list(map(round, values.ravel().tolist(), digits.ravel().tolist())), values.shape
        )
        return np.asarray(short.clip(self._low, self._high))

    def parameters(self, place: Array) -> dict[str, Decimal]:
        return exact_values(self.names, self.decode(place))

    def problem(self, place: Array) -> Problem:
        return self._problem.with_parameters(self.parameters(place))

    def at_an_end(self, place: Array) -> list[str]:
        """Those that a wider range might serve better. 0 is taken to be a natural end."""
        shares = 1 - np.abs(place % 2 - 1)
        pinned = ((shares < 0.005) & (self._low != 0)) | ((shares > 0.995) & (self._high != 0))
        return [name for name, own in zip(self.names, pinned) if own]

    def _warped(self, values: Array) -> Array:
        return np.where(self._by_ratio, np.log(np.where(self._by_ratio, values, 1)), values)


def _require_used(problem: Problem, name: str) -> None:
    document = {k: own for k, own in problem.to_dict().items() if k not in ("order", "name")}
    others = {key: own for key, own in document.pop("parameters").items() if key != name}
    if not re.search(rf"(?<!\w){re.escape(name)}(?!\w)", repr((document, others))):
        raise InputError(f"tune: nothing in the problem uses {name}; write it in [controller]")
