"""The ceiling beside a controller of another template, where a few coarse sweeps give one."""

from contextlib import suppress
from dataclasses import replace

from reachavoid.support.clock import OutOfTime
from reachavoid.support.errors import CertificateError, InputError
from reachavoid.synthesis.best_so_far import BestSoFar
from reachavoid.synthesis.optimal.input_ranges import is_bounded

_MOST_STATES, _MOST_INPUTS = 2, 3
_WORK = 5.0
_COMPILING = 15.0  # seconds that the first use may take, and that nothing can cut short
_SMALL_GAP, _LARGE_GAP = 2e-3, 0.02


def add_ceiling(so_far: BestSoFar) -> None:
    """Also points to the optimal template, if that seems to do much better."""
    best, run, model = so_far.best, so_far.run, so_far.problem.with_controller(None).model
    small = model.dimension + len(model.variables.parameters) <= _MOST_STATES
    cheap = small and len(model.inputs) <= _MOST_INPUTS and is_bounded(model)
    if not cheap or best is None or best.bound > 1 - _SMALL_GAP or run.remaining < _COMPILING:
        return
    from reachavoid.synthesis.optimal.rounds import lower_of, rounds  # loads the compiler

    inner, reachable = replace(run, notes=[], work=0.0, budget=_WORK), 0.0
    # An input that no controller of the template takes may leave the model undefined.
    with suppress(OutOfTime, InputError, CertificateError):
        for each in rounds(model, False, _SMALL_GAP, inner, most=_WORK):
            so_far.ceiling = lower_of(so_far.ceiling, each.ceiling)
            reachable, top = max(reachable, each.estimate), so_far.ceiling.bound
            if top - reachable <= max(_SMALL_GAP, (top - best.bound) / 4):
                break
    if so_far.ceiling and so_far.ceiling.bound - best.bound > _LARGE_GAP:
        if (
            not model.variables.parameters
            and reachable > (best.answer.interval[1] or best.bound) + _LARGE_GAP / 2
        ):
            run.note(f"--template optimal can reach about {reachable:.3f} or more")
        else:
            run.note("the ceiling is well above the bound: --template optimal may do better")
