"""The width that more work would buy from a method.

Its own estimate is believed until it has had a trial, and from then on its progress.
"""

import math
from dataclasses import dataclass, field

from reachavoid.methods.answer import Answer
from reachavoid.methods.protocol import Prospect

_TRIAL_WORK = 1.0
_TELLING_ANSWERS = 3
# A width falls with a power of the work: this one until two answers show it, and at most that one.
_USUAL_POWER, _GREATEST_POWER = 0.5, 1.5


@dataclass
class Forecast:
    prospect: Prospect
    history: list[tuple[float, float, float | None]] = field(default_factory=list)

    def record(self, work: float, answer: Answer) -> None:
        """`work` is all that the method has done so far."""
        if not answer.rough:
            self.history.append((max(work, 1e-3), *answer.interval))

    @property
    def on_trial(self) -> bool:
        """A method with few answers gets longer, as its first ones say little."""
        work = self.history[-1][0] if self.history else 0.0
        return work < _TRIAL_WORK * (1 if len(self.history) >= _TELLING_ANSWERS else 3)

    def width(self, more: float, upper: float | None) -> float:
        """After this much `more` work. `upper` stands in where its answers have no upper bound."""
        if not self.history:
            return self.prospect.hope(more)
        works = [work for work, _, _ in self.history]
        odds = [_odds((own or upper or 1) - lower) for _, lower, own in self.history]
        # The trend is that since the last answer which took at most half as much.
        before = max((i for i, work in enumerate(works) if work <= works[-1] / 2), default=0)
        power = _USUAL_POWER
        if works[-1] > works[before]:
            gain = min(odds[: before + 1]) / min(odds)
            power = min(_GREATEST_POWER, math.log(gain) / math.log(works[-1] / works[before]))
        expected = min(odds) * (1 + max(more, 0) / works[-1]) ** -power
        return float(expected / (1 + expected))


def _odds(width: float) -> float:
    """Near 1 a width hardly moves, though the method may be gaining fast."""
    width = min(max(width, 1e-15), 1 - 1e-6)
    return width / (1 - width)
