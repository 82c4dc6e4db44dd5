"""What SOS proves, and at what cost: by size of program, by problem, and by number of states."""

from typing import Any

import numpy as np

import reachavoid as ra
from isolation import Row, isolated
from reachavoid.batch.published import references
from reachavoid.support.display import decimal_down

VARYING, INVARIANT = "time-varying", "time-invariant"
# The paper's largest programs, with the seconds that it reports for them.
PAPER: list[tuple[str, dict[str, Any], int]] = [
    ("contraction-1", {"degree": 24, "certificate": INVARIANT}, 77),
    ("contraction-1", {"degree": 16, "horizon": 20}, 609),
    ("aircraft", {"degree": 6, "horizon": 30}, 1124),
    ("room-3d", {"degree": 6}, 5989),
]
# Problem, certificate, horizon and degrees.
FIXED = [
    *(
        (name, *case)
        for name in ("linear-stable", "linear-unstable")
        for case in [(VARYING, 10, (8, 20, 40)), (INVARIANT, 10, (20,)), (INVARIANT, "inf", (20,))]
    ),
    ("contraction-1", VARYING, 10, (6, 10, 16)),
    ("contraction-1", INVARIANT, 10, (20,)),
    ("contraction-1", INVARIANT, "inf", (10, 20, 24)),
    ("aircraft", VARYING, 10, (6,)),
    ("aircraft", INVARIANT, "inf", (10,)),
    ("thermostat", VARYING, 5, (8,)),
    ("contraction-safety", VARYING, 10, (8,)),
    ("van-der-pol", VARYING, 12, (4,)),
]


def verified(problem: str | ra.Problem, options: dict[str, Any]) -> Row:
    ra.verify("linear-stable", method="sos", degree=2, horizon=1)  # imports are not timed
    result = ra.verify(problem, method="sos", **options)
    assert result.lower_bound is not None
    return {
        "degree": result.degree,
        "bound": decimal_down(result.lower_bound, 6),
        **{f"{phase} s": round(result.seconds[phase], 2) for phase in ("solve", "check", "total")},
    }


def ratio(above: object, below: object) -> float:
    assert isinstance(above, int | float)
    assert isinstance(below, int | float)
    return round(above / below, 1)


def sizes() -> list[Row]:
    def row(name: str, options: dict[str, Any]) -> Row:
        case = {"problem": name, "certificate": options.get("certificate", VARYING)}
        return {**case, "H": options.get("horizon", 10), **isolated(verified, name, options)}

    short, long = (row("contraction-1", {"degree": 10, "horizon": h}) for h in (10, 100))
    time, memory = (ratio(long[key], short[key]) for key in ("total s", "peak MB"))
    rows = [short, {**long, "ratio": f"{time} times the time of H = 10, {memory} the memory"}]
    for name, options, printed in PAPER:
        ours = row(name, options)
        rows.append(
            {**ours, "ratio": f"1/{ratio(printed, ours['total s']):.0f} of the paper's {printed} s"}
        )
    return rows


def bounds() -> list[Row]:
    """With no degree given, with jumps and without."""
    rows = []
    published = {known["problem"] for known in references()}  # they have a suite of their own
    for name in ra.examples():
        if name in published or ra.load(name).model.polynomial_obstacle:
            continue
        plain = isolated(verified, name, {"jumps": False})
        rows.append(
            {
                "problem": name,
                **isolated(verified, name, {}),
                "without jumps": f"{plain['bound']} (degree {plain['degree']})",
            }
        )
    return rows


def degrees() -> list[Row]:
    """At given degrees, as plain polynomials and with jumps."""
    rows: list[Row] = []
    for name, certificate, horizon, chosen in FIXED:
        row: Row = {"problem": name, "certificate": certificate, "H": horizon}
        row["degrees"] = ", ".join(map(str, chosen))
        for column, jumps in (("plain", False), ("with jumps", True)):
            options = {"certificate": certificate, "horizon": horizon, "jumps": jumps}
            found = (verified(name, {**options, "degree": d})["bound"] for d in chosen)
            row[column] = ", ".join(str(bound)[:6] for bound in found)
        rows.append(row)
    return rows


def stable_system(states: int) -> ra.Problem:
    """Random coupling of norm 0.3 on top of 0.5 I, with uniform noise and a slab as the target."""
    coupling = np.random.default_rng(states).normal(size=(states, states))
    matrix = (0.5 * np.eye(states) + 0.3 * coupling / np.linalg.norm(coupling, 2)).round(3)
    system = ra.System.linear(matrix, noise=ra.Uniform(-0.2, 0.2))
    return ra.Problem(
        system,
        horizon=5,
        safe=ra.Box([(-1, 1)] + [(-0.5, 0.6)] * (states - 1)),
        initial=ra.Box([(0.75, 0.85)] + [(0.25, 0.35)] * (states - 1)),
        target=ra.Box([(-1, 0.3)] + [(-0.5, 0.6)] * (states - 1)),
    )


def dimensions() -> list[Row]:
    return [
        {
            "states": states,
            "simulated": round(ra.simulate(stable_system(states)).probability, 3),
            **isolated(verified, stable_system(states), {}),
        }
        for states in range(2, 9)
    ]
