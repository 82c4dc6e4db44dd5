"""Random problems, each with a simulation of its own: it uses SciPy's laws and Python's `eval`."""

import re
from itertools import pairwise

import numpy as np
from scipy import stats

import reachavoid as ra

KINDS = "normal truncated-normal uniform triangular exponential laplace histogram".split()  # noqa: SIM905
SPECS = ["safety", "reach-avoid", "terminal"]

_NAMES = {name: getattr(np, name) for name in ("sin", "cos", "tanh", "exp", "sqrt", "abs", "clip")}
_NAMES |= {"where": np.where, "min": np.minimum, "max": np.maximum, "atan": np.arctan}

DRIFTS = [
    "{a}*{x} + {b}",
    "{a}*{x} + {b}*{y}",
    "{a}*sin(2*{x}) + {b}*{y}^2",
    "{a}*{x} + {b}*{x}*{y} - 0.2*{x}^3",
    "clip(2*{a}*{x}, -0.4, 0.5) + {b}*abs({y})",
    "if({x} + {b} >= 0, {a}*{x}, 0.2 + {b}*{y})",
    "{a}*{x}/(1 + {y}^2) + {b}*atan({y})",
    "{a}*tanh(2*{x}) + {b}*sqrt(1 + {y}^2)",
]
# How the noise enters, given the drifts f and g. The variable m is discrete.
NOISES = {
    "added": ("{f} + v", "{g} - w"),
    "missing": ("{f} - 1.5*v", "{g}"),
    "two laws": ("{f} + v - w/2", "{g} + m/10"),
    "shared": ("{f} + v", "{g} - v/2 + w"),
    "correlated": ("{f} + v", "{g} + w"),
    "clipped": ("clip({f} + v, -1, 0.6)", "max({g} + w, -0.8)"),
    "fed on": ("clip({f} - v, -0.7, 2)", "{g} + 0.3*clip({f} - v, -0.7, 2)"),
    "modes": ("{f} + m*v + m/5", "if(m >= 1, {g}, 0.1 + w)"),
    "multiplicative": ("{f} + (0.5 + x)*v", "{g} + w"),
    "inside": ("{f} + 0.4*sin(3*v + x)", "tanh({g} + w)"),
    "discrete": ("{f} + 0.25*m", "{g} + 0.1*m*y + w"),
}


def value(text, **names):
    return eval(re.sub(r"\bif\(", "where(", text).replace("^", "**"), _NAMES | names)


def short(rng, low, high):
    return round(float(rng.uniform(low, high)), 2)


def random_law(rng, kind):
    """Its keys in a file, the same law in SciPy, and the points where its density is not smooth."""
    centre, size = short(rng, -0.1, 0.1), short(rng, 0.1, 0.3)
    low, mode, high = short(rng, -0.5, -0.2), short(rng, -0.2, 0.2), short(rng, 0.2, 0.5)
    edges, masses = [low, round(mode / 2, 2), 0.15, high], [0.3, 0.1 * rng.integers(2), 0.0]
    masses[2] = round(1 - sum(masses), 1)
    keys, law, kinks = {
        "normal": lambda: ({"mean": centre, "std": size}, stats.norm(centre, size), []),
        "truncated-normal": lambda: (
            {"mean": centre, "std": size, "low": low, "high": high},
            stats.truncnorm((low - centre) / size, (high - centre) / size, centre, size),
            [low, high],
        ),
        "uniform": lambda: (
            {"low": low, "high": high},
            stats.uniform(low, high - low),
            [low, high],
        ),
        "triangular": lambda: (
            {"low": low, "mode": mode, "high": high},
            stats.triang((mode - low) / (high - low), low, high - low),
            [low, mode, high],
        ),
        "exponential": lambda: ({"rate": 20 * size + 2}, stats.expon(0, 1 / (20 * size + 2)), [0]),
        "laplace": lambda: ({"mean": centre, "scale": size}, stats.laplace(centre, size), [centre]),
        "histogram": lambda: (
            {"edges": edges, "probabilities": list(map(float, masses))},
            stats.rv_histogram((masses, edges), density=False),
            edges,
        ),
    }[kind]()
    return {"kind": kind} | keys, law, kinks


def random_cuts(rng, count, reach=1.5):
    """Uneven, and with a cell of width zero."""
    cuts = np.linspace(-reach, reach, count) + rng.uniform(-1, 1, count) * reach / count
    return sorted([*cuts.tolist(), float(rng.choice(cuts))])


