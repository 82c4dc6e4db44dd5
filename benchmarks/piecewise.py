"""Speed of the piecewise method: by problem, against mesh and SOS, and by horizon."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import reachavoid as ra
from reachavoid.support.display import decimal_down, decimal_up

PROBLEMS = (
    "linear-stable",
    "linear-unstable",
    "contraction-1",
    "contraction-2",
    "contraction-safety",
    "car-park",
    "room-2d",
    "two-tanks",
    "aircraft",
    "room-3d",
    "building-4d",
    "rooms-linear",
)


def _safety_3d(name: str = "safety-3d", term: str = "0") -> ra.Problem:
    """Hard for long horizons: no run ends early, and the steps are nearly all the work."""
    return ra.Problem.from_dict(
        {
            "name": name,
            "spec": "safety",
            "horizon": 10,
            "dynamics": {
                "x": f"0.9*x + 0.05*y + {term} + wx",
                "y": "0.9*y + 0.05*z + wy",
                "z": "0.9*z - 0.05*x + wz",
            },
            "noise": {f"w{x}": {"kind": "normal", "std": 0.1} for x in "xyz"},
            "sets": {"safe": {x: [-1, 1] for x in "xyz"}, "initial": dict.fromkeys("xyz", 0)},
        }
    )


def _steered_car() -> ra.Problem:
    """Smooth, with Gaussian noise and boxes, so that the mesh method can be compared."""
    return ra.Problem.from_dict(
        {
            "name": "steered-car",
            "horizon": 12,
            "dynamics": {
                "x": "x + 0.25*cos(a) + wx",
                "y": "y + 0.25*sin(a) + wy",
                "a": "0.6*a - 0.4*y + wa",
            },
            "noise": {f"w{x}": {"kind": "normal", "std": 0.1} for x in "xya"},
            "sets": {
                "safe": {"x": [-0.5, 2.5], "y": [-0.6, 0.6], "a": [-0.8, 0.8]},
                "initial": {"x": [0, 0.1], "y": [0.2, 0.3], "a": [0, 0.1]},
                "target": {"x": [2, 2.5]},
            },
        }
    )


def _timed(call: Callable[[], ra.Result]) -> tuple[ra.Result, float]:
    """The least time of as many calls as start within half a second."""
    times: list[float] = []
    while sum(times) < 0.5:
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return result, min(times)


def _row(case: str, result: ra.Result, seconds: float, **more: object) -> dict[str, object]:
    bounds = {
        "lower_bound": decimal_down(result.lower_bound or 0, 6),
        "upper_bound": decimal_up(result.upper_bound, 6) if result.upper_bound else None,
    }
    return {"case": case, **bounds, "seconds": round(seconds, 3), **more}


def measure() -> list[dict[str, object]]:
    piecewise = partial(ra.verify, method="piecewise")
    rows = []
    for name in PROBLEMS:
        result, seconds = _timed(partial(piecewise, name))
        tracemalloc.start()
        piecewise(name)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append(_row(name, result, seconds, megabytes=round(peak / 1e6)))

    rows.append(
        _row("uav-4d, tolerance 0.05", *_timed(partial(piecewise, "uav-4d", tolerance=0.05)))
    )
    for problem in (_safety_3d(), _safety_3d("safety-3d with a term x*y", "x*y/10")):
        rows.append(_row(problem.name, *_timed(partial(piecewise, problem))))

    result, ours = _timed(partial(piecewise, _steered_car()))
    rows.append(_row("steered-car", result, ours))
    mesh = partial(ra.verify, _steered_car(), method="mesh")
    mesh(tolerance=0.5)  # compile its loops
    result, theirs = _timed(partial(mesh, tolerance=0.005))
    rows.append(_row("steered-car, mesh to 0.005", result, theirs, ratio=round(theirs / ours)))

    def solve_and_check() -> ra.Result:
        certificate = piecewise("contraction-1").certificate
        assert certificate is not None
        return ra.check(certificate)

    result, ours = _timed(solve_and_check)
    rows.append(_row("contraction-1, verify and check again", result, ours))
    result, theirs = _timed(partial(ra.verify, "contraction-1", method="sos", degree=16))
    rows.append(_row("contraction-1, SOS at degree 16", result, theirs, ratio=round(theirs / ours)))

    bundled = map(ra.load, ("contraction-1", "contraction-safety", "room-3d"))
    for problem in (*bundled, _safety_3d()):
        _, short = _timed(partial(piecewise, problem, horizon=10))
        result, long = _timed(partial(piecewise, problem, horizon=100))
        case = f"{problem.name}, H = 100 over H = 10"
        rows.append(_row(case, result, long, ratio=round(long / short, 1)))
    return rows
