"""Imports run one way, and the checker stands apart from every engine."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import reachavoid as ra

PACKAGE = Path(ra.__file__).parent

# A part may import its own modules and the parts on earlier lines, never one on its own line.
LAYERS = [
    "support",
    "proofs",
    "problems",
    "methods",
    "api",
    "synthesis plotting",
    "batch",
    "cli",
    "__main__",
]
# It still reads its arguments with the help of `problems`.
READ_TEXT = {"reachavoid.proofs.model.noise"}
LEVEL = {part: level for level, line in enumerate(LAYERS) for part in line.split()}
SOLVERS = {"clarabel", "juliacall", "juliapkg"}


def import_graph():
    """Each module with all that it imports, also inside functions."""
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        graph[module] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                graph[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{module} has a relative import"
                for alias in node.names:
                    full = f"{node.module}.{alias.name}"
                    graph[module].add(full if full in paths else node.module)
    return graph


GRAPH = import_graph()


def part(module):
    return module.split(".")[1] if module.startswith("reachavoid.") else None


def reachable(modules):
    found, waiting = set(), list(modules)
    while waiting:
        if (module := waiting.pop()) not in found:
            found.add(module)
            waiting += [*GRAPH.get(module, ()), *GRAPH.get(f"{module}.__init__", ())]
    return found


def test_no_part_imports_a_later_one():
    backward = [
        f"{module} imports {imported}"
        for module, imports in GRAPH.items()
        for imported in imports
        if part(imported) not in (None, part(module))
        and module not in READ_TEXT
        and LEVEL[part(imported)] >= LEVEL[part(module)]
    ]
    assert backward == []


def test_no_modules_import_each_other():
    assert set(TopologicalSorter(GRAPH).static_order()) >= set(GRAPH)


def test_checking_imports_no_engine():
    trusted = [module for module in GRAPH if part(module) == "proofs"]
    used = reachable(trusted)
    assert "reachavoid.proofs.sos.checker" in used
    assert [m for m in used if ".engines" in m or m.split(".")[0] in SOLVERS] == []


def loaded_by(statements):
    script = f"import sys\n{statements}\nprint(*sys.modules, file=sys.stderr)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    return set(done.stderr.split())


def test_a_check_loads_no_engine(tmp_path):
    path = tmp_path / "certificate.json"
    ra.verify("linear-stable", method="sos", degree=4, horizon=3).certificate.save(path)
    loaded = loaded_by(f"import reachavoid\nreachavoid.check({str(path)!r})")
    assert "reachavoid.proofs.sos.checker" in loaded
    assert [m for m in loaded if ".engines" in m or m in SOLVERS] == []


@pytest.mark.parametrize("words", [["--help"], ["--version"], ["verify", "--help"], ["--nonsense"]])
def test_help_loads_no_numerical_code(words):
    loaded = loaded_by(f"from reachavoid.cli import main\nmain({words})")
    assert "argparse" in loaded
    assert not loaded & {"numpy", "scipy", "sympy", "flint", "matplotlib", "pandas", *SOLVERS}
