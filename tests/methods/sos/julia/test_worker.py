"""Starting, reusing and stopping the worker, and the `julia` command, all with no Julia."""

import json
import os
import signal
import socket
import subprocess
import sys
import tomllib

import psutil
import pytest

import reachavoid as ra
from reachavoid.cli import main
from reachavoid.methods.sos.engines.julia import bridge, launch, worker
from tests.methods.sos.julia.stand_in import answering, install, recording, serving, starts

VERIFY = ["verify", "linear-stable", "--engine", "julia", "--degree", "2", "--quiet"]


def verify(**options):
    return ra.verify("linear-stable", engine="julia", degree=2, **options)


@pytest.fixture
def no_julia(tmp_path, monkeypatch):
    """Nothing installed, and as the only way out a proxy on a loopback port that refuses."""
    for name in list(os.environ):
        if "JULIA" in name or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    with socket.socket() as proxy:
        proxy.bind(("127.0.0.1", 0))
        monkeypatch.setenv("https_proxy", f"http://127.0.0.1:{proxy.getsockname()[1]}")
        monkeypatch.setenv("PATH", str(tmp_path))
        monkeypatch.setenv("JULIA_DEPOT_PATH", str(tmp_path / "depot"))
        monkeypatch.setenv("PYTHON_JULIAPKG_PROJECT", str(tmp_path / "project"))
        yield proxy


def test_with_no_julia_and_no_network_the_engine_says_what_to_do(no_julia, capsys):
    assert main(VERIFY) == 3
    printed = capsys.readouterr()
    assert not printed.out
    assert "refused" in printed.err
    assert "reachavoid julia setup" in printed.err
    assert len(printed.err.splitlines()) == 1


def test_a_network_that_never_answers_is_given_up_on(no_julia):
    no_julia.listen()
    script = (
        f"import runpy; serve = runpy.run_path({bridge.__file__!r})['serve'];"
        "serve.__globals__['NETWORK_PATIENCE'] = 0.5; serve(None)"
    )
    done = subprocess.run([sys.executable, "-P", "-c", script], capture_output=True, text=True)
    assert done.returncode == 1
    assert "no answer from" in done.stdout


def test_a_prepared_julia_starts_before_python_loads_openssl(tmp_path, monkeypatch):
    (tmp_path / "juliacall.py").write_text("import sys; sys.exit(7 + ('ssl' in sys.modules))")
    for name in ("PYTHONPATH", "PYTHON_JULIACALL_EXE", "PYTHON_JULIACALL_PROJECT"):
        monkeypatch.setenv(name, str(tmp_path))
    assert subprocess.run(launch.bridge_command("serve")).returncode == 7


def test_status_downloads_nothing(no_julia, capsys):
    no_julia.listen()
    no_julia.setblocking(False)
    assert main(["julia", "status", "--json"]) == 0
    status = json.loads(capsys.readouterr().out)
    assert (status["ready"], status["source"]) == (False, "juliacall")
    assert "not installed" in status["obstacle"]
    with pytest.raises(BlockingIOError):
        no_julia.accept()


def test_status_names_missing_packages(tmp_path, monkeypatch, capsys):
    install("print('Julia 1.11.2\\nJuMP 1.31.2')", tmp_path, monkeypatch)
    assert main(["julia", "status"]) == 0
    printed = capsys.readouterr().out
    assert "not ready: missing CSDP" in printed
    assert "1.11.2" in printed


def test_importing_the_engine_starts_nothing():
    script = "import sys, reachavoid.methods.sos.engines.julia.engine; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"juliacall", "juliapkg"} & set(modules)


@pytest.mark.parametrize("words", [VERIFY, ["julia", "setup"]])
def test_an_executable_that_is_not_there_is_named(words, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("REACHAVOID_JULIA", str(tmp_path / "absent"))
    assert main(words) == 3
    assert "absent" in capsys.readouterr().err


def test_a_julia_without_the_packages_is_told_how_to_get_them(tmp_path, monkeypatch):
    install("sys.exit('ERROR: Package JuMP not found\\nStacktrace:')", tmp_path, monkeypatch)
    with pytest.raises(ra.EngineError, match=r"Package JuMP not found.*Pkg\.add"):
        verify()


OLD_OPENSSL = """ERROR: could not load library "libcurl.so.4"
version OPENSSL_3.2.0 not found
Stacktrace:"""


def test_a_julia_that_juliacall_cannot_load_runs_directly(tmp_path, monkeypatch, capsys):
    problem, options, reply = recording("time-varying", monkeypatch)
    (tmp_path / "juliacall.py").write_text(f"import sys; sys.exit({OLD_OPENSSL!r})")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("PYTHON_JULIACALL_PROJECT", str(tmp_path))
    monkeypatch.setenv("PYTHON_JULIACALL_EXE", str(tmp_path / "julia"))

    install(f"sys.exit({OLD_OPENSSL!r})", tmp_path, monkeypatch)
    monkeypatch.delenv("REACHAVOID_JULIA")
    assert main(["julia", "setup"]) == 3
    error = capsys.readouterr().err
    assert "OPENSSL_3.2.0 not found" in error
    assert "julia setup" not in error

    install(answering(reply), tmp_path, monkeypatch)
    monkeypatch.delenv("REACHAVOID_JULIA")
    first, second = (ra.verify(problem, engine="julia", **options) for _ in range(2))
    assert first.lower_bound == second.lower_bound > 0
    assert "runs directly" in "".join(first.notes)
    assert len(starts(tmp_path)) == 2
    worker.shared.stop()


@pytest.mark.parametrize(
    ("script", "note"),
    [
        ("print('Precompiling ReachAvoid\\nmore', flush=True); time.sleep(600)", "precompiling"),
        (serving("print('@reachavoid {}', flush=True); input(); time.sleep(600)"), "hypatia"),
    ],
)
def test_a_run_that_is_out_of_time_says_what_took_it(script, note, tmp_path, monkeypatch):
    install(script, tmp_path, monkeypatch)
    lines = []
    notes = "".join(verify(time_limit=2, progress=lines.append).notes)
    assert [word for word in ("precompiling", "hypatia") if word in notes] == [note]
    assert ("precompiling" in "".join(lines)) == (note == "precompiling")


def test_the_worker_is_reused_and_replaced_once_it_has_died(tmp_path, monkeypatch):
    problem, options, reply = recording("time-varying", monkeypatch)
    install(answering(reply), tmp_path, monkeypatch)
    bounds = [ra.verify(problem, engine="julia", **options).lower_bound for _ in range(2)]
    (pid,) = starts(tmp_path)
    os.kill(pid, signal.SIGKILL)
    os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT)
    assert bounds == [ra.verify(problem, engine="julia", **options).lower_bound] * 2
    assert len(starts(tmp_path)) == 2


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ("os.kill(os.getpid(), 9)", "died .signal 9"),
        ("sys.exit('signal (6): Aborted\\nAllocations: 1')", "Aborted"),
        ("sys.exit('fatal: error thrown\\nInitError(mod=:LibCURL_jll)\\n_start')", "LibCURL"),
        ("sys.exit(205)", "died .exit status 205"),
        ("print('@reachavoid [', flush=True)", "cannot be read"),
    ],
)
def test_a_crash_leaves_the_caller_alive(action, cause, tmp_path, monkeypatch):
    install(serving(action), tmp_path, monkeypatch)
    with pytest.raises(ra.EngineError, match=cause):
        verify()


