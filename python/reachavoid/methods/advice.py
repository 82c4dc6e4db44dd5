"""What to tell the user about a weak or missing bound, and what to try next."""

from reachavoid.methods.answer import Answer
from reachavoid.methods.options import Options
from reachavoid.methods.registry import method_of
from reachavoid.problems.problem import Problem


def advice(problem: Problem, answer: Answer, options: Options) -> list[str]:
    if answer.certificate is None:
        if answer.status == "time-limit" and answer.statistical is None:
            return ["nothing was checked in time; raise --time-limit, or lower --degree"]
        return []
    claim = answer.certificate.claim
    remarks = []
    if problem.inputs and not claim.inputs_proved:
        remarks.append(
            "the controller is not proved to stay in its input set; "
            "the bounds are for the controller as written, with no saturation"
        )
    better = "another controller (`synthesize`, with a richer --template or wider inputs)"
    if not problem.inputs:
        better = "other sets"
    tighter = _tighter(answer, options)
    if claim.lower_bound <= 0:
        if claim.upper_bound is not None and claim.upper_bound < 0.01:
            remarks.append(
                "the probability itself is close to 0; `reachavoid plot` shows where the runs go. "
                f"Try another --horizon, or {better}"
            )
        else:
            remarks.append(
                "a lower bound of 0 proves nothing. Try `reachavoid simulate`: if its estimate is "
                f"high, try {tighter}; if it is low, try another --horizon or {better}"
            )
    elif options.threshold is not None and (
        claim.lower_bound < options.threshold <= (claim.upper_bound or 1)
    ):
        remarks.append(f"to decide the threshold, try {tighter}")
    return remarks


def _tighter(answer: Answer, options: Options) -> str:
    if answer.status == "time-limit":
        return "a longer --time-limit"
    return method_of(answer.method).advice(answer, options)