class System:
    """`noise` holds a quasi-random sample of each variable."""

    def __init__(self, seed, n, entry, spec="safety", horizon=1, timed=False):
        self.rng = rng = np.random.default_rng(seed)
        self.states, self.spec, self.horizon = "xy"[:n], spec, horizon
        f, g = (
            rng.choice(DRIFTS).format(x=x, y=y, a=short(rng, -1, 1), b=short(rng, -0.3, 0.3))
            for x, y in (("xy", "yx") if n == 2 else ("xx", "xx"))
        )
        f += " + 0.2*cos(t)" * timed
        self.dynamics = [text.format(f=f, g=g) for text in NOISES[entry][:n]]
        unit = stats.qmc.Sobol(3, rng=rng).random(4096).T
        laws = {"m": {"kind": "discrete", "values": [-1, 0, 2], "probabilities": [0.25, 0.5, 0.25]}}
        self.noise = {"m": np.array([-1.0, 0, 0, 2])[(4 * unit[2]).astype(int)]}
        if entry == "correlated":
            cross = short(rng, -0.02, 0.02)
            covariance, mean = [[0.03, cross], [cross, 0.02]], [0.05, -0.05]
            laws["v, w"] = {"kind": "normal", "covariance": covariance, "mean": mean}
            pair = np.linalg.cholesky(covariance) @ stats.norm.ppf(unit[:2]) + np.c_[mean]
            self.noise |= dict(zip("vw", pair))
        else:
            for name, share, kind in zip("vw", unit, (KINDS[seed % 7], rng.choice(KINDS))):
                laws[name], law, _ = random_law(rng, str(kind))
                self.noise[name] = law.ppf(share)
        self.start = [short(rng, -0.6, -0.1) for _ in self.states]
        self.sets = self._random_sets(timed)
        initial = {x: [at, round(at + 0.05, 2)] for x, at in zip(self.states, self.start)}
        data = {"horizon": horizon, "spec": spec, "time": "t", "noise": laws}
        data |= {"dynamics": dict(zip(self.states, self.dynamics))}
        self.problem = ra.Problem.from_dict(data | {"sets": self.sets | {"initial": initial}})

    def _random_sets(self, timed):
        rng, y = self.rng, self.states[-1]
        safe = {x: [-1, short(rng, 0.3, 0.8)] for x in self.states}
        curves = [[], [f"x^2 + {y}^2 <= 1.1"], [f"x + sin(2*{y})/2 <= {short(rng, 0.3, 0.7)}"]]
        safe["where"] = curves[rng.integers(3)] + ["x <= 0.6 - 0.1*t"] * timed
        sets = {"safe": [safe]}
        if rng.random() < 0.4:
            sets["avoid"] = [{"x": [0.1, 0.2], "where": [f"{y} >= 0"]}]
        if self.spec != "safety":
            disc = {"where": [f"(x - 0.2)^2 + {y}^2 <= 0.06"]}
            sets["target"] = [{"x": [0, 0.9]}, disc][: rng.integers(1, 3)]
        return sets

    def step(self, x, t=0, order=slice(None)):
        """From states of shape (n, ..., 1 or runs) to (n, ..., runs)."""
        names = {name: w[order] for name, w in self.noise.items()} | dict(zip(self.states, x))
        moved = [value(text, t=t, **names) for text in self.dynamics]
        return np.array(np.broadcast_arrays(*moved, names["m"])[:-1])

    def _in(self, key, x, t):
        names, found = dict(zip(self.states, x)), np.zeros(x.shape[1:], bool)
        for piece in self.sets.get(key, ()):
            tests = [f"{a} <= {b}" for s in self.states if s in piece for a, b in _chain(piece, s)]
            tests += piece.get("where", [])
            found |= np.all([value(test, t=t, **names) for test in tests], axis=0)
        return found

    def probability(self, states):
        """Estimates for states of shape (count, n), and a margin of five deviations."""
        runs = len(self.noise["m"])
        x = np.repeat(np.array(states, float).T[:, :, None], runs, axis=2)
        going, won = np.ones(x.shape[1:], bool), np.zeros(x.shape[1:], bool)
        for t in range(self.horizon + 1):
            if t:
                x = np.clip(self.step(x, t - 1, self.rng.permutation(runs)), -1e6, 1e6)
            if self.spec == "reach-avoid":
                won |= going & self._in("target", x, t)
            going &= self._in("safe", x, t) & ~self._in("avoid", x, t)
        if self.spec != "reach-avoid":
            won = going & (self.spec == "safety" or self._in("target", x, self.horizon))
        p = won.mean(axis=1)
        return p, 5 * np.sqrt((p * (1 - p) + 4 / runs) / runs)


def _chain(piece, state):
    return pairwise([piece[state][0], state, piece[state][1]])
