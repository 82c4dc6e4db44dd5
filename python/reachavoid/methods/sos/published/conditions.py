"""The paper's programs as printed, with only the sign of the initial set's multiplier corrected.

    nonnegative   R_i is a sum of squares, or R_i >= 0 on the sets
    target        R_i <= 1 + alpha_i on the target
    failure       R_i <= alpha_i on the unsafe set
    terminal      R_0 <= alpha_0 on C
    step          R_i <= E[R_(i-1)] - alpha_(i-1) + alpha_i + beta_i on C
    start         R_H >= gamma on the initial set

They maximise gamma - alpha_H - sum of beta_i, over scalars that are >= 0. For an infinite horizon
the last stage has no beta, and its alpha costs nothing, which leaves it the step condition alone.
The time-invariant program has one R, alpha and beta, and no terminal condition.

The optimum is no bound: past the unsafe set R grows freely, and the expectation takes credit there.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.geometry.cells import Cell
from reachavoid.proofs.sos.conditions import on_each
from reachavoid.proofs.sos.layout import TIME_VARYING, Layout, Stage
from reachavoid.proofs.sos.patches import Patch
from reachavoid.proofs.sos.program import Condition, Program, Term
from reachavoid.proofs.sos.tube import initial_patches


@dataclass(frozen=True, eq=False)
class PublishedLayout(Layout):
    """Every polynomial has the same `sets`, whose envelope only sets the scale.

    `steps` is the horizon. `count` is the number of polynomials.
    """

    sets: Stage
    count: int
    nonnegative: str

    @cached_property
    def start(self) -> tuple[Patch, ...]:
        return initial_patches(self.model, [Cell.of(self.sets.envelope)])

    @cached_property
    def start_failure(self) -> tuple[Patch, ...]:
        return ()

    @cached_property
    def stages(self) -> tuple[Stage, ...]:
        return (self.sets,) * self.count


def published_program(layout: PublishedLayout, degree: int) -> Program:
    last, finite = layout.count - 1, layout.steps is not None
    varying = layout.form == TIME_VARYING
    relaxed = last - 1 if varying and not finite else last
    betas = range(1, relaxed + 1) if varying else range(finite)
    scalars = {"gamma": last}
    scalars |= {f"alpha{i}": i for i in range(relaxed + 1)} | {f"beta{i}": i for i in betas}
    objective = {"gamma": 1.0, f"alpha{relaxed}": -1.0}
    objective |= {f"beta{i}": -1.0 if varying else -float(layout.steps or 0) for i in betas}
    point = Patch(Box.of((low, low) for low in layout.sets.envelope.low))
    conditions = [
        *(c for i in range(layout.count) for c in _stage_conditions(layout, i, scalars)),
        *on_each("start", last, layout.start, (Term(1, last),), 0, {"gamma": -1}),
        *(
            Condition("limit", stage, index, point, scalars={name: 1})
            for index, (name, stage) in enumerate(scalars.items())
        ),
    ]
    return Program(layout, degree, tuple(conditions), scalars, objective)


def _stage_conditions(
    layout: PublishedLayout, i: int, scalars: dict[str, int]
) -> Iterator[Condition]:
    sets, plus, minus = layout.sets, Term(1, i), Term(-1, i)
    alpha, beta = f"alpha{i}", f"beta{i}"
    if layout.nonnegative == "sets":
        yield from on_each("nonnegative", i, sets.target + sets.failure + sets.running, (plus,))
    else:
        yield Condition("nonnegative", i, 0, Patch(sets.envelope), (plus,), confined=False)
    if alpha in scalars:
        yield from on_each("target", i, sets.target, (minus,), 1, {alpha: 1})
        yield from on_each("failure", i, sets.failure, (minus,), 0, {alpha: 1})
    slack: dict[str, float] = {beta: 1} if beta in scalars else {}
    if layout.form != TIME_VARYING:
        steps = range(1 if layout.steps is None else layout.steps)
        for number, step in enumerate(sorted({layout.model.policy_index(k) for k in steps})):
            first = number * len(sets.running)
            yield from on_each("step", 0, sets.running, (minus, Term(1, 0, step)), 0, slack, first)
    elif i == 0:
        yield from on_each("terminal", 0, sets.running, (minus,), 0, {alpha: 1})
    else:
        if slack:
            slack |= {alpha: 1, f"alpha{i - 1}": -1}
        successor = Term(1, i - 1, layout.count - 1 - i)
        yield from on_each("step", i, sets.running, (minus, successor), 0, slack)
