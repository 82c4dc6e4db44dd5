"""What to tell the user about a weak or missing bound, and what to try next."""

from reachavoid.methods.answer import Outcome
from reachavoid.methods.options import Options
from reachavoid.problems.problem import Problem


def advice(problem: Problem, outcome: Outcome, options: Options) -> list[str]:
    if outcome.certificate is None:
        if outcome.status == "time-limit":
            return ["nothing was checked in time; raise --time-limit, or lower --degree"]
        return []
    claim = outcome.certificate.claim
    remarks = []
    if problem.inputs and not claim.inputs_proved:
        remarks.append(
            "the controller is not proved to stay in its input set; "
            "the bounds are for the controller as written, with no saturation"
        )
    better = "another controller (`synthesize`, with a richer --template or wider inputs)"
    if not problem.inputs:
        better = "other sets"
    tighter = _tighter(outcome, options)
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


def _tighter(outcome: Outcome, options: Options) -> str:
    if outcome.status == "time-limit":
        return "a longer --time-limit"
    if outcome.method == "piecewise":
        return "a smaller --tolerance"
    ways = ["a higher --degree"]
    if outcome.method == "sos":
        plain = options.jumps is False or (options.jumps is None and options.degree is not None)
        if plain and outcome.engine == "embedded":
            ways.insert(0, "--jumps")
        elif outcome.engine == "embedded" and options.jumps is None:
            ways = ["a higher --degree with --jumps"]
        if outcome.kind == "time-invariant":
            ways.append("--certificate time-varying")
    return " or ".join(ways)
