"""What `margin` returns, as an object, as JSON, as text and as a figure."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

from reachavoid.api.result import Result
from reachavoid.problems.problem import Problem
from reachavoid.support.display import aligned, decimal_down, decimal_up, digits_for, state_text
from reachavoid.support.notebook import html_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Trial(NamedTuple):
    """With no result, `fault` says why the problem cannot be verified at this value."""

    value: float
    result: Result | None
    fault: str = ""

    @property
    def verdict(self) -> str:
        return "refused" if self.result is None else self.result.verdict or "unknown"

    @property
    def holds(self) -> bool:
        return self.verdict in ("proved", "accepted")

    @property
    def fails(self) -> bool:
        return self.verdict in ("refuted", "rejected")

    def to_dict(self) -> dict[str, Any]:
        own = self.result.to_dict() if self.result else {}
        kept = {
            key: own.get(key) for key in ("lower_bound", "upper_bound", "statistical", "method")
        }
        return {"value": self.value, "verdict": self.verdict, **kept}


@dataclass(frozen=True, eq=False, repr=False)
class Margin:
    """The verdicts at some values of a parameter. Nothing is claimed about any other value.

    `holds_at` and `fails_at` are the values on either side of the limit that is nearest to the
    problem's own value. If they are `statistical`, they are not proved.
    """

    problem: Problem
    parameter: str
    nominal: float
    threshold: float
    trials: tuple[Trial, ...]
    statistical: bool
    status: str
    seconds: float

    @cached_property
    def limits(self) -> list[tuple[float, float | None]]:
        """Each last value that holds, with the first beyond it that fails. The nearest is first."""
        found = []
        for way in (self.trials, self.trials[::-1]):
            for place, (own, following) in enumerate(pairwise(way)):
                if own.holds and not following.holds:
                    beyond = next((x for x in way[place + 1 :] if x.holds or x.fails), None)
                    if beyond is None or beyond.fails:
                        found.append((own.value, beyond and beyond.value))
        return sorted(found, key=lambda pair: (pair[1] is None, abs(pair[0] - self.nominal)))

    @property
    def holds_at(self) -> float | None:
        """If none fails, it is the value farthest from the problem's own."""
        holding = [own.value for own in self.trials[::-1] if own.holds]
        if self.limits and (self.limits[0][1] is not None or not self.trials[-1].holds):
            return self.limits[0][0]
        return max(holding, key=lambda value: abs(value - self.nominal), default=None)

    @property
    def fails_at(self) -> float | None:
        """If none holds, it is the value nearest to the problem's own."""
        if self.limits:
            return self.limits[0][1]
        failing = [own.value for own in self.trials if own.fails]
        return min(failing, key=lambda value: abs(value - self.nominal), default=None)

    @property
    def gap(self) -> float:
        """Between the two, as a share of their size."""
        a, b = self.holds_at, self.fails_at
        return math.inf if a is None or b is None else abs(a - b) / max(abs(a), abs(b))

    @property
    def notes(self) -> tuple[str, ...]:
        name = self.parameter
        found = [*self.problem.remarks, f"only the values of {name} that were tried are covered"]
        found += [f"at {self._at(own.value)}: {own.fault}" for own in self.trials if own.fault][:1]
        if self.statistical:
            found.append("each verdict holds with its confidence, and is not a proof")
        if self.status in ("inaccurate", "time-limit") or not self._decided:
            other = ", or --method statistical," * (not self.statistical)
            found.append(f"a longer --time-limit{other} may decide more values")
        return tuple(found)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return {
            "parameter": self.parameter,
            "nominal": self.nominal,
            "threshold": self.threshold,
            "holds_at": self.holds_at,
            "fails_at": self.fails_at,
            "certified": not self.statistical and self._decided,
            "limits": [{"holds_at": a, "fails_at": b} for a, b in self.limits],
            "trials": [own.to_dict() for own in self.trials],
            "status": self.status,
            "seconds": self.seconds,
            "notes": list(self.notes),
        }

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The bounds against the parameter, with the threshold."""
        from pandas import DataFrame

        from reachavoid.plotting.sweeps import plot_sweep

        column = f"parameters.{self.parameter}"
        rows = [
            {"problem": self.problem.name, column: value, "status": "" if own else "refused"}
            | {key: getattr(own, key, None) for key in ("lower_bound", "upper_bound")}
            | {"statistical_lower": own and own.statistical and own.statistical.lower_bound}
            for value, own, _ in self.trials
        ]
        return plot_sweep(DataFrame(rows), ax, against=column, threshold=self.threshold)

    def summary(self) -> str:
        """As the command prints it: all but the notes."""
        return aligned(self._rows())

    def __repr__(self) -> str:
        return aligned(self._rows() + [("note", note) for note in self.notes])

    def _repr_html_(self) -> str:
        return html_table("Margin", self._rows() + [("note", note) for note in self.notes])

    @property
    def _decided(self) -> bool:
        return any(own.holds or own.fails for own in self.trials)

    def _at(self, value: float) -> str:
        return state_text([self.parameter], [value], exact=True)

    def _rows(self) -> list[tuple[str, str]]:
        rows = [
            ("requirement", f"a probability of at least {self.threshold} of {self.problem.event()}")
        ]
        words = (
            ("accepted, not proved", "rejected, not proved")
            if self.statistical
            else ("proved", "refuted")
        )
        pairs = [(self.holds_at, self.fails_at), *self.limits[1:]]
        for pair in dict.fromkeys(pairs):
            for label, value, word in zip(("holds at", "fails at"), pair, words):
                rows.append(
                    (
                        label,
                        "no value that was tried"
                        if value is None
                        else f"{self._at(value)} ({word})",
                    )
                )
        lines = aligned((self._at(own.value), self._line(own)) for own in self.trials)
        rows += [("nominal", self._at(self.nominal)), ("tried", lines)]
        return [*rows, ("status", f"{self.status}, in {self.seconds:.2f} s")]

    def _line(self, trial: Trial) -> str:
        bounds: Any = trial.result and (
            trial.result.statistical if self.statistical else trial.result
        )
        if bounds is None or bounds.lower_bound is None:
            return trial.verdict
        lower, upper = bounds.lower_bound, 1.0 if bounds.upper_bound is None else bounds.upper_bound
        digits = digits_for(lower, upper, self.threshold)
        return f"{trial.verdict:<9}{decimal_down(lower, digits)} to {decimal_up(upper, digits)}"
