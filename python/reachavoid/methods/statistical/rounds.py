"""Ever more draws, ever smaller boxes, and the confidence bounds that they give.

docs/statistical.md has the argument. It rests on three facts of this loop: bounds are taken only at
the fixed `LOOKS`; the witness has draws of its own, at most once for each look; and nothing that
those draws show has any effect but to end the work. So the clock, too, only ends it.
"""

import math
from bisect import bisect_left, bisect_right

import numpy as np

from reachavoid.methods.goal import Goal
from reachavoid.methods.statistical.bounds import comparison_error, lower_bound
from reachavoid.methods.statistical.confidence import LOOKS
from reachavoid.methods.statistical.cover import Cover
from reachavoid.methods.statistical.record import Count, Reference, Streams
from reachavoid.methods.statistical.runs import Plan, Runner, Sampler, Subject
from reachavoid.methods.statistical.search import Search
from reachavoid.methods.statistical.tuning import Trials
from reachavoid.proofs.geometry.convex import Point
from reachavoid.simulation.runs import Draws, Patience, Simulator
from reachavoid.support.display import duration_text

_MOST_WITNESS_RUNS, _WITNESS_WORK = 64, 0.1  # for each draw of the cover; of its work, at least
_LEAST_WORK, _MORE_WORK, _GROWTH = 0.25, 0.2, 8  # between answers: seconds; of the work; runs
_GAP = 0.07  # of the width of sampling, if one box for each draw is all the work
_COMPARABLE = 200  # successes and failures of the witness, before boxes are compared with it
_WORTHWHILE = {True: 0.05, False: 0.15}  # of the width, by whether the goal is within reach
_CHOOSING_RUNS, _EXAMINED = 4096, 64


