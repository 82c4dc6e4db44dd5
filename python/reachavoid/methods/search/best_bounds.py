"""The best lower and the best upper bound so far, which need not come from one proof."""

from dataclasses import dataclass, replace

from reachavoid.methods.answer import Answer


@dataclass
class BestBounds:
    tolerance: float
    lower: Answer | None = None
    upper: Answer | None = None

    def __bool__(self) -> bool:
        return self.lower is not None

    def add(self, new: Answer) -> None:
        if self.lower is None or self.upper is None or self._supersedes(new, self.answer):
            self.lower = self.upper = new
        elif new.certificate is not None:
            # Of equals, the narrower and then the earlier one is kept.
            self.lower = min(self.lower, new, key=lambda each: (-each.interval[0], each.width))
            self.upper = min(self.lower, self.upper, new, key=_upper_bound)

    def _supersedes(self, new: Answer, best: Answer) -> bool:
        if new.final:
            return True
        if best.certificate is None and (new.certificate is not None or new.width < best.width):
            return True
        # A rough answer gives way to any that will do: it may be tight at the start alone.
        return best.rough and not new.rough and new.width <= max(best.width, self.tolerance)

    @property
    def answer(self) -> Answer:
        """That of the lower bound, with a certificate that proves both."""
        lower, upper = self.lower, self.upper
        assert lower is not None
        assert upper is not None
        if lower is upper or lower.certificate is None or upper.certificate is None:
            return lower
        both = lower.certificate.with_upper(upper.certificate)
        return replace(lower, certificate=both, rough=lower.rough and upper.rough)


def _upper_bound(answer: Answer) -> float:
    upper = answer.interval[1]
    return 1.0 if upper is None else upper
