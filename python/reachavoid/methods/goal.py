"""When an answer is good enough, and which of two is better."""

from dataclasses import dataclass

from reachavoid.methods.answer import Answer
from reachavoid.methods.options import Options

DEFAULT_TOLERANCE = 1e-3
STATISTICAL_TOLERANCE = 1e-2  # a tenth of the width costs a hundred times the runs
FINEST_FOR_VERDICT = 1e-7
NEARLY_CERTAIN = 0.99999


@dataclass(frozen=True)
class Goal:
    tolerance: float
    threshold: float | None
    finest: float  # the width down to which a threshold inside the interval is pursued

    @classmethod
    def of(cls, options: Options) -> "Goal":
        given = options.tolerance
        default = DEFAULT_TOLERANCE if options.confidence is None else STATISTICAL_TOLERANCE
        return cls(given or default, options.threshold, given or FINEST_FOR_VERDICT)

    def met(self, answer: Answer) -> str | None:
        """Why no better answer is needed, if that is so."""
        lower, upper = answer.interval
        if answer.rough:
            return None
        if upper is not None:
            narrow = not self.too_wide(answer) and not self.undecided(answer)
            return "the interval is narrow enough" if narrow else None
        if self.threshold is not None:
            return "the threshold is proved" if lower >= self.threshold else None
        return "the bound is nearly 1" if lower >= NEARLY_CERTAIN else None

    def too_wide(self, answer: Answer) -> bool:
        """The tolerance is for answers with both bounds."""
        return answer.interval[1] is not None and answer.width > self.tolerance

    def undecided(self, answer: Answer) -> bool:
        """Whether the threshold lies in the interval, and no tolerance says to leave it at that."""
        lower, upper = answer.interval
        inside = self.threshold is not None and lower < self.threshold <= (upper or 0)
        return inside and answer.width > self.finest

    def prefers(self, new: Answer, best: Answer) -> bool:
        """A rough answer gives way to any that will do: it may be tight at the start alone."""
        if best.rough and (new.width <= best.width or new.width <= self.tolerance):
            return True
        return new.width < best.width or self.met(new) is not None
