"""From the user's options to one method that applies."""

from reachavoid.methods.options import Options
from reachavoid.methods.protocol import Method
from reachavoid.methods.registry import METHODS, named, settled
from reachavoid.problems.problem import Problem
from reachavoid.support.clock import Run
from reachavoid.support.errors import InputError


def choose(problem: Problem, options: Options, run: Run) -> Options:
    """Settled options for the method that is named, or else for the first automatic one that
    applies and can use every chosen option."""
    asked, automatic = named(options.method), [method for method in METHODS if method.automatic]
    if asked is not None:
        candidates = [asked]
    else:
        candidates = [method for method in automatic if not method.unusable(options)]
        # Settling the nearest one names the option that is at fault.
        candidates = candidates or [min(automatic, key=lambda m: len(m.unusable(options)))]
    obstacles: dict[str, str] = {}
    for method in candidates:
        chosen = settled(options, method, problem.horizon)
        if obstacle := method.assess(problem, chosen, run).obstacle:
            obstacles[method.name] = obstacle
            continue
        if obstacles:
            run.note(f"using {method.name}, since {_listed(obstacles)}")
        return chosen
    others = [method for method in automatic if method not in candidates]
    if asked is None and others:
        flag = options.flag(others[0].unusable(options)[0])
        (name, obstacle), *_ = obstacles.items()
        message = f"{flag} needs the {name} method, which does not apply: {obstacle}"
    else:
        message = _listed(obstacles)
    raise InputError(message + _alternative(problem, others, run))


def _listed(obstacles: dict[str, str]) -> str:
    return "; ".join(f"the {name} method does not apply: {why}" for name, why in obstacles.items())


def _alternative(problem: Problem, methods: list[Method], run: Run) -> str:
    for method in methods:
        if not method.assess(problem, Options(method=method.name), run).obstacle:
            return f"; use --method {method.name}"
    return ""
