"""What a method is. docs/architecture.md says how to add one.

The command's help imports every method's declaration. So a declaration imports numerical code only
inside its functions, and only what that function needs.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Generator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

from reachavoid.methods.answer import Answer
from reachavoid.methods.options import Options
from reachavoid.support.clock import Run

if TYPE_CHECKING:
    from reachavoid.methods.certificate import Certificate
    from reachavoid.problems.problem import Problem
    from reachavoid.proofs.claim import StatedClaim

ANY = None  # in `Method.options`: every value of the option
Answers: TypeAlias = Generator[Answer | float, None, str | None]


@dataclass(frozen=True)
class Prospect:
    """What is known before a method runs."""

    obstacle: str | None = None  # why it does not apply or would not fit, such as "x has no noise"
    seconds: float = 0.0  # roughly, to a good answer on a nominal core
    width: float = 1e-3  # of that answer, if all goes well
    last_choice: bool = False  # where only one method may run, any other that applies goes first

    def hope(self, seconds: float) -> float:
        """The width that it may reach in this time."""
        return min(1.0, self.width * max(1.0, self.seconds / max(seconds, 1e-3)))


@dataclass(frozen=True)
class Ending:
    """How a search ended. `reason` is the search's, or else what `answers` returned."""

    best: Answer
    last: Answer
    reason: str | None


class Method(ABC):
    name: ClassVar[str]
    # The options that it uses, with the values that it takes. Any other is refused.
    options: ClassVar[Mapping[str, Collection[object] | None]]
    automatic: ClassVar[bool] = False  # whether `auto` may choose it
    stands_in_for: ClassVar[str | None] = None  # `auto` skips it where that method applies
    certifies: ClassVar[bool] = True  # whether its answers have certificates
    gives_candidate: ClassVar[bool] = False  # whether they have candidates instead
    gives_map: ClassVar[bool] = False  # whether those are of the class `MapCertificate`

    def takes(self, name: str, value: object) -> bool:
        values = self.options.get(name, ())
        return values is None or value in values

    def unusable(self, options: Options) -> list[str]:
        """The names of the chosen options that it has no use for."""
        return [name for name, value in options.chosen().items() if not self.takes(name, value)]

    def settle(self, options: Options, horizon: float) -> Options:
        """Fill in its defaults, and refuse options that do not go together."""
        return options

    @abstractmethod
    def assess(self, problem: Problem, options: Options, run: Run) -> Prospect:
        """Whether it applies, and what it would cost. Quick, and it compiles nothing."""

    @abstractmethod
    def answers(self, problem: Problem, options: Options, run: Run) -> Answers:
        """Ever better answers, the first one soon. It may return why it has no more.

        It counts its work with `run.count`, and never plans by the clock. Before a costly answer
        it yields a float, the least work that this will take, and is resumed only once that fits
        in `run.work_left`. The search stops asking once an answer is good enough. OutOfTime,
        KeyboardInterrupt and errors may pass through: the search keeps the best answer.
        """

    def reprove(self, problem: Problem, proof: dict[str, Any], claim: StatedClaim) -> Certificate:
        """Read the `proof` of a file, refuse one that is too costly, and run the checker on it.

        `claim` only tells when the checker has done enough. The caller compares the two.
        """
        raise NotImplementedError

    @abstractmethod
    def advice(self, answer: Answer, options: Options) -> str:
        """What would tighten the answer, to follow the word "try"."""

    def remarks(self, ending: Ending) -> list[str]:
        """Notes on the search as a whole."""
        best = ending.best
        endless = best.certificate is not None and math.isinf(best.certificate.problem.horizon)
        if endless and best.status == "inaccurate" and best.width > 0.1:
            return ["runs may last too long to resolve, so try a finite --horizon"]
        return []
