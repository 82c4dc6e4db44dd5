"""The best tables beside their ceilings, and ceilings beside simulated controllers."""

import time

import numpy as np

import reachavoid as ra
from isolation import Row, isolated
from reachavoid.support.display import decimal_down, decimal_up

# The best probability, by unchecked dynamic programming. The truth may be 0.002 higher.
REFERENCE = {
    "van-der-pol-controlled": 0.8415,
    "car-park-2d": 0.9997,
    "robot-2d": 0.99999,
    "cart-pendulum": 0.9609,
    "linear-stable": 0.9981,
    "contraction-2": 0.8527,
    "vehicle-3d": None,
}
PROBLEMS, RIVALS = 24, 4


def _best(name: str) -> Row:
    start = time.perf_counter()
    result = ra.synthesize(name, template="optimal")
    seconds = time.perf_counter() - start
    lower, ceiling = result.lower_bound or 0.0, result.ceiling or 1.0
    return {
        "problem": name,
        "lower_bound": decimal_down(lower, 5),
        "ceiling": decimal_up(ceiling, 5),
        "gap": decimal_up(ceiling - lower),
        "reference": REFERENCE[name],
        "simulated": ra.simulate(result.problem).probability,
        "seconds": round(seconds, 1),
    }


def measure() -> list[Row]:
    return [isolated(_best, name) for name in REFERENCE]


def random_problem(seed: int) -> ra.Problem:
    """Two states, with each specification, kind of noise and kind of input set in turn."""
    a, b, c, d, e = np.random.default_rng(seed).uniform(0.1, 0.5, 5).round(2)
    noises = [
        {"kind": "normal", "std": 0.15},
        {"kind": "uniform", "low": -0.3, "high": 0.3},
        {"kind": "laplace", "scale": 0.12},
        {"kind": "discrete", "values": [-0.2, 0.1], "probabilities": [0.4, 0.6]},
    ]
    inputs = [
        {"u": [-1, 1], "v": [-1, 1]},
        {"u": {"values": [-1, 0, 1]}, "v": [-1, 1]},
        {"u": [-1, 1], "v": [-1, 1], "where": ["u^2 + v^2 <= 1"]},
    ]
    spec = ("reach-avoid", "safety", "terminal")[seed // 2 % 3]
    sets = {"safe": {"x": [-1, 1], "y": [-1, 1]}, "initial": {"x": [0.4, 0.5], "y": [-0.1, 0]}}
    target = {} if spec == "safety" else {"target": {"x": [-0.4, 0], "y": [-0.3, 0.3]}}
    return ra.Problem.from_dict(
        {
            "spec": spec,
            "horizon": "inf" if spec == "reach-avoid" and seed % 2 else 4,
            "dynamics": {
                "x": f"{0.8 + a:.2f}*x + {b}*sin(2*y) + {c}*u + w" + " + d" * (seed % 5 == 4),
                "y": f"{0.8 + d:.2f}*y - {e}*x*u + 0.2*v + z" + "*(1 + x/2)" * (seed % 7 == 3),
            },
            "noise": {"w": noises[seed % 4], "z": noises[0]},
            "disturbances": {"d": [-0.05, 0.03]} if seed % 5 == 4 else {},
            "inputs": inputs[seed % 3],
            "sets": sets | target,
        }
    )


def soundness(seeds: range = range(PROBLEMS)) -> list[Row]:
    """The table and random switching laws are simulated. None may be surely above the ceiling."""
    rows: list[Row] = []
    for seed in seeds:
        problem, rng = random_problem(seed), np.random.default_rng(seed)
        result = ra.synthesize(problem, template="optimal", tolerance=0.05, time_limit=20)
        laws = [
            {"u": f"if(x + {p}*y >= {q}, -1, 1)", "v": "0"}
            for p, q in rng.uniform(-0.5, 0.5, (RIVALS, 2)).round(2)
        ]
        table, *rivals = (
            ra.simulate(own, runs=20_000, confidence=0.9999)
            for own in (result.problem, *map(problem.with_controller, laws))
        )
        lower, ceiling = result.lower_bound or 0.0, result.ceiling or 1.0
        highest = max(found.interval[0] for found in (table, *rivals))
        rows.append(
            {
                "seed": seed,
                "lower_bound": decimal_down(lower),
                "table": table.probability,
                "best rival": max(found.probability for found in rivals),
                "ceiling": decimal_up(ceiling),
                "consistent": lower <= table.interval[1] and highest <= ceiling,
            }
        )
    return rows
