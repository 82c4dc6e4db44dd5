"""The piecewise checker's error bounds, what it trusts, and edited certificate files."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from fractions import Fraction
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from flint import arb, ctx
from scipy.special import ndtr

import reachavoid as ra
from reachavoid.methods.piecewise.certificate import reprove
from reachavoid.proofs.arithmetic import gauss
from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.gauss import ELLIPSES, gauss_rule
from reachavoid.proofs.arithmetic.polynomial import ring
from reachavoid.proofs.arithmetic.precision import working_precision
from reachavoid.proofs.claim import StatedClaim
from reachavoid.proofs.piecewise.analytic import growth
from reachavoid.proofs.piecewise.checker import check
from reachavoid.proofs.piecewise.grid import Axis, Grid
from reachavoid.proofs.piecewise.kernels import rank
from reachavoid.proofs.piecewise.recursion import sweep
from reachavoid.proofs.piecewise.survey import PiecewiseMap, survey
from reachavoid.proofs.piecewise.system import ROUNDOFF, System
from reachavoid.proofs.piecewise.transition import Pace, Transition
from reachavoid.proofs.worst_state import worst_case
from reachavoid.support.errors import CertificateError, InputError, LimitError

STORED = Path(__file__).parents[1] / "data" / "piecewise-v1.json"
CONTRACTION = 0.830467898


def contraction_grid(*degrees, window=("1/5", "2")):
    ends = (tuple(map(Fraction, window)), (Fraction(-1, 2), Fraction(1, 2)))
    system = System(ra.load("contraction-1").model)
    return Grid(system, [Axis(cuts, (degree,)) for cuts, degree in zip(ends, degrees)])


def test_the_library_functions_are_as_accurate_as_assumed():
    t = np.random.default_rng(0).uniform(-12, 12, 1500)
    exponents, powers = -(t**2) / 2, np.arange(len(t)) % 30
    with ctx.workprec(128):
        for x, cdf, e, density, k in zip(t, ndtr(t), exponents, np.exp(exponents), powers):
            assert abs(cdf - (-arb(x) / arb(2).sqrt()).erfc() / 2) < 128 * ROUNDOFF
            assert abs(float(density) / arb(e).exp() - 1) < 128 * ROUNDOFF
            assert abs(float((np.array([x]) ** k)[0]) / arb(x) ** int(k) - 1) < 8 * ROUNDOFF


@pytest.mark.parametrize("nodes", [1, 2, 17, 201])
def test_gauss_rules_are_exact_to_their_degree(nodes):
    points, weights = gauss_rule(nodes)
    assert np.all(np.diff(points) > 0)
    assert weights @ points ** (2 * nodes - 2) == pytest.approx(2 / (2 * nodes - 1), rel=1e-13)


def test_a_gauss_rule_from_wide_balls_is_never_kept(monkeypatch):
    """Code outside the package may lower the precision at any time."""
    exact, spoiled = gauss_rule(9), {128}

    @contextmanager
    def meddled(bits):
        with ctx.workprec(20 if bits in spoiled else bits):
            yield

    monkeypatch.setattr(gauss, "working_precision", meddled)
    assert np.array_equal(gauss_rule.__wrapped__(9), exact)
    spoiled |= {256, 512}
    with pytest.raises(CertificateError, match="Gauss rule"):
        gauss_rule.__wrapped__(9)


def test_threads_keep_their_own_precision_and_restore_it():
    def seen(bits):
        with working_precision(bits):
            time.sleep(0.002)
            return ctx.prec

    before, wanted = ctx.prec, list(range(100, 120))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(seen, wanted)) == wanted
    assert ctx.prec == before


@pytest.mark.parametrize(
    ("controller", "steps", "taken"),
    [("0", 3, 1), ("0", 4, 4), (["0", "0", "1", "0"], 3, 3)],
)
def test_the_search_cannot_end_a_sweep_where_that_is_unsound(controller, steps, taken):
    problem = {
        "spec": "safety",
        "horizon": 4,
        "dynamics": {"x": "u + w"},
        "inputs": {"u": [-1, 1]},
        "controller": {"u": controller},
        "noise": {"w": {"kind": "normal", "std": 0.5}},
        "sets": {"safe": {"x": [-1, 1]}, "initial": {"x": 0}},
    }
    model = ra.Problem.from_dict(problem).model
    grid = Grid(System(model), [Axis((Fraction(-1), Fraction(1)), (30,))])
    checked = next(check(model, grid, steps, enough=lambda *_: True))
    means = np.broadcast_to(np.array(controller, float), 4)
    truth = np.prod(ndtr(2 - 2 * means) - ndtr(-2 - 2 * means))
    assert checked.finding.evidence.enclosure.steps == taken
    assert checked.claim.lower_bound <= truth <= checked.claim.upper_bound


def test_growth_bounds_the_imaginary_part_on_ellipses():
    x, y = ring(2).gens()
    bound = growth([x**3 - 2 * x * y, y * x**2 + y], Box.of([(Fraction(1), Fraction(2))] * 2))[0]
    u = 1.5 + 0.5 * np.cosh(ELLIPSES[:, None, None] + 1j * np.linspace(0, np.pi, 50)[:, None])
    v = np.linspace(1, 2, 5)
    actual = ((u**3 - 2 * u * v).imag ** 2 + (v * u**2).imag ** 2).max(axis=(1, 2)) / 2
    assert np.all(actual <= bound)


@pytest.mark.parametrize("degrees", [(0, 0), (12, 30), (20, 11), (24, 13), (60, 9), (60, 40)])
@pytest.mark.parametrize("window", [("1/5", "2"), ("1/2", "3/2")])
def test_any_grid_gives_true_bounds(degrees, window):
    enclosure = sweep(contraction_grid(*degrees, window=window), 10, 10)
    for bracket in islice(worst_case(PiecewiseMap(enclosure)), 8):
        assert bracket.lower - 1e-9 <= CONTRACTION <= bracket.upper + 1e-9


@pytest.mark.parametrize("steps", [1, 5, 9])
def test_a_sweep_that_stops_short_gives_true_bounds(steps):
    bracket = next(worst_case(PiecewiseMap(sweep(contraction_grid(40, 20), 10, steps))))
    assert bracket.lower <= CONTRACTION <= bracket.upper


@pytest.mark.parametrize("reach", [4.0, 6.0, 9.0])
def test_the_shortcuts_of_a_step_stay_within_its_allowance(reach):
    grid, rng = contraction_grid(120, 70), np.random.default_rng(0)
    masses = grid.weighted(rng.integers(2, size=(len(grid.points), 2)))
    step = Transition(grid, ring(2).gens(), grid.points, grid.extent, Pace(reach))
    rows = rng.choice(len(grid.points), 150)
    gaps = [z.astype(np.longdouble) - m[:, None] for z, m in zip(grid.nodes, grid.points[rows].T)]
    plain = np.einsum("pi,pj,ijk->pk", *(np.exp(-(gap**2) / 2) for gap in gaps), masses)
    assert np.all(np.abs(step.spread(masses)[rows] - plain) <= step.rounding[rows, None])


@pytest.mark.parametrize(("radius", "error"), [(0.01, 1e-3), (1, 1e-6), (1.5, 1e-12), (3, 1e-4)])
def test_the_rank_suffices_to_interpolate_the_density(radius, error):
    means = np.linspace(-radius, radius, 200)
    for node in np.linspace(0, 6, 25):

        def density(mean, node=node):
            return np.exp(-((mean - node) ** 2) / 2)

        fit = np.polynomial.Chebyshev.interpolate(
            density, rank(radius, error) - 1, (-radius, radius)
        )
        assert np.abs(fit(means) - density(means)).max() <= error


def test_a_box_is_never_given_more_than_a_state_in_it():
    certificate = ra.verify("contraction-1", tolerance=1e-8).certificate
    enclosure, rng = sweep(contraction_grid(45, 25), 10, 10), np.random.default_rng(0)
    for _ in range(40):
        low = rng.uniform((0.21, -0.5), (2, 0.5))
        high = low + ((2, 0.5) - low) * rng.uniform(0, 1, 2) ** 2
        states = low + (high - low) * rng.uniform(-0.3, 1.3, (200, 2)).clip(0, 1 - 1e-12)
        box = Box(tuple(map(Fraction, low)), tuple(map(Fraction, high)))
        assert survey(enclosure, box).lower <= certificate.bounds(states)[1].min()


@pytest.mark.parametrize("offset", [(1e-3, 1e-3), (-1e-3, -1e-3), (1, -1), (np.nan, np.nan)])
def test_a_wrong_guess_at_the_fixed_point_is_dropped(offset):
    grid = contraction_grid(40, 20)
    true = sweep(grid, None, 60).values
    kept = sweep(grid, None, 1, true + offset).values
    assert np.all(kept[:, 0] <= true[:, 1])
    assert np.all(kept[:, 1] >= true[:, 0])


def test_the_stored_certificate_still_checks():
    result = ra.check(STORED)
    assert result.lower_bound <= CONTRACTION <= result.upper_bound <= result.lower_bound + 1e-3
    assert result.certificate.witness == (1.7, -0.1)


def edited(tmp_path, path, value):
    document = node = json.loads(STORED.read_text())
    *parents, key = path
    for parent in parents:
        node = node[parent]
    node[key] = value
    (tmp_path / "edited.json").write_text(json.dumps(document))
    return tmp_path / "edited.json"


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("lower_bound",), 0.8305),
        (("upper_bound",), 0.8304),
        (("problem", "horizon"), 9),
        (("problem", "horizon"), 11),
        (("problem", "dynamics", "x1"), "0.76*x1 + 0.15*x2 + u1 + w1"),
        (("problem", "noise", "w1", "variance"), 0.0001),
        (("problem", "noise", "w1"), {"kind": "uniform", "low": -0.1, "high": 0.1}),
        (("problem", "sets", "avoid"), {"x1": [1, 1.01]}),
        (("problem", "sets", "initial"), {"x1": [1.6, 1.8], "x2": [-0.1, 0.1]}),
        (("proof", "steps"), 9),
        (("proof", "steps"), 0),
        (("proof", "grid", 0, "degrees"), [10]),
        (("proof", "grid", 0, "cuts"), ["2", "1/5"]),
        (("proof", "grid", 0, "cuts"), ["0", "2"]),
        (("proof", "grid", 0, "cuts"), ["1", "2"]),
    ],
)
def test_a_claim_that_no_longer_follows_is_rejected(tmp_path, path, value):
    with pytest.raises(CertificateError):
        ra.check(edited(tmp_path, path, value))


@pytest.mark.parametrize(
    "path", [("steps",), ("splits",), ("fixed_point",), ("grid",), ("grid", 0), ("grid", 1, "cuts")]
)
@pytest.mark.parametrize("value", [None, -1, 1.5, "3", [], {}, ["1/0", "2"], ["0", "1e999999999"]])
def test_a_malformed_proof_is_refused(tmp_path, path, value):
    with pytest.raises((CertificateError, InputError)):
        ra.check(edited(tmp_path, ("proof", *path), value))


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("steps",), 10**9),
        (("splits",), 10**9),
        (("grid", 0, "degrees"), [10**9]),
        (("grid", 0, "cuts"), ["0", "9" * 1000]),
        (("grid",), [{"cuts": list(map(str, range(501))), "degrees": [200] * 500}] * 2),
        (("grid",), [{"cuts": [f"{k}/20" for k in range(16)], "degrees": [200] * 15}] * 2),
    ],
)
def test_absurd_sizes_are_refused(tmp_path, path, value):
    with pytest.raises(LimitError):
        ra.check(edited(tmp_path, ("proof", *path), value))


def test_costly_dynamics_are_refused_before_the_grid_is_built(tmp_path, monkeypatch):
    document = json.loads(STORED.read_text())
    document["problem"]["dynamics"]["x1"] = "(x1 + x2 + 1)^30/10^20 + u1 + w1"
    cuts = [f"{k}/500" for k in range(1001)]
    document["proof"]["grid"][0] = {"cuts": cuts, "degrees": [0] * 1000}
    (tmp_path / "slow.json").write_text(json.dumps(document))
    monkeypatch.delattr(Grid, "__init__")
    with pytest.raises(LimitError, match="too large for these dynamics"):
        ra.check(tmp_path / "slow.json")


def test_a_window_with_no_running_node_proves_nothing():
    document = json.loads(STORED.read_text())
    document["proof"]["grid"][0]["cuts"] = ["5", "6"]
    problem = ra.load("contraction-1").with_horizon("inf")
    proof = document["proof"] | {"fixed_point": True}
    proved = reprove(problem, proof, StatedClaim(0, 1, False)).claim
    assert proved.lower_bound < 1e-9
    assert proved.upper_bound >= 0.858944
