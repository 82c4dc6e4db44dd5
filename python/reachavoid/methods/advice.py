"""What to tell the user about a weak or missing bound, and what to try next."""

from reachavoid.methods.answer import Answer
from reachavoid.methods.options import Options
from reachavoid.methods.registry import method_of
from reachavoid.problems.problem import Problem

_NEARLY_NEVER = 0.01


def advice(problem: Problem, answer: Answer, options: Options) -> list[str]:
    if answer.certificate is None and answer.statistical is None:
        if answer.status == "time-limit":
            cheaper = "" if options.degree is None else ", or lower --degree"
            return [f"nothing was checked in time; raise --time-limit{cheaper}"]
        return []
    unstable = None
    if problem.system.has_derivatives:
        from reachavoid.problems.step_stability import unstable_step  # loads the sampling of sets

        unstable = unstable_step(problem)
    remarks = [unstable] if unstable else []
    if problem.inputs and answer.certificate and not answer.certificate.claim.inputs_proved:
        remarks.append(
            "the controller is not proved to stay in its input set; "
            "the bounds are for the controller as written, with no saturation"
        )
    lower, upper = answer.interval
    ceiling = answer.certificate and answer.certificate.ceiling
    if ceiling and options.threshold is not None and ceiling.bound < options.threshold:
        remarks.append(f"no controller can meet {options.threshold}, which is above the ceiling")
        upper = min(1.0 if upper is None else upper, ceiling.bound)
    nearly_never = upper is not None and upper < _NEARLY_NEVER
    if (lower <= 0 or nearly_never) and not unstable:
        from reachavoid.methods.diagnosis import failed_start, why_so_low  # loads the simulator

        witness = None if answer.certificate is None else answer.certificate.witness
        if answer.status in ("time-limit", "interrupted"):  # There is no time to simulate.
            remarks += filter(None, [failed_start(problem)])
        else:
            remarks.append(why_so_low(problem, witness, nearly_never, _tighter(answer, options)))
    elif options.threshold is not None and lower < options.threshold <= (upper or 1):
        remarks.append(f"to decide the threshold, try {_tighter(answer, options)}")
    return remarks


def _tighter(answer: Answer, options: Options) -> str:
    if answer.status == "time-limit":
        return "a longer --time-limit"
    return method_of(answer.method).advice(answer, options)
