"""The statistical method: widths and times, and how often it is wrong at a low confidence."""

import time

from scipy.special import ndtr

import reachavoid as ra
from reachavoid.methods.answer import Statistical
from reachavoid.support.display import decimal_down, decimal_up

PROBLEMS = ("rooms-5", "uav-4d", "unicycle", "vehicle-7d", "decoupled-14", "upright-pendulum")
SEEDS, CONFIDENCE = 400, 0.8
# One step from [-0.5, 1] must stay in [-2, 2]. With each mean comes its worst value.
MEANS = {
    "worst at a corner": ("x", 1.0),
    "a dip 0.002 wide": ("1.5*max(0, 1 - 1000*abs(x - 0.3217))", 1.5),
    "every state alike": ("1", 1.0),
}


def _bounds(result: ra.Result) -> Statistical:
    assert result.statistical is not None
    return result.statistical


def measure() -> list[dict[str, object]]:
    """At the default confidence and tolerance, after compilation."""
    ra.verify("unicycle", method="statistical", tolerance=0.5)
    rows: list[dict[str, object]] = []
    for name in PROBLEMS:
        start = time.process_time()
        result = ra.verify(name, method="statistical")
        found = _bounds(result)
        rows.append(
            {
                "problem": name,
                "lower": decimal_down(found.lower_bound),
                "upper": decimal_up(found.upper_bound),
                "width": decimal_up(found.upper_bound - found.lower_bound),
                "runs": f"{found.runs:,}",
                "seconds": round(result.seconds["total"], 1),
                "CPU seconds": round(time.process_time() - start, 1),
            }
        )
    return rows


def errors() -> list[dict[str, object]]:
    rows: list[dict[str, object]] = []
    for case, (mean, worst) in MEANS.items():
        problem = ra.Problem.from_dict(
            {
                "spec": "safety",
                "horizon": 1,
                "dynamics": {"x": f"{mean} + w"},
                "noise": {"w": {"kind": "normal", "std": 1}},
                "sets": {"safe": {"x": [-2, 2]}, "initial": {"x": [-0.5, 1]}},
            }
        )
        truth = float(ndtr(2 - worst) - ndtr(-2 - worst))
        found = [
            _bounds(
                ra.verify(
                    problem, method="statistical", confidence=CONFIDENCE, tolerance=0.05, seed=seed
                )
            )
            for seed in range(SEEDS)
        ]
        rows.append(
            {
                "case": case,
                "seeds": SEEDS,
                "lower too high": sum(bounds.lower_bound > truth for bounds in found),
                "upper too low": sum(bounds.upper_bound < truth for bounds in found),
                "allowed in all": round(SEEDS * (1 - CONFIDENCE)),
            }
        )
    return rows
