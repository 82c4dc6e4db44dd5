"""One method at work on one problem, an answer at a time."""

from dataclasses import replace

from reachavoid.methods.answer import Answer
from reachavoid.methods.options import Options
from reachavoid.methods.protocol import Answers, Ending, Prospect
from reachavoid.methods.registry import method_of
from reachavoid.methods.search.forecast import Forecast
from reachavoid.methods.search.warm_up import WarmUp, warm_up
from reachavoid.problems.problem import Problem
from reachavoid.support.clock import OutOfTime, Run
from reachavoid.support.compiling import NotCompiled, watching
from reachavoid.support.errors import LimitError, ProblemError, ReachAvoidError

_MOST_WARM_UPS = 3  # after which it compiles by itself
_AHEAD = 2  # answers that a warm-up goes on for: learning from the first may need more kernels


class Job:
    def __init__(self, problem: Problem, options: Options, prospect: Prospect, run: Run) -> None:
        """The options are settled, and `run` is that of the whole call."""
        self.method, self.forecast = method_of(options.method), Forecast(prospect)
        self.needs = 0.0  # the work that it has announced for its next answer
        self.last: Answer | None = None
        self.ended = self.out_of_time = False
        self.reason: str | None = None  # why it ended
        self.error: ReachAvoidError | None = None
        self._problem, self._options, self._whole = problem, options, run
        progress = run.progress and run.report
        self._run = replace(run, notes=[], method=None, progress=progress, work=0.0)
        self._answers: Answers | None = None
        self._warm_ups: list[WarmUp] = []

    @property
    def work(self) -> float:
        return self._run.work

    @property
    def waiting(self) -> bool:
        """Whether another process is still compiling its kernels."""
        return any(each.running for each in self._warm_ups)

    def fits(self, work: float) -> bool:
        """Whether it can go on with this much more work."""
        return not self.ended and work > 0 and self.needs <= work

    def advance(self, work: float, *, may_compile: bool) -> Answer | None:
        """Run it, planning for this much work, until it answers, announces more work, or ends."""
        run, found = self._run, None
        self._whole.method, run.budget, self.needs = self.method.name, run.work + work, 0.0
        try:
            with watching(run, refuse=not may_compile and len(self._warm_ups) < _MOST_WARM_UPS):
                if self._answers is None:
                    self._answers = self.method.answers(self._problem, self._options, run)
                step = next(self._answers)
            if isinstance(step, Answer):
                self.last = found = step
                self.ended = step.final
                self.forecast.record(run.work, step)
            else:
                self.needs = step
        except NotCompiled:  # It starts afresh once the kernels are on disk.
            count = len(self.forecast.history) + _AHEAD
            self._warm_ups.append(warm_up(self._problem, self._options, count))
            self._answers, self.last, run.work = None, None, 0.0
            self.forecast.history.clear()
        except StopIteration as end:
            self.ended, self.reason = True, end.value
        except OutOfTime:
            self.ended = self.out_of_time = True
        except ProblemError:
            raise
        except (ReachAvoidError, MemoryError) as error:  # What is already proved stands.
            self.error = LimitError("out of memory") if isinstance(error, MemoryError) else error
            self.ended, self.reason = True, str(self.error)
        self._whole.interrupted |= run.interrupted
        return found

    def notes(self, best: Answer, reason: str) -> list[str]:
        """For a result that has its answer. `reason` is why the search stopped asking."""
        ending = Ending(best, self.last or best, self.reason or reason)
        failed = [f"{self.method.name} could go no further: {self.error}"] if self.error else []
        return [*self._run.notes, *best.notes, *failed, *self.method.remarks(ending)]

    def close(self) -> None:
        if self._answers is not None:
            self._answers.close()
        if self.waiting:
            self._whole.note(
                f"the {self.method.name} method was still being compiled, which is needed only "
                "once and goes on in the background: the next run will do better"
            )
