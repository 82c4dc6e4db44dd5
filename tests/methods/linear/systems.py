"""Linear problems for tests."""

import numpy as np

import reachavoid as ra


def problem_of(dynamics, stds, horizon, spec="safety", **rest):
    """`stds` gives the deviation of each noise variable."""
    sets = {key: rest.pop(key) for key in ("safe", "initial", "target", "avoid") if key in rest}
    noise = {name: {"kind": "normal", "std": std} for name, std in stds.items()}
    table = {"spec": spec, "horizon": horizon, "dynamics": dynamics, "noise": noise, "sets": sets}
    return ra.Problem.from_dict(table | rest)


def text(coefficients, names):
    return " + ".join(f"({c:.3f})*{name}" for c, name in zip(coefficients, names))


def random_problem(seed):
    """Noise of any rank, a polytope, and by turns each specification and kind of initial set."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 6))
    x, w = [f"x{i}" for i in range(n)], [f"w{i}" for i in range(rng.integers(1, n + 1))]
    drift = rng.normal(size=(n, n)) * rng.choice([0.1, 1]) + np.eye(n)
    drift *= rng.uniform(0.6, 1.0) / np.abs(np.linalg.eigvals(drift)).max()
    noise = rng.normal(size=(n, len(w))) * (rng.random((n, 1)) < 0.8) / np.sqrt(len(w))
    dynamics = {
        name: f"{text(row, x)} + {text(gains, w)} + {rng.normal() * 0.02:.3f}*cos(t)"
        for name, row, gains in zip(x, drift, noise)
    }
    faces = [f"{text(rng.normal(size=n) / np.sqrt(n), x)} <= 1 - 0.01*t" for _ in range(3)]
    sets = {"safe": {"x0": [-1, 1], "where": faces}, "initial": {name: [-0.1, 0.15] for name in x}}
    spec = ("safety", "terminal", "reach-avoid")[seed % 3]
    if spec != "safety":
        sets["target"] = {"x1": [-0.6, 0.9] if spec == "terminal" else [0.2, 3]}
    if seed % 4 == 1:
        sets["initial"]["where"] = ["x0 + x1 <= 0.1" if seed % 8 == 1 else "x0^2 + x1^2 <= 0.01"]
    if seed % 5 == 2:
        sets["avoid"] = {"x0": [0.6, 2], "x1": [-2, 0]}
    stds = dict.fromkeys(w, round(rng.uniform(0.08, 0.25), 2))
    return problem_of(dynamics, stds, int(rng.integers(2, 10)), spec, time="t", **sets)
