"""Imports run one way, the core stands apart from every search, and the manual lists it."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import reachavoid as ra
from reachavoid.methods.registry import METHODS

ROOT = Path(__file__).parent.parent
PACKAGE = Path(ra.__file__).parent

# A part may import its own modules and the parts on earlier lines, never one on its own line.
LAYERS = [
    "support",
    "proofs",
    "problems",
    "simulation",
    "methods",
    "api",
    "synthesis plotting",
    "design batch",
    "cli",
    "__main__",
]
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
                    foreign = not full.startswith("reachavoid.")
                    graph[module].add(full if foreign or full in paths else node.module)
    return graph


GRAPH = import_graph()


def part(module):
    return module.split(".")[1] if module.startswith("reachavoid.") else None


def test_no_part_imports_a_later_one():
    backward = [
        f"{module} imports {imported}"
        for module, imports in GRAPH.items()
        for imported in imports
        if part(imported) not in (None, part(module))
        and LEVEL[part(imported)] >= LEVEL[part(module)]
    ]
    assert backward == []


def test_no_modules_import_each_other():
    assert set(TopologicalSorter(GRAPH).static_order()) >= set(GRAPH)


def test_the_core_imports_no_library_that_searches_samples_or_displays():
    barred = r"(scipy\.(optimize|sparse\.linalg|stats)|numpy\.random|random|time|matplotlib|pandas"
    barred += r"|sympy|clarabel|julia\w+|reachavoid\.support\.(clock|display))\b"
    core = [module for module in GRAPH if part(module) == "proofs"]
    assert "reachavoid.proofs.sos.checker" in core
    assert [(m, used) for m in core for used in GRAPH[m] if re.match(barred, used)] == []


def test_one_module_sets_the_precision_of_balls():
    setting = re.compile(r"ctx\.(work)?(prec|dps)\b")
    files = [path.name for path in PACKAGE.rglob("*.py") if setting.search(path.read_text("utf-8"))]
    assert files == ["precision.py"]


def loaded_by(statements):
    script = f"import sys\n{statements}\nprint(*sys.modules, file=sys.stderr)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    return set(done.stderr.split())


def listed_under(heading):
    """The files and folders that a section of docs/trust.md names in its table's first column."""
    sections = re.split(r"^#+ ", (ROOT / "docs" / "trust.md").read_text("utf-8"), flags=re.M)
    found = [text for text in sections if heading in text.partition("\n")[0]]
    assert found, f"docs/trust.md needs a section with {heading} in its heading"
    cells = re.findall(r"^\|([^|]*)\|", found[0], re.M)
    return {name for cell in cells for name in re.findall(r"`([\w/]+(?:/|\.py))`", cell)}


@pytest.mark.parametrize("method", [method.name for method in METHODS if method.certifies])
def test_the_manual_lists_what_checking_loads(method):
    stored = ROOT / "tests" / "data" / f"{method}-v1.json"
    modules = loaded_by(f"import reachavoid\nreachavoid.check({str(stored)!r})")
    with_code = {f"{m}.__init__" for m in modules if part(m) and GRAPH.get(f"{m}.__init__")}
    files = (modules & set(GRAPH)) | with_code
    loaded = {m.partition(".")[2].replace(".", "/") + ".py" for m in files}
    listed = listed_under("Every method") | listed_under(f"`{method}`")
    folders = tuple(name for name in listed if name.endswith("/"))
    assert {name for name in loaded - listed if not name.startswith(folders)} == set()
    assert {name for name in listed if not any(m.startswith(name) for m in loaded)} == set()
    assert not loaded & {"simulation/estimate.py", "problems/sampling.py"}
    assert not modules & SOLVERS


def test_a_method_that_needs_no_compiler_loads_none():
    loaded = loaded_by("import reachavoid\nreachavoid.verify('contraction-1')")
    assert "reachavoid.proofs.piecewise.checker" in loaded
    assert not loaded & {"numba", *SOLVERS}


@pytest.mark.parametrize("words", [["--help"], ["--version"], ["verify", "--help"], ["--nonsense"]])
def test_help_loads_no_numerical_code(words):
    loaded = loaded_by(f"from reachavoid.cli import main\nmain({words})")
    assert "argparse" in loaded
    assert not loaded & {"numpy", "scipy", "sympy", "flint", "matplotlib", "pandas", *SOLVERS}
