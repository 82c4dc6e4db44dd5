"""Bounds at states on a face, and with no step left."""

from fractions import Fraction

import numpy as np
import pytest

from reachavoid.proofs.geometry.membership import membership
from reachavoid.proofs.mesh.state_map import MeshMap
from reachavoid.proofs.mesh.sweep import Observer, sweep
from reachavoid.proofs.probability_map import bounds, region
from tests.proofs.mesh.recipes import epoch, even, line, read


def map_of(problem, step):
    model = problem.model
    proof = read(model, epoch(model.horizon + 1 - step, even(-1.05, 1.05, 22)))
    return MeshMap(model, step, [sweep(model, proof, Observer(), step)])


@pytest.mark.parametrize("spec", ["safety", "reach-avoid", "terminal"])
def test_with_no_step_left(spec):
    sets = {} if spec == "safety" else {"target": {"x": [0.5, 1]}}
    known, waiting = map_of(line(spec=spec, horizon=2, **sets), 2), float(spec == "safety")
    assert bounds(known, np.array([[0], [0.7], [3]])).T.tolist() == [[waiting, 1, 0]] * 2
    assert region(known, 0.5, 100).tolist() == [[[-1 if waiting else 0.5, 1]]]


def test_a_state_on_a_curved_face_is_in_the_set():
    """In floats, 0.1^2 is above 0.01."""
    walk = {"kind": "discrete", "values": [-0.1, 0.1], "probabilities": [0.5, 0.5]}
    sets = {"initial": {"x": 0.5}, "target": {"where": ["x^2 <= 0.01"]}}
    found = bounds(map_of(line("x + w", walk, 3, "reach-avoid", **sets), 0), np.c_[[0.1, 0.2]])
    assert found[0].tolist() == [1, 1]
    assert 0.625 - 1e-9 < found[1, 0] <= 0.625 <= found[1, 1] < 0.625 + 1e-9


def test_membership_is_that_of_the_shortest_decimal():
    pieces = [{"x": ["-5/6", "-2/3"]}, {"x": [0, 1], "where": ["x^3 - x^2 <= -0.081"]}]
    cells = line(safe=pieces).model.sets(0).safe
    x = np.array([-5 / 6, -2 / 3, 0, 0.5, 0.9, 1])
    x = np.concatenate([x, np.nextafter(x, 9), np.nextafter(x, -9)])
    truth = [any(cell.holds([Fraction(repr(v))]) for cell in cells) for v in x.tolist()]
    assert [mask.tolist() for mask in membership(cells, x[:, None])] == [truth, truth]


def test_where_an_inequality_is_undefined():
    problem = line("x/2 + w/1000", safe={"x": [-1, 1], "where": ["tanh(log(x)) <= 1"]})
    assert bounds(map_of(problem, 1), np.c_[[-0.5, 0.5]])[:, 0].tolist() == [0, 1]
