"""Run boxes of starts through draws of the noise, on all cores or on a cluster.

Work is cut into tasks by its size alone, and a task's result depends only on its arguments. So it
does not matter where a task runs, or how often.
"""

import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache, partial
from typing import Any, TypeAlias, TypeVar

import numpy as np

from reachavoid.methods.statistical.enclosure import Enclosure
from reachavoid.methods.statistical.initial import InitialSet
from reachavoid.methods.statistical.reached import Settings
from reachavoid.problems.problem import Problem
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.simulation.draws import Draws, Numbers
from reachavoid.simulation.runs import UNDECIDED, Outcomes
from reachavoid.simulation.step import Log
from reachavoid.simulation.stepper import effort_of
from reachavoid.support.cluster import Cluster
from reachavoid.support.threads import in_parallel

Result = TypeVar("Result")
Plan: TypeAlias = tuple[Settings, ...]
"""Each of these takes the runs that those before it have left in doubt."""

ALONE, WITH_SUCCESS, WITH_FAILURE = range(3)
MARK = 2**60
"""A draw's number may have this multiple of one of those added: how a reference start fared."""

_FLOATS, _USUAL_BATCH = 2**18, 4096  # in the rows of a batch; runs
_PER_RUN, _PER_BATCH = 6e-8, 2e-4  # nominal seconds
_TASKS_AT_ONCE = 8  # for a cluster's worker


class Subject:
    """A problem as it is sampled. A cluster's worker builds it once, and keeps its code."""

    def __init__(self, problem: Problem, logs: Mapping[int, Log]) -> None:
        self.problem, self.model, self.logs = problem, problem.model, logs
        self.initial = initial = InitialSet(self.model)
        self.enclosure = cache(
            partial(
                Enclosure, self.model, axes=initial.axes, starts_well=initial.starts_well, logs=logs
            )
        )

    @cached_property
    def _pickled(self) -> bytes:
        return pickle.dumps((self.problem, self.logs))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._pickled,)


@lru_cache(maxsize=4)
def _unpickled(data: bytes) -> Subject:
    return Subject(*pickle.loads(data))


def _never() -> None:
    pass


@dataclass(frozen=True)
class Sampler:
    """What a task needs to run boxes."""

    subject: Subject
    plan: Plan
    key: int
    effort: float = 0.0
    poll: Callable[[], None] = _never

    @property
    def batch(self) -> int:
        return 256 * int(
            np.clip(_FLOATS // self.subject.enclosure(self.plan[0]).rows // 256, 1, 32)
        )

    def outcomes(self, corners: Array, boxes: Numbers, draws: Numbers) -> tuple[Outcomes, float]:
        """Run i takes `corners[boxes[i]]` through `draws[i]`. Also give the nominal seconds."""
        outcomes, work, batch = np.full(len(draws), UNDECIDED, np.int8), 0.0, self.batch
        for enclosure in map(self.subject.enclosure, self.plan):
            left = np.flatnonzero(outcomes == UNDECIDED)
            if not len(left):
                break
            for runs in np.array_split(left, -(-len(left) // batch)):
                seeds = Draws(self.key, draws[runs] % MARK).seeds
                outcomes[runs], cost = enclosure.outcomes(
                    corners, boxes[runs], seeds, self.effort, self.poll
                )
                work += cost + _PER_RUN * len(runs) + _PER_BATCH
        return outcomes, work


@dataclass
class Runner:
    """Hands out the tasks of one stream of draws, and counts their work."""

    sampler: Sampler
    cluster: Cluster | None = None
    work: float = field(default=0.0, init=False)
    """Nominal seconds. Unlike the clock, they depend on the seed alone."""

    def map(
        self,
        function: Callable[..., tuple[Result, float]],
        tasks: Sequence[tuple[Any, ...]],
        runs: int,
    ) -> Iterator[Result]:
        """`function(sampler, *task)` gives a result and its work. All make about so many runs."""
        effort = self.sampler.effort + effort_of(runs, _USUAL_BATCH)
        self.sampler = sampler = replace(self.sampler, effort=effort)
        if self.cluster and len(tasks) > 2:
            each = int(np.clip(len(tasks) // (2 * self.cluster.threads), 1, _TASKS_AT_ONCE))
            groups = [tasks[first : first + each] for first in range(0, len(tasks), each)]
            job = partial(_do, function, replace(sampler, poll=_never))
            parts = self.cluster.map(job, groups, sampler.poll)
        else:
            parts = in_parallel(lambda a, b: _do(function, sampler, tasks[a:b]), len(tasks), 1)
        for result, work in (pair for part in parts for pair in part):
            self.work += work
            yield result

    def outcomes(self, corners: Array, draws: Sequence[Numbers]) -> list[Outcomes]:
        """Run each box on its own draws."""
        lengths, size = [len(own) for own in draws], 2 * self.sampler.batch
        boxes, joined = np.repeat(np.arange(len(draws)), lengths), np.concatenate(draws)
        tasks = []
        for first in range(0, len(joined), size):
            own = boxes[first : first + size]
            tasks.append(
                (corners[own[0] : own[-1] + 1], own - own[0], joined[first : first + size])
            )
        found = [np.zeros(0, np.int8), *self.map(Sampler.outcomes, tasks, len(joined))]
        return np.split(np.concatenate(found), np.cumsum(lengths)[:-1])


def _do(function: Callable[..., Result], sampler: Sampler, tasks: Sequence[Any]) -> list[Result]:
    return [function(sampler, *task) for task in tasks]
