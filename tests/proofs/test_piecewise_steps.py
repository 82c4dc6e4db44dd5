"""The fast ways to take a piecewise step, against the plain sum in extended precision."""

from fractions import Fraction
from itertools import islice

import numpy as np
import pytest
from flint import arb, ctx

import reachavoid as ra
from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import evaluate
from reachavoid.proofs.piecewise import survey
from reachavoid.proofs.piecewise.checker import check
from reachavoid.proofs.piecewise.fourier import Fourier
from reachavoid.proofs.piecewise.grid import Axis, Grid
from reachavoid.proofs.piecewise.recursion import node_transition, sweep
from reachavoid.proofs.piecewise.system import ROUNDOFF, System
from reachavoid.proofs.piecewise.transition import Pace
from reachavoid.support.errors import CertificateError
from tests.proofs.test_piecewise import CONTRACTION, contraction_grid

GAINS = {
    "dense": [[0.5, -0.6, 0.3], [0.6, 0.5, -0.2], [-0.4, 0.3, 0.7]],
    "swapped": [[0, 0.9, 0], [0.2, 0, -1.1], [0.8, 0.7, 0]],
    "singular": [[0.5, 0.5, 0], [0.25, 0.25, 0], [0, 0, 0]],
    "unstable": [[1.6, 1.5], [-1.4, 1.3]],
    "four": [[0.5, 0.4, 0, 0.1], [-0.3, 0.2, 0, 0], [0.2, 0, 0.6, 0.5], [0, 0.3, -0.3, 0.1]],
}


def grid_of(gains, extra=""):
    """Standard noise, on a window of unequal sides around a start off its centre."""
    names = "abcd"[: len(gains)]
    rows = (" + ".join(f"({k})*{x}" for k, x in zip(row, names)) for row in gains)
    highs = [Fraction(20, len(gains)) - 3 + j for j in range(len(gains))]
    problem = {
        "spec": "safety",
        "horizon": 2,
        "dynamics": {x: f"{row} + 0.7 + w{x}{extra}" for x, row in zip(names, rows)},
        "noise": {f"w{x}": {"kind": "normal", "std": 1} for x in names},
        "sets": {
            "safe": {x: [-2, str(high)] for x, high in zip(names, highs)},
            "initial": dict.fromkeys(names, 0.5),
        },
    }
    axes = [Axis((Fraction(-2), high), (int(2 * high) + 8,)) for high in highs]
    return Grid(System(ra.Problem.from_dict(problem).model), axes)


def hardest_values(grid, rng):
    """Errors add up most where the values are 1, or follow the sign of a fast wave."""
    return np.stack(
        [np.ones(grid.count), np.cos(grid.points @ rng.normal(0, 3, 4)[: len(grid.shape)]) > 0], 1
    )


def plain_sums(grid, masses, rows):
    means = [evaluate(f, grid.points[rows]) for f in grid.system.drifts[0]]
    sums = np.broadcast_to(masses.astype(np.longdouble), (len(rows), *masses.shape))
    for z, mean in zip(grid.nodes, means):
        sums = np.einsum("pi,pi...->p...", np.exp(-((z - mean[:, None]) ** 2) / 2), sums)
    return sums


@pytest.mark.parametrize("gains", GAINS)
@pytest.mark.parametrize("aim", [1e-2, 1e-7])
def test_sums_by_frequencies_stay_within_their_error(gains, aim):
    grid, rng = grid_of(GAINS[gains]), np.random.default_rng(0)
    masses = grid.weighted(hardest_values(grid, rng))
    fourier = Fourier(grid, grid.system.drifts[0], aim)
    rows = np.r_[0, grid.count - 1, rng.choice(grid.count, 25)]
    found = fourier.sums(masses, lambda: None)[rows]
    assert np.abs(found - plain_sums(grid, masses, rows)).max() <= fourier.error <= 2 * aim


