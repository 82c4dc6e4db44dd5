"""Noise that only decides switches, against the closed form."""

import numpy as np
import pytest
from scipy import stats

import reachavoid as ra
from tests.proofs.mesh.recipes import epoch, even, line, proved, values_at

LAWS = [
    stats.norm(0.1, 0.3),
    stats.uniform(-0.2, 0.5),
    stats.expon(scale=0.2),
    stats.laplace(0, 0.1),
]


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.dist.name)
@pytest.mark.parametrize("cells", [3, 17, 400])
def test_both_sides_hold_at_every_state(law, cells):
    problem = line(
        "if(sin(3*x) + 2*w >= 0.3, 2, if(x^2 - w < 0.1, -2, x))", law, initial={"x": [-1, 1]}
    )
    certificate = proved(problem, epoch(2, even(-1.01, 1.01, cells)))
    x = np.random.default_rng(0).uniform(-1, 1, 5000)
    truth = law.cdf(np.minimum((0.3 - np.sin(3 * x)) / 2, x**2 - 0.1))
    gaps = values_at(certificate._swept.field, [x]) - np.column_stack([1 - truth, truth])
    assert gaps.min() >= 0
    assert cells < 400 or gaps.mean() < 5e-4


def test_a_thermostat_with_a_noisy_sensor():
    """The probability from each temperature, by the trapezoid rule on a fine grid."""
    T, a = np.linspace(19.65, 20.35, 1401), np.exp(-1 / 600)
    weights = np.gradient(T) * np.r_[0.5, np.ones(len(T) - 2), 0.5]
    moves = [
        stats.norm.pdf(T, (a * T + (1 - a) * (32 - 28 * u))[:, None], 0.02) * weights
        for u in (0, 1)
    ]
    on = [stats.uniform.sf(limit - T, -0.1, 0.2) for limit in (20.25, 19.75)]
    values = [np.ones(len(T))] * 2
    for _ in range(120):
        after = [move @ value for move, value in zip(moves, values)]
        values = [p * after[1] + (1 - p) * after[0] for p in on]
    truth = values[0][(T > 19.9499) & (T < 20.0501)].min()
    result = ra.verify("thermostat-hysteresis", method="mesh", tolerance=0.002)
    assert truth - 0.002 < result.lower_bound < truth + 2e-5
    assert truth - 2e-5 < result.upper_bound < truth + 0.002
