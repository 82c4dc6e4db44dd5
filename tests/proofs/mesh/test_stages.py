"""Each stage carries any bound back to one that is above the truth at every point.

Each `excess` is how far the truth rises above the bound. A planted fault must make it positive.
"""

from dataclasses import replace

import numpy as np
import pytest

from reachavoid.proofs.arithmetic.tape import Tape
from reachavoid.proofs.geometry.cells import Interval
from reachavoid.proofs.mesh import convolution
from reachavoid.proofs.mesh.bins import bins_of
from reachavoid.proofs.mesh.convolution import Smoothing, convolve
from reachavoid.proofs.mesh.grid import CENTRE, Axis, Grid
from reachavoid.proofs.mesh.map_stage import MapStage
from reachavoid.proofs.mesh.pieces import Field
from reachavoid.proofs.model.noise import Continuous
from tests.proofs.mesh.recipes import line, values_at
from tests.proofs.mesh.systems import DRIFTS, KINDS, random_cuts, random_law, value

NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)
QUADRATURE = 1e-11


def random_grid(rng, n, most, reach=1.5):
    return Grid(tuple(Axis(random_cuts(rng, rng.integers(3, most), reach)) for _ in range(n)))


def random_field(rng, grid):
    """Values in [0, 1]. One side jumps at every cut, and the other is a plane with small jumps."""
    field = Field.unknown(grid)
    n, pieces = len(grid.axes), field.pieces.reshape(*grid.shape, 2, -1)
    pieces[..., 0, 0], pieces[..., 1, 0] = rng.uniform(0.3, 0.7, grid.shape), 0.5
    for j, axis in enumerate(grid.axes):
        shape = [-1 if k == j else 1 for k in range(n)]
        radius, tilt = axis.ends[:, 1].reshape(shape), rng.uniform(-0.2, 0.2) / n
        steep = rng.uniform(-0.3, 0.3, grid.shape) / n / (radius + 1e-3)
        pieces[..., 0, 1 + j], pieces[..., 1, 1 + j] = steep * (radius > 0), tilt * (radius > 0)
        pieces[..., 1, 0] += tilt * axis.table[:, CENTRE].reshape(shape)
    return field


def random_points(rng, grid, count):
    """Of shape (n, count), with some on cuts."""
    inner = [rng.uniform(axis.cuts[0], axis.cuts[-1], count) for axis in grid.axes]
    cuts = [rng.choice(axis.cuts, count) for axis in grid.axes]
    return np.where(rng.random((len(inner), count)) < 0.15, cuts, inner)


def panels(law, kinks, cuts):
    """Gauss's rule for the law, with panels that end at each row of `cuts`."""
    deviations = np.r_[-30:-8:2, -8:8:0.5, 8:31:2]
    fixed = np.r_[kinks, law.mean() + law.std() * deviations]
    edges = np.sort(np.hstack([cuts, np.tile(fixed, (len(cuts), 1))]), axis=1)[:, :, None]
    half = np.diff(edges, axis=1) / 2
    w = edges[:, :-1] + half * (1 + NODES)
    return w.reshape(len(cuts), -1), (half * WEIGHTS * law.pdf(w)).reshape(len(cuts), -1)


