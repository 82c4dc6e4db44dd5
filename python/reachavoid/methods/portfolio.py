"""`auto`: share the time among the methods that apply, and keep the best bounds of all.

Each method gets a short trial, the cheapest first. Then the one whose progress promises the
narrowest interval goes on. Sampling gets a turn while the interval is wide, and any time left over.
A limit below the usual time does not change the order of the proofs: it only cuts them off.
"""

from contextlib import ExitStack, closing
from dataclasses import replace

from reachavoid.methods.answer import Answer
from reachavoid.methods.best_bounds import BestBounds
from reachavoid.methods.budget import USUAL_SECONDS, Budget
from reachavoid.methods.choice import applicable, choose, chooses_one, sampler_for
from reachavoid.methods.driver import prove, require_admissible, status_of
from reachavoid.methods.entrant import Entrant, next_up, outlook
from reachavoid.methods.goal import STATISTICAL_TOLERANCE, Goal
from reachavoid.methods.options import Options
from reachavoid.methods.pursuit import Pursuit
from reachavoid.problems.problem import Problem
from reachavoid.support.clock import Run
from reachavoid.support.errors import EngineError, InputError, ProblemError

WIDE = 0.02  # proofs that leave more get statistical bounds beside them
_PROMPT_SECONDS = 1.0  # a method with a map that is this cheap runs before others are assessed
_START_SECONDS = 0.5  # starting a method cannot be cut short, so it needs this much time left
_TRIAL_SHARE, _LONGEST_TRIAL = 1 / 30, 3.0
_MOST_SHARE = 0.7  # of the time left, for one answer while another method awaits its turn
_SAMPLING_FROM = 0.15, 0.3  # shares of the time: once the trials are over, and at the latest
# Sampling's shares of the time left, if proofs are forecast to be narrow, wide or hopeless.
_FIRST_TURNS, _SECOND_TURNS = (0.12, 0.12, 0.6), (0.12, 0.5, 0.85)
_HOPELESS = 0.8  # a width that says next to nothing


def solve(problem: Problem, options: Options, run: Run, *, comparing: bool = False) -> Answer:
    """The best answer that the user's options allow, by one method or by several.

    `comparing` is for a caller that ranks problems by their bounds. It always gets a certificate,
    no statistical bounds, and an interval that is narrowed whatever the threshold says.
    """
    if chooses_one(problem, options, run):
        return prove(problem, choose(problem, options, run), run, insist=comparing)
    require_admissible(problem, run)
    with ExitStack() as stack:
        portfolio = Portfolio(problem, options, run, comparing, stack)
        try:
            portfolio.search()
        except KeyboardInterrupt:
            if not (portfolio.proved or portfolio.sampled):
                raise
            run.interrupted = True
    return portfolio.answer()


