"""One method at work on one problem, an answer at a time, on a share of the clock."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from reachavoid.methods.answer import Answer
from reachavoid.methods.options import Options
from reachavoid.methods.protocol import Answers, Ending
from reachavoid.methods.registry import method_of
from reachavoid.methods.warm_up import WarmUp, warm_up
from reachavoid.problems.problem import Problem
from reachavoid.support.clock import OutOfTime, Run
from reachavoid.support.compiling import Compiling, NotCompiled, watching

_MOST_WARM_UPS = 3
_AHEAD = 2  # answers that a warm-up goes on for: learning from the first may need more kernels


class Pursuit:
    def __init__(self, problem: Problem, options: Options, run: Run) -> None:
        """The options are settled, and `run` is that of the whole call."""
        self.problem, self.options, self.method = problem, options, method_of(options.method)
        self.last: Answer | None = None
        self.spent = 0.0  # seconds, but for those of `compiling`
        self.compiling = Compiling()
        self.ended = self.short_of_time = False
        self.reason: str | None = None  # why it ended
        self._whole = run
        self._run = replace(run, notes=[], method=None, progress=run.progress and run.report)
        self._answers: Answers | None = None
        self._count = 0
        self._warm_ups: list[WarmUp] = []

    @property
    def waiting(self) -> bool:
        """Whether another process is still compiling its kernels."""
        return any(each.running for each in self._warm_ups)

    @property
    def unfinished(self) -> bool:
        """Whether it could do more with more time."""
        return self.short_of_time or not self.ended

    def advance(self, seconds: float, *, patient: bool) -> Answer | None:
        """Its next answer, if it comes in time. A `patient` caller also waits for compiling."""
        whole, run = self._whole, self._run
        whole.method, began = self.method.name, whole.elapsed - self.compiling.seconds
        run.time_limit = whole.elapsed + seconds if math.isfinite(seconds) else None
        run.interrupted = whole.interrupted
        self.compiling.free = patient
        self.compiling.refused = not patient and len(self._warm_ups) < _MOST_WARM_UPS
        try:
            with self._ending(), watching(self.compiling, run):
                if self._answers is None:
                    self._answers = self.method.answers(self.problem, self.options, run)
                run.budget = run.work + min(seconds, 300.0)
                self.last = next(each for each in self._answers if isinstance(each, Answer))
                self._count += not self.last.rough
                self.ended = self.last.final
                return self.last
        finally:
            whole.interrupted |= run.interrupted
            self.spent += whole.elapsed - self.compiling.seconds - began
        return None

    @contextmanager
    def _ending(self) -> Iterator[None]:
        try:
            yield
        except NotCompiled:  # It starts afresh once the kernels are on disk.
            self._warm_ups.append(warm_up(self.problem, self.options, self._count + _AHEAD))
            self._answers, self._count = None, 0
        except StopIteration as end:
            self.ended, self.reason = True, end.value
        except OutOfTime as error:
            self.stop(str(error) or "no time is left")

    def stop(self, reason: str) -> None:
        """End it for lack of time."""
        self.ended = self.short_of_time = True
        self.reason = "it was interrupted" if self._whole.interrupted else reason

    def wait(self, seconds: float) -> None:
        self._whole.method = self.method.name
        self._whole.report("compiling, which is needed only once")
        time.sleep(min(max(seconds, 0), 0.05))

    def notes(self, best: Answer, reason: str | None) -> list[str]:
        """For a result that has its answer."""
        ending = Ending(best, self.last or best, self.reason or reason)
        return [*self._run.notes, *best.notes, *self.method.remarks(ending)]

    def close(self) -> None:
        if self._answers is not None:
            self._answers.close()
        if self.waiting:
            self._whole.note(
                f"the {self.method.name} method was still being compiled, which is needed only "
                "once and goes on in the background: the next run will do better"
            )
