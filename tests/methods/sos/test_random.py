"""Random systems, noise laws and sets, against a simulator that shares no code with the package."""

import numpy as np
import pytest
from scipy import stats

import reachavoid as ra

RUNS = 20_000


def random_law(rng):
    size = round(rng.uniform(0.1, 0.25), 2)
    return [
        (ra.Normal(std=size / 2, mean=0.02), stats.norm(0.02, size / 2)),
        (ra.Uniform(-size, size), stats.uniform(-size, 2 * size)),
        (ra.Exponential(3 / size), stats.expon(scale=size / 3)),
        (ra.Triangular(-size, 0, 2 * size), stats.triang(1 / 3, -size, 3 * size)),
        (ra.Discrete([-size, size], [0.25, 0.75]), stats.binom(1, 0.75), 2 * size, -size),
    ][rng.integers(5)]


class RandomCase:
    """x_i' = (A x)_i + q_i x_i^2 + (+-1 + m_i x_i) w_i, with a box or a ball as each set."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        n = self.n = 1 + seed % 2
        self.a = (0.65 * np.eye(n) + rng.uniform(-0.15, 0.15, (n, n))).round(2)
        self.q = rng.uniform(-0.1, 0.1, n).round(2) * (n == 1 and rng.random() < 0.5)
        self.m = rng.uniform(-0.5, 0.5, n).round(2) * (rng.random() < 0.3)
        self.signs = rng.choice([-1, 1], n)
        self.laws = [random_law(rng) for _ in range(n)]
        self.horizon, self.safety = int(rng.integers(2, 5)), rng.random() < 0.4
        self.start = rng.uniform(0.35, 0.55, n).round(2)
        self.sets = {
            "safe": (rng.random() < 0.3, np.full(n, 0.3), round(rng.uniform(0.5, 0.7), 2)),
            "avoid": (rng.random() < 0.5, np.full(n, 0.8), 0.1),
        }
        if not self.safety:
            self.sets["target"] = (
                rng.random() < 0.3,
                np.zeros(n),
                round(rng.uniform(0.25, 0.33), 2),
            )
        self.options = {
            "method": "sos",
            "degree": 10 if n == 1 else 4,
            "jumps": bool(rng.random() < 0.6),
            "certificate": "time-invariant" if rng.random() < 0.3 else "time-varying",
        }

    def problem(self, scale=(1, 1), shift=(0, 0), order=1):
        """In the variables y = scale * x + shift, listed forwards or backwards."""
        axes = range(self.n)[::order]
        x = [f"((y{i} - {shift[i]})/{scale[i]})" for i in range(self.n)]

        def next_state(i):
            linear = " + ".join(f"({self.a[i, j]})*{x[j]}" for j in axes)
            noise = f"(({self.signs[i]}) + ({self.m[i]})*{x[i]})*w{i}"
            return f"{shift[i]} + {scale[i]}*({linear} + ({self.q[i]})*{x[i]}^2 + {noise})"

        def piece(is_round, centre, radius):
            if is_round:
                return {
                    "where": [
                        " + ".join(f"({x[i]} - {centre[i]})^2" for i in axes) + f" <= {radius}^2"
                    ]
                }
            return {
                f"y{i}": [f"{shift[i]} + {scale[i]}*({centre[i]} {op} {radius})" for op in "-+"]
                for i in axes
            }

        system = ra.System(
            {f"y{i}": next_state(i) for i in axes}, {f"w{i}": self.laws[i][0] for i in axes}
        )
        return ra.Problem(
            system,
            horizon=self.horizon,
            spec="safety" if self.safety else "reach-avoid",
            initial=piece(False, self.start, 0.01),
            **{name: piece(*shape) for name, shape in self.sets.items()},
        )

    def inside(self, name, x):
        if name not in self.sets:
            return np.zeros(len(x), bool)
        is_round, centre, radius = self.sets[name]
        return np.linalg.norm(x - centre, 2 if is_round else np.inf, axis=1) <= radius

    def simulate(self, start, rng):
        x = np.tile(start, (RUNS, 1))
        won, going = np.zeros(RUNS, bool), np.ones(RUNS, bool)
        for _ in range(self.horizon + 1):
            won |= going & self.inside("target", x)
            going &= ~won & self.inside("safe", x) & ~self.inside("avoid", x)
            draws = [
                np.polyval(affine or [1, 0], law.rvs(RUNS, random_state=rng))
                for _, law, *affine in self.laws
            ]
            x = x @ self.a.T + self.q * x**2 + (self.signs + self.m * x) * np.transpose(draws)
        return (going if self.safety else won).mean()


def test_no_bound_is_above_the_simulated_probability():
    useful = 0
    for seed in range(24):
        case, rng = RandomCase(seed), np.random.default_rng(seed)
        bound = ra.verify(case.problem(), **case.options).lower_bound
        worst = min(case.simulate(case.start + offset, rng) for offset in (-0.01, 0.01))
        assert bound <= worst + 4 * np.sqrt(worst * (1 - worst) / RUNS) + 3 / RUNS, seed
        useful += bound > 0.5 * worst > 0
    assert useful >= 12  # or the comparison would show little


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5])
def test_units_and_order_do_not_matter(seed):
    case = RandomCase(seed)
    changed = case.problem(scale=(3000, 0.0007), shift=(1e6, 273.15), order=-1)
    bounds = [ra.verify(p, **case.options).lower_bound for p in (case.problem(), changed)]
    assert bounds[0] == pytest.approx(bounds[1], abs=0.01)
