"""The best controller so far, with its checked certificate."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from reachavoid.methods.answer import Answer
from reachavoid.methods.choice import choose
from reachavoid.methods.driver import prove
from reachavoid.methods.options import Options
from reachavoid.methods.registry import method_of
from reachavoid.problems.controller import Controller, Policies
from reachavoid.problems.problem import Problem
from reachavoid.support.clock import Run
from reachavoid.support.display import decimal_down
from reachavoid.support.errors import EngineError, InputError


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


class Ledger:
    """`best` was proved exactly as `verify` would. `interim` is the best by any proof."""

    def __init__(self, problem: Problem, options: Options, run: Run) -> None:
        self.problem, self.options, self.run = problem, options, run
        self.best: Pair | None = None
        self.interim: Pair | None = None
        self.cut_short = False
        self._verified: dict[Controller | None, Pair] = {}

    @property
    def over(self) -> bool:
        """Whether the time is up and there is something to return."""
        return self.run.expired and self.interim is not None

    def controlled(self, policies: Policies) -> Problem:
        problem = self.problem
        return problem.with_controller(
            Controller.from_policies(problem.states, problem.inputs, policies)
        )

    def choose(self, problem: Problem) -> Options:
        return choose(problem, self.options, Run())

    def verify(self, problem: Problem, share: float = 1.0) -> Pair:
        """Prove and record. A search for the degree would use any time, so it gets only a share."""
        if problem.controller not in self._verified:
            with self.part(1.0) as run:
                options = choose(problem, self.options, run)
            searching = (
                "tolerance" not in method_of(options.method).options and options.degree is None
            )
            with self.part(share if searching else 1.0) as proving:
                answer = prove(problem, options, proving)
            self._verified[problem.controller] = Pair(problem, answer, (*run.notes, *proving.notes))
        return self.record(self._verified[problem.controller], final=True)

    def record(self, pair: Pair, final: bool) -> Pair:
        """Keep the pair if it is no worse, so that the last of equals wins."""
        if self.interim is None or pair.bound >= self.interim.bound:
            self.interim = pair
        if final and (self.best is None or pair.bound >= self.best.bound):
            self.best = pair
        return pair

    @contextmanager
    def part(self, share: float) -> Iterator[Run]:
        """A run with a share of the time left, and with notes of its own."""
        run = self.run
        limit = None if run.time_limit is None else run.elapsed + share * run.remaining
        inner = replace(run, time_limit=limit, notes=[], progress=self._report)
        try:
            yield inner
        finally:
            run.interrupted |= inner.interrupted
            self.cut_short |= inner.expired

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
