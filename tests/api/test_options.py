"""No option is ignored, `auto` chooses well, and what is printed is as true as what is proved."""

import math
import pickle
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import reachavoid as ra
from reachavoid.methods.options import Options
from reachavoid.methods.search.choice import choose
from reachavoid.proofs.claim import Claim
from reachavoid.support.clock import Run
from reachavoid.support.display import decimal_down, decimal_up, digits_for


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "peicewise"}, "did you mean piecewise"),
        ({"degree": 0}, "degree must be a whole number"),
        ({"degree": -(10**5000)}, "degree must be a whole number"),
        ({"degree": 4.5}, "degree must be a whole number"),
        ({"degree": True}, "degree must be a whole number"),
        ({"threshold": 95}, "from 0 to 1"),
        ({"threshold": math.nan}, "from 0 to 1"),
        ({"threshold": Decimal("1.00000000000000000001")}, "from 0 to 1"),
        ({"threshold": 10**400}, "from 0 to 1"),
        ({"tolerance": 10**400}, "tolerance must be a positive"),
        ({"tolerance": 0}, "tolerance must be a positive"),
        ({"time_limit": -1}, "time_limit must be a positive"),
        ({"progress": "yes"}, "progress must be a function"),
        ({"method": "piecewise", "engine": "embedded"}, "cannot use --engine"),
        ({"method": "piecewise", "certificate": "time-invariant"}, "cannot use --certificate"),
        ({"method": "supermartingale", "certificate": "time-varying"}, "cannot use --certificate"),
        ({"method": "sos", "tolerance": 0.01}, "cannot use --tolerance"),
        ({"tolerance": 0.01, "solver": "clarabel"}, "cannot use --solver"),
        ({"frame": 0.3}, "--method as-published"),
        ({"nonnegative": "sets"}, "--method as-published"),
        ({"steps": 5}, "--horizon inf"),
        ({"steps": 5, "horizon": "inf", "certificate": "time-invariant"}, "time-varying"),
        ({"jumps": "yes"}, "True or False"),
        ({"jumps": True, "method": "as-published"}, "cannot use --jumps"),
        ({"jumps": False, "method": "piecewise"}, "cannot use --no-jumps"),
        ({"solver": "csdp"}, "--engine julia"),
        ({"engine": "julia", "solver": "clarabel"}, "--engine embedded"),
    ],
)
def test_an_unusable_option_is_an_error(options, cause):
    with pytest.raises(ra.InputError, match=cause):
        ra.verify("linear-stable", **options)


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({}, "piecewise"),
        ({"certificate": "time-varying", "degree": np.int64(20)}, "piecewise"),
        ({"certificate": "time-invariant"}, "sos"),
        ({"engine": "embedded"}, "sos"),
        ({"solver": "clarabel"}, "sos"),
        ({"steps": 3}, "sos"),
        ({"jumps": False}, "sos"),
    ],
)
def test_auto_takes_the_method_that_can_use_the_options(options, method):
    problem = ra.load("linear-stable").with_horizon("inf")
    assert choose(problem, Options(**options), Run()).method == method


def test_where_piecewise_does_not_apply_the_reason_is_given():
    problem, run = ra.load("thermostat"), Run()
    assert choose(problem, Options(), run).method == "sos"
    assert "Gaussian" in run.notes[0]
    with pytest.raises(ra.InputError, match="Gaussian"):
        choose(problem, Options(method="piecewise"), run)
    assert choose(problem, Options(tolerance=0.01), run).method == "mesh"


def test_the_environment_changes_only_the_default_engine(monkeypatch):
    problem = ra.load("linear-stable")
    monkeypatch.setenv("REACHAVOID_ENGINE", "julia")
    assert choose(problem, Options(method="sos"), Run()).engine == "julia"
    assert choose(problem, Options(engine="embedded"), Run()).engine == "embedded"
    assert choose(problem, Options(), Run()).method == "piecewise"
    monkeypatch.setenv("REACHAVOID_ENGINE", "matlab")
    with pytest.raises(ra.InputError, match="REACHAVOID_ENGINE"):
        choose(problem, Options(method="sos"), Run())


@pytest.fixture(scope="module")
def result():
    return ra.verify("linear-stable")


@pytest.mark.parametrize(
    ("lower", "upper", "threshold", "verdict"),
    [
        (0.5, None, 0.5, "proved"),
        (0.0, None, 0, "proved"),
        (0.3, None, 0.3, "unknown"),  # the float 0.3 lies below three tenths
        (0.5, None, Decimal("0.50000000000000000001"), "unknown"),
        (0.25, 0.5, 0.5, "unknown"),
        (0.25, 0.5, 0.5000001, "refuted"),
        (0.25, None, 1, "unknown"),
    ],
)
def test_the_verdict_is_exact(result, lower, upper, threshold, verdict):
    certificate = replace(result.certificate, claim=Claim(lower, upper, True))
    asked = Options(threshold=threshold).threshold
    assert replace(result, certificate=certificate, threshold=asked).verdict == verdict


@given(st.floats(0, 1), st.floats(0, 1), st.decimals(0, 1, places=9))
def test_printed_bounds_round_outward_and_show_the_verdict(first, second, threshold):
    lower, upper = sorted((first, second))
    digits = digits_for(lower, upper, float(threshold))
    low, high = Fraction(decimal_down(lower, digits)), Fraction(decimal_up(upper, digits))
    assert low <= lower <= upper <= high
    assert (low >= threshold) == (lower >= threshold)
    assert high - low <= 1.2 * (upper - lower) + 3e-4


def test_a_bound_near_one_keeps_its_digits():
    assert decimal_down(0.99999876, digits_for(0.99999876, None)) == "0.9999987"


def test_a_result_shows_in_a_notebook_and_survives_pickling(result):
    noted = replace(result, notes=("x < 1 & <b>",))
    assert "x &lt; 1 &amp; &lt;b&gt;" in noted._repr_html_()
    assert "lower bound  0.907" in repr(noted)
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
