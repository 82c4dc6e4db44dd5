"""The linear method: its intervals, and its time and memory by the number of states and steps."""

import time

import reachavoid as ra
from isolation import Row, isolated
from reachavoid.support.display import decimal_down, decimal_up


def rod(cells: int, steps: int, watched: list[int]) -> ra.Problem:
    """Heat along a rod, with noise in every cell. The watched cells must stay near 0."""
    names = range(1, cells + 1)
    neighbours = {i: "".join(f" + 0.2*x{j}" for j in (i - 1, i + 1) if j in names) for i in names}
    limit = 0.45 if len(watched) * steps <= 100 else 0.6
    return ra.Problem.from_dict(
        {
            "name": f"rod-{cells}",
            "spec": "safety",
            "horizon": steps,
            "dynamics": {f"x{i}": f"0.55*x{i}{neighbours[i]} + w{i}" for i in names},
            "noise": {f"w{i}": {"kind": "normal", "std": 0.08} for i in names},
            "sets": {
                "safe": {f"x{i}": [-limit, limit] for i in watched},
                "initial": {f"x{i}": [0, 0.1] for i in names},
            },
        }
    )


def _verified(problem: ra.Problem, method: str = "linear") -> Row:
    start = time.perf_counter()
    result = ra.verify(problem, method=method)
    assert result.lower_bound is not None
    assert result.upper_bound is not None
    return {
        "lower_bound": decimal_down(result.lower_bound),
        "upper_bound": decimal_up(result.upper_bound),
        "seconds": round(time.perf_counter() - start, 1),
    }


def measure() -> list[Row]:
    bundled = map(ra.load, ("building-7d", "decoupled-14", "rendezvous", "rooms-linear"))
    problems = [*bundled, ra.load("correlated-polytope"), rod(100, 30, [25, 50, 75])]
    cases = [(problem, "linear") for problem in problems]
    cases += [(ra.load(name), "linearized") for name in ("rooms-5", "dubins-tube", "unicycle")]
    return [{"problem": p.name, "method": m, **isolated(_verified, p, m)} for p, m in cases]


def sizes() -> list[Row]:
    return [
        {"states": cells, "steps": steps, "watched": len(watched)}
        | isolated(_verified, rod(cells, steps, watched))
        for cells in (10, 100)
        for steps in (30, 300)
        for watched in ([cells // 4, cells // 2, 3 * cells // 4], list(range(1, cells + 1)))
    ]
