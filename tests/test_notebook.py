"""The example notebook runs in a real kernel, and shows what its text says."""

import os
from pathlib import Path

import nbformat
from nbclient import NotebookClient

import reachavoid as ra

NOTEBOOK = Path(__file__).parent.parent / "docs" / "tank.ipynb"
CLAIMS = """
assert (before.verdict, after.verdict, checked.verdict) == ("refuted", "proved", "proved")
low, high = ra.simulate(problem, runs=10_000).interval
assert low <= before.upper_bound and before.lower_bound <= high
assert table["certified"].all() and table["lower_bound"].is_monotonic_increasing
"""


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_the_notebook_is_stored_without_outputs():
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.outputs or cell.execution_count for cell in code_cells(notebook))


def test_the_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")  # the kernel then draws inline
    monkeypatch.setenv("PYTHONPATH", str(Path(ra.__file__).parents[1]), prepend=os.pathsep)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS))
    NotebookClient(notebook, timeout=600).execute(cwd=str(tmp_path))

    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    shown = [kind for output in outputs for kind in output.get("data", {})]
    assert shown.count("image/png") == 2
    assert shown.count("text/html") == 5  # the problem, a simulation, two results and the table
    assert [output.text for output in outputs if "Warning" in output.get("text", "")] == []
    assert "void controller(" in (tmp_path / "tank.c").read_text(encoding="utf-8")
