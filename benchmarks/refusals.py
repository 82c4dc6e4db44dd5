"""The time and memory that it takes to refuse problem files past the stated limits."""

import tempfile
import time
from pathlib import Path

import reachavoid as ra
from isolation import isolated


def _problem(dynamics: str, states: int = 2) -> str:
    rows = "".join(f'x{i} = "{dynamics}"\n' for i in range(states))
    box = "{ " + ", ".join(f"x{i} = [0, 1]" for i in range(states)) + " }"
    return (
        f'spec = "safety"\nhorizon = 1\n[dynamics]\n{rows}[sets]\nsafe = {box}\ninitial = {box}\n'
    )


def _chain(first: str, step: str, length: int) -> str:
    """Definitions d0, d1, ..., each in terms of the one before."""
    rows = "".join(f'd{i + 1} = "{step.format(f"d{i}")}"\n' for i in range(length))
    return f'[definitions]\nd0 = "{first}"\n{rows}'


def _files() -> dict[str, str]:
    total = " + ".join(f"x{i}" for i in range(50))
    return {
        "file size": "#" * 10**7,
        "nested arrays": "a = " + "[" * 500_000,
        "long array": "a = [" + "1," * 400_000 + "]",
        "nested parentheses": _problem("(" * 100_000),
        "tower of powers": _problem("((9^100)^100)^100"),
        "long product": _problem("1*" * 90_000 + "1"),
        "one large expansion": _problem(f"({total})^50", 50),
        "many expansions": _problem(f"({total})^3", 50),
        "nested functions": _problem("sin(" * 40_000),
        "tower of exponentials": _problem("exp(exp(9))"),
        "many definitions": _problem("x0") + _chain("x0", "sin({0})", 20_000),
        "squared definitions": _problem("d999") + _chain("1/3", "{0}*(1 - {0})", 999),
        "many substeps": _problem("d4000").replace("[dynamics]", "[derivatives]")
        + _chain("x0", "sin({0})", 4000)
        + "[sampling]\ndt = 1\nsubsteps = 100\n",
    }


def _refuse(path: Path) -> dict[str, object]:
    start = time.process_time()
    try:
        ra.load(path)
    except ra.LimitError:
        refused = True
    else:
        refused = False
    return {
        "refused": refused,
        "CPU seconds": round(time.process_time() - start, 2),
    }


def measure() -> list[dict[str, object]]:
    """One fresh process per file, so the figures include importing the reader."""
    rows: list[dict[str, object]] = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "problem.toml"
        for name, text in _files().items():
            path.write_text(text)
            rows.append({"file": name, **isolated(_refuse, path)})
    return rows