@pytest.mark.parametrize("gains", ["dense", "unstable"])
@pytest.mark.parametrize("aim", [1.0, 1e-3, 1e-8])
def test_the_density_by_frequencies_errs_by_nearly_its_bound(gains, aim):
    """The whole weight on one node is the worst case, which no grid's own values come near."""
    grid = grid_of(GAINS[gains])
    fourier, worst = Fourier(grid, grid.system.drifts[0], aim), 0.0
    means = np.stack([evaluate(f, grid.points) for f in grid.system.drifts[0]], axis=1)
    weight = grid.weighted(np.ones((grid.count, 2)))[..., 0].sum()
    for node in (0, grid.count // 2, grid.count - 1):
        masses = np.zeros((grid.count, 2))
        masses[node, 0] = weight
        found = fourier.sums(masses.reshape(*grid.shape, 2), lambda: None)
        found[:, 0] -= weight * np.exp(-((means - grid.points[node]) ** 2).sum(axis=1) / 2)
        worst = max(worst, np.abs(found).max())
    assert fourier.error / 50 <= worst <= fourier.error


def test_frequencies_refuse_other_dynamics():
    grid = grid_of(GAINS["unstable"], " + a*b/100")
    with pytest.raises(CertificateError, match="affine"):
        sweep(grid, 2, 2, pace=Pace(fourier=True))


@pytest.mark.parametrize("gains", ["dense", "unstable", "four"])
@pytest.mark.parametrize("reach", [4.0, 6.5])
def test_sums_by_tiles_stay_within_their_allowance(gains, reach):
    grid, rng = grid_of(GAINS[gains], " + a*b/50"), np.random.default_rng(0)
    masses, chosen = grid.weighted(hardest_values(grid, rng)), rng.random(grid.count) < 0.2
    step = node_transition(grid, 0, Pace(reach), chosen)
    rows = rng.choice(chosen.sum(), 25)
    errors = step.spread(masses)[rows] - plain_sums(grid, masses, np.flatnonzero(chosen)[rows])
    assert grid.error < 0.1
    assert np.abs(errors).max() <= step.rounding[0] < 0.02


def test_waves_are_as_accurate_as_assumed():
    phases = np.random.default_rng(0).uniform(-1, 1, 500) * np.geomspace(1, 1e6, 500)
    with ctx.workprec(128):
        for phase, wave in zip(phases, np.exp(1j * phases)):
            assert abs(wave.real - arb(phase).cos()) < 64 * ROUNDOFF
            assert abs(wave.imag - arb(phase).sin()) < 64 * ROUNDOFF


@pytest.mark.parametrize("share", [0.0, 0.9, 0.999])
@pytest.mark.parametrize("steps", [10, 7])
def test_any_focus_gives_true_bounds(share, steps):
    """Even one that hands back the same array, changed."""
    grid, rng = contraction_grid(40, 20), np.random.default_rng(0)
    rows = np.ones(grid.count, dtype=bool)

    def focus(_):
        return np.less(rng.random(grid.count), share, out=rows)

    for checked in islice(check(grid.system.model, grid, steps, focus=focus), 3):
        assert checked.claim.lower_bound <= CONTRACTION <= checked.claim.upper_bound
    focused, whole = checked.finding.evidence.enclosure.values, sweep(grid, 10, steps).values
    assert np.all(focused[:, 0] <= whole[:, 0] + 1e-12)
    assert np.all(focused[:, 1] >= whole[:, 1] - 1e-12)


def test_the_control_points_are_those_of_the_chebyshev_polynomials():
    t, j = np.linspace(0, 1, 30)[:, None], np.arange(9)
    bernstein = np.array([1, 8, 28, 56, 70, 56, 28, 8, 1]) * t**j * (1 - t) ** (8 - j)
    assert bernstein @ survey._BERNSTEIN == pytest.approx(np.cos(j * np.arccos(2 * t - 1)))


def test_a_plateau_counts_a_dip_beside_its_box():
    """With next to no error, the true bounds for any values at the nodes are the step's own."""
    grid, rng = contraction_grid(60, 40), np.random.default_rng(0)
    useful = 0
    for _ in range(30):
        dip = np.linalg.norm(grid.points - rng.uniform((-10, -5), (0, 5)), axis=1) < 2.5
        values = np.repeat(np.where(dip, 0.0, 0.9)[:, None], 2, axis=1)
        enclosure = survey.Enclosure(grid, grid.system.drifts[0], values)
        low = rng.uniform((-6, -3), (0, 1))
        local = Box(tuple(map(Fraction, low)), tuple(map(Fraction, low + rng.uniform(0, 2, 2))))
        bound = survey._plateau(enclosure, local)
        assert bound <= enclosure.at(survey._lattice(local), grid.extent)[:, 1].min()
        useful += bound > 0.6
    assert useful >= 10
