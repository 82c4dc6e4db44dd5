"""What statistical bounds rest on: the problem, the seed, the boxes and the counts.

`check` makes the same draws again and counts anew. A record is no certificate: it shows that these
draws give these bounds, and not that its seed was the first to be tried.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from reachavoid import __version__
from reachavoid.methods.answer import RECORD_FORMAT, Answer, Statistical
from reachavoid.methods.statistical.confidence import Confidence
from reachavoid.methods.statistical.cover import Cover
from reachavoid.methods.statistical.runs import Plan, Runner, Sampler, Subject
from reachavoid.methods.statistical.samples import subjects
from reachavoid.problems.admissibility import prove_inputs
from reachavoid.problems.noise.measured import Measured
from reachavoid.problems.problem import Problem
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.convex import Point
from reachavoid.proofs.geometry.witness import reportable
from reachavoid.support.cluster import Cluster
from reachavoid.support.files import PathLike, write_atomically

VERSION = 1
_KEPT_FOR_ERRORS = 64  # open draws of a single start


class Reference(NamedTuple):
    """A single start with which the boxes were compared, from draw `first` on."""

    start: Point
    plan: Plan
    first: int
    runs: int = 0
    """Of its own."""


class Count(NamedTuple):
    runs: int
    successes: int
    """For the lower bound those that are sure, and for the upper those that are possible."""
    plan: Plan
    splits: tuple[tuple[int, int], ...] = ()
    retired: tuple[tuple[int, int, int], ...] = ()
    """Boxes that needed fewer runs, each with its runs and successes."""
    reference: Reference | None = None
    witness: Point | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """Statistical bounds, with all that is needed to repeat them. It is not a proof."""

    format: ClassVar = RECORD_FORMAT
    problem: Problem
    seed: int
    confidence: float
    samples: Mapping[str, Array] | None = None
    lower: Count | None = None
    upper: Count | None = None
    lower_bound: float = 0.0
    upper_bound: float = 1.0

    def __repr__(self) -> str:
        return f"<record of statistical bounds, {self.lower_bound} to {self.upper_bound}>"

    def with_lower(self, count: Count, bound: float) -> "Record":
        return replace(self, lower=count, lower_bound=bound) if bound >= self.lower_bound else self

    def with_upper(self, count: Count, confidence: Confidence) -> "Record":
        bound = confidence.upper(count.successes, count.runs)
        return replace(self, upper=count, upper_bound=bound) if bound <= self.upper_bound else self

    def answer(self, status: str = "optimal") -> Answer:
        model, counts = self.problem.model, [own.runs for own in (self.lower, self.upper) if own]
        least = min(self.lower_bound, self.upper_bound)
        found = Statistical(least, self.upper_bound, self.confidence, max(counts, default=0))
        state = self.upper and self.upper.witness and self.upper.witness[: model.dimension]
        witness = state if state and reportable(state) else None
        answer = Answer("statistical", status, None, "none", None, statistical=found)
        return replace(answer, witness=witness, notes=self._notes(), record=self)

    @property
    def remarks(self) -> tuple[str, ...]:
        """The problem's, less those on a sampling error that is covered."""
        sources = (self.problem.system.noise[key] for key in self.samples or ())
        covered = tuple(source.remark for source in sources if isinstance(source, Measured))
        return tuple(text for text in self.problem.remarks if not text.endswith(covered))

    def _notes(self) -> tuple[str, ...]:
        model, notes = self.problem.model, []
        if self.samples:
            notes.append(
                "the bounds are for the unknown law behind the samples, and cover their sampling "
                "error; they assume that the samples are independent draws of that law"
            )
        counts = self.lower, self.upper, self.lower and self.lower.reference
        plans = (count.plan for count in counts if count)
        if any(settings.absorbing for plan in plans for settings in plan):
            notes.append(
                "this model magnifies rounding errors, as chaos does, so the bounds are about runs "
                "in which the states that have noise of their own are rounded at each step"
            )
        if model.inputs and not prove_inputs(model):
            notes.append(
                "the controller may leave its input set; "
                "the bounds are for the controller as written, with no saturation"
            )
        if model.variables.disturbances:
            notes.append(
                "the lower bound lets the disturbances know the noise in advance, and the upper "
                "bound keeps them constant, so a gap remains"
            )
        return tuple(notes)

    def to_dict(self) -> dict[str, Any]:
        def reference(own: Reference) -> dict[str, Any]:
            start, plan = list(map(str, own.start)), list(map(asdict, own.plan))
            return {"start": start, "enclosures": plan, "first": own.first, "runs": own.runs}

        def entry(count: Count | None) -> dict[str, Any] | None:
            return count and {
                "runs": count.runs,
                "successes": count.successes,
                "enclosures": list(map(asdict, count.plan)),
                "splits": count.splits,
                "retired": count.retired,
                "reference": count.reference and reference(count.reference),
                "witness": count.witness and list(map(str, count.witness)),
            }

        return {
            "format": self.format,
            "version": VERSION,
            "written_by": __version__,
            "lower_bound": self.lower_bound,
            "upper_bound": self.upper_bound,
            "confidence": self.confidence,
            "seed": self.seed,
            "problem": self.problem.to_dict(),
            "samples": self.samples and {key: own.tolist() for key, own in self.samples.items()},
            "lower": entry(self.lower),
            "upper": entry(self.upper),
        }

    def save(self, path: PathLike) -> None:
        """Write it as JSON, for `check`."""
        write_atomically(path, json.dumps(self.to_dict()) + "\n")


class Streams:
    """The draws that a record's seed stands for."""

    def __init__(
        self, record: Record, poll: Callable[[], None], cluster: Cluster | None = None
    ) -> None:
        self.record, self.poll, self.cluster = record, poll, cluster
        keys = np.random.SeedSequence(record.seed).generate_state(4, np.uint64).tolist()
        self._lower_key, self._upper_key, self.trial_key, shuffling = keys
        self.subjects = subjects(record.problem, record.samples, shuffling)
        self.confidence = Confidence(record.confidence, self.subjects.groups)

    def cover(self, subject: Subject, plan: Plan) -> Cover:
        initial, runner = subject.initial, self._runner(subject, plan, self._lower_key)
        if not initial.varies:
            return Cover(runner, initial.corners, most_open=_KEPT_FOR_ERRORS)
        return Cover(runner, initial.corners, initial.may_meet)

    def witness(self, point: Point, plan: Plan) -> Cover:
        subject = self.subjects.upper
        runner = self._runner(subject, plan, self._upper_key)
        return Cover(runner, [subject.initial.corners_of(point)], most_open=_KEPT_FOR_ERRORS)

    def _runner(self, subject: Subject, plan: Plan, key: int) -> Runner:
        return Runner(Sampler(subject, plan, key, poll=self.poll), self.cluster)
