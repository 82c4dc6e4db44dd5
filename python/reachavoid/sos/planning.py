"""The choices behind a program: its form and span, where to cut the noise, and its tube."""

import os

from reachavoid.conditions.cut import cut_noise
from reachavoid.conditions.layout import SUPERMARTINGALE, TIME_INVARIANT, TIME_VARYING, Layout
from reachavoid.conditions.tube import growing_tube, reach_tube
from reachavoid.errors import InputError
from reachavoid.model.core import Model
from reachavoid.options import Options
from reachavoid.run import Run
from reachavoid.sos.sizes import MAX_VARYING_STEPS, require_steps

DEFAULT_STEPS = 20
# The probability given up over a whole run by cutting the noise.
CUT_LOSS = float(os.environ.get("CUT", 1e-5))


def plan(model: Model, options: Options, run: Run) -> Layout:
    form, steps = _form(model, options, run), model.horizon
    if steps is None and form == TIME_VARYING:
        steps = 1 + (DEFAULT_STEPS if options.steps is None else options.steps)
        if options.steps is None:
            run.note(f"the infinite horizon is bounded by its first {steps} steps; see --steps")
    require_steps(form, steps)
    cut = cut_noise(model.laws, CUT_LOSS / (steps or DEFAULT_STEPS))
    tube = reach_tube(model, cut, steps or 0) if form == TIME_VARYING else None
    return Layout(model, form, steps, cut, growing_tube(model, cut, steps) if tube is None else tube)


def _form(model: Model, options: Options, run: Run) -> str:
    forever_safe = model.safety and model.horizon is None
    if options.method == SUPERMARTINGALE:
        if model.safety or model.horizon is not None:
            raise InputError(
                "the supermartingale method proves reach-avoid for an infinite horizon only;"
                " use --horizon inf, or --method sos"
            )
        return SUPERMARTINGALE
    if forever_safe and (options.certificate == TIME_VARYING or options.steps is not None):
        raise InputError(
            "no finite number of steps proves safety for all time; use --certificate time-invariant"
        )
    if options.certificate is None and (forever_safe or (model.horizon or 0) > MAX_VARYING_STEPS):
        run.note("using a time-invariant certificate, as the horizon is too long for any other")
        return TIME_INVARIANT
    return options.certificate or TIME_VARYING
