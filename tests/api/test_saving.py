"""Every method saves, checks and answers for every kind of problem that it takes."""

import json
import math
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy.stats import norm

import reachavoid as ra
from reachavoid.methods.certificate import MapCertificate
from reachavoid.methods.registry import METHODS
from reachavoid.problems.table_controller import TableController
from reachavoid.proofs.model.lookup import Lookup

STD, START = 0.3, 0.125
LEVELS = ((Fraction(1, 2), Fraction(1, 4)),)
TABLES = [Lookup(((0.25,),), LEVELS, np.array(entries)) for entries in ([[0], [1]], [[0], [0]])]
# Each with the same law in NumPy, of the state and the step.
CONTROLLERS = {
    "formula": ({"u": "0.5 - 0.25*x"}, lambda x, t: 0.5 - 0.25 * x),
    "clipped": ({"u": "clip(0.5 - x, 0.25, 1)"}, lambda x, t: np.clip(0.5 - x, 0.25, 1)),
    "timed": ({"u": "0.5 - 0.1*t"}, lambda x, t: 0.5 - 0.1 * t),
    "listed": ({"u": ["0.5", "0.25 + 0.25*x"]}, lambda x, t: 0.25 + 0.25 * x if t else 0.5),
    "table": (TABLES[:1], lambda x, t: np.where(x < 0.25, 0.5, 0.25)),
    "tables": (TABLES, lambda x, t: 0.5 if t else np.where(x < 0.25, 0.5, 0.25)),
}
KINDS = [
    *product(["reach-avoid"], [2], CONTROLLERS),
    *product(["safety", "terminal"], [2], ["listed", "tables"]),
    *product(["reach-avoid"], [math.inf], ["formula", "table"]),
    ("safety", math.inf, "formula"),
]
OPTIONS = {"sos": {"degree": 2}, "supermartingale": {"degree": 2}}


def problem_of(spec, horizon, controller):
    sets = {"safe": {"x": [-0.5, 1.5]}, "initial": {"x": START}}
    table = {
        "spec": spec,
        "horizon": horizon,
        "time": "t",
        "dynamics": {"x": "0.5*x + u + w"},
        "noise": {"w": {"kind": "normal", "std": STD}},
        "inputs": {"u": ["-inf", "inf"]},
        "sets": sets if spec == "safety" else sets | {"target": {"x": [0.5, 1.5]}},
    }
    if (spec, horizon) == ("safety", math.inf):  # Normal noise would leave in the end.
        table["noise"] = {"w": {"kind": "uniform", "low": -0.2, "high": 0.2}}
    law = CONTROLLERS[controller][0]
    if isinstance(law, list):
        law = TableController(["x"], ["u"], law)
    return ra.Problem.from_dict(table).with_controller(law)


def truth(spec, horizon, controller, steps):
    """From START with so many steps left, by the midpoint rule, to 1e-5."""
    if (spec, horizon) == ("safety", math.inf):
        return 1.0
    edges = np.linspace(-0.5, 1.5, 401)
    x = np.append((edges[1:] + edges[:-1]) / 2, START)
    value = np.ones(len(x)) if spec == "safety" else 1.0 * (x > 0.5)
    for left in range(1, min(steps, 25) + 1):
        mean = 0.5 * x + CONTROLLERS[controller][1](x, horizon - left)
        value = np.diff(norm.cdf(edges, mean[:, None], STD)) @ value[:-1]
        value = np.maximum(value, (x > 0.5) & (spec == "reach-avoid"))
    return value[-1]


def takes(method, spec, horizon, controller):
    affine = controller in ("formula", "timed", "listed")
    return {
        "mesh": True,
        "linear": "table" not in controller and horizon == 2,
        "linearized": "table" not in controller and horizon == 2,
        "piecewise": affine and spec != "terminal" and (spec, horizon) != ("safety", math.inf),
        "sos": affine and spec != "terminal",
        "supermartingale": affine and (spec, horizon) == ("reach-avoid", math.inf),
    }[method]


@pytest.mark.parametrize("method", [method.name for method in METHODS if method.certifies])
@pytest.mark.parametrize(("spec", "horizon", "controller"), KINDS)
def test_a_certificate_is_saved_checked_and_queried(
    method, spec, horizon, controller, tmp_path, monkeypatch
):
    monkeypatch.setattr("reachavoid.methods.mesh.whole_map._WORK", (0.01,))
    problem = problem_of(spec, horizon, controller)
    options = OPTIONS.get(method, {"tolerance": 0.2})
    if not takes(method, spec, horizon, controller):
        with pytest.raises(ra.InputError, match="--method"):
            ra.verify(problem, method=method, **options)
        return
    result = ra.verify(problem, method=method, **options)
    json.dumps(result.to_dict(), allow_nan=False)
    result.certificate.save(tmp_path / "saved.json")
    true = truth(spec, horizon, controller, horizon)
    for again in (ra.check(tmp_path / "saved.json"), ra.check(result.certificate)):
        assert again.problem == problem
        assert result.lower_bound <= again.lower_bound <= true + 1e-5
        assert again.upper_bound is None or true - 1e-5 <= again.upper_bound
    if not isinstance(certificate := again.certificate, MapCertificate):
        assert certificate([START]) == pytest.approx(result.certificate([START]))
        return
    for steps in (0, 1, horizon):
        lower, upper = certificate.bounds([START], steps)
        assert lower - 1e-5 <= truth(spec, horizon, controller, steps) <= upper + 1e-5
        assert upper - lower < 0.5 or math.isinf(horizon)
