"""From the user's options to the methods that apply."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeAlias

from reachavoid.methods.options import Options
from reachavoid.methods.protocol import Method, Prospect
from reachavoid.methods.registry import METHODS, method_of, named, settled
from reachavoid.problems.problem import Problem
from reachavoid.support.clock import Run
from reachavoid.support.errors import InputError

Entry: TypeAlias = tuple[Options, Prospect]


def chooses_one(problem: Problem, options: Options, run: Run) -> bool:
    """Whether the options name a method, or are peculiar to one. Otherwise `auto` tries several."""
    if named(options.method) is not None:
        return True
    proving = _for_proofs(options)
    if any(method.unusable(replace(proving, tolerance=None)) for method in _automatic()):
        return True
    if options.tolerance is None or proving != options:
        return False
    # Programs rely on a tolerance to choose the piecewise method, wherever that applies.
    piecewise = method_of("piecewise")
    return not piecewise.assess(problem, settled(options, piecewise, problem.horizon), run).obstacle


def applicable(problem: Problem, options: Options, run: Run) -> Iterator[Entry]:
    """Settled options for each method that `auto` may try. Each is assessed only in its turn."""
    found = set()
    for method in _automatic():
        if method.stands_in_for not in found:
            tolerance = options.tolerance if "tolerance" in method.options else None
            own = replace(_for_proofs(options), tolerance=tolerance)
            own = settled(own, method, problem.horizon)
            if not (prospect := method.assess(problem, own, run)).obstacle:
                found.add(method.name)
                yield own, prospect


def sampler_for(problem: Problem, options: Options, run: Run, width: float) -> Entry | None:
    """Settled options for statistical bounds of this width, if that method applies."""
    method = method_of("statistical")
    own = Options(tolerance=width, confidence=options.confidence, seed=options.seed)
    own = settled(own, method, problem.horizon)
    prospect = method.assess(problem, own, run)
    return None if prospect.obstacle else (own, prospect)


def _automatic() -> list[Method]:
    return [method for method in METHODS if method.automatic]


def _for_proofs(options: Options) -> Options:
    return replace(options, confidence=None, seed=None)


def choose(problem: Problem, options: Options, run: Run) -> Options:
    """Settled options for the method that is named, or else for the first automatic one that
    applies and can use every chosen option."""
    asked, automatic = named(options.method), _automatic()
    if asked is not None:
        candidates = [asked]
    else:
        candidates = [method for method in automatic if not method.unusable(options)]
        # Settling the nearest one names the option that is at fault.
        candidates = candidates or [min(automatic, key=lambda m: len(m.unusable(options)))]
    obstacles: dict[str, str] = {}
    chosen = None
    for method in candidates:
        own = settled(options, method, problem.horizon)
        if (prospect := method.assess(problem, own, run)).obstacle:
            obstacles[method.name] = prospect.obstacle
        elif prospect.last_choice:
            chosen = chosen or own
        else:
            chosen = own
            break
    if chosen is not None:
        if obstacles:
            run.note(f"using {chosen.method}, since {_listed(obstacles)}")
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
