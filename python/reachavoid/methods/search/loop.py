"""The search: give the next piece of work to the most promising method, and keep the best bounds.

Every choice rests on counted work, so the search is the same on any machine and under any load.
With no time limit it ends when its budget is spent. With one, it goes on until it is cut off.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

from reachavoid.methods.answer import Answer
from reachavoid.methods.goal import STATISTICAL_TOLERANCE, Goal
from reachavoid.methods.options import Options
from reachavoid.methods.protocol import Prospect
from reachavoid.methods.search.best_bounds import BestBounds
from reachavoid.methods.search.choice import applicable, choose, chooses_one, sampler_for
from reachavoid.methods.search.job import Job
from reachavoid.problems.admissibility import prove_inputs
from reachavoid.problems.problem import Problem
from reachavoid.support.clock import USUAL_WORK, Run

NAMED_WORK, ASKED_WORK = 60.0, 300.0  # for one method alone, and for one that has a set goal
WIDE = 0.02  # proofs that leave more get statistical bounds beside them
_QUICK_WORK = 1.0  # a method with a map that is this cheap runs before others are assessed
_RISK_SHARE = 1 / 6  # for narrowing in relation to a small risk, once the tolerance is met
# Of the budget, if the proofs are forecast to become narrow, to gain, or to stall.
_SAMPLING_SHARES = 0.1, 0.5, 1.0
_GAIN = 0.8  # a forecast below this share of the width is progress
_AMPLE_SECONDS = 180.0  # with this much time left, compiling breaks no limit


def solve(
    problem: Problem,
    options: Options,
    run: Run,
    *,
    comparing: bool = False,
    work: float | None = None,
) -> Answer:
    """The best answer that the user's options allow, by one method or by several.

    `comparing` is for a caller that ranks problems by their bounds. It always gets a certificate,
    no statistical bounds, and an interval that is narrowed whatever the threshold says.
    `work` is a budget that no time limit extends.
    """
    if chooses_one(problem, options, run):
        options = choose(problem, options, run)
    with run.timing("check"):  # A controller that leaves its set is refused before any search.
        prove_inputs(problem.model, problem.controller)
    search = Search(problem, options, run, comparing, work)
    try:
        search.loop()
    except KeyboardInterrupt:
        if not (search.best or search.sampled):
            raise
        run.interrupted = True
    finally:
        for job in search.jobs:
            job.close()
            run.count(job.work)
    return search.answer()


class Search:
    def __init__(
        self, problem: Problem, options: Options, run: Run, comparing: bool, work: float | None
    ) -> None:
        self._problem, self._options, self._run, self._comparing = problem, options, run, comparing
        self._goal, self._named = Goal.of(options), options.method != "auto"
        asked = options.tolerance or (options.threshold and options.method == "statistical")
        usual = (ASKED_WORK if asked else NAMED_WORK) if self._named else USUAL_WORK
        self._budget = work or usual
        self._extensible = work is None and run.time_limit is not None
        self._winding_down = False
        self.best, self.sampled = BestBounds(self._goal.tolerance), BestBounds(WIDE)
        self._provers: list[Job] = []  # or the named method, whatever it gives
        self._unassessed: Iterator[tuple[Options, Prospect]] = (
            iter([(options, Prospect())]) if self._named else applicable(problem, options, run)
        )
        self._sampling_aim = max(options.tolerance or 0, STATISTICAL_TOLERANCE)
        self._sampler: Job | None = None
        if not (self._named or comparing):
            sampling = sampler_for(problem, options, run, self._sampling_aim)
            self._sampler = sampling and Job(problem, *sampling, run)

    def loop(self) -> None:
        run = self._run
        while not self._enough and not (run.expired and self._begun):
            self._assess()
            if (turn := self._next_turn()) is not None:
                self._advance(*turn)
            elif any(job.waiting for job in self.jobs):
                run.report("compiling, which is needed only once")
                time.sleep(0.05)
            elif self._may_extend:
                self._budget *= 2
            else:
                break

    @property
    def jobs(self) -> list[Job]:
        return [*self._provers, *filter(None, [self._sampler])]

    @property
    def _work(self) -> float:
        return sum(job.work for job in self.jobs)

    @property
    def _left(self) -> float:
        return self._budget - self._work

    @property
    def _begun(self) -> bool:
        """However short the time, one method gets to give its first answer."""
        return bool(self.best or self.sampled) or any(job.waiting for job in self.jobs)

    @property
    def _enough(self) -> bool:
        if not self.best or (best := self.best.answer).rough:
            return False
        goal = self._goal
        if not self._named:
            if goal.decided(best) and not self._comparing and self._options.tolerance is None:
                return True
            if best.interval[1] is None and goal.threshold is None:  # others may bound the risk
                return best.width <= goal.aim(None)
        return goal.met(best) is not None

    @property
    def _may_extend(self) -> bool:
        """Under a time limit, or for the first real answer of a named method."""
        unanswered = self._named and (not self.best or self.best.answer.rough)
        live = self._wants_sampling or not all(job.ended for job in self._provers)
        return live and (self._extensible or unanswered)

    def _assess(self) -> None:
        """Take in the methods that apply, unless a quick one with a map may yet do it all."""
        while not any(map(self._is_quick, self._provers)):
            if (entry := next(self._unassessed, None)) is None:
                break
            self._provers.append(Job(self._problem, *entry, self._run))
        if not self.jobs:
            choose(self._problem, self._options, self._run)  # says why nothing applies

    def _is_quick(self, job: Job) -> bool:
        cheap = job.method.gives_map and job.forecast.prospect.seconds <= _QUICK_WORK
        return cheap and job.fits(self._left) and not job.waiting

    def _next_turn(self) -> tuple[Job, float] | None:
        """The job that goes on, and the work that it may plan for."""
        left, sampler = self._left, self._sampler
        fitting = [job for job in self._provers if job.fits(left)]
        if self._winding_down:  # A method that cannot meet the tolerance in time is not begun.
            fitting = [j for j in fitting if j.work or j.forecast.prospect.seconds <= left]
        if self.best and any(not (job.ended or job in fitting) for job in self._provers):
            # The rest of the budget is not spent on a method that is forecast to stay behind.
            fitting = [j for j in fitting if self._forecast(j, left) <= self.best.answer.width]
        prover = self._most_promising(fitting)
        if prover and prover.waiting:  # Cheap methods fill in while its kernels are compiled.
            cheap = [job for job in fitting if job.forecast.prospect.seconds < USUAL_WORK]
            prover = self._most_promising([job for job in cheap if not job.waiting])
        if sampler and self._wants_sampling and not sampler.waiting:
            allowed = min(left, self._sampling_share(prover) * self._budget - sampler.work)
            if sampler.fits(allowed):
                return sampler, allowed
        return None if prover is None else (prover, left)

    def _most_promising(self, jobs: list[Job]) -> Job | None:
        """Of those on trial, the cheapest for a given width, unless a tried one will beat it."""
        tried = {job: self._forecast(job, self._left) for job in jobs if not job.forecast.on_trial}
        to_beat = min(tried.values(), default=math.inf)
        untried = ((job, job.forecast.prospect) for job in jobs if job not in tried)
        costs = {job: p.seconds * p.width for job, p in untried if p.hope(self._left) < to_beat}
        ranks = costs or tried
        return min(ranks, key=ranks.__getitem__, default=None)

    def _forecast(self, job: Job, work: float) -> float:
        return job.forecast.width(work, self.best.answer.interval[1] if self.best else None)

    def _sampling_share(self, prover: Job | None) -> float:
        """The less the most promising proof is set to gain, the more sampling gets."""
        little, some, everything = _SAMPLING_SHARES
        if prover is None or self._sampler is None:
            return everything
        head_start = (some if prover.forecast.on_trial else little) * USUAL_WORK
        if not self.best or self._work < head_start:
            return 0.0
        forecast = self._forecast(prover, self._left)
        if forecast <= WIDE or self._forecast(self._sampler, self._left) >= _GAIN * forecast:
            return little
        return some if forecast < _GAIN * self.best.answer.width else everything

    @property
    def _wide(self) -> bool:
        return not self.best or (self.best.answer.width > WIDE and not self._enough)

    @property
    def _wants_sampling(self) -> bool:
        done = self.sampled and self.sampled.answer.width <= self._sampling_aim
        return self._sampler is not None and not (self._sampler.ended or done) and self._wide

    def _advance(self, job: Job, work: float) -> None:
        run = self._run
        may_compile = run.remaining > _AMPLE_SECONDS or (self._comparing and not self.best)
        found = job.advance(work, may_compile=may_compile)
        if found and job is self._sampler:
            self.sampled.add(found)
        elif job is self._sampler and job.last is None:  # A fresh start spends the confidence anew.
            self.sampled = BestBounds(WIDE)
        elif found:
            self.best.add(found)
            run.best = (best := self.best.answer).interval
            one_sided = self._named and best.interval[1] is None
            if self._goal.nearly_met(best) and not (one_sided or self._winding_down):
                most = max(USUAL_WORK, run.time_limit or 0)
                self._budget = min(max(self._budget, most), self._work + _RISK_SHARE * most)
                self._winding_down, self._extensible = True, False

    def answer(self) -> Answer:
        run, goal, jobs = self._run, self._goal, self._provers
        sampled = self.sampled.answer if self._wide and self.sampled else None
        errors = [job.error for job in self.jobs if job.error]
        if self.best and not (errors and self._named and self.best.answer.rough):
            drawn = sampled or self.best.answer
            best = replace(self.best.answer, statistical=drawn.statistical, record=drawn.record)
        elif sampled and self._sampler:
            run.note("no method has proved a bound here, so there are statistical ones alone")
            best, goal, jobs = sampled, replace(goal, tolerance=WIDE), [self._sampler]
        elif errors:
            raise errors[0]
        else:
            return Answer.none(run.method or self._options.method)
        short = not self._enough and best.width > goal.tolerance and not best.final
        unsettled = goal.undecided(best) and not (self._enough or best.final)
        reason = goal.met(best) or "more would take long; allow it with --time-limit"
        if run.interrupted and not best.final:
            best, reason = replace(best, status="interrupted"), "it was interrupted"
        elif (short or unsettled) and (run.expired or any(job.out_of_time for job in jobs)):
            best, reason = replace(best, status="time-limit"), "no time is left"
        elif short and goal.too_wide(best):
            best = replace(best, status="inaccurate")
        author = next(job for job in jobs if job.method.name == best.method)
        for note in author.notes(best, reason):
            run.note(note)
        if short and self.best and not run.interrupted and (goal.too_wide(best) or not self._named):
            run.note(self._outlook(best))
        return best

    def _outlook(self, best: Answer) -> str:
        """What four times the time could buy."""
        unfinished = [job for job in self._provers if job.out_of_time or not job.ended]
        if not unfinished:
            ends = "; ".join(f"{job.method.name}: {job.reason}" for job in self._provers)
            return f"more time would not narrow the interval from {best.width:.2g} ({ends})"
        limit = math.ceil(4 * (self._run.time_limit or self._budget))
        tried = [job for job in unfinished if job.forecast.history]
        widths = {job.method.name: self._forecast(job, 3 * self._work) for job in tried}
        name = min(widths, key=widths.__getitem__, default=None)
        if name is not None and widths[name] < _GAIN * best.width:
            return (
                f"--time-limit {limit} may narrow the interval from {best.width:.2g} "
                f"to about {max(widths[name], self._goal.tolerance):.2g}, by the {name} method"
            )
        if untried := [job.method.name for job in unfinished if job not in tried]:
            return f"a longer --time-limit would let {' and '.join(untried)} try"
        return f"no method was gaining fast, so --time-limit {limit} may buy little"
