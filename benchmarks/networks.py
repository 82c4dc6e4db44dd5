"""Problems with networks, in Markdown: python benchmarks/networks.py FOLDER [NAME ...]

Up to three states are certified by `mesh`: to a width of 0.01, or to a risk of 1e-6 at an infinite
horizon. Larger ones get a statistical width of 0.02. Compiling the mesh's loops is left out.
"""

import argparse
import math
import time
from pathlib import Path
from typing import Any

import reachavoid as ra
from isolation import Row, isolated
from reachavoid.support.display import decimal_down, decimal_up
from run import hardware, markdown


def _row(path: Path, time_limit: float) -> Row:
    problem = ra.load(path)
    goal: dict[str, Any]
    if len(problem.states) > 3:
        goal = {"method": "statistical", "tolerance": 0.02}
    else:
        ra.verify(problem.with_horizon(2), method="mesh", tolerance=1)
        aim = {"risk": 1e-6} if problem.horizon == math.inf else {"tolerance": 0.01}
        goal = {"method": "mesh", **aim}
    wall, processor = time.perf_counter(), time.process_time()
    result = ra.verify(problem, time_limit=time_limit, **goal)
    bounds, digits = result.statistical or result, 8 if "risk" in goal else 4
    return {
        "problem": problem.name,
        "states": len(problem.states),
        "weights": sum(network.size for network in problem.system.networks.values()),
        "method": goal["method"],
        "lower_bound": decimal_down(bounds.lower_bound or 0, digits),
        "upper_bound": decimal_up(bounds.upper_bound or 1, digits),
        "seconds": round(time.perf_counter() - wall, 1),
        "CPU seconds": round(time.process_time() - processor, 1),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="of problem files")
    parser.add_argument("names", nargs="*", help="by default all")
    parser.add_argument("--time-limit", type=float, default=120, help="seconds for each")
    given = parser.parse_args()
    paths = [given.folder / f"{name}.toml" for name in given.names]
    if not (paths := paths or sorted(given.folder.glob("*.toml"))):
        parser.error(f"{given.folder} has no problem files")
    print(hardware(), markdown([isolated(_row, x, given.time_limit) for x in paths]), sep="\n\n")


if __name__ == "__main__":
    main()
