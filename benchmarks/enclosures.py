"""The compiled affine enclosure: processor time for each operation, on boxes of two variables."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from reachavoid.proofs.arithmetic.graph import Node, apply, variable
from reachavoid.proofs.arithmetic.tape import Tape

BOXES, DEPTH = 1_000_000, 10
X, Y = variable(0), variable(1)
OPERATIONS: dict[str, Callable[[Node], Node]] = {
    "x + c y": lambda x: x + Y / 10,
    "x y": lambda x: x * Y,
    "y / x": lambda x: Y / x,
    "x^2": lambda x: x**2,
    "max(x, y)": lambda x: apply("max", x, Y),
    **{f"{name}(x)": partial(apply, name) for name in ("sqrt", "sin", "tanh")},
}


def measure() -> list[dict[str, object]]:
    low = np.random.default_rng(0).uniform(0.1, 1, (BOXES, 2))
    high = low + 0.01

    def nanoseconds(node: Node) -> float:
        tape, times = Tape([node], 2), []
        for _ in range(3):
            start = time.process_time()
            tape.enclose(low, high)
            times.append(time.process_time() - start)
        return 1e9 * min(times) / BOXES

    base = nanoseconds(X * Y)
    rows: list[dict[str, object]] = [{"operation": "x y alone", "ns a box": round(base, 1)}]
    for name, operation in OPERATIONS.items():
        node = X * Y
        for _ in range(DEPTH):
            node = operation(node)
        each = (nanoseconds(node) - base) / DEPTH
        rows.append({"operation": f"each further {name}", "ns a box": round(each, 1)})
    return rows
