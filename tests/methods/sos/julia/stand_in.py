"""Stand-ins for a Julia executable, and replies recorded from a real one."""

import json
import sys
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import reachavoid as ra
from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.sos.layout import Layout

REPLIES = Path(__file__).with_name("replies")
RECORDINGS = sorted(path.stem for path in REPLIES.glob("*.json"))

_SERVING = """\
print("a line of log\\n@reachavoid {{}}", flush=True)
for line in sys.stdin:
    {action}
"""


def install(script, folder, monkeypatch):
    """Make REACHAVOID_JULIA a Python script that notes its process id in `starts`."""
    path = folder / "julia"
    head = f"import os, sys, time\nprint(os.getpid(), file=open({str(folder / 'starts')!r}, 'a'))"
    path.write_text(f"#!{sys.executable} -S\n{head}\n{script}\n")
    path.chmod(0o755)
    monkeypatch.setenv("REACHAVOID_JULIA", str(path))


def starts(folder):
    return [int(pid) for pid in (folder / "starts").read_text().split()]


def serving(action):
    """A script that gets ready, then does this for each message."""
    return _SERVING.format(action=action)


def answering(reply):
    return serving(f"print('@reachavoid', {json.dumps(reply)!r}, flush=True)")


def recording(name, monkeypatch):
    """The problem, options and reply. Both engines then use the recorded cut and tube."""
    saved = json.loads((REPLIES / f"{name}.json").read_text())

    def box(intervals):
        return Box.of((Fraction(low), Fraction(high)) for low, high in intervals)

    problem, tube = ra.Problem.from_dict(saved["problem"]), tuple(map(box, saved["tube"]))
    layout = Layout(problem.model, saved["form"], saved["steps"], box(saved["cut"]), tube)
    monkeypatch.setattr(
        "reachavoid.methods.sos.attempts.plan",
        lambda problem, *_: replace(layout, model=problem.model),
    )
    return problem, saved["options"], saved["reply"]