def convolution_excess(seed):
    rng, n = np.random.default_rng(seed), 1 + seed // 7 % 2
    f = random_field(rng, random_grid(rng, n, rng.choice([5, 25])))
    wanted = random_grid(rng, n, rng.choice([6, 30, 200]), rng.choice([0.3, 2]))
    if seed % 3 == 0:  # One cell across a jump, with no neighbour whose margin would hide a fault.
        jumps = (axis.cuts[len(axis.cuts) // 2] for axis in f.grid.axes)
        wanted = Grid(tuple(Axis([jump - 0.1, jump + 0.1]) for jump in jumps))
    points, smoothings, moments = random_points(rng, wanted, 40), {}, []
    for j, (source, m) in enumerate(zip(f.grid.axes, points)):
        y, weights = m[:, None], np.ones((len(m), 1))
        if j == n - 1 or rng.random() < 0.7:
            keys, law, kinks = random_law(rng, KINDS[(seed + j) % 7])
            factor = rng.choice([-1, 1]) * rng.choice([0.1, 1, 4])
            (own,) = line(law=keys).model.laws
            smoothings[j] = Smoothing(source, wanted.axes[j], own, factor * law.std())
            w, weights = panels(law, kinks, (np.array(source.cuts) - y) / factor + law.mean())
            y = y + factor * (w - law.mean())
        cells = np.searchsorted(source.table[1:, 0], y, "right")
        both = np.zeros((2, len(m), source.size))  # each cell's probability and first moment
        for table, terms in zip(both, (weights, weights * (y - source.table[cells, CENTRE]))):
            np.add.at(table, (np.arange(len(m))[:, None], cells), terms)
        moments.append(both)
    pieces = f.pieces.reshape(*f.grid.shape, 2, -1)
    truth = sum(
        np.einsum(
            ["pi,is->ps", "pi,pj,ijs->ps"][n - 1],
            *(both[int(k == j + 1)] for j, both in enumerate(moments)),
            pieces[..., k],
        )
        for k in range(n + 1)
    )
    return (truth - values_at(convolve(f, smoothings, lambda: None), points)).max()


def map_excess(seed):
    rng, n = np.random.default_rng(seed), 1 + seed % 2
    pairs = ("xy", "yx") if n == 2 else ("xx",)
    texts = [
        DRIFTS[(seed // 2 + j) % 8].format(x=x, y=y, a=0.9, b=-0.3)
        for j, (x, y) in enumerate(pairs)
    ]
    model = line(
        more={"dynamics": dict(zip("xy", texts))}, initial=dict.fromkeys("xy"[:n], 0)
    ).model
    g, grid = random_field(rng, random_grid(rng, n, 12)), random_grid(rng, n, 30)
    stage = MapStage(model.transition(0), grid, grid.bounded, {}, False)
    x = random_points(rng, grid, 2000)
    truth = values_at(g, [value(text, **dict(zip("xy", x))) for text in texts])
    return (truth - values_at(stage(g, [Interval()] * n, lambda: None), x)).max()


def bins_excess(seed, fault=lambda bins: bins):
    rng = np.random.default_rng(seed)
    (keys, law, kinks), g = (
        random_law(rng, KINDS[seed % 7]),
        random_field(rng, random_grid(rng, 1, 9)),
    )
    model, grid = line("x/2 + (x + 2)*w/2", keys).model, random_grid(rng, 1, 200, 1.2)
    edges = tuple(random_cuts(rng, rng.integers(2, 12), rng.choice([1.5, 8])))
    stage = MapStage(
        model.transition(0), grid, grid.bounded, {1: fault(bins_of(model.laws[0], edges))}, False
    )
    x = random_points(rng, grid, 30).T
    w, weights = panels(law, kinks, (2 * np.array(g.grid.axes[0].cuts) - x) / (x + 2))
    truth = np.einsum("pw,pws->ps", weights, values_at(g, [x / 2 + (x + 2) * w / 2]))
    return (truth - values_at(stage(g, [Interval()], lambda: None), x.T)).max()


CONVOLUTIONS, MAPS, BINS = range(56), range(32), range(28)


def test_a_convolution_is_above_quadrature():
    excesses = np.array([convolution_excess(seed) for seed in CONVOLUTIONS])
    assert excesses.max() < QUADRATURE
    assert np.median(excesses) > -0.01


def test_a_map_is_above_its_values():
    excesses = np.array([map_excess(seed) for seed in MAPS])
    assert excesses.max() <= 0
    assert np.median(excesses) > -1e-3


def test_bins_are_above_quadrature():
    excesses = np.array([bins_excess(seed) for seed in BINS])
    assert excesses.max() < QUADRATURE
    assert np.median(excesses) > -0.05


def test_a_fault_in_the_remainder_of_a_map_is_found(monkeypatch):
    def enclose(tape, low, high, true=Tape.enclose):
        forms = true(tape, low, high)
        return forms._replace(remainder=0.9 * forms.remainder)

    monkeypatch.setattr(Tape, "enclose", enclose)
    assert any(map_excess(seed) > 1e-6 for seed in MAPS)


@pytest.mark.parametrize("order", range(3))
def test_a_fault_in_the_remainder_of_a_convolution_is_found(monkeypatch, order):
    def oscillation(law, low, high, true=Continuous.oscillation):
        return [swing / (10 if k == order else 1) for k, swing in enumerate(true(law, low, high))]

    monkeypatch.setattr(Continuous, "oscillation", oscillation)
    assert any(convolution_excess(seed) > 1e-8 for seed in CONVOLUTIONS)


def test_a_convolution_that_is_cut_short_pays_for_its_tails(monkeypatch):
    monkeypatch.setattr(convolution, "_reach", lambda law: np.array([-0.5, 0.5]))
    assert all(convolution_excess(seed) < QUADRATURE for seed in range(14))
    monkeypatch.setattr(convolution, "STEEPEST", -2.0)  # The tails then count for nothing.
    assert any(convolution_excess(seed) > 1e-6 for seed in range(14))


def middles(bins):
    low, high, _, error = bins.columns
    return replace(bins, columns=np.array([low, high, (low + high) / 2, error]))


@pytest.mark.parametrize("fault", [middles, lambda bins: replace(bins, rest=0.0)])
def test_a_fault_in_the_bins_is_found(fault):
    assert any(bins_excess(seed, fault) > 1e-6 for seed in BINS)


def test_the_constants_in_the_manual():
    """By Peano's theorem, from the error for a step, a ramp and a parabola that start at s."""
    t, s = np.linspace(0, 1, 201)[:, None], (np.arange(4000) + 0.5) / 4000
    weights = {0: (1 - t) * (1 - 2 * t), 0.5: 4 * t * (1 - t), 1: t * (2 * t - 1)}
    assert (1 + sum(map(np.abs, weights.values())).max()) / 2 <= 1.125
    for power, factor in enumerate((0.16, 0.0241, 0.00803)):
        at = sum(weight * (node > s) * (node - s) ** power for node, weight in weights.items())
        assert 0.75 * factor < np.abs((t > s) * (t - s) ** power - at).mean(1).max() / 2 <= factor
