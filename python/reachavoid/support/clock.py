"""The clock and the progress channel of one call."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

from reachavoid.support.display import decimal_down, decimal_up, digits_for
from reachavoid.support.progress import Update

Phase = Literal["build", "solve", "check"]
USUAL_WORK = 30.0


class OutOfTime(Exception):
    """The run expired in a computation that has no partial result."""


@dataclass
class Run:
    """Time spent and left, notes for the result, and where progress lines go.

    Long loops call `poll`, or look at `expired` and hand back the best that they have. A loop that
    catches KeyboardInterrupt to do the same sets `interrupted`, which stops the loops around it.
    """

    time_limit: float | None = None
    progress: Callable[[str], None] | None = None
    interrupted: bool = False
    notes: list[str] = field(default_factory=list)
    spent: dict[str, float] = field(
        default_factory=lambda: {"build": 0.0, "solve": 0.0, "check": 0.0}
    )
    started: float = field(default_factory=time.monotonic)
    method: str | None = None  # the one at work
    best: tuple[float, float | None] | None = None  # the bounds so far
    work: float = 0.0  # counted so far, in seconds of a nominal core
    budget: float = USUAL_WORK  # the count up to which a search plans

    def count(self, work: float) -> None:
        """Add work that is estimated from sizes alone, so that it is the same on every machine."""
        self.work += work

    @property
    def work_left(self) -> float:
        return max(0.0, self.budget - self.work)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    @property
    def remaining(self) -> float:
        if self.interrupted:
            return 0.0
        return math.inf if self.time_limit is None else max(0.0, self.time_limit - self.elapsed)

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    def poll(self) -> None:
        if self.expired:
            raise OutOfTime

    def report(self, message: str, done: float = 0.0) -> None:
        """Show passing progress, after the method and its best bounds. The receiver decides how
        often to print. `done` is the share of the work that is over, where that is known."""
        if self.progress is None:
            return
        if self.method is not None:
            message = message.removeprefix(f"{self.method}: ")
            message = f"{self.method}{_so_far(self.best)}: {message}"
        update = Update(message)
        update.left = min(self.remaining, self.elapsed * (1 / done - 1) if done else math.inf)
        self.progress(update)

    def note(self, message: str) -> None:
        """Keep a remark for the result, once."""
        if message not in self.notes:
            self.notes.append(message)

    @contextmanager
    def sparing(self, seconds: float) -> Iterator[None]:
        """Expire this much sooner, to leave time for what must follow."""
        self._move_limit(-seconds)
        try:
            yield
        finally:
            self._move_limit(seconds)

    def _move_limit(self, seconds: float) -> None:
        if self.time_limit is not None:
            self.time_limit += seconds

    @contextmanager
    def timing(self, phase: Phase) -> Iterator[None]:
        start = time.monotonic()
        try:
            yield
        finally:
            self.spent[phase] += time.monotonic() - start

    def seconds(self) -> dict[str, float]:
        return {**self.spent, "total": self.elapsed}


def _so_far(best: tuple[float, float | None] | None) -> str:
    if best is None:
        return ""
    lower, upper = best
    digits = digits_for(lower, upper)
    if upper is None:
        return f", at least {decimal_down(lower, digits)}"
    return f", {decimal_down(lower, digits)} to {decimal_up(upper, digits)}"
