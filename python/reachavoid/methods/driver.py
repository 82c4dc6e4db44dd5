"""Run a method: keep its best answer, and stop once that is good enough or the time is up."""

from contextlib import closing
from dataclasses import replace

from reachavoid.methods.answer import Answer
from reachavoid.methods.goal import Goal
from reachavoid.methods.options import Options
from reachavoid.methods.protocol import Answers, Ending
from reachavoid.methods.registry import method_of
from reachavoid.problems.admissibility import prove_inputs
from reachavoid.problems.problem import Problem
from reachavoid.support.clock import OutOfTime, Run


def prove(problem: Problem, options: Options, run: Run) -> Answer:
    """Run the method of options that `choose` has settled."""
    method, goal = method_of(options.method), Goal.of(options)
    run.method = method.name
    with run.timing("check"):
        # A controller that leaves its set is refused before any search.
        prove_inputs(problem.model, problem.controller)
    with closing(method.answers(problem, options, run)) as answers:
        ending = _follow(answers, goal, run)
    best = replace(ending.best, status=_status(ending.best, goal, run))
    if best.status == "inaccurate" and goal.too_wide(best):
        run.note(
            f"the interval is {best.width:.2g} wide: on this problem the tolerance "
            f"{goal.tolerance:g} is beyond the {method.name} method's size or precision"
        )
    for note in (*best.notes, *method.remarks(replace(ending, best=best))):
        run.note(note)
    return best


def _follow(answers: Answers, goal: Goal, run: Run) -> Ending:
    best = last = next(answers)
    try:
        while not (last.final or (reason := goal.met(best))):
            run.poll()
            run.best = best.interval
            run.report("looking for tighter bounds")
            last = next(answers)
            if last.final or goal.prefers(last, best):
                best = last
    except StopIteration as end:
        return Ending(best, last, end.value)
    except OutOfTime:
        return Ending(best, last, "it was interrupted" if run.interrupted else "no time is left")
    except KeyboardInterrupt:
        run.interrupted = True
        return Ending(best, last, "it was interrupted")
    return Ending(best, last, None if last.final else reason)


def _status(best: Answer, goal: Goal, run: Run) -> str:
    if best.final:
        return best.status
    if run.interrupted:
        return "interrupted"
    if run.expired and (goal.too_wide(best) or best.interval[1] is None):
        return "time-limit"
    return "inaccurate" if goal.too_wide(best) else best.status
