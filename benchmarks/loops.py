"""The bundled control loops and missions, as a user would run them."""

import time

import reachavoid as ra
from isolation import Row, isolated
from reachavoid.support.display import decimal_down, decimal_up

LOOPS = (
    *("cruise-pi", "thermostat-hysteresis", "lqg-satellite-delay", "lqg-cart-pendulum"),
    *("motor-pid-antiwindup", "servo-encoder-friction"),
)
MISSIONS = ("tank-response", "visit-a-then-b", "parcel-mission", "pendulum-reach-and-stay")
# The best probability, by unchecked dynamic programming.
BEST = {"visit-a-then-b": 0.9621, "parcel-mission": 0.9979}


def _span(lower: float | None, upper: float | None) -> str:
    return f"{decimal_down(lower or 0, 4)} to {decimal_up(1 if upper is None else upper, 4)}"


def _verified(name: str) -> Row:
    problem, start = ra.load(name), time.perf_counter()
    result = ra.verify(problem, time_limit=60)
    seconds, sampled = time.perf_counter() - start, result.statistical
    return {
        "problem": name,
        "states": problem.model.dimension,
        "steps": problem.horizon,
        "certified": _span(result.lower_bound, result.upper_bound),
        "statistical": sampled and _span(sampled.lower_bound, sampled.upper_bound),
        "method": result.method,
        "seconds": round(seconds, 1),
    }


def measure() -> list[Row]:
    return [isolated(_verified, name) for name in LOOPS]


def missions() -> list[Row]:
    return [isolated(_verified, name) for name in MISSIONS]


def _best(name: str, levels: list[float] | None) -> Row:
    table = ra.load(name).with_controller(None).to_dict()
    if levels:
        table["inputs"] = {u: {"values": levels} for u in table["inputs"]}
    start = time.perf_counter()
    problem = ra.Problem.from_dict(table)
    result = ra.synthesize(problem, template="optimal", tolerance=0.01, time_limit=120)
    return {
        "problem": name + (f", each input in {levels}" if levels else ""),
        "lower_bound": decimal_down(result.lower_bound or 0, 4),
        "ceiling": decimal_up(result.ceiling or 1, 4),
        "reference": None if levels else BEST[name],
        "seconds": round(time.perf_counter() - start, 1),
    }


def best_for_missions() -> list[Row]:
    cases = [*((name, None) for name in BEST), ("parcel-mission", [-1, 0, 1])]
    return [isolated(_best, *case) for case in cases]
