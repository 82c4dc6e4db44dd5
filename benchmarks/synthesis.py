"""What synthesis reaches, and what it costs in verifications of the problem that it writes."""

import time
from statistics import median
from typing import Any

import reachavoid as ra
from reachavoid.support.display import decimal_down

PAPER = ("linear-stable", "linear-unstable", "contraction-1", "contraction-2")
LINEAR, SOS = {"template": "linear"}, {"method": "sos", "degree": 10}
SATURATING = ("cart-pendulum", "car-park-2d", "robot-2d", "van-der-pol-controlled")
CLIPPED: dict[str, Any] = {"template": "clipped"}
VARYING = {"time_varying_controller": True}
# The problem, the controller, and how it is proved.
CASES: list[tuple[str, dict[str, Any], dict[str, Any]]] = [
    *((name, LINEAR, {}) for name in PAPER),
    ("contraction-2", {"template": "affine"}, {}),
    ("contraction-2", {"template": "polynomial"}, {}),
    ("contraction-2", {"template": "affine"} | VARYING, {}),
    *(
        (name, {"template": "affine"}, {})
        for name in ("car-park", "room-2d", "room-3d", "aircraft")
    ),
    *((name, LINEAR, SOS) for name in PAPER),
    *((name, CLIPPED, {}) for name in SATURATING),
    *((name, CLIPPED | VARYING, {}) for name in ("cart-pendulum", "dubins-tube")),
    ("linear-triangular", {"template": "affine"}, {}),
]


def _verified(problem: ra.Problem, proof: dict[str, Any]) -> tuple[float, float]:
    """The bound of `verify`, and the median time of as many calls as start within a second."""
    times: list[float] = []
    while sum(times) < 1:
        start = time.perf_counter()
        bound = ra.verify(problem, **proof).lower_bound
        times.append(time.perf_counter() - start)
    return bound or 0, median(times)


def measure() -> list[dict[str, object]]:
    ra.synthesize("linear-stable", method="sos", degree=2)  # keeps imports out of the times
    rows: list[dict[str, object]] = []
    for name, controller, proof in CASES:
        start = time.perf_counter()
        result = ra.synthesize(name, **controller, **proof)
        seconds = time.perf_counter() - start
        verified, once = _verified(result.problem, proof)
        varying = ", time-varying" if controller.get("time_varying_controller") else ""
        method = f"SOS at degree {result.degree}" if proof else result.method
        rows.append(
            {
                "case": f"{name}, {controller['template']}{varying}, {method}",
                "initial_bound": decimal_down(result.initial_bound or 0),
                "lower_bound": decimal_down(result.lower_bound or 0),
                "verified": decimal_down(verified),
                "simulated": ra.simulate(result.problem).probability,
                "seconds": round(seconds, 2),
                "ratio": round(seconds / once, 1),
            }
        )
    return rows
