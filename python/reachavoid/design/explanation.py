"""What `explain` returns, as an object, as JSON, as text and as a figure."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from reachavoid.problems.problem import Problem
from reachavoid.proofs.model.noise import Discrete
from reachavoid.simulation.signals import Signals
from reachavoid.support.display import aligned
from reachavoid.support.errors import InputError
from reachavoid.support.notebook import html_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN_CAUSES, _SHOWN_STATES = 6, 12


class Cause(NamedTuple):
    """Nine in ten of its runs end from `first_step` to `last_step`."""

    cause: str
    share: float
    first_step: int
    last_step: int


class Driver(NamedTuple):
    """A noise in the likeliest failure. It is "high", "low" or "swinging" at those steps."""

    noise: str
    share: float
    direction: str
    first_step: int
    last_step: int


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """An estimate of the risk from `initial_state`, and its causes. Nothing in it is proved.

    `risk` is 0 if no run was found to fail, and None if time ran out first. `distance` is the
    length of the likeliest failure's noise, in standard deviations.
    """

    problem: Problem
    risk: float | None
    risk_relative_error: float | None
    initial_state: dict[str, float]
    searched: bool  # whether that is the worst of several
    adversary: str | None
    causes: tuple[Cause, ...]
    drivers: tuple[Driver, ...]
    failure: Signals | None
    distance: float | None
    runs: int
    status: str
    seconds: float
    notes: tuple[str, ...]

    @property
    def likeliest_failure(self) -> dict[str, dict[str, list[float]]] | None:
        """`states`, `inputs` and `noise`, each with a list by name. States have one step more."""
        if (failure := self.failure) is None:
            return None
        system = self.problem.system
        uncertain = (*system.constants.random, *system.disturbances, *system.constants.ranges)
        kinds = {
            "states": (*system.states, *system.memory),
            "inputs": system.inputs,
            "noise": (*system.noises, *uncertain),
        }
        steps = failure.states.shape[1]
        return {
            kind: {
                name: np.nan_to_num(failure[name][0, : steps - (kind != "states")]).tolist()
                for name in names
                if name in failure.names
            }
            for kind, names in kinds.items()
        }

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return {
            "risk": self.risk,
            "risk_relative_error": self.risk_relative_error,
            "certified": False,
            "initial_state": self.initial_state,
            "adversary": self.adversary,
            "causes": [own._asdict() for own in self.causes],
            "drivers": [own._asdict() for own in self.drivers],
            "likeliest_failure": self.likeliest_failure,
            "distance": self.distance,
            "runs": self.runs,
            "status": self.status,
            "seconds": self.seconds,
            "notes": list(self.notes),
        }

    def plot(
        self, axes: "Iterable[Axes] | None" = None, *, signals: str | Sequence[str] | None = None
    ) -> "list[Axes]":
        """The likeliest failure against time, over ordinary runs from the same state."""
        from reachavoid.plotting.failure import draw_failure

        if self.failure is None:
            raise InputError("no failing run was found, so there is none to draw")
        noises = [own.noise for own in self.drivers]
        return draw_failure(axes, self.failure, signals, noises, f"risk {self._risk_text()}")

    def summary(self) -> str:
        """As the command prints it: all but the notes."""
        return aligned(self.rows())

    def __repr__(self) -> str:
        return aligned(self.rows() + [("note", note) for note in self.notes])

    def _repr_html_(self) -> str:
        return html_table("Estimates", self.rows() + [("note", note) for note in self.notes])

    def rows(self) -> list[tuple[str, str]]:
        values = [f"{name} = {x:.6g}" for name, x in self.initial_state.items()]
        state = ", ".join(values[:_SHOWN_STATES] + ["..."] * (len(values) > _SHOWN_STATES))
        rows = [("risk", self._risk_text()), ("task", self.problem.event())]
        rows += [("from", state + ", the worst initial state found" * self.searched)] * bool(state)
        rows += [("against", self.adversary)] if self.adversary else []
        lines = [
            f"{_percent(own.share)}  {own.cause}, {_steps(own.first_step, own.last_step)}"
            for own in self.causes[:_SHOWN_CAUSES]
        ]
        if rest := self.causes[_SHOWN_CAUSES:]:
            lines.append(f"{_percent(sum(own.share for own in rest))}  {len(rest)} more")
        rows += [("causes", "\n".join(lines))] if lines else []
        if self.failure is not None:
            end = f"fails at step {self.failure.states.shape[1] - 1}"
            rows.append(("likeliest", end + self._noise_text()))
        if lines := [f"{_percent(own.share)}  {self._acts(own)}" for own in self.drivers]:
            rows.append(("driven by", "\n".join(lines)))
        return [*rows, ("status", f"{self.status}, {self.runs:,} runs in {self.seconds:.2f} s")]

    def _noise_text(self) -> str:
        if not self.distance:
            return ", even with all noise at its median"
        discrete = any(isinstance(law, Discrete) for law in self.problem.model.laws)
        return "" if discrete else f", with noise of {self.distance:.1f} standard deviations in all"

    def _acts(self, own: Driver) -> str:
        once = own.noise in self.problem.system.constants.random
        when = "for the whole run" if once else _steps(own.first_step, own.last_step)
        return f"{own.noise}, {own.direction} {when}"

    def _risk_text(self) -> str:
        if self.risk is None:
            return "not estimated in time"
        if not self.risk:
            return "no failing run was found (that is not a bound)"
        error = f"{100 * round(self.risk_relative_error or 0, 5):.2g}%"
        return f"about {self.risk:.3g}, with a standard error of {error} (an estimate, not a bound)"


def _percent(share: float) -> str:
    return " <1%" if share < 0.005 else f"{share:4.0%}"


def _steps(first: int, last: int) -> str:
    return f"at step {first}" if first == last else f"at steps {first} to {last}"
