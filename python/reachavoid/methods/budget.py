"""The time that a search may take: the user's limit, or else what is usual."""

from reachavoid.methods.answer import Answer
from reachavoid.methods.pursuit import Pursuit
from reachavoid.support.clock import Run

USUAL_SECONDS = 30.0
_SHARE_FOR_RISK = 1 / 6
_AMPLE_SECONDS = 180.0  # compiling takes less than a tenth of this


class Budget:
    def __init__(self, run: Run, without_limit: float) -> None:
        self._run, self._winding_down = run, False
        self.seconds = without_limit if run.time_limit is None else max(run.remaining, 1e-3)
        self._deadline = run.elapsed + self.seconds

    @property
    def left(self) -> float:
        return max(0.0, min(self._run.remaining, self._deadline - self._run.elapsed))

    def wind_down(self) -> None:
        """The tolerance is met. Leave what is affordable for narrowing in relation to the risk."""
        affordable = _SHARE_FOR_RISK * max(USUAL_SECONDS, self._run.time_limit or 0)
        self._deadline = min(self._deadline, self._run.elapsed + affordable)
        self._winding_down = True

    def ask(self, pursuit: Pursuit, seconds: float, *, insist: bool) -> Answer | None:
        """Its next answer. Compiling is waited for, and not counted, if it can break no limit."""
        patient = insist or (self._run.remaining > _AMPLE_SECONDS and not self._winding_down)
        before = pursuit.compiling.seconds
        try:
            return pursuit.advance(seconds, patient=patient)
        finally:
            self._deadline += pursuit.compiling.seconds - before
