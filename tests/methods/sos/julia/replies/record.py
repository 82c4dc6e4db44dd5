"""Record replies of a real Julia, for the tests that run without one.

Run it with REACHAVOID_JULIA set, whenever the conditions or the reply's format change. Arguments
name the cases to record, by default all.
"""

import json
import sys
from pathlib import Path

import reachavoid as ra
from reachavoid.methods.options import Options
from reachavoid.methods.sos.engines.julia import installation, worker
from reachavoid.methods.sos.engines.julia.request import encode
from reachavoid.methods.sos.planning import plan
from reachavoid.proofs.sos.checker import program_for
from reachavoid.support.clock import Run

ROUND_TARGET = {
    "horizon": 1,
    "dynamics": {"x": "0.3*x + w", "y": "0.2*x*y + v"},
    "noise": {
        "w": {"kind": "uniform", "low": -0.2, "high": 0.2},
        "v": {"kind": "triangular", "low": -0.2, "mode": 0, "high": 0.1},
    },
    "sets": {
        "safe": {"x": [-2, 2], "y": [-2, 2]},
        "initial": {"x": [0.9, 1], "y": [0.1, 0.1]},
        "target": {"where": ["x^2 + y^2 <= 0.2"]},
    },
}
SAFETY = {
    "spec": "safety",
    "horizon": 3,
    "dynamics": {"x": "0.5*x + w"},
    "noise": {"w": {"kind": "exponential", "rate": 8}},
    "sets": {"safe": {"x": [-1, 1]}, "initial": {"x": [0, 0.1]}},
}
INVARIANT = {"certificate": "time-invariant"}
CASES = {
    "time-varying": (ra.load("linear-unstable").with_horizon(4), "hypatia", 4, {}),
    "infinite": (ra.load("linear-stable").with_horizon("inf"), "csdp", 12, INVARIANT),
    "safety": (ra.Problem.from_dict(SAFETY), "csdp", 6, INVARIANT),
    "round-target": (ra.Problem.from_dict(ROUND_TARGET), "csdp", 4, {}),
    "jumps": (ra.load("linear-unstable").with_horizon(3), "csdp", 4, {"jumps": True, **INVARIANT}),
}


def box(box):
    return [[str(low), str(high)] for low, high in box.intervals]


if __name__ == "__main__":
    versions = installation.status().versions
    for name, (problem, solver, degree, options) in CASES.items():
        if sys.argv[1:] and name not in sys.argv[1:]:
            continue
        layout = plan(problem, Options(method="sos", **options), Run())
        program = program_for(layout, degree, options.get("jumps", False))
        message = {"request": encode(program), "solver": solver, "time_limit": None}
        with worker.shared.use(Run()) as julia:
            reply = julia.ask(message, Run())
        recording = {
            "versions": versions,
            "problem": problem.to_dict(),
            "options": {"solver": solver, "degree": degree, **options},
            "form": layout.form,
            "steps": layout.steps,
            "cut": box(layout.cut),
            "tube": [box(envelope) for envelope in layout.tube],
            "reply": reply,
        }
        text = json.dumps(recording, separators=(",", ":"))
        Path(__file__).with_name(f"{name}.json").write_text(text + "\n")
