"""Choose, by a trial, how boxes are run: the cheapest way that leaves about as few draws open."""

import numpy as np

from reachavoid.methods.statistical.initial import InitialSet
from reachavoid.methods.statistical.runs import Runner, Starts
from reachavoid.proofs.arithmetic.graph import ordered
from reachavoid.simulation.runs import UNDECIDED

_MEMORIES, _MOST_SYMBOLS = (0, 4, 16, 64), 256
_BOXES, _DRAWS = 16, 16


def tune(runner: Runner, initial: InitialSet, key: int) -> None:
    if not (initial.axes or initial.free):
        return
    starts = _trial_boxes(initial, key)
    switches = any(node.op == "if" for node in ordered(runner.model.transition(0)))
    left_open: dict[tuple[bool, int], float] = {}
    for runner.forking in (False, True)[: 1 + switches]:
        shares = _by_memory(runner, starts, key)
        left_open |= {(runner.forking, memory): share for memory, share in shares.items()}
        if min(shares.values()) < 0.01:
            break
    enough = 1.2 * min(left_open.values()) + 0.005
    runner.forking, runner.memory = next(way for way, share in left_open.items() if share <= enough)


def _trial_boxes(initial: InitialSet, key: int) -> Starts:
    """From the whole of the largest cell down to a sixteenth of its width, at random places."""
    whole = max(initial.corners, key=lambda corners: np.sum(corners[1] - corners[0]))
    places = np.random.default_rng(key).uniform(whole[0], whole[1], (_BOXES, whole.shape[1]))
    boxes = [whole.copy() for _ in places]
    for box, place, share in zip(boxes, places, np.geomspace(1, 1 / 16, _BOXES)):
        box[:, initial.axes] = (place + share * (whole - place))[:, initial.axes]
    return initial.boxes(boxes)


def _by_memory(runner: Runner, starts: Starts, key: int) -> dict[int, float]:
    """The share of open draws for each memory that is worth trying."""
    model, shares = runner.model, {}
    draws = np.split(np.arange(_BOXES * _DRAWS, dtype=np.int32), _BOXES)
    for memory in _MEMORIES:
        if memory * model.dimension > _MOST_SYMBOLS or memory > 2 * (model.horizon or memory):
            break
        runner.memory = memory
        outcomes = np.concatenate(runner.outcomes(starts, draws, key))
        shares[memory] = float(np.mean(outcomes == UNDECIDED))
        if shares[memory] < (0.01 if memory < 16 else 0.3):  # The longest is a last resort.
            break
    return shares
