"""The mesh method: by problem, against constant pieces, and by horizon. Compiling is left out."""

import time
from dataclasses import replace

import constant_pieces
import reachavoid as ra
from isolation import Row, isolated
from reachavoid.methods.mesh.certificate import MeshCertificate
from reachavoid.proofs.mesh.checker import check
from reachavoid.support.display import decimal_down, decimal_up

WIDTHS = {
    0.001: ["integer-walk"],
    0.005: [
        *("brownian", "car-park-2d", "cart-pendulum", "correlated-polytope", "dubins-tube"),
        *("linear-triangular", "package-delivery", "pendulum", "robot-2d", "round-obstacle"),
        *("switched", "upright-pendulum", "van-der-pol-controlled", "van-der-pol-uniform"),
        "velocity-noise",
    ],
    0.02: ["planar-robot", "rooms-linear", "vehicle-3d", "drone-4d"],
}


def _timed(name: str, width: float) -> tuple[ra.Result, float]:
    problem = ra.load(name)
    ra.verify(problem.with_horizon(2), method="mesh", tolerance=1)
    start = time.perf_counter()
    return ra.verify(problem, method="mesh", tolerance=width), time.perf_counter() - start


def _row(name: str, width: float) -> Row:
    result, seconds = _timed(name, width)
    return {
        "problem": name,
        "states": len(result.problem.states),
        "tolerance": width,
        "lower_bound": decimal_down(result.lower_bound or 0, 4),
        "upper_bound": decimal_up(result.upper_bound or 1, 4),
        "seconds": round(seconds, 1),
    }


def measure() -> list[Row]:
    return [isolated(_row, name, width) for width, names in WIDTHS.items() for name in names]


def against_constant_pieces() -> list[Row]:
    """The mesh method gets the width that the constant pieces reach as its tolerance."""
    rows: list[Row] = []
    for name in ("upright-pendulum", "cart-pendulum"):
        model = ra.load(name).model
        constant_pieces.interval(model, 120)
        for cells in (1200, 3600):
            start = time.perf_counter()
            lower, upper = constant_pieces.interval(model, cells)
            theirs, (_, ours) = time.perf_counter() - start, _timed(name, upper - lower)
            times = {"constant, s": round(theirs, 1), "mesh, s": round(ours, 2)}
            width = {"cells per axis": cells, "width": round(upper - lower, 4)}
            rows.append({"problem": name, **width, **times, "ratio": round(theirs / ours)})
    return rows


def horizons() -> list[Row]:
    """One mesh, whose last epoch takes the further steps."""
    rows: list[Row] = []
    for name in ("upright-pendulum", "cart-pendulum"):
        result = _timed(name, 0.002)[0]
        assert isinstance(result.certificate, MeshCertificate)
        proof, times = result.certificate.proof, []
        for horizon in (int(result.horizon), 10 * int(result.horizon)):
            *early, last = proof.epochs
            last = replace(last, steps=horizon + 1 - sum(epoch.steps for epoch in early))
            model, start = result.problem.with_horizon(horizon).model, time.perf_counter()
            next(check(model, replace(proof, epochs=(*early, last))))
            times.append(time.perf_counter() - start)
        seconds = {"s": round(times[0], 2), "s at 10 times": round(times[1], 2)}
        ratio = round(times[1] / times[0], 1)
        rows.append({"problem": name, "horizon": result.horizon, **seconds, "ratio": ratio})
    return rows
