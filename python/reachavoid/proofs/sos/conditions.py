"""The conditions of every sound polynomial certificate, written once.

With T the target, U failure, C the rest, and E_W the expectation over the cut noise only:

    target          R_i <= 1 on T
    failure         R_i <= 0 on U
    terminal        R_0 <= V_0 on C, where V_0 is 1 for safety and 0 for reach-avoid
    step            R_i <= E_W[R_(i-1)] on C
    start           gamma <= E_W[R_(H-1)] on the initial states in C
    start-failure   gamma <= 0 on the initial states in U

A time-invariant certificate is the case R_i = R - (H - 1 - i) delta for reach-avoid, and
R_i = R - i beta for safety. For an infinite horizon, R + delta <= E_W[R] with delta > 0 makes the
run leave C, and takes the place of the terminal condition. The supermartingale of Zikelic et al.
is that certificate with R <= 1 on the whole envelope, and gamma <= R at the start.

The `floor` and `limit` conditions only keep the program bounded. The checker has no use for them.
"""

from collections.abc import Iterable, Iterator, Mapping

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.sos.layout import SUPERMARTINGALE, TIME_VARYING, Layout
from reachavoid.proofs.sos.patches import Patch
from reachavoid.proofs.sos.program import Condition, Program, Term

FLOOR = 100
# For an infinite horizon delta is rewarded up to the drift: imposing that could be infeasible.
# The reward must exceed what delta costs, which is the expected length of a run.
DRIFT_REWARD = 1e4


def sound_program(layout: Layout, degree: int) -> Program:
    last = len(layout.stages) - 1
    objective = {"gamma": 1.0}
    limits: list[tuple[float, dict[str, float]]] = [(1, {"gamma": -1})]
    step_scalars: dict[str, float] = {}
    terminal_scalars: dict[str, float] = {}
    if layout.steps is None:
        objective["delta"] = DRIFT_REWARD
        step_scalars = {"delta": -1}
        limits.append((layout.drift * DRIFT_REWARD, {"delta": -DRIFT_REWARD}))
    elif layout.form != TIME_VARYING and layout.steps > 1:
        if layout.model.spec.final_value:
            objective["beta"] = 1.0 - layout.steps
            step_scalars = {"beta": 1}
            limits.append((0, {"beta": 1}))
        else:
            objective["delta"] = 0.0
            step_scalars, terminal_scalars = {"delta": -1}, {"delta": layout.steps - 1}
            limits += [(0, {"delta": 1}), (1, {"delta": -1})]
    point = Patch(Box.of((low, low) for low in layout.tube[0].low))
    conditions = [
        *_stage_conditions(layout, step_scalars, terminal_scalars),
        *_start_conditions(layout),
        *(
            Condition("limit", last, index, point, (), constant, scalars)
            for index, (constant, scalars) in enumerate(limits)
        ),
    ]
    return Program(layout, degree, tuple(conditions), dict.fromkeys(objective, last), objective)


def _stage_conditions(
    layout: Layout, step_scalars: Mapping[str, float], terminal_scalars: Mapping[str, float]
) -> Iterator[Condition]:
    final = layout.model.spec.final_value
    for i, stage in enumerate(layout.stages):
        minus, whole = Term(-1, i), [Patch(stage.envelope)]
        target = whole if layout.form == SUPERMARTINGALE else stage.target
        yield from on_each("target", i, target, (minus,), 1)
        yield from on_each("failure", i, stage.failure, (minus,))
        yield from on_each("floor", i, whole, (Term(1, i),), FLOOR)
        if i == 0 and (layout.steps is not None or final):
            yield from on_each("terminal", i, stage.running, (minus,), final, terminal_scalars)
        for number, successor in enumerate(_successors(layout, i)):
            first = number * len(stage.running)
            yield from on_each("step", i, stage.running, (minus, successor), 0, step_scalars, first)


def _successors(layout: Layout, stage: int) -> list[Term]:
    """The expectations that must be at least this stage's polynomial."""
    if layout.steps is None:
        return [Term(1, 0, 0)]
    if layout.form == TIME_VARYING:
        return [Term(1, stage - 1, layout.steps - stage)] if stage else []
    policies = {layout.model.policy_index(step) for step in range(1, layout.steps)}
    return [Term(1, 0, step) for step in sorted(policies)]


def _start_conditions(layout: Layout) -> Iterator[Condition]:
    last, gamma = len(layout.stages) - 1, {"gamma": -1.0}
    first_step = None if layout.form == SUPERMARTINGALE else 0
    yield from on_each("start", last, layout.start, (Term(1, last, first_step),), 0, gamma)
    yield from on_each("start-failure", last, layout.start_failure, (), 0, gamma)


def on_each(
    role: str,
    stage: int,
    patches: Iterable[Patch],
    terms: tuple[Term, ...],
    constant: float = 0,
    scalars: Mapping[str, float] | None = None,
    first_index: int = 0,
) -> Iterator[Condition]:
    for index, patch in enumerate(patches, first_index):
        yield Condition(role, stage, index, patch, terms, constant, scalars or {})