class Rounds:
    def __init__(self, streams: Streams, goal: Goal) -> None:
        self._streams, self._goal, self.record = streams, goal, streams.record
        subject, poll = streams.subjects.lower, streams.poll
        self._initial, self._confidence = subject.initial, streams.confidence
        self._simulator = Simulator(self.record.problem.model, poll, test_inputs=False)
        # The witness may not depend on the samples that bound it, even through the trials.
        tried = streams.subjects.choosing or subject
        self._trials = Trials(tried, self._simulator, streams.trial_key, poll)
        initial, roots = self._initial, np.array(self._initial.corners)
        if initial.wide:
            plan = self._trials.for_boxes()
            points = self._trials.for_steering(plan)
        else:
            plan = points = self._trials.for_points(roots)
        self._search = self._searching(subject, plan, points)
        self._box_cost = tried.enclosure(plan[0]).size / tried.enclosure(points[0]).size
        self._runs, self._narrowed, self._spent = LOOKS[8], True, 0.0
        self._witness: tuple[Point, Cover] | None = None
        self._reference: tuple[Reference, Cover] | None = None
        self._runners: list[Runner] = []  # of all witnesses so far
        self._witness_runs, self._chosen, self._comparison_error = 0, None, math.inf
        if choosing := streams.subjects.choosing:
            search = self._searching(choosing, plan, points)
            search.extend(_CHOOSING_RUNS)
            search.narrow(0.01 * _CHOOSING_RUNS, 1.0)
            self._chosen, self._spent = search.witness, search.work
        self.next_work = 0.0

    def _searching(self, subject: Subject, plan: Plan, points: Plan) -> Search:
        cover = self._streams.cover(subject, plan)
        sampler = Sampler(subject, points, cover.runner.sampler.key, poll=self._streams.poll)
        return Search(cover, Runner(sampler, self._streams.cluster))

    @property
    def work(self) -> float:
        witnesses = sum(runner.work for runner in self._runners)
        return self._trials.work + self._search.work + self._spent + witnesses

    @property
    def _allowance(self) -> float:
        return max(_LEAST_WORK, _MORE_WORK * self._search.work)

    def advance(self) -> None:
        """Make the planned draws, split boxes for a while, and bring the record up to date."""
        search, cover, runs = self._search, self._search.cover, self._runs
        if runs > cover.runs:
            search.extend(runs)
        self._narrowed = search.narrow(runs * self._gap(runs), self._allowance)
        self._retire()
        plan, reference, draws = cover.runner.sampler.plan, None, None
        if not self._initial.varies:
            self._bound_from_above(search.witness, cover)
        else:
            self._run_witness()
        if self._reference:
            draws = self._reference[1]
            draws.extend(self._witness_runs)
            reference = self._reference[0]._replace(runs=draws.runs)
        lower = Count(runs, cover.least, plan, tuple(cover.splits), tuple(cover.retired), reference)
        self.record = self.record.with_lower(lower, lower_bound(cover, draws, self._confidence))
        self._comparison_error = comparison_error(cover, self._confidence)

    def _bound_from_above(self, point: Point | None, draws: Cover) -> None:
        possible = draws.runs - int(draws.failures[0])
        upper = Count(draws.runs, possible, draws.runner.sampler.plan, witness=point)
        self.record = self.record.with_upper(upper, self._confidence)
        self._examine(point, draws)

    def _start_comparing(self) -> None:
        """Once the witness has settled, and if many more draws are needed, it is the reference."""
        search, runs = self._search, self._search.cover.runs
        both = min(search.most, runs - search.most) >= _COMPARABLE
        ready = self._initial.wide and not (self._reference or self.record.samples)
        if ready and both and self._witness and not self._suffices(3 * runs):
            point, draws = self._witness
            self._reference = Reference(point, draws.runner.sampler.plan, runs), draws
            search.cover.reference = self._initial.corners_of(point), draws.runner.sampler.plan

    def _retire(self) -> None:
        """A box whose bound is already as high as the goal can call for needs no more draws."""
        search, cover, runs = self._search, self._search.cover, self._runs
        rate = search.most / runs
        highest = rate + 3 * math.sqrt(rate * (1 - rate) / runs) + 3 / runs
        goal = max(highest - self._goal.tolerance / 2, min(highest, self._goal.threshold or 0))
        needed = bisect_left(range(runs + 1), goal, key=lambda s: self._confidence.lower(s, runs))
        leaves = cover.leaves
        cover.retire(
            leaves[cover.successes[leaves] > max(needed, search.most, cover.least)].tolist()
        )

    @property
    def _witness_share(self) -> float:
        """Its runs for each draw of the cover: as many as give the least width for the work."""
        if not self._initial.varies:
            return 1.0
        cost = self._search.cover.boxes_per_draw * self._box_cost
        rate = self._search.most / self._search.cover.runs
        error = rate - self._confidence.lower(self._search.most, self._search.cover.runs)
        # In a comparison they narrow both bounds, and the cover's draws narrow only the difference.
        gain = error * math.sqrt(self._search.cover.runs) / max(self._comparison_error, 1e-9)
        return float(
            np.clip((cost * (2 * gain if gain > 1.3 else 1)) ** (2 / 3), 1, _MOST_WITNESS_RUNS)
        )

    @property
    def _work_per_draw(self) -> float:
        cover = self._search.cover
        witness = self._initial.varies * self._witness_share / self._box_cost
        return cover.work_per_draw * (1 + witness / cover.boxes_per_draw)

    def _run_witness(self) -> None:
        search, streams = self._search, self._streams
        point = self._chosen if streams.subjects.choosing else search.witness
        # Where boxes take all the work, the upper bound need not wait for them.
        each = search.cover.work_per_draw / search.cover.boxes_per_draw / self._box_cost
        affordable = min(_WITNESS_WORK * search.work / each, 50 / self._goal.tolerance**2)
        runs = LOOKS[bisect_right(LOOKS, max(self._witness_share * self._runs, affordable)) - 1]
        if point is None or runs <= self._witness_runs:
            return
        if self._witness is None or self._is_worse(point, self._witness[0]):
            plan = self._trials.for_points(self._initial.corners_of(point)[None])
            self._witness = point, streams.witness(point, plan)
            self._runners.append(self._witness[1].runner)
        (point, cover), self._witness_runs = self._witness, runs
        cover.extend(runs)
        self._bound_from_above(point, cover)

    def _is_worse(self, new: Point, old: Point) -> bool:
        """By enough to be worth all its draws anew."""
        if new == old:
            return False
        search = self._search
        return search.count(old)[0] - search.most > 0.03 * self._runs * self._sampling(self._runs)

    def _examine(self, point: Point | None, cover: Cover) -> None:
        """From a single start, a run that meets what is undefined is an error, and not a doubt."""
        if (
            point is not None
            and len(doubtful := cover.open[0][-_EXAMINED:])
            and not self.record.samples
        ):
            steps = self._simulator.model.horizon or cover.runner.sampler.plan[0].steps
            draws = Draws(cover.runner.sampler.key, doubtful)
            self._simulator.run(np.array(point, float), draws, Patience(steps, steps))
            cover.open[0] = doubtful[:0]

    def _interval(self, runs: int, low: float, high: float) -> tuple[float, float]:
        """What so many runs would give, at these rates of success."""
        more = round(runs * self._witness_share)
        lower = self._confidence.lower(low * runs, runs)
        if self._reference and (compared := runs - self._reference[0].first) > 0:
            error = self._comparison_error / math.sqrt(compared)
            lower = max(lower, self._confidence.part(low * more, more) - error)
        return lower, self._confidence.upper(high * more, more)

    def _sampling(self, runs: int) -> float:
        """The width that so many draws alone would leave."""
        rate = self._search.reachable / self._search.cover.runs
        low, high = self._interval(runs, rate, rate)
        return high - low

    def _gap(self, runs: int) -> float:
        """What the boxes may add to that. The dearer they are, the more."""
        cover = self._search.cover
        one_box = cover.runs * cover.work_per_draw / cover.boxes_per_draw
        share = min(1.0, _GAP * math.sqrt(self._search.work / one_box))
        width = self._sampling(runs)
        return max(share * width, 0.9 * (self._goal.tolerance - width) * (not self._goal.threshold))

    def _forecast(self, runs: int) -> tuple[float, float]:
        search, now = self._search, self._search.cover.runs
        low = search.cover.least / now
        if not search.stalled:
            low = max(low, search.reachable / now - self._gap(runs))
        lower, upper = self._interval(runs, low, search.most / now)
        return min(lower, self._confidence.of_all(search.cover.retired)), upper

    def _suffices(self, runs: int) -> bool:
        (low, high), goal = self._forecast(runs), self._goal
        undecided = goal.threshold is not None and low < goal.threshold <= high
        return high - low <= goal.tolerance and not (undecided and high - low > goal.finest)

    def plan(self) -> str | None:
        """Choose the next number of draws, or say why more would not help."""
        cover, allowance = self._search.cover, self._allowance
        self.next_work = allowance
        if not self._narrowed:
            return None
        (low, high), now = self._forecast(LOOKS[-1]), self._forecast(self._runs)
        # What more draws could take off the width, as a share of it.
        width = self.record.upper_bound - self.record.lower_bound
        gain = (now[1] - now[0] - (high - low)) / max(width, 1e-300)
        if gain < _WORTHWHILE[self._suffices(LOOKS[-1])] or self._runs >= LOOKS[-10]:
            return self._reason()
        self._start_comparing()
        most = min(_GROWTH * self._runs, self._runs + allowance / cover.work_per_draw)
        later = LOOKS[LOOKS.index(self._runs) + 1 : -9]
        later = later[: max(1, bisect_right(later, most))]
        self._runs = later[min(bisect_left(later, True, key=self._suffices), len(later) - 1)]
        self.next_work = (self._runs - cover.runs) * self._work_per_draw
        return None

    def outlook(self) -> tuple[float, tuple[str, ...]]:
        """If a threshold is undecided: the least work that is likely to decide it, and a note."""
        search, threshold, now = self._search, self._goal.threshold, self._search.cover.runs
        if threshold is None or not self.record.lower_bound < threshold <= self.record.upper_bound:
            return 0.0, ()

        def runs_to_decide(low: float, high: float) -> float:
            def decides(runs: int) -> bool:
                lower, upper = self._interval(runs, low, high)
                return not lower < threshold <= upper

            return (*LOOKS, math.inf)[bisect_left(LOOKS, True, key=decides)]

        low, high = search.reachable / now, search.most / now
        error = 2 * math.sqrt(max(low * (1 - low), high * (1 - high)) / now)
        likely = runs_to_decide(low, high)
        lucky = min(runs_to_decide(r, r) for r in (min(1, low + error), max(0, high - error)))
        each = self._work_per_draw
        if math.isinf(likely):
            note = "no number of runs is likely to decide the threshold"
        else:
            note = (
                f"deciding the threshold would take about {float(f'{likely:.2g}'):,.0f} runs, or "
                f"{duration_text(likely * each)} of one core; --scheduler can share them out"
            )
        return (min(lucky, likely) - now) * each, (note,)

    def _reason(self) -> str:
        search, groups = self._search, self._confidence.groups
        if (
            search.stalled
            and search.most - search.reachable < search.reachable - search.cover.least
        ):
            return "runs from nearby initial states part ways; try a smaller initial set"
        if (
            groups
            and search.most - search.reachable < self._sampling(LOOKS[-1]) * search.cover.runs
        ):
            return (
                f"the samples are worth {groups[0]:,} independent runs; more samples, a shorter "
                "--horizon or a lower --confidence would narrow the interval"
            )
        if self._simulator.model.horizon is None:
            return "many runs do not end, and count for neither bound; try a finite --horizon"
        return "even from a single state, the outcome of many runs is in doubt"
