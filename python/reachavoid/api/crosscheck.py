"""`crosscheck`: one SOS program on both engines, beside simulation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from reachavoid.api.result import Result
from reachavoid.api.verify import start
from reachavoid.methods import registry
from reachavoid.methods.options import SOLVERS, Options
from reachavoid.methods.search.choice import choose
from reachavoid.methods.search.loop import solve
from reachavoid.methods.sos import EngineMethod
from reachavoid.methods.sos.published.method import modest_degree
from reachavoid.problems.loading import ProblemLike, as_problem
from reachavoid.simulation.estimate import Simulation, simulate
from reachavoid.support.clock import Run
from reachavoid.support.display import aligned, decimal_down, decimal_up
from reachavoid.support.errors import InputError
from reachavoid.support.progress import shows_progress

OBJECTIVE_TOLERANCE = 0.01
BOUND_TOLERANCE = 0.02
# A true bound is then called wrong in at most one cross-check in two million.
CONFIDENCE = 1 - 1e-6
_UNFINISHED = ("time-limit", "interrupted")


@dataclass(frozen=True, repr=False)
class Crosscheck:
    """`verdict` is "agree", "disagree" or "inconclusive", and `reasons` says why."""

    julia: Result
    embedded: Result
    simulation: Simulation
    notes: tuple[str, ...] = ()

    @property
    def verdict(self) -> str:
        return self._judgement()[0]

    @property
    def reasons(self) -> list[str]:
        return self._judgement()[1]

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return {
            "verdict": self.verdict,
            "reasons": self.reasons,
            "julia": self.julia.to_dict(),
            "embedded": self.embedded.to_dict(),
            "simulation": self.simulation.to_dict(),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        first, simulation = self.embedded, self.simulation
        low, high = simulation.interval
        estimate = f"{simulation.probability:.4f}, in [{decimal_down(low)}, {decimal_up(high)}]"
        return aligned(
            [
                ("program", f"{first.method}, {first.kind}, degree {first.degree}"),
                *((f"{r.engine} ({r.solver})", _line(r)) for r in (self.julia, self.embedded)),
                ("simulation", f"{estimate}, from {simulation.runs:,} runs"),
                ("verdict", f"{self.verdict}: " + "\n".join(self.reasons)),
            ]
        )

    def _judgement(self) -> tuple[str, list[str]]:
        results, high = (self.julia, self.embedded), self.simulation.interval[1]
        conflicts = [
            f"the {r.engine} engine's bound is above the simulated probability; please report this"
            for r in results
            if r.lower_bound is not None and r.lower_bound > high
        ]
        unfinished = [
            f"the {r.engine} engine did not finish" for r in results if r.status in _UNFINISHED
        ]
        if not unfinished:
            conflicts += self._differences()
        if conflicts:
            return "disagree", conflicts
        if unfinished:
            return "inconclusive", unfinished
        if self.embedded.objective is None or self.julia.objective is None:
            if self.embedded.certified:
                return "agree", ["the bounds agree, though there are no optima to compare"]
            return "agree", [f"both engines find the program {self.embedded.status}"]
        reason = f"the optima are within {OBJECTIVE_TOLERANCE}"
        if self.embedded.certified:
            reason += f", the bounds within {BOUND_TOLERANCE}, and neither is above simulation"
        return "agree", [reason]

    def _differences(self) -> list[str]:
        a, b, found = self.julia, self.embedded, []
        if a.status != b.status and {a.status, b.status} & {"unbounded", "infeasible"}:
            found.append(f"the status is {a.status} on julia and {b.status} on embedded")
        for name, x, y, tolerance in (
            ("optima", a.objective, b.objective, OBJECTIVE_TOLERANCE),
            ("checked bounds", a.lower_bound, b.lower_bound, BOUND_TOLERANCE),
        ):
            if x is not None and y is not None and abs(x - y) > tolerance:
                found.append(f"the {name} differ by {abs(x - y):.4f}, more than {tolerance}")
        if found and "inaccurate" in (a.status, b.status):
            found.append("a solver lost accuracy; try a lower --degree or another --solver")
        return found


@shows_progress
def crosscheck(
    problem: ProblemLike,
    *,
    method: str = "sos",
    certificate: str | None = None,
    degree: int | None = None,
    horizon: float | str | None = None,
    parameters: Mapping[str, Any] | None = None,
    steps: int | None = None,
    jumps: bool | None = None,
    solver: str | None = None,
    frame: float | None = None,
    nonnegative: str | None = None,
    time_limit: float | None = None,
    runs: int = 100_000,
    seed: int = 0,
    progress: Callable[[str], None] | bool | None = None,
) -> Crosscheck:
    """Solve the same program on the Julia and the embedded engine, and simulate the system.

    `solver` goes to the engine that has it, and `time_limit` applies to each engine. `runs` and
    `seed` are those of `simulate`, and the other arguments those of `verify`.

    Raises:
        EngineError: The Julia engine is unavailable, or an engine has failed.
    """
    common = start(time_limit, progress)
    options = Options(
        method="sos" if method == "auto" else method,
        certificate=certificate,
        degree=degree,
        steps=steps,
        jumps=jumps,
        solver=solver,
        frame=frame,
        nonnegative=nonnegative,
    )
    if not isinstance(registry.named(options.method), EngineMethod):
        raise InputError(f"the {method} method uses no engine; cross-check it with `simulate`")
    problem = as_problem(problem, horizon, parameters)
    problem.require_controller()
    options = replace(options, degree=modest_degree(problem.model, options, common))
    settled = [
        replace(options, engine=engine, solver=solver if solver in SOLVERS[engine] else None)
        for engine in ("julia", "embedded")
    ]
    settled = [choose(problem, each, common) for each in settled]
    simulation = simulate(problem, runs=runs, seed=seed, confidence=CONFIDENCE)
    results = []
    for each in settled:
        run = Run(common.time_limit, common.progress)
        results.append(Result.of(problem, solve(problem, each, run), each, run))
    notes = dict.fromkeys([*common.notes, *(note for r in results for note in r.notes)])
    return Crosscheck(results[0], results[1], simulation, tuple(notes))


def _line(result: Result) -> str:
    objective = "none" if result.objective is None else f"{result.objective:.4f}"
    bound = "none" if result.lower_bound is None else decimal_down(result.lower_bound)
    seconds = result.seconds["total"]
    return f"objective {objective}, checked bound {bound}, {result.status} in {seconds:.1f} s"
