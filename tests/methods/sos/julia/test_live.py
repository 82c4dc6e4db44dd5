"""The real Julia module against the embedded engine."""

import json
import os
import re
import subprocess
from pathlib import Path

import pytest

import reachavoid as ra
from reachavoid.methods.sos.engines.julia import installation, launch, worker
from reachavoid.support.clock import Run
from tests.methods.sos.test_accuracy import SLOW_ARRIVAL
from tests.methods.sos.test_candidates import meets_the_printed_conditions
from tests.methods.sos.test_published import FIGURES, published

pytestmark = pytest.mark.skipif(
    not os.environ.get("REACHAVOID_JULIA"),
    reason="needs Julia: set REACHAVOID_JULIA to an executable that has SumOfSquares.jl",
)
SOLVERS = ["csdp", "hypatia"]
DOCS = Path(__file__).parents[4] / "docs"


def agree(problem, **options):
    found = ra.crosscheck(problem, runs=5000, **options)
    assert found.verdict == "agree", found
    assert found.julia.objective is not None
    return found.julia


def test_setup_solves_with_each_solver():
    status = installation.setup(Run())
    assert status.obstacle is None
    assert list(status.trial) == SOLVERS


@pytest.mark.parametrize("solver", SOLVERS)
def test_jumps_in_two_states(solver):
    assert agree("contraction-1", degree=6, jumps=True, solver=solver).lower_bound > 0.78


@pytest.mark.parametrize(
    "noise",
    [
        {"kind": "uniform", "low": -0.2, "high": 0.3},
        {"kind": "triangular", "low": -0.2, "mode": 0, "high": 0.3},
        {"kind": "exponential", "rate": 12},
    ],
)
@pytest.mark.parametrize("certificate", ["time-varying", "time-invariant"])
def test_jumps_with_other_noise_and_a_time_varying_controller(certificate, noise):
    document = ra.load("linear-unstable").with_horizon(3).to_dict()
    document |= {"controller": {"u": ["0.2", "0.05*x", "-0.1"]}, "noise": {"w": noise}}
    julia = agree(ra.Problem.from_dict(document), certificate=certificate, degree=4, jumps=True)
    assert julia.lower_bound == pytest.approx(julia.objective, abs=1e-3)


def test_a_degree_past_the_reach_of_floats():
    assert agree(ra.Problem.from_dict(SLOW_ARRIVAL), degree=48).lower_bound > 0.68


def test_jumps_are_the_default():
    assert ra.verify(ra.Problem.from_dict(SLOW_ARRIVAL), engine="julia").lower_bound > 0.89


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("horizon", [4, "inf"])
@pytest.mark.parametrize("certificate", ["time-varying", "time-invariant"])
def test_the_printed_programs_return_their_polynomials(certificate, horizon, solver):
    options = {"certificate": certificate, "horizon": horizon, "degree": 4}
    meets_the_printed_conditions(published(engine="julia", solver=solver, **options))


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


def test_the_manuals_scripts_save_candidates_that_are_refuted(tmp_path):
    """The first runs before our module is loaded. The others use its variables."""
    worker.shared.stop()
    ra.export_julia("linear-unstable", tmp_path / "exported.json", method="as-published")
    own, *others = (
        block
        for page in ("audit.md", "julia.md")
        for block in re.findall(r"```julia\n(.*?)```", (DOCS / page).read_text(), re.S)
        if "Pkg" not in block
    )
    assert "ReachAvoid" not in own
    module = f"push!(LOAD_PATH, {json.dumps(str(launch.bundle() / 'julia'))})"
    (tmp_path / "script.jl").write_text("\n".join([own, module, *others]), encoding="utf-8")
    subprocess.run([launch.own_julia(), "script.jl"], cwd=tmp_path, check=True)
    for name, claim in (("mine", 0.987), ("saved", 0.987), ("printed", 1)):
        found = ra.audit("linear-unstable", tmp_path / f"{name}.json")
        assert found.verdict == "refuted"
        assert found.claimed_bound == pytest.approx(claim, abs=0.002)
        assert "failure" in {violation.condition for violation in found.violations}


def test_a_batch_starts_julia_once():
    worker.shared.stop()
    table = ra.bench("linear-stable", engine="julia", degree=[4, 6], workers=1)
    assert table.certified.all()
    assert table.start_seconds[1] < table.start_seconds[0] / 10
