"""When an answer is good enough."""

from dataclasses import dataclass

from reachavoid.methods.answer import Answer
from reachavoid.methods.options import Options

DEFAULT_TOLERANCE = 1e-3
STATISTICAL_TOLERANCE = 1e-2  # a tenth of the width costs a hundred times the runs
SHARE_OF_RISK, FINEST_FOR_RISK = 0.1, 2e-9
FINEST_FOR_VERDICT = 1e-7
NEARLY_CERTAIN = 0.99999


@dataclass(frozen=True)
class Goal:
    tolerance: float
    threshold: float | None
    finest: float  # the width down to which a threshold inside the interval is pursued
    relative: bool  # whether a small risk calls for a width below the tolerance

    @classmethod
    def of(cls, options: Options) -> "Goal":
        given, sampled = options.tolerance, options.method == "statistical"
        default = STATISTICAL_TOLERANCE if sampled else DEFAULT_TOLERANCE
        relative = given is None and options.threshold is None and not sampled
        finest = given or (0.0 if sampled else FINEST_FOR_VERDICT)
        return cls(given or default, options.threshold, finest, relative)

    def aim(self, upper: float | None) -> float:
        """The width that will do, where the probability of failure is at least 1 - `upper`."""
        if not self.relative:
            return self.tolerance
        risk = 0.0 if upper is None else 1 - upper
        return min(self.tolerance, max(SHARE_OF_RISK * risk, FINEST_FOR_RISK))

    def met(self, answer: Answer) -> str | None:
        """Why no better answer is needed, if that is so."""
        lower, upper = answer.interval
        if answer.rough:
            return None
        if upper is not None:
            narrow = answer.width <= self.aim(upper) and not self.undecided(answer)
            return "the interval is narrow enough" if narrow else None
        if self.threshold is not None:
            return "the threshold is proved" if lower >= self.threshold else None
        return "the bound is nearly 1" if lower >= NEARLY_CERTAIN else None

    def nearly_met(self, answer: Answer) -> bool:
        """Whether all that is left is to narrow the interval in relation to a small risk."""
        return self.relative and not answer.rough and answer.width <= self.tolerance

    def too_wide(self, answer: Answer) -> bool:
        """The tolerance is for answers with both bounds."""
        return answer.interval[1] is not None and answer.width > self.tolerance

    def decided(self, answer: Answer) -> bool:
        """Whether there is a threshold, and it lies outside the interval."""
        lower, upper = answer.interval
        threshold, upper = self.threshold, 1.0 if upper is None else upper
        return threshold is not None and not lower <= threshold <= upper

    def undecided(self, answer: Answer) -> bool:
        """Whether the threshold lies in the interval, and no tolerance says to leave it at that."""
        lower, upper = answer.interval
        inside = self.threshold is not None and lower < self.threshold <= (upper or 0)
        return inside and answer.width > self.finest
