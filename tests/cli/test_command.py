"""The command as a script sees it: standard output, standard error and the exit status."""

import json
import os
import signal
import subprocess
import sys

import pytest

from reachavoid import EngineError, InputError, load, load_candidate
from reachavoid.api import verify as verification
from reachavoid.cli import main, settings

TRUTH = 0.830468  # contraction-1, by quadrature


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line):
        status = main(line.split())
        return status, *capsys.readouterr()

    return command


def field(text, label):
    return next(line for line in text.splitlines() if line.startswith(label))[len(label) :].split()


def test_verify_shows_the_problem_and_an_interval_around_the_truth(command):
    status, out, _ = command("verify contraction-1 --tolerance 1e-6")
    lower, upper = float(field(out, "lower bound")[0]), float(field(out, "upper bound")[0])
    assert status == 0
    assert "0.75*x1 + 0.15*x2" in out
    assert TRUTH - 2e-6 < lower <= upper < TRUTH + 2e-6


@pytest.mark.parametrize(
    ("flags", "verdict", "expected"),
    [
        ("--threshold 0.9", "proved", 0),
        ("--threshold 0.95", "refuted", 1),
        ("--threshold 0.9 --method sos --degree 2", "unknown", 1),
        ("--threshold 0.1 --method as-published --degree 2", "unknown", 1),
        ("", None, 0),
    ],
)
def test_the_verdict_sets_the_exit_status(command, flags, verdict, expected):
    status, out, _ = command(f"verify linear-stable --json {flags}")
    assert (status, json.loads(out)["verdict"]) == (expected, verdict)


def test_a_refutation_names_a_state_from_which_runs_do_fail(command):
    witness = json.loads(command("verify contraction-1 --threshold 0.85 --json")[1])["witness"]
    start = " ".join(map(str, witness.values()))
    _, out, _ = command(f"simulate contraction-1 --initial-state {start} --runs 20000 --json")
    assert json.loads(out)["interval"][1] < 0.85
    assert "from x1 = 1.7" in command("verify contraction-1 --threshold 0.85")[1]


def test_a_bound_of_zero_is_done_and_says_what_to_try(command):
    status, out, err = command("verify never-arrives --method sos")
    assert (status, float(field(out, "lower bound")[0])) == (0, 0)
    assert "Try" in err


def test_a_saved_certificate_is_checked_and_an_edited_one_rejected(command, tmp_path):
    saved = json.loads(command("verify linear-stable --horizon inf --out c.json --json")[1])
    status, out, _ = command("check c.json --json")
    assert (status, saved["horizon"]) == (0, "inf")
    assert saved["lower_bound"] <= json.loads(out)["lower_bound"] <= 0.907997
    path = tmp_path / "c.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"lower_bound": 0.908}))
    status, out, err = command("check c.json --json")
    assert (status, json.loads(out)["certified"]) == (1, False)
    assert "rejected" in err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("verify contraction1", "contraction-1"),
        ("verify missing.toml", "missing.toml"),
        ("verify linear-stable --degree ten", "--degree"),
        ("verify linear-stable --threshold 0,9", "--threshold"),
        ("verify linear-stable --horizon soon", "horizon"),
        ("simulate linear-stable --runs 0", "runs"),
        ("check linear-stable", "linear-stable"),
        ("examples thermostadt", "thermostat"),
        ("prove linear-stable", "verify"),
    ],
)
def test_bad_input_is_one_line_and_status_2(command, line, cause):
    status, out, err = command(f"{line} --json")
    assert status == 2
    assert err == f"error: {json.loads(out)['error']}\n"
    assert cause in err


def test_a_bad_output_path_is_found_before_the_solve(command, monkeypatch, tmp_path):
    monkeypatch.setattr(verification, "solve", lambda *_: pytest.fail("solved first"))
    text = command("examples linear-stable")[1]
    (tmp_path / "mine.toml").write_text(text)
    assert command("verify mine.toml --out nowhere/c.json")[0] == 2
    assert command("verify mine.toml --out mine.toml")[0] == 2
    assert (tmp_path / "mine.toml").read_text() == text


