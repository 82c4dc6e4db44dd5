"""The real Julia module against the embedded engine."""

import os

import pytest

import reachavoid as ra
from reachavoid.methods.sos.engines.julia import installation
from reachavoid.support.clock import Run
from tests.methods.sos.test_published import FIGURES, published

pytestmark = pytest.mark.skipif(
    not os.environ.get("REACHAVOID_JULIA"),
    reason="needs Julia: set REACHAVOID_JULIA to an executable that has SumOfSquares.jl",
)
SOLVERS = ["csdp", "hypatia"]


def agree(problem, **options):
    found = ra.crosscheck(problem, runs=5000, **options)
    assert found.verdict == "agree", found
    assert found.julia.objective is not None
    return found.julia


def test_setup_finds_everything():
    assert installation.setup(Run()).obstacle is None


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("horizon", [10, "inf"])
@pytest.mark.parametrize("certificate", ["time-varying", "time-invariant"])
@pytest.mark.parametrize("name", ["linear-stable", "linear-unstable"])
def test_all_four_certificates(name, certificate, horizon, solver):
    julia = agree(name, certificate=certificate, horizon=horizon, solver=solver, degree=10)
    assert julia.lower_bound > 0.05


@pytest.mark.parametrize("solver", SOLVERS)
def test_two_states(solver):
    assert agree("contraction-1", degree=6, solver=solver).lower_bound > 0.46


def test_a_degree_past_the_reach_of_monomials():
    julia = agree("linear-unstable", degree=20)
    assert julia.lower_bound == pytest.approx(julia.objective, abs=1e-3)


def test_cubic_dynamics_and_round_sets():
    assert agree("van-der-pol", degree=2).lower_bound > 0.5


@pytest.mark.parametrize("certificate", ["time-varying", "time-invariant"])
def test_safety(certificate):
    assert agree("contraction-safety", degree=4, certificate=certificate).lower_bound > 0.5


def test_the_supermartingale():
    assert agree("linear-unstable", method="supermartingale", horizon="inf", degree=10).lower_bound


@pytest.mark.parametrize("method", ["sos", "as-published"])
@pytest.mark.parametrize("certificate", ["time-varying", "time-invariant"])
def test_a_time_varying_controller(method, certificate):
    document = ra.load("linear-unstable").with_horizon(4).to_dict()
    document["controller"] = {"u": ["0.2", "0.05*x", "-0.1", "0.1"]}
    agree(ra.Problem.from_dict(document), method=method, certificate=certificate, degree=4)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("nonnegative", "certificate", "degree", "figure"), FIGURES)
def test_the_printed_programs(nonnegative, certificate, degree, figure, solver):
    options = {"nonnegative": nonnegative, "certificate": certificate, "degree": degree}
    result = published(engine="julia", solver=solver, **options)
    assert result.objective == pytest.approx(figure, abs=0.01)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("nonnegative", ["everywhere", "sets"])
def test_an_unbounded_printed_program(nonnegative, solver):
    options = {"certificate": "time-invariant", "horizon": 1, "nonnegative": nonnegative}
    assert published(engine="julia", solver=solver, degree=6, **options).status == "unbounded"


@pytest.mark.parametrize("certificate", ["time-varying", "time-invariant"])
def test_the_printed_programs_for_all_time(certificate):
    agree("linear-unstable", method="as-published", horizon="inf", certificate=certificate)
