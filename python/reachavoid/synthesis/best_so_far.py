"""The best controller so far, with its checked certificate."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from reachavoid.methods.answer import Answer
from reachavoid.methods.goal import NEARLY_CERTAIN
from reachavoid.methods.options import Options
from reachavoid.methods.protocol import Method
from reachavoid.methods.registry import method_of
from reachavoid.methods.search.choice import choose
from reachavoid.methods.search.loop import solve
from reachavoid.problems.controller import Controller, Policies
from reachavoid.problems.problem import Problem
from reachavoid.proofs.claim import Ceiling
from reachavoid.simulation.estimate import simulate
from reachavoid.support.clock import Run
from reachavoid.support.display import decimal_down
from reachavoid.support.errors import EngineError, InputError

# Under a time limit, a proof on the way gets this share of the time left. Once one has needed more,
# a share of the whole limit is kept for proving the most promising controller again.
PROOF_SHARE, KEPT_FOR_LAST = 0.15, 0.6
RANKING_RUNS, UNBEATABLE = 10_000, 0.999


@dataclass(frozen=True)
class Pair:
    """A problem with an admissible controller, and what was proved of it."""

    problem: Problem
    answer: Answer
    notes: tuple[str, ...] = ()

    @property
    def bound(self) -> float:
        assert self.answer.certificate is not None
        return self.answer.certificate.claim.lower_bound


class BestSoFar:
    """`best` was proved exactly as `verify` would. `interim` is the best by any proof."""

    def __init__(self, problem: Problem, options: Options, run: Run) -> None:
        self.problem, self.options, self.run = problem, options, run
        self.best: Pair | None = None
        self.interim: Pair | None = None
        self.ceiling: Ceiling | None = None
        self.cut_short = False
        self._verified: dict[Controller | None, Pair] = {}
        self._estimates: dict[Controller | None, float] = {}
        self._hurried: list[tuple[Pair, float]] = []  # with the seconds that each was given

    @property
    def over(self) -> bool:
        """Whether the time is up and there is something to return."""
        return self.run.expired and self.interim is not None

    def controlled(self, policies: Policies) -> Problem:
        problem = self.problem
        return problem.with_controller(
            Controller.from_policies(problem.model.states, problem.inputs, policies)
        )

    def choose(self, problem: Problem) -> Options:
        return choose(problem, self.options, Run())

    def method_for(self, problem: Problem) -> Method:
        """The one that `verify` would start with."""
        return method_of(self.choose(problem).method)

    def verify(self, problem: Problem) -> Pair:
        """Prove and record. A proof may use any time that it gets, unless its degree is given."""
        if problem.controller not in self._verified:
            seconds = self._seconds_for(problem)
            pair = self._verified[problem.controller] = self._prove(problem, seconds)
            settled = pair.answer.status == "optimal" and pair.answer.interval[1] is not None
            if math.isfinite(seconds) and not (settled or pair.bound >= NEARLY_CERTAIN):
                self._hurried.append((pair, seconds))
        return self.record(self._verified[problem.controller], final=True)

    def _seconds_for(self, problem: Problem) -> float:
        """A controller that no simulated one could beat gets all the time, as `verify` gives it."""
        if self.options.degree is not None or not 0 < self.run.remaining < math.inf:
            return math.inf
        return math.inf if self._simulated(problem) >= UNBEATABLE else PROOF_SHARE * self._spare

    @property
    def hurried(self) -> bool:
        """Whether a proof has been short of time."""
        return bool(self._hurried)

    def finish(self) -> None:
        """Give all the time left to the most promising controller whose proof was short of time."""
        if self.best is None or self.run.expired:
            return
        bound = self.best.bound
        open_ = [item for item in self._hurried if (item[0].answer.interval[1] or 1) > bound]
        open_.sort(key=lambda item: -self._simulated(item[0].problem))
        for pair, seconds in open_[:1]:
            if self.run.remaining > seconds:
                with self.tolerating():
                    self.record(self._prove(pair.problem, math.inf), final=True)

    def _simulated(self, problem: Problem) -> float:
        if problem.controller not in self._estimates:
            estimate = 0.0
            with suppress(InputError), self.run.timing("solve"):  # The proof reports any fault.
                estimate = simulate(problem, runs=RANKING_RUNS).probability
            self._estimates[problem.controller] = estimate
        return self._estimates[problem.controller]

    def _prove(self, problem: Problem, seconds: float) -> Pair:
        with self._limited(seconds) as run:
            answer = solve(problem, self.options, run, comparing=True)
        self.cut_short |= self.run.expired
        return Pair(problem, answer, tuple(run.notes))

    def record(self, pair: Pair, final: bool) -> Pair:
        """Keep the pair if it is no worse, so that the last of equals wins."""
        if self.interim is None or pair.bound >= self.interim.bound:
            self.interim = pair
        if final and (self.best is None or pair.bound >= self.best.bound):
            self.best = pair
        return pair

    @contextmanager
    def part(self, share: float) -> Iterator[Run]:
        """A run for searching, with a share of the time to spare."""
        with self._limited(share * self._spare) as inner:
            yield inner
        self.cut_short |= inner.expired

    @property
    def _spare(self) -> float:
        kept = KEPT_FOR_LAST * (self.run.time_limit or 0) if self._hurried else 0
        return max(0.0, self.run.remaining - kept)

    @contextmanager
    def _limited(self, seconds: float) -> Iterator[Run]:
        """A run with notes of its own."""
        run = self.run
        limit = None if run.time_limit is None else min(run.time_limit, run.elapsed + seconds)
        inner = replace(run, time_limit=limit, notes=[], progress=self._report)
        try:
            yield inner
        finally:
            run.interrupted |= inner.interrupted

    @contextmanager
    def tolerating(self) -> Iterator[None]:
        """Once there is a result, a controller that cannot be checked does not lose it."""
        try:
            yield
        except (InputError, EngineError) as error:
            if self.best is None:
                raise
            self.run.note(f"a controller could not be checked, and was passed over: {error}")

    def _report(self, message: str) -> None:
        so_far = "" if self.interim is None else f"best bound {decimal_down(self.interim.bound)}; "
        self.run.report(so_far + message)