@pytest.mark.parametrize(
    ("error", "expected"), [(EngineError("no engine"), 3), (KeyboardInterrupt(), 130)]
)
def test_a_failure_in_the_solve_sets_the_exit_status(command, monkeypatch, error, expected):
    def prove(*_):
        raise error

    monkeypatch.setattr(verification, "solve", prove)
    assert command("verify linear-stable")[0] == expected


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_leaves_no_traceback():
    line = "-m reachavoid simulate contraction-1 --runs 1000000000"
    with subprocess.Popen(
        [sys.executable, *line.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        try:
            _, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, err) == (130, "error: interrupted\n")


@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 143)])
def test_a_signal_that_arrives_in_a_finalizer_is_not_lost(name, status):
    script = f"""
import signal, sys
from reachavoid.cli import examples, main

class Doomed:
    def __del__(self):
        signal.raise_signal(signal.{name})

def run(args):
    Doomed()
    while True:
        pass

signal.signal(signal.SIGINT, signal.default_int_handler)
examples.run = run
sys.exit(main(["examples"]))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert done.returncode == status
    assert b"Traceback" not in done.stderr


def test_an_unexpected_error_has_its_own_status_and_a_json_object(command, monkeypatch):
    monkeypatch.setattr(verification, "verify", lambda *_, **__: 1 / 0)
    status, out, err = command("verify linear-stable --json")
    assert (status, json.loads(out)["certified"]) == (4, False)
    assert "ZeroDivisionError" in json.loads(out)["error"]
    assert "Traceback" in err


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_output_that_cannot_be_written_is_reported():
    with open("/dev/full", "w") as full:
        words = [sys.executable, "-m", "reachavoid", "examples"]
        assert subprocess.run(words, stdout=full, stderr=subprocess.DEVNULL).returncode == 4


def test_each_file_that_cannot_be_written_is_reported(command, tmp_path, monkeypatch):
    def full(_):
        raise OSError("the disk is full")

    (tmp_path / "p.toml").write_text(ONE_STEP.replace("a*x", "u") + "inputs.u = [-1, 1]")
    monkeypatch.setattr(os, "fsync", full)
    for first, second in (("a", "b"), ("no/a", "no/b")):
        status, _, err = command(f"synthesize p.toml --out {first} --write-problem {second}")
        assert status == 2
        assert f"write {first}:" in err
        assert f"write {second}:" in err


ONE_STEP = """
horizon = 1
spec = "safety"
parameters.a = 0.5
dynamics.x = "a*x + w"
noise.w = { kind = "normal", std = 0.3 }
sets = { safe = { x = [-1, 1] }, initial = { x = 1 } }
"""


def test_a_batch_whose_thresholds_are_accepted_exits_with_0(command, tmp_path):
    (tmp_path / "p.toml").write_text(ONE_STEP)
    status, out, _ = command("bench p.toml --method statistical --threshold 0.8 --json")
    assert (status, json.loads(out)["rows"][0]["verdict"]) == (0, "accepted")


def test_a_terminal_result_is_headed_by_its_own_event(command, tmp_path):
    text = ONE_STEP.replace("safety", "terminal").replace("{ safe", "{ target.x = [0, 1], safe")
    (tmp_path / "p.toml").write_text(text)
    heading = " ".join(field(command("verify p.toml")[1], "probability"))
    assert "safe throughout and being in the target at step 1" in heading


def test_set_takes_first_step_and_last():
    assert settings.several(["a=0:0.1:1"])["a"] == [f"{i / 10:g}" for i in range(11)]
    found = settings.several(["a=10:-4:0,99:100,[0,1]"])["a"]
    assert found == ["10", "6", "2", "99", "100", ["0", "1"]]


@pytest.mark.parametrize("text", ["0:1:0.1", "-1:1:0.5", "0:0:1", "0:pi", "0:1e-9:1", "1:2:3:4"])
def test_a_range_that_may_mean_something_else_is_refused(text):
    with pytest.raises(InputError, match=r"FIRST:STEP:LAST|more than"):
        settings.several([f"a={text}"])


def test_the_published_programs_give_their_coefficients_by_monomial(command, tmp_path):
    line = "verify contraction-1 --method as-published --degree 2 --horizon 2 --json --out c.json"
    printed = json.loads(command(line)[1])["coefficients"]
    candidate = load_candidate(tmp_path / "c.json", load("contraction-1").with_horizon(2))
    assert len(printed) == 3
    for steps, terms in enumerate(printed):
        value = sum(t["value"] * 0.3 ** t["powers"][0] * (-0.7) ** t["powers"][1] for t in terms)
        assert value == pytest.approx(candidate([0.3, -0.7], steps))
