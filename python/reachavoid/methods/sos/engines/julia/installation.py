"""Install the Julia engine, and report on it."""

from dataclasses import dataclass, field, replace

from reachavoid.methods.options import SOLVERS
from reachavoid.methods.sos.engines.julia import launch, worker
from reachavoid.support.clock import Run
from reachavoid.support.display import aligned
from reachavoid.support.errors import EngineError

# JuMP brings it along on every Julia that makes use of it.
INDIRECT = {"PrecompileTools"}


@dataclass(frozen=True)
class Status:
    """`obstacle` says why the engine cannot run, and what to do. `versions` include Julia's.

    After a setup, `trial` has the checked bound that each solver gave on a small problem.
    """

    source: str
    executable: str | None
    versions: dict[str, str]
    obstacle: str | None
    trial: dict[str, float] = field(default_factory=dict)

    def to_dict(self) -> dict[str, object]:
        return {"ready": self.obstacle is None, **vars(self)}

    def __str__(self) -> str:
        rows = [("status", "ready" if self.obstacle is None else f"not ready: {self.obstacle}")]
        rows += [("started by", self.source), ("executable", self.executable or "none")]
        rows += [(name, "solved a small problem, and the checker agrees") for name in self.trial]
        return aligned([*rows, *self.versions.items(), ("module", str(launch.bundle() / "julia"))])


def status() -> Status:
    """Look, without loading a package or downloading anything."""
    source, julia = launch.JULIA_VARIABLE, None
    try:
        if own := launch.own_julia():
            julia = [own]
        else:
            source = "juliacall"
            julia = launch.located_julia()
        if julia is None:
            return Status(source, None, {}, f"Julia is not installed; {launch.advice()}")
        wanted = launch.packages()
        arguments = [f"{name}={uuid}" for name, uuid in wanted.items()]
        lines = launch.output_of([*launch.script_command(julia, "versions.jl"), *arguments])
    except EngineError as error:
        return Status(source, julia[0] if julia else None, {}, str(error))
    names = ["Julia", *wanted]
    versions = {words[0]: words[-1] for words in map(str.split, lines) if words[0] in names}
    missing = [name for name in names if name not in versions and name not in INDIRECT]
    obstacle = f"missing {', '.join(missing)}; {launch.advice()}" if missing else None
    return Status(source, julia[0], versions, obstacle)


def setup(run: Run) -> Status:
    """Start the worker, which installs what juliapkg manages, and then try each solver."""
    from reachavoid.methods.sos.engines.julia.trial import try_solver

    try:
        with worker.shared.use(run):
            found = status()
        if found.obstacle is not None:
            raise EngineError(found.obstacle)
    except EngineError as error:
        instead = "remove that cause (downloads need a network connection)"
        raise EngineError(str(error).replace(launch.SET_UP, instead)) from error
    return replace(found, trial={solver: try_solver(solver, run) for solver in SOLVERS["julia"]})