@pytest.mark.parametrize("script", ["time.sleep(600)", serving("time.sleep(600)")])
def test_the_time_limit_stops_the_worker(script, tmp_path, monkeypatch):
    install(script, tmp_path, monkeypatch)
    result = verify(time_limit=1)
    assert result.status == "time-limit"
    assert not result.lower_bound
    assert not _workers(tmp_path)


def test_an_interrupt_stops_the_worker(tmp_path, monkeypatch, capsys):
    action = f"os.kill({os.getpid()}, {signal.SIGINT:d}); time.sleep(600)"
    install(serving(action), tmp_path, monkeypatch)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert main(VERIFY) == 130
    finally:
        signal.signal(signal.SIGINT, previous)
    assert not _workers(tmp_path)


def _workers(folder):
    return [child for child in psutil.Process().children() if str(folder) in str(child.cmdline())]


def test_hypatia_is_refused_before_it_starts_where_it_cannot_fit(tmp_path, monkeypatch):
    install(serving("pass"), tmp_path, monkeypatch)
    monkeypatch.setattr("reachavoid.methods.sos.capacity.memory_budget", lambda: 4e9)
    with pytest.raises(ra.LimitError, match="largest degree that fits"):
        ra.verify("contraction-1", engine="julia", solver="hypatia", degree=24)
    assert not (tmp_path / "starts").exists()


@pytest.mark.parametrize(("horizon", "jumps"), [(5, True), (60, False)])
def test_jumps_are_the_default_where_the_solver_can_afford_them(
    horizon, jumps, tmp_path, monkeypatch
):
    install("time.sleep(600)", tmp_path, monkeypatch)
    result = ra.verify("linear-stable", engine="julia", horizon=horizon, time_limit=0.1)
    assert result.certificate.jumps == jumps


def test_an_export_holds_the_system_and_the_noises_moments(tmp_path):
    path = tmp_path / "exported.json"
    assert main(["julia", "export", "linear-stable", "--degree=4", "--out", str(path)]) == 0
    request = json.loads(path.read_text())
    assert sorted(request["closed_loops"][0][0]) == [[[0, 1], 1.0], [[1, 0], 0.75]]
    assert len(request["stages"]) == request["steps"] == 10
    assert main(["julia", "export", "linear-stable", "--method=as-published", f"--out={path}"]) == 0
    noise = json.loads(path.read_text())["noise"]
    moments = [m * noise["radius"][0] ** k for k, m in enumerate(noise["moments"][0])]
    assert moments == pytest.approx([1, 0, 1e-2, 0, 3e-4, 0, 15e-6], abs=1e-15)


def test_python_exports_what_the_command_does_and_jumps_need_version_2(tmp_path):
    paths = [tmp_path / name for name in ("command.json", "python.json")]
    assert main(["julia", "export", "linear-stable", "--jumps", f"--out={paths[0]}"]) == 0
    request = ra.export_julia("linear-stable", paths[1], jumps=True)
    assert request == json.loads(paths[0].read_text()) == json.loads(paths[1].read_text())
    assert (request["version"], ra.export_julia("linear-stable")["version"]) == (2, 1)
    assert sorted(request["stages"][0]["faces"][0]["polynomial"]) == [[[0], 1.0], [[1], -1.0]]


def test_juliapkg_is_asked_for_what_the_module_needs():
    project = tomllib.loads((launch.bundle() / "julia" / "Project.toml").read_text())
    listed = json.loads((launch.bundle() / "juliapkg.json").read_text())
    assert listed["julia"] == project["compat"].pop("julia")
    assert listed["packages"] == {
        name: {"uuid": project["deps"][name], "version": versions}
        for name, versions in project["compat"].items()
    }
