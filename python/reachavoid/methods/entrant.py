"""A method in `auto`'s portfolio, and what more time would buy from it.

Its own estimate is believed until it has had a trial, and from then on its progress.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from reachavoid.methods.answer import Answer
from reachavoid.methods.protocol import Prospect
from reachavoid.methods.pursuit import Pursuit

_FASTEST = 1.5  # the greatest power of time with which a width is expected to fall
_USUAL = 0.5  # that power, until two answers show it
_TELLING_ANSWERS = 3
_MORE_TIME = 4  # the factor for which a result says what it would buy


@dataclass(eq=False)
class Entrant:
    pursuit: Pursuit
    prospect: Prospect
    trial: float  # in seconds
    history: list[tuple[float, float, float | None]] = field(default_factory=list)

    def record(self, answer: Answer) -> None:
        if not answer.rough:
            self.history.append((max(self.pursuit.spent, 1e-3), *answer.interval))

    @property
    def on_trial(self) -> bool:
        """A method with few answers gets longer, as its first ones say little."""
        spent = self.history[-1][0] if self.history else 0.0
        return spent < self.trial * (1 if len(self.history) >= _TELLING_ANSWERS else 3)

    def forecast(self, seconds: float, ceiling: float | None) -> float:
        """The width after this much more time. `ceiling` is the best upper bound of any method."""
        if not self.history:
            return self.prospect.hope(seconds)
        times = [spent for spent, _, _ in self.history]
        odds = [_odds((upper or ceiling or 1) - lower) for _, lower, upper in self.history]
        # The trend is that since the last answer which took at most half as long.
        before = max((i for i, spent in enumerate(times) if spent <= times[-1] / 2), default=0)
        power = _USUAL
        if times[-1] > times[before]:
            gain = min(odds[: before + 1]) / min(odds)
            power = min(_FASTEST, math.log(gain) / math.log(times[-1] / times[before]))
        expected = min(odds) * (1 + max(seconds, 0) / times[-1]) ** -power
        return float(expected / (1 + expected))


def _odds(width: float) -> float:
    """Near 1 a width hardly moves, though the method may be gaining fast."""
    width = min(max(width, 1e-15), 1 - 1e-6)
    return width / (1 - width)


def next_up(ready: Sequence[Entrant], seconds: float, ceiling: float | None) -> Entrant:
    """Of those on trial, the cheapest for a given width, unless a tried one is set to beat it."""
    tried = {each: each.forecast(seconds, ceiling) for each in ready if not each.on_trial}
    to_beat = min(tried.values(), default=math.inf)
    if hopeful := [e for e in ready if e.on_trial and e.prospect.hope(seconds) < to_beat]:
        return min(hopeful, key=lambda each: each.prospect.seconds * each.prospect.width)
    return min(tried, key=tried.__getitem__)


def outlook(entrants: Sequence[Entrant], best: Answer, seconds: float, tolerance: float) -> str:
    """What more than these seconds could buy."""
    unfinished = [each for each in entrants if each.pursuit.unfinished]
    if not unfinished:
        ends = (f"{each.pursuit.method.name}: {each.pursuit.reason}" for each in entrants)
        return f"more time would not tighten the proof ({'; '.join(ends)})"
    limit, ceiling = math.ceil(_MORE_TIME * seconds), best.interval[1]
    tried = [each for each in unfinished if each.history]
    widths = {each.pursuit.method.name: each.forecast(limit - seconds, ceiling) for each in tried}
    name = min(widths, key=widths.__getitem__, default=None)
    if name is not None and widths[name] < 0.8 * best.width:
        return (
            f"--time-limit {limit} may narrow the certified interval from {best.width:.2g} "
            f"to about {max(widths[name], tolerance):.2g}, by the {name} method"
        )
    if untried := [each.pursuit.method.name for each in unfinished if not each.history]:
        return f"a longer --time-limit would let {' and '.join(untried)} try"
    return f"no method was gaining fast, so --time-limit {limit} may buy little"
