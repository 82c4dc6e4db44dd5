"""explain, tuning, least effort and margin, each beside a value that is known another way."""

import math
import time
from collections.abc import Callable
from pathlib import Path

from scipy.stats import norm

import reachavoid as ra
from isolation import Row, isolated
from reachavoid.support.display import decimal_down

PLANTS = Path(__file__).parent / "plants"


def _sum_of(law: object, steps: int, ends: list[float], **parameters: float) -> ra.Problem:
    system = ra.System({"x": "x + w"}, {"w": law}, parameters=parameters)
    safe, initial, target = {"x": [-99, 99]}, {"x": 0}, {"x": ends}
    return ra.Problem(
        system, spec="terminal", horizon=steps, safe=safe, initial=initial, target=target
    )


def _risk(problem: ra.Problem | Path) -> str:
    found = ra.explain(problem)
    return f"{found.risk:.3g}, to {found.risk_relative_error:.1%}"


def _tuned() -> str:
    ranges, start = {"kp": (0, 100), "ki": (0, 200), "kd": (0, 5)}, {"kp": 10, "ki": 10, "kd": 0}
    result = ra.synthesize("motor-pid-antiwindup", parameters=start, tune=ranges, threshold=0.985)
    return f"{decimal_down(result.lower_bound or 0)} certified, at {result.parameters}"


def _gentlest() -> str:
    result = ra.synthesize(PLANTS / "cart.toml", threshold=0.99, minimize="effort")
    return f"{result.effort:.4f}, with {decimal_down(result.lower_bound or 0)} certified"


def _margin() -> str:
    problem = _sum_of({"kind": "normal", "std": "s"}, 16, [-1, 1], s=0.05)
    found = ra.margin(problem, vary={"s": (0.01, 0.5)}, threshold=0.99)
    return f"{found.holds_at} to {found.fails_at}"


# The first two references are by independent importance sampling, to 1%. Those of the searches are
# the best that a random search found in simulation. The others are exact.
CASES: dict[str, tuple[Callable[[], str], str]] = {
    "explain: cruise control": (lambda: _risk(PLANTS / "rare-cruise-control.toml"), "9.32e-05"),
    "explain: cart-pole": (lambda: _risk(PLANTS / "rare-cart-pole.toml"), "9.65e-11"),
    "explain: a sum of 12 uniform draws": (
        lambda: _risk(_sum_of(ra.Uniform(0, 1), 12, [-99, 11])),
        f"{1 / math.factorial(12):.3g}",
    ),
    "tune: motor-pid-antiwindup": (_tuned, "0.9926"),
    "least effort: cart": (_gentlest, "0.0216"),
    "margin: a Gaussian walk": (_margin, f"{1 / (4 * norm.isf(0.005)):.5f}"),
}


def _row(name: str) -> Row:
    start, (function, reference) = time.perf_counter(), CASES[name]
    found = function()
    return {
        "found": found,
        "reference": reference,
        "seconds": round(time.perf_counter() - start, 1),
    }


def measure() -> list[Row]:
    return [{"case": name} | isolated(_row, name) for name in CASES]
