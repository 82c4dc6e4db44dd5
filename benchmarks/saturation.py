"""The linear methods on loops with saturation, beside a simulation from the witness."""

import time
from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_are

import reachavoid as ra
from isolation import Row, isolated
from reachavoid.support.display import decimal_down, decimal_up


def regulated(
    name: str, rates: dict[str, str], dt: float, limits: list[float], **rest: Any
) -> ra.Problem:
    """Euler steps of the rates, under LQR with unit weights and clipped inputs u0, u1, ..."""
    states, inputs = list(rates), [f"u{i}" for i in range(len(limits))]

    def slopes(variable: str) -> list[float]:
        point = dict.fromkeys([*states, *inputs, *rest["noise"]], 0.0) | {variable: 1e-7}
        return [1e7 * dt * eval(f.replace("^", "**"), vars(np) | point) for f in rates.values()]

    a, b = (
        np.eye(len(states)) + np.transpose([*map(slopes, states)]),
        np.transpose([*map(slopes, inputs)]),
    )
    cost = solve_discrete_are(a, b, np.eye(len(states)), np.eye(len(inputs)))
    gains = -np.linalg.solve(np.eye(len(inputs)) + b.T @ cost @ b, b.T @ cost @ a)
    laws = (" + ".join(f"({k:.4f})*{x}" for k, x in zip(row, states)) for row in gains)
    rest["noise"] = {w: {"kind": "normal", "std": std} for w, std in rest["noise"].items()}
    rest["sets"]["initial"] = dict.fromkeys(states, 0) | rest["sets"]["initial"]
    table = {
        "name": name,
        "dynamics": {x: f"{x} + {dt}*({rate})" for x, rate in rates.items()},
        "inputs": {u: [-limit, limit] for u, limit in zip(inputs, limits)},
        "controller": {u: f"clip({law}, -{c}, {c})" for u, law, c in zip(inputs, laws, limits)},
    }
    return ra.Problem.from_dict(table | rest)


def problems() -> list[ra.Problem]:
    masses = {f"p{i}": f"v{i}" for i in range(6)} | {
        f"v{i}": " + ".join(f"p{j} - p{i}" for j in (i - 1, i + 1) if 0 <= j < 6)
        + f" - 0.3*v{i} + w{i}"
        + (f" + u{i // 5}" if i in (0, 5) else "")
        for i in range(6)
    }
    return [
        regulated(
            "pendulum-with-lag",
            {"a": "r", "r": "4*sin(a) - 0.2*r + 3*m + w", "m": "8*(u0 - m)"},
            0.04,
            [1.0],
            horizon=100,
            spec="safety",
            noise={"w": 1.0},
            sets={"safe": {"a": [-0.15, 0.15]}, "initial": {"a": [0.1, 0.12]}},
        ),
        regulated(
            "flexible-drive",
            {"a": "r", "r": "20*(b - a) - r + w", "b": "s", "s": "20*(a - b) - s + 4*u0"},
            0.02,
            [0.5],
            horizon=300,
            spec="terminal",
            noise={"w": 0.4},
            sets={
                "safe": {"r": [-1.6, 1.6]},
                "initial": {"a": [1.49, 1.51], "b": 1.5},
                "target": {"a": [-0.02, 0.02]},
            },
        ),
        regulated(
            "lane-keeping",
            {"y": "8*sin(h) + w", "h": "3*tan(d) + g", "d": "6*(u0 - d)"},
            0.03,
            [0.3],
            horizon=150,
            spec="safety",
            noise={"w": 0.5, "g": 0.1},
            sets={"safe": {"y": [-0.14, 0.7]}, "initial": {"y": [0.5, 0.55]}},
        ),
        regulated(
            "six-masses",
            masses,
            0.1,
            [0.6, 0.6],
            horizon=120,
            spec="safety",
            noise={f"w{i}": 0.15 for i in range(6)},
            sets={"safe": {"p2": [-0.2, 0.9]}, "initial": {"p0": [0.9, 1], "p1": 0.5}},
        ),
        *map(ra.load, ("cruise-pi", "motor-pid-antiwindup")),
    ]


def _verified(problem: ra.Problem) -> Row:
    start = time.perf_counter()
    result = ra.verify(problem, method="linearized", time_limit=60)
    seconds = round(time.perf_counter() - start, 1)
    assert result.certificate is not None
    assert result.lower_bound is not None
    assert result.upper_bound is not None
    estimate = ra.simulate(problem, runs=100_000, initial_state=result.certificate.witness)
    return {
        "simulated": round(estimate.probability, 4),
        "lower_bound": decimal_down(result.lower_bound),
        "upper_bound": decimal_up(result.upper_bound),
        "seconds": seconds,
    }


def measure() -> list[Row]:
    return [
        {"problem": p.name, "states": p.model.dimension, "steps": p.horizon}
        | isolated(_verified, p)
        for p in problems()
    ]
