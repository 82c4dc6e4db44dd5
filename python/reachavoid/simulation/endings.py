"""What ends the runs that do not succeed, in the user's own sets and steps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from reachavoid.problems.problem import Problem
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import union_mask
from reachavoid.simulation.draws import Numbers
from reachavoid.simulation.faces import Piece, written_sets
from reachavoid.simulation.runs import FAILED, SUCCEEDED, Runs

_LONGEST_QUOTE = 80


class Ending(NamedTuple):
    cause: str
    late: bool
    """Whether time ran out, with nothing broken."""
    runs: Numbers
    steps: Numbers


def endings(problem: Problem, runs: Runs) -> list[Ending]:
    """The commonest first. A run that is still undecided counts as late."""
    steps, sets = (runs.lengths - problem.model.prelude).clip(0), written_sets(problem)
    found: dict[tuple[str, bool], list[int]] = {}
    unsuccessful = np.flatnonzero(runs.outcomes != SUCCEEDED)
    for step in np.unique(steps[unsuccessful]).tolist():
        own = unsuccessful[steps[unsuccessful] == step]
        decided = runs.outcomes[own] == FAILED
        for run, key in zip(own.tolist(), _causes(problem, sets, step, runs.states[own], decided)):
            found.setdefault(key, []).append(run)
    groups = sorted(found.items(), key=lambda item: -len(item[1]))
    return [Ending(*key, np.array(own), steps[own]) for key, own in groups]


def _causes(
    problem: Problem, sets: dict[str, list[Piece]], step: int, states: Array, decided: np.ndarray
) -> Iterator[tuple[str, bool]]:
    stated, stages = problem.lowered.stated.sets(step), problem.lowered.stages
    safe, avoiding = union_mask(stated.safe, states), union_mask(stated.avoid, states)
    nearest = {name: _nearest(sets[name], step, states) for name in ("safe", "target", "avoid")}
    for run, state in enumerate(states):
        left = stages[round(state[-1]) if stages[1:] else 0] if stages else None
        doing = f", with {_quoted(left)} left to do" if left else ""
        if avoiding[run]:
            yield f"enters the set to avoid at {_quoted(nearest['avoid'][run][0])}{doing}", False
        elif not safe[run]:
            yield f"leaves the safe set as {_quoted(nearest['safe'][run][1])}{doing}", False
        elif not decided[run]:
            yield f"is still undecided{doing}", True
        elif step < problem.horizon:
            yield f"breaks the mission{doing}", False
        elif problem.spec == "terminal":
            face = nearest["target"][run][1].replace(" rises ", " is ").replace(" falls ", " is ")
            yield f"runs out of time, and misses the target as {_quoted(face)}", True
        else:
            yield f"runs out of time{doing or ' before it reaches the target'}", True


def _nearest(pieces: list[Piece], step: int, states: Array) -> list[tuple[str, str]]:
    """For each state, the piece that it is deepest in or nearest to, and its worst face."""
    best, found = np.full(len(states), -np.inf), [("", "it overflows")] * len(states)
    places, time = dict(enumerate(states.T)), np.full(len(states), float(step))
    for piece in (piece for piece in pieces if piece.faces):
        depths = [f.side * (f.values(places, time) - f.end) / (f.width or 1) for f in piece.faces]
        worst, least = np.argmin(depths, axis=0), np.min(depths, axis=0)
        for run in np.flatnonzero(least > best):
            best[run], found[run] = least[run], (piece.text, piece.faces[worst[run]].crossing)
    return found


def _quoted(text: str) -> str:
    return text if len(text) <= _LONGEST_QUOTE else f"{text[: _LONGEST_QUOTE - 3]}..."
