"""Many runs of the closed loop at once, in floating point."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from reachavoid.problems.admissibility import prove_inputs, require_admissible
from reachavoid.problems.domain import inputs_at, next_states, require_defined_sets
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import union_mask
from reachavoid.proofs.model.lowered import Model

FAILED, UNDECIDED, SUCCEEDED = -1, 0, 1

Outcomes: TypeAlias = NDArray[np.int8]
Watcher: TypeAlias = Callable[[NDArray[np.intp], Array], None]
Adversary: TypeAlias = Callable[[int, Array, Array], Array]
"""From the step, the states and the disturbances that each run started with, to this step's."""


@np.errstate(over="ignore", invalid="ignore")
def roll(
    model: Model,
    starts: Array,
    rng: np.random.Generator,
    least: int,
    most: int,
    adversary: Adversary | None = None,
    period: int | None = None,
    watch: Watcher | None = None,
) -> tuple[Outcomes, NDArray[np.intp]]:
    """Follow one run from each row (x, d), and give how it ended and after how many steps.

    With no adversary, d stays as it is. Runs that are `period` apart share their noise. Stop after
    `most` steps, or after `least` once the later half of the steps has decided no run.
    """
    states, held = np.hsplit(starts, [model.dimension])
    outcomes, lengths = np.full(len(states), UNDECIDED, np.int8), np.zeros(len(states), np.intp)
    alive, last_decision = np.arange(len(states)), 0
    admissible = prove_inputs(model)
    for step in range(most + 1):
        if watch:
            watch(alive, states)
        sets = model.stage(step)
        reached = union_mask(sets.target, states)
        going = ~reached & union_mask(sets.safe, states) & ~union_mask(sets.avoid, states)
        finite = np.isfinite(states).all(axis=1)
        if not (going := going & finite).all():
            # A run that has overflowed stays undecided, unless it is plainly outside the safe set.
            outside = ~np.isnan(states).any(axis=1) & all(cell.box for cell in sets.safe)
            outcomes[alive[~going & (finite | outside)]] = FAILED
            outcomes[alive[reached & finite]] = SUCCEEDED
            lengths[alive[~going]] = last_decision = step
            alive, states, held = alive[going], states.T[:, going].T, held[going]
        require_defined_sets(model, step, states)
        if not alive.size or step == most or step >= max(least, 2 * last_decision):
            break
        noise = [
            law.sample(rng, period)[alive % period] if period else law.sample(rng, alive.size)
            for law in model.laws
        ]
        inputs = inputs_at(model, step, states)
        if not admissible:  # What is not proved is tested wherever runs go.
            require_admissible(model, step, states, inputs)
        pushes = held if adversary is None else adversary(step, states, held)
        states = next_states(model, step, np.array([*states.T, *noise, *pushes.T, *inputs.T]).T)
    lengths[alive] = step
    if model.horizon is not None:
        outcomes[alive] = SUCCEEDED if model.spec.final_value else FAILED
    return outcomes, lengths
