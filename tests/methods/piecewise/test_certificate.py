"""What a piecewise certificate offers: bounds at states, a region and a witness."""

import json
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from scipy.stats import norm

import reachavoid as ra
from reachavoid.support.errors import InputError
from tests.methods.piecewise.test_bounds import problem_of


def test_bounds_at_states():
    certificate = pickle.loads(pickle.dumps(ra.verify("linear-stable").certificate))
    lower, upper = certificate.bounds([[0.5], [0.7], [1.0], [3.0], [1.9]])
    assert list(lower[:4]) == list(upper[:4]) == [0, 1, 1, 0]
    assert lower[4] <= 0.907996 <= upper[4]
    assert list(certificate([0.8, 1.9], steps=0)) == [1, 0]
    with pytest.raises(InputError, match="steps"):
        certificate([1.9], steps=11)
    with pytest.raises(InputError, match="finite"):
        certificate([math.nan])


def test_the_region_is_inside_the_level_set_and_fills_most_of_it():
    certificate = ra.verify("contraction-1").certificate
    boxes = certificate.region(0.9, effort=400)
    states = np.random.default_rng(0).uniform((-0.2, -0.5), (2, 0.5), (3000, 2))
    inside = (states[:, None] > boxes[..., 0]) & (states[:, None] < boxes[..., 1])
    covered = inside.all(axis=2).any(axis=1)
    lower, upper = certificate.bounds(states)
    assert upper[covered].min() >= 0.9
    assert covered.sum() >= 0.9 * (lower >= 0.9).sum()


def test_the_printed_witness_is_the_proved_one():
    safe, initial = {"x": ["999999.9997", "1000000.0003"]}, {"x": [10**6, "1000000.0003"]}
    problem = problem_of(
        {"x": "0.5*x + 500000"}, 1e-4, 1, spec="safety", safe=safe, initial=initial
    )
    result = ra.verify(problem, threshold=0.95)
    assert "from x = 1000000.0003\n" in result.summary()
    assert json.dumps(result.to_dict()["witness"]) == '{"x": 1000000.0003}'


@pytest.mark.parametrize("face", ["1", "2/3"])
def test_a_witness_beside_the_target_stays_out_of_it(face):
    sets = {"safe": {"x": [-3, 2]}, "target": {"x": [face, 2]}, "initial": {"x": [0.5, 1.5]}}
    result = ra.verify(problem_of({"x": "-0.5*x"}, 1, 1, **sets), threshold=0.5, tolerance=1e-11)
    printed = result.summary().split("from x = ")[1].split()[0]
    assert float(printed) == result.witness["x"]
    assert Fraction(printed) < Fraction(face)
    assert (
        np.diff(norm.cdf([float(Fraction(face)), 2], -0.5 * float(printed))) <= result.upper_bound
    )


@pytest.mark.parametrize(
    ("initial", "truth"),
    [([0, "0.33333333333333334"], 0), ("1/3", 0.5 - norm.cdf(-1 / 3))],
)
def test_a_state_that_no_float_names_is_not_reported(initial, truth):
    sets = {"safe": {"x": [0, "1/3"]}, "initial": {"x": initial}}
    result = ra.verify(problem_of({"x": "x"}, 1, 1, spec="safety", **sets), threshold=0.5)
    assert (result.verdict, result.witness) == ("refuted", None)
    assert result.lower_bound <= truth <= result.upper_bound <= result.lower_bound + 1e-3
