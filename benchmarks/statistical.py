"""The statistical method: widths, small risks, growth, and how often it is wrong."""

import os
import time
import tracemalloc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import reachavoid as ra
from reachavoid.methods.answer import Statistical
from reachavoid.support.display import decimal_down, decimal_up

FOLDER = Path(__file__).parent / "plants"
PLANTS = (
    *("bergman-glucose", "cart-pole", "mountain-car"),
    *("planar-quadrotor", "platoon", "quadruple-tank"),
)
PROBLEMS = ("rooms-5", "uav-4d", "unicycle", "vehicle-7d", "decoupled-14", "upright-pendulum")
RISKS = (("cart-pole", 1e-5), ("cruise-control", 2e-4), ("cruise-control", 5e-5))
TRIALS, CONFIDENCE = 1000, 0.8


@contextmanager
def one_core() -> Iterator[None]:
    before = dict(os.environ)
    os.environ["OMP_NUM_THREADS"] = "1"
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


def _bounds(result: ra.Result) -> Statistical:
    assert result.statistical is not None
    return result.statistical


def _row(source: Any, **options: Any) -> dict[str, object]:
    start = time.process_time()
    result = ra.verify(source, method="statistical", **options)
    found = _bounds(result)
    return {
        "lower": decimal_down(found.lower_bound, 7 if "risk" in options else 4),
        "upper": decimal_up(found.upper_bound, 7 if "risk" in options else 4),
        "width": decimal_up(found.upper_bound - found.lower_bound),
        "runs": f"{found.runs:,}",
        "seconds": round(result.seconds["total"], 1),
        "CPU seconds": round(time.process_time() - start, 1),
    } | ({"verdict": result.verdict} if result.verdict else {})


def measure() -> list[dict[str, object]]:
    """At the default confidence and tolerance."""
    return [{"problem": name} | _row(name) for name in PROBLEMS]


def plants() -> list[dict[str, object]]:
    """On one core: for a width of 0.005 within 30 s, and with no flag but the method."""
    rows: list[dict[str, object]] = []
    with one_core():
        for name in PLANTS:
            asked = _row(FOLDER / f"{name}.toml", tolerance=0.005, time_limit=30)
            usual = _row(FOLDER / f"{name}.toml")
            default = {f"default {key}": usual[key] for key in ("width", "seconds")}
            rows.append({"plant": name} | asked | default)
    return rows


def risks() -> list[dict[str, object]]:
    """On one core, but for the last."""

    def row(name: str, risk: float) -> dict[str, object]:
        return {"plant": name, "risk": risk} | _row(FOLDER / f"rare-{name}.toml", risk=risk)

    with one_core():
        rows = [row(*case) for case in RISKS]
    return [*rows, row("cart-pole", 1e-6)]


def growth() -> list[dict[str, object]]:
    """Ten times the runs, and ten times the horizon. Memory is the peak of what is allocated."""
    problem = ra.load(FOLDER / "cart-pole.toml")
    state = problem.with_initial({"x": 0, "v": 0, "theta": 0.11, "omega": 0})
    rows: list[dict[str, object]] = []
    with one_core():
        for start, given, width in (("a state", state, 0.003), ("a box", problem, 0.006)):
            for horizon, factor in ((150, 1), (150, 10), (1500, 1)):
                tracemalloc.start()
                row = _row(given, horizon=horizon, tolerance=width / factor**0.5, time_limit=300)
                peak = tracemalloc.get_traced_memory()[1]
                tracemalloc.stop()
                millions = int(str(row["runs"]).replace(",", "")) / 1e6
                rows.append(
                    {
                        "from": start,
                        "horizon": horizon,
                        "runs": row["runs"],
                        "CPU seconds": row["CPU seconds"],
                        "for a million runs": round(float(str(row["CPU seconds"])) / millions, 1),
                        "MB": round(peak / 1e6),
                    }
                )
    return rows


def _random_problem(rng: np.random.Generator, measured: bool) -> tuple[ra.Problem, float]:
    """x' = m + w must stay within a range, and m is a function of a constant state.

    The law is symmetric with one peak, so the greatest m is the worst.
    """
    law = [stats.norm(), stats.uniform(-2, 4), stats.laplace()][rng.integers(3)]
    top, edge, place = np.round(rng.uniform([0.1, 1.2, -0.4], [1, 3, 0.9]), 2)
    mean = rng.choice([f"{top}*s", f"{top}*max(0, 1 - 9*abs(s - {place}))", f"{top}"])
    horizon, single = int(rng.integers(1, 5)), rng.random() < 0.3 and "max" not in mean
    noise = (
        ra.Measured(law.rvs(int(rng.integers(200, 2000)), random_state=rng)) if measured else law
    )
    sets = {"safe": {"x": [-edge, edge]}, "initial": {"x": 0, "s": 1 if single else [-0.5, 1]}}
    system = ra.System({"x": f"{mean} + w", "s": "s"}, noise={"w": noise})
    truth = (law.cdf(edge - top) - law.cdf(-edge - top)) ** horizon
    return ra.Problem(system, spec="safety", horizon=horizon, **sets), truth  # type: ignore[arg-type]


def errors(trials: int = TRIALS) -> list[dict[str, object]]:
    """False bounds at a low confidence, on random problems with closed forms."""
    rows: list[dict[str, object]] = []
    for measured in (False, True):
        rng, counts = np.random.default_rng(0), np.zeros(3, int)
        for seed in range(trials):
            problem, truth = _random_problem(rng, measured)
            options: dict[str, Any] = {"confidence": CONFIDENCE, "tolerance": 0.1, "seed": seed}
            try:
                found = _bounds(
                    ra.verify(problem, method="statistical", from_samples=measured, **options)
                )
            except ra.InputError:  # By chance, independent samples can look dependent.
                counts[2] += 1
            else:
                counts[:2] += found.lower_bound > truth, found.upper_bound < truth
        row = dict(zip(("lower too high", "upper too low", "refused"), counts.tolist()))
        allowed = {"allowed in all": round(trials * (1 - CONFIDENCE))}
        rows.append({"from samples": measured, "problems": trials} | row | allowed)
    return rows
