"""Run one method: keep its best bounds, and stop once they are good enough or the time is up."""

import math
from contextlib import closing
from dataclasses import replace

from reachavoid.methods.answer import Answer
from reachavoid.methods.best_bounds import BestBounds
from reachavoid.methods.budget import Budget
from reachavoid.methods.goal import Goal
from reachavoid.methods.options import Options
from reachavoid.methods.pursuit import Pursuit
from reachavoid.problems.admissibility import prove_inputs
from reachavoid.problems.problem import Problem
from reachavoid.support.clock import Run


def prove(problem: Problem, options: Options, run: Run, *, insist: bool = False) -> Answer:
    """Run the method of options that `choose` has settled.

    With `insist` there is a first answer, even if compiling for it breaks the time limit.
    """
    goal = Goal.of(options)
    best, budget = BestBounds(goal.tolerance), Budget(run, math.inf)
    require_admissible(problem, run)
    with closing(Pursuit(problem, options, run)) as pursuit:
        try:
            while not pursuit.ended and not (best and goal.met(best.answer)):
                if budget.left <= 0 and (best or pursuit.waiting):
                    pursuit.stop("no time is left")
                elif pursuit.waiting:
                    pursuit.wait(budget.left)
                elif found := budget.ask(pursuit, budget.left, insist=insist and not best):
                    best.add(found)
                    run.best = best.answer.interval
                    if found.interval[1] is not None and goal.nearly_met(best.answer):
                        budget.wind_down()
        except KeyboardInterrupt:
            if not best:
                raise
            run.interrupted = True
            pursuit.stop("it was interrupted")
    if not best:
        return Answer.none(options.method)
    answer = best.answer
    answer = replace(answer, status=status_of(answer, goal, run, pursuit.short_of_time))
    if answer.status == "inaccurate" and goal.too_wide(answer):
        run.note(
            f"the interval is {answer.width:.2g} wide: on this problem the tolerance "
            f"{goal.tolerance:g} is beyond the {options.method} method's size or precision"
        )
    for note in pursuit.notes(answer, goal.met(answer)):
        run.note(note)
    return answer


def require_admissible(problem: Problem, run: Run) -> None:
    """A controller that leaves its set is refused before any search."""
    with run.timing("check"):
        prove_inputs(problem.model, problem.controller)


def status_of(best: Answer, goal: Goal, run: Run, short_of_time: bool) -> str:
    if best.final:
        return best.status
    if run.interrupted:
        return "interrupted"
    stopped = run.expired or (short_of_time and run.time_limit is not None)
    if stopped and (goal.too_wide(best) or best.interval[1] is None):
        return "time-limit"
    return "inaccurate" if goal.too_wide(best) else best.status
