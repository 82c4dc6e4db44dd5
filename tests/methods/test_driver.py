"""The driver keeps the best answer and knows when to stop, whatever the method."""

from typing import ClassVar

import pytest

import reachavoid as ra
from reachavoid.methods import registry
from reachavoid.methods.answer import Answer, Statistical
from reachavoid.methods.driver import prove
from reachavoid.methods.options import Options
from reachavoid.methods.protocol import Method, Prospect
from reachavoid.support.clock import OutOfTime, Run

WIDE, MIDDLING, NARROW, FINE = (0.1, 0.9), (0.4, 0.6), (0.4998, 0.5002), (0.50001, 0.50002)


class Scripted(Method):
    name = "scripted"
    options: ClassVar = {}

    def __init__(self, script):
        self.script = script

    def assess(self, problem, options, run):
        return Prospect()

    def answers(self, problem, options, run):
        for step in self.script:
            if isinstance(step, type):
                raise step
            lower, upper, *rough = step
            bounds = Statistical(lower, upper, 0.9, 1)
            yield Answer(
                self.name,
                "optimal",
                None,
                "time-varying",
                None,
                statistical=bounds,
                rough=any(rough),
            )

    def advice(self, answer, options):
        return "again"


@pytest.mark.parametrize(
    ("script", "options", "kept", "status"),
    [
        ([WIDE, NARROW, AssertionError], {}, NARROW, "optimal"),
        ([WIDE, MIDDLING, AssertionError], {"tolerance": 0.3}, MIDDLING, "optimal"),
        ([NARROW, FINE, AssertionError], {"threshold": 0.5}, FINE, "optimal"),
        ([NARROW, AssertionError], {"threshold": 0.5, "tolerance": 0.001}, NARROW, "optimal"),
        ([(*FINE, True), NARROW, AssertionError], {}, NARROW, "optimal"),
        ([MIDDLING, WIDE], {}, MIDDLING, "inaccurate"),
        ([MIDDLING, WIDE, OutOfTime], {}, MIDDLING, "time-limit"),
        ([WIDE, MIDDLING, KeyboardInterrupt], {}, MIDDLING, "interrupted"),
    ],
)
def test_the_best_answer_is_kept(monkeypatch, script, options, kept, status):
    monkeypatch.setattr(registry, "METHODS", (Scripted(script),))
    answer = prove(ra.load("linear-stable"), Options("scripted", **options), Run(600))
    assert (answer.interval, answer.status) == (kept, status)
