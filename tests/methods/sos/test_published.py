"""The paper's programs as printed, on the embedded engine."""

import json

import pytest

import reachavoid as ra
from reachavoid.cli import main

# Optima of the printed programs on linear-unstable, H = 10, from a separate SumOfSquares.jl model.
FIGURES = [
    ("everywhere", "time-invariant", 6, 0.998),
    ("everywhere", "time-invariant", 10, 1.0),
    ("everywhere", "time-varying", 4, 0.997),
    ("everywhere", "time-varying", 6, 1.0),
    ("sets", "time-invariant", 2, 0.785),
    ("sets", "time-invariant", 4, 0.987),
    ("sets", "time-varying", 2, 0.990),
    ("sets", "time-varying", 6, 1.0),
]


def published(problem="linear-unstable", **options):
    return ra.verify(problem, method="as-published", **options)


@pytest.mark.parametrize(("nonnegative", "certificate", "degree", "figure"), FIGURES)
def test_the_printed_programs_give_their_known_optima(nonnegative, certificate, degree, figure):
    result = published(nonnegative=nonnegative, certificate=certificate, degree=degree)
    assert result.objective == pytest.approx(figure, abs=0.005)


@pytest.mark.parametrize("nonnegative", ["everywhere", "sets"])
def test_one_time_invariant_step_is_unbounded(nonnegative):
    result = published(certificate="time-invariant", horizon=1, degree=6, nonnegative=nonnegative)
    assert (result.status, result.objective) == ("unbounded", None)


def test_an_infinite_horizon_is_as_good_as_k_plus_one_steps():
    """Shifting R_i by a constant trades beta_i for alpha_i, so the last step loses nothing."""
    options = {"degree": 2, "nonnegative": "sets"}
    forever, finite = published(horizon="inf", steps=4, **options), published(horizon=5, **options)
    assert forever.objective == pytest.approx(finite.objective, abs=1e-4)


def test_an_objective_is_never_a_bound(capsys):
    words = ["verify", "linear-unstable", "--method=as-published", "--degree=4", "--json"]
    assert main([*words, "--threshold=0.5"]) == 1
    printed = capsys.readouterr()
    result = json.loads(printed.out)
    assert result["objective"] > 0.952651  # the true probability
    assert (result["certified"], result["lower_bound"]) == (False, None)
    assert result["verdict"] == "unknown"
    assert "not a bound" in printed.err


def test_a_frame_is_the_unsafe_set_that_it_describes():
    options = {"degree": 4, "certificate": "time-invariant", "nonnegative": "sets"}
    framed = published(frame=0.3, **options)
    assert framed.objective == pytest.approx(published(**options).objective, abs=1e-4)
    assert "0.3 in x" in framed.notes[0]
    assert published(frame=2, **options).objective < framed.objective - 0.01


def test_with_no_avoid_set_the_frames_width_is_stated():
    result = published("contraction-1", degree=2, horizon=2)
    assert "0.33 in x1, 0.15 in x2" in result.notes[0]


def test_what_the_paper_does_not_cover_is_refused():
    with pytest.raises(ra.InputError, match="no program for the safety spec"):
        published("contraction-safety")
    with pytest.raises(ra.InputError, match="even degree"):
        published(degree=3)
    document = ra.load("linear-unstable").to_dict()
    document["sets"]["target"] = {"where": ["x >= 3"]}
    with pytest.raises(ra.InputError, match="bounded target"):
        published(ra.Problem.from_dict(document))