class Portfolio:
    def __init__(
        self, problem: Problem, options: Options, run: Run, comparing: bool, stack: ExitStack
    ) -> None:
        self._problem, self._options, self._run, self._stack = problem, options, run, stack
        self._comparing, self._goal = comparing, Goal.of(options)
        self.proved, self.sampled = BestBounds(self._goal.tolerance), BestBounds(WIDE)
        self._budget = Budget(run, USUAL_SECONDS)
        self._planned = max(self._budget.seconds, USUAL_SECONDS)
        self._entrants: list[Entrant] = []
        self._authors: dict[str, Pursuit] = {}  # by the method that an answer names
        self._errors: list[InputError | EngineError] = []
        self._sampling_aim = max(options.tolerance or 0, STATISTICAL_TOLERANCE)
        sampling = None if comparing else sampler_for(problem, options, run, WIDE)
        self._sampler = None if sampling is None else self._pursuit(sampling)
        self._sampling_due = True

    def search(self) -> None:
        self._enter()
        while self._open and (live := self._live()):
            entrant = self._next(live)
            if self._time_to_sample(trying=entrant is not None and entrant.on_trial):
                self._try_sampling(min(map(self._forecast, live)))
            elif entrant is None:
                max(live, key=lambda each: each.pursuit.waiting).pursuit.wait(self._budget.left)
            elif self._too_late_for(entrant):
                break
            else:
                self._advance(entrant, self._allowance(entrant, live))
        while self._sampler and self._wants_sampling and self._budget.left > 0:
            if self._sampler.waiting:
                self._sampler.wait(self._budget.left)
            else:
                self._sample(1.0, self._sampling_aim)

    def _enter(self) -> None:
        trial = min(_TRIAL_SHARE * self._planned, _LONGEST_TRIAL)
        for options, prospect in applicable(self._problem, self._options, self._run):
            self._entrants.append(entrant := Entrant(self._pursuit(options), prospect, trial))
            pursuit = entrant.pursuit
            if pursuit.method.gives_map and prospect.seconds <= _PROMPT_SECONDS:
                while self._open and not (pursuit.ended or pursuit.waiting):
                    self._advance(entrant, self._budget.left)
            if not self._open:
                return
        if not self._entrants and self._sampler is None:
            choose(self._problem, self._options, self._run)  # says why nothing applies

    def _pursuit(self, options: Options) -> Pursuit:
        return self._stack.enter_context(closing(Pursuit(self._problem, options, self._run)))

    def _live(self) -> list[Entrant]:
        return [each for each in self._entrants if not each.pursuit.ended]

    def _next(self, live: list[Entrant]) -> Entrant | None:
        """While the one whose turn it is awaits its kernels, quick ones fill in."""
        if not (due := next_up(live, self._ahead, self._ceiling)).pursuit.waiting:
            return due
        quick = [e for e in live if not e.pursuit.waiting and e.prospect.seconds < self._planned]
        return next_up(quick, self._ahead, self._ceiling) if quick else None

    def _too_late_for(self, entrant: Entrant) -> bool:
        answered = any(each.history for each in self._entrants)
        return answered and entrant.pursuit.last is None and self._budget.left < _START_SECONDS

    @property
    def _enough(self) -> bool:
        if not self.proved or (best := self.proved.answer).rough:
            return False
        goal = self._goal
        if goal.decided(best) and not self._comparing and self._options.tolerance is None:
            return True
        if best.interval[1] is None:
            return best.width <= goal.aim(None) and (goal.threshold is None or goal.decided(best))
        return goal.met(best) is not None

    @property
    def _open(self) -> bool:
        """Whether to go on. However short the time, one method gets to give its first answer."""
        begun = self.proved or any(each.pursuit.waiting for each in self._entrants)
        return not self._enough and (self._budget.left > 0 or not begun)

    @property
    def _ahead(self) -> float:
        """The seconds that are planned for."""
        return self._budget.left + self._planned - self._budget.seconds

    @property
    def _ceiling(self) -> float | None:
        return self.proved.answer.interval[1] if self.proved else None

    def _forecast(self, entrant: Entrant) -> float:
        return entrant.forecast(self._budget.left, self._ceiling)

    def _allowance(self, entrant: Entrant, live: list[Entrant]) -> float:
        """The seconds that its next answer may take. If it overruns them, it is out."""
        left = self._budget.left
        if entrant.on_trial and len(live) > 1:
            return min(left, _MOST_SHARE * self._ahead)
        return _MOST_SHARE * left if self._sampling_due and self._wants_sampling else left

    def _advance(self, entrant: Entrant, seconds: float) -> None:
        if found := self._ask(entrant.pursuit, seconds):
            entrant.record(found)
            self.proved.add(found)
            self._run.best = self.proved.answer.interval
            if self._goal.nearly_met(self.proved.answer):
                self._budget.wind_down()

    def _ask(self, pursuit: Pursuit, seconds: float) -> Answer | None:
        """A method that fails leaves the problem to the others."""
        try:
            found = self._budget.ask(pursuit, seconds, insist=self._comparing and not self.proved)
        except ProblemError:
            raise
        except (InputError, EngineError) as error:
            self._errors.append(error)
            pursuit.ended, pursuit.reason = True, str(error)
            return None
        if found:
            self._authors[found.method] = pursuit
        return found

    @property
    def _wide(self) -> bool:
        return not self.proved or (self.proved.answer.width > WIDE and not self._enough)

    @property
    def _wants_sampling(self) -> bool:
        live = self._sampler is not None and not self._sampler.ended
        return live and self._wide and not self._sampled_to(self._sampling_aim)

    def _sampled_to(self, width: float) -> bool:
        return bool(self.sampled) and self.sampled.answer.width <= width

    def _time_to_sample(self, trying: bool) -> bool:
        if not (self._sampler and self._sampling_due and self._wants_sampling and self.proved):
            return False
        passed = 1 - self._budget.left / self._budget.seconds
        return passed >= _SAMPLING_FROM[trying] and not self._sampler.waiting

    def _try_sampling(self, forecast: float) -> None:
        """Its first round shows whether it can bound runs from whole boxes of initial states.

        The wider the proofs are forecast to stay, the longer its turns.
        """
        turn = (forecast > WIDE) + (forecast > _HOPELESS)
        self._sample(_FIRST_TURNS[turn], 1.0)
        if self._sampled_to(_HOPELESS):
            self._sample(_SECOND_TURNS[turn], WIDE)

    def _sample(self, share: float, width: float) -> None:
        """For this share of the time left, or down to this width."""
        sampler, kept = self._sampler, (1 - share) * self._budget.left
        assert sampler is not None
        while not (sampler.ended or sampler.waiting or self._sampled_to(width)):
            if self._budget.left <= kept:
                break
            if found := self._ask(sampler, self._budget.left - kept):
                self.sampled.add(found)
            elif not sampler.ended:  # It starts afresh, and will spend its confidence again.
                self.sampled = BestBounds(WIDE)
        self._sampling_due = sampler.waiting

    def answer(self) -> Answer:
        run, goal, pursuits = self._run, self._goal, [each.pursuit for each in self._entrants]
        sampled = self.sampled.answer if self.sampled and self._wide else None
        if self.proved:
            best = replace(self.proved.answer, statistical=sampled.statistical if sampled else None)
        elif sampled and self._sampler:
            run.note("no method has proved a bound here, so there are statistical ones alone")
            best, goal, pursuits = sampled, replace(goal, tolerance=WIDE), [self._sampler]
        elif self._errors:
            raise self._errors[0]
        else:
            return Answer.none(run.method or "statistical")
        short = not self._enough and best.width > goal.tolerance
        if short or run.interrupted:
            unfinished = any(each.unfinished for each in pursuits)
            best = replace(best, status=status_of(best, goal, run, unfinished))
        author = self._authors[best.method]
        for note in author.notes(best, goal.met(best) or "the time went to other methods"):
            run.note(note)
        if short and self.proved and not run.interrupted:
            run.note(outlook(self._entrants, best, self._budget.seconds, goal.tolerance))
        return best
