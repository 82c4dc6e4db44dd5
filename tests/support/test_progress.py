"""What a person sees while waiting."""

import re
import sys
import threading
import time

import pytest

import reachavoid as ra
from reachavoid.support import progress
from reachavoid.support.clock import Run


def test_the_log_is_silent_at_first_and_then_thins_out(capsys):
    now = 0.0
    log = progress.Log(lambda: now)
    for tenth in range(6000):
        now = tenth / 10
        log(f"{now}")
    times = [float(line.split()[-1]) for line in capsys.readouterr().err.splitlines()]
    assert times[0] == 2
    assert 20 < len(times) < 60


def test_lines_name_the_method_and_bounds_that_are_true():
    lines = []
    ra.verify("contraction-1", method="piecewise", time_limit=100, progress=lines.append)
    bounds = [re.match(r"piecewise, (\S+) to (\S+):", line) for line in lines]
    assert any(bounds)
    assert all(float(found[1]) <= 0.830468 <= float(found[2]) for found in bounds if found)
    assert all(0 < line.left <= 100 for line in lines)


def test_the_time_left_follows_from_the_share_that_is_done():
    lines = []
    Run(progress=lines.append, started=time.monotonic() - 1000).report("a row", done=0.25)
    assert lines[0].left == pytest.approx(3000, rel=0.1)


def test_the_bar_is_one_line_that_is_erased(capsys):
    bar, shown = progress.Bar(delay=0), ""
    Run(3000, bar, method="sos", best=(0.83059, None)).report("solving")
    for _ in range(3000):
        if "solving" in (shown := shown + capsys.readouterr().err):
            break
        time.sleep(0.01)
    bar.close()
    shown += capsys.readouterr().err
    assert "50 min left | sos, at least 0.8305: solving" in shown
    assert "\n" not in shown
    assert not shown.rstrip("\r").rpartition("\r")[2].strip()


def test_an_error_ends_the_bar(monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    before = set(threading.enumerate())
    with pytest.raises(ra.InputError, match="degree"):
        ra.verify("linear-stable", degree=0, progress=True)
    assert set(threading.enumerate()) <= before
