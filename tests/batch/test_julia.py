"""Batches on the Julia engine, with a stand-in for Julia."""

import psutil
import pytest

import reachavoid as ra
from reachavoid.batch.grid import entries, read_grid
from tests.batch.test_runs import gone
from tests.methods.sos.julia.stand_in import answering, install, starts

UNBOUNDED = {
    "format": "reachavoid-julia-reply",
    "version": 1,
    "status": "unbounded",
    "seconds": {"build": 0},
}


def pairs(**grid):
    found = entries([read_grid({"problem": "linear-stable", "method": "sos", **grid})])
    return [(entry.job.options.get("engine"), entry.job.options.get("solver")) for entry in found]


def test_each_solver_goes_with_its_own_engine():
    both = ["embedded", "julia"]
    assert pairs(engine=both, solver=["default", "csdp", "hypatia"]) == [
        ("embedded", "default"),
        ("julia", "csdp"),
        ("julia", "hypatia"),
    ]
    assert pairs(engine=both, solver="hypatia") == [("embedded", None), ("julia", "hypatia")]
    assert pairs(solver=["clarabel", "csdp"]) == [(None, "clarabel"), ("julia", "csdp")]
    with pytest.raises(ra.InputError, match="no run of this batch can use solver = csdp"):
        pairs(engine="embedded", solver=["default", "csdp"])


def test_one_julia_serves_every_row_and_ends_with_the_batch(tmp_path, monkeypatch):
    install(f"time.sleep(0.5)\n{answering(UNBOUNDED)}", tmp_path, monkeypatch)
    grid = {"method": "as-published", "engine": "julia", "degree": [2, 4, 6], "workers": 1}
    table = ra.bench("linear-stable", **grid)
    assert list(table.status) == ["unbounded"] * 3
    assert table.start_seconds[0] >= 0.5
    (pid,) = starts(tmp_path)
    assert not psutil.pid_exists(pid) or gone(psutil.Process(pid))


def test_a_julia_that_does_not_start_is_a_failed_row(tmp_path, monkeypatch):
    install("sys.exit('ERROR: Package JuMP not found')", tmp_path, monkeypatch)
    (row,) = ra.bench("linear-stable", engine="julia").itertuples()
    assert row.status == "failed"
    assert "Package JuMP not found" in row.notes
