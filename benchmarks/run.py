"""Print the benchmark tables in Markdown: python benchmarks/run.py [TABLE ...]"""

import argparse
import importlib
import os
import platform
from importlib.metadata import version
from pathlib import Path

import psutil

TABLES = {
    "solvers": "solvers.measure",
    "sizes": "sos.sizes",
    "bounds": "sos.bounds",
    "degrees": "sos.degrees",
    "dimensions": "sos.dimensions",
    "piecewise": "piecewise.measure",
    "mesh": "mesh.measure",
    "mesh-constant": "mesh.against_constant_pieces",
    "mesh-horizon": "mesh.horizons",
    "linear": "linear.measure",
    "linear-sizes": "linear.sizes",
    "saturation": "saturation.measure",
    "loops": "loops.measure",
    "missions": "loops.missions",
    "missions-optimal": "loops.best_for_missions",
    "statistical": "statistical.measure",
    "statistical-plants": "statistical.plants",
    "statistical-speed": "sampling_speed.measure",
    "statistical-risks": "statistical.risks",
    "statistical-growth": "statistical.growth",
    "statistical-errors": "statistical.errors",
    "enclosures": "enclosures.measure",
    "synthesis": "synthesis.measure",
    "design": "design.measure",
    "optimal": "optimal.measure",
    "optimal-soundness": "optimal.soundness",
    "engines": "engines.measure",
    "refusals": "refusals.measure",
}


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = (line.split(":")[1].strip() for line in lines if line.startswith("model name"))
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "clarabel"))
    return (
        f"{next(models, platform.processor())}, {os.cpu_count()} cores,"
        f" {psutil.virtual_memory().total / 1e9:.0f} GB, {platform.system()};"
        f" Python {platform.python_version()}, {libraries}"
    )


def markdown(rows: list[dict[str, object]]) -> str:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    lines = [columns, ["---"] * len(columns)]
    lines += [["" if row.get(c) is None else str(row[c]) for c in columns] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; by default all")
    chosen = parser.parse_args().tables or list(TABLES)
    if unknown := set(chosen) - set(TABLES):
        parser.error(f"no table {min(unknown)}; choose from {', '.join(TABLES)}")
    print(hardware())
    for name in chosen:
        module, function = TABLES[name].split(".")
        rows = getattr(importlib.import_module(module), function)()
        print(f"\n## {name}\n\n{markdown(rows)}", flush=True)


if __name__ == "__main__":
    main()
