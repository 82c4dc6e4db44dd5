"""Batches with real processes, on this machine and on a local Dask cluster."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import closing

import psutil
import pytest

import reachavoid as ra
from reachavoid.batch import executors
from reachavoid.batch.isolation import Guarded
from reachavoid.cli import main

GRID = {"method": ["piecewise", "sos"], "degree": 6, "horizon": 4}
ENDLESS = {"task": "simulate", "runs": 10**9}
posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def runs_under(pid):
    def is_run(process):
        try:
            return "reachavoid.batch.worker" in process.cmdline()
        except psutil.Error:
            return False

    return list(filter(is_run, psutil.Process(pid).children(recursive=True)))


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture(scope="module")
def local():
    return ra.bench("linear-stable", **GRID)


def test_a_row_is_what_verify_gives(local):
    for row in local.itertuples():
        result = ra.verify("linear-stable", **GRID | {"method": row.method})
        assert row.certified
        assert row.lower_bound == pytest.approx(result.lower_bound, abs=1e-6)


def test_failures_are_rows_and_can_be_retried(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "json.py").write_text("raise SystemExit('the working folder was imported')")
    command = ["bench", "linear-stable", "--method", "supermartingale", "--json"]
    command += ["--memory-limit", "0.02", "2"]
    assert main(command) == 0
    rows = json.loads(capsys.readouterr().out)["rows"]
    assert [row["status"] for row in rows] == ["memory-limit", "refused"]
    assert "infinite horizon" in rows[1]["notes"]

    def succeed(jobs, workers):
        yield from ((job, job.row(status="optimal")) for job in jobs)

    monkeypatch.setattr(executors, "on_this_machine", succeed)
    assert main(command) == 0
    assert "optimal" not in set(ra.load_journal("bench.jsonl").status)
    assert main([*command, "--retry"]) == 0
    assert list(ra.load_journal("bench.jsonl").status) == ["optimal", "optimal"]


def run_guarded(code, seconds=120):
    order = {"command": [sys.executable, "-c", code], "input": "", "seconds": seconds}
    with closing(Guarded({})) as guarded:
        return guarded.ask(order | {"bytes": 10**9}, lambda: False)


def test_a_run_that_holds_the_interpreter_is_stopped():
    assert run_guarded("sum(range(10**15))", seconds=0.2)["stopped"] == "time-limit"


def test_a_crash_is_reported():
    report = run_guarded("import os; os.write(2, b'first\\nlast'); os._exit(7)")
    assert (report["exit_status"], report["last_words"]) == (7, "last")


@posix
@pytest.mark.parametrize("sent", ["SIGKILL", "SIGINT"])
def test_a_killed_batch_leaves_no_run_and_resumes(tmp_path, monkeypatch, sent):
    journal, script = tmp_path / "runs.jsonl", tmp_path / "unguarded.py"
    grid = {"task": "simulate", "runs": [100, 10**9], "workers": 1, "journal": str(journal)}
    script.write_text(
        "import signal, reachavoid as ra\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"print(*ra.bench('linear-stable', **{grid}).status)"
    )
    with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE, text=True) as batch:
        try:
            wait_for(lambda: journal.exists() and journal.read_bytes().count(b"\n") == 2)
            (run,) = wait_for(lambda: runs_under(batch.pid))
            assert run.environ()["OPENBLAS_NUM_THREADS"] == "1"
        finally:
            batch.send_signal(getattr(signal, sent))
        assert batch.stdout.read() == ("simulated interrupted\n" if sent == "SIGINT" else "")
    wait_for(lambda: gone(run))
    saved, resumed = ra.load_journal(journal), []

    def finish(jobs, workers):
        resumed.extend(job.options["runs"] for job in jobs)
        yield from ((job, job.row(status="simulated")) for job in jobs)

    monkeypatch.setattr(executors, "on_this_machine", finish)
    assert ra.bench("linear-stable", **grid).seconds[0] == saved.seconds[0]
    assert resumed == [10**9]
    assert len(ra.load_journal(journal)) == 2


@pytest.fixture(scope="module")
def scheduler():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        host="127.0.0.1",
        n_workers=1,
        threads_per_worker=2,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster.scheduler_address


def test_dask_gives_the_same_bounds(local, scheduler):
    remote = ra.bench("linear-stable", scheduler=scheduler, **GRID)
    columns = ["method", "status", "lower_bound", "upper_bound"]
    assert remote[columns].equals(local[columns])


def test_a_killed_batch_leaves_no_run_on_the_cluster(scheduler):
    code = f"import reachavoid as ra; ra.bench('room-2d', scheduler={scheduler!r}, **{ENDLESS})"
    with subprocess.Popen([sys.executable, "-c", code]) as batch:
        try:
            (run,) = wait_for(lambda: runs_under(os.getpid()))
        finally:
            batch.kill()
    assert wait_for(lambda: gone(run))


def test_a_cluster_without_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ra.EngineError, match=r"reachavoid\[dask\]"):
        ra.bench("linear-stable", scheduler="tcp://127.0.0.1:1")


@pytest.mark.parametrize("address", ["tcp://127.0.0.1:port", "nothing://127.0.0.1:1", 5])
def test_a_malformed_scheduler_address_is_refused(address):
    pytest.importorskip("distributed")
    with pytest.raises(ra.InputError, match="address"):
        ra.bench("linear-stable", scheduler=address)
