"""Arbitrary recipes, fed straight to the checker, against simulation and exact enumeration."""

import math
from fractions import Fraction
from functools import cache

import numpy as np
import pytest

from reachavoid.proofs.mesh.sweep import Observer, sweep
from tests.proofs.mesh.recipes import epoch, even, line, proved, random_epoch, read, values_at
from tests.proofs.mesh.systems import NOISES, SPECS, System, random_cuts, value


@pytest.mark.parametrize("entry", NOISES)
@pytest.mark.parametrize("seed", range(4))
def test_every_state_of_a_random_system(entry, seed):
    n, seed = 1 + seed % 2, 4 * list(NOISES).index(entry) + seed
    timed, horizon = seed % 5 == 0, 1 + seed // 2 % 3
    system = System(seed, n, entry, SPECS[seed // 3 % 3], horizon, timed)
    rng, model = system.rng, system.problem.model
    lengths = [1] * (horizon + 1) if timed else [1, horizon]

    def cuts():
        return random_cuts(rng, rng.integers(25, 45) if n == 2 else rng.integers(20, 200))

    epochs = [random_epoch(rng, model, k, steps, cuts) for k, steps in enumerate(lengths)]
    field = sweep(model, read(model, *epochs), Observer()).field
    states = rng.uniform(-1.05, 0.5, (12, n))
    truth, margin = system.probability(states)
    failure, success = values_at(field, states.T).T
    assert (1 - failure <= truth + margin).all()
    assert (success >= truth - margin).all()
    assert (failure + success).min() < 1.7


# In tenths, so that Python's integers give the truth. A face of a set is then a state.
WALKS = [
    "X + W",
    "clip(X + W, -5, 6)",
    "if(X >= 2, X - 1, X + 1) + W",
    "abs(X - 1) - 3 + W",
    "max(X + W, -3) - if(X == 0, 2, 0)",
    "min(X*W, 3) + if(X < -1, 2, -1)",
]


@pytest.mark.parametrize("seed", range(36))
def test_walks_against_exact_enumeration(seed):
    rng, walk, spec = np.random.default_rng(seed), WALKS[seed % 6], SPECS[seed // 6 % 3]
    moves, weights = rng.choice(range(-3, 4), 3, replace=False).tolist(), ["1/2", "1/3", "1/6"]
    horizon, start, shrink = int(rng.integers(1, 7)), int(rng.integers(-3, 2)), seed // 18

    @cache
    def truth(x, t):
        reached, safe = 2 <= abs(x) <= 3 and x != -3, -5 <= x <= 6 - shrink * t and x != 4
        if (reached and spec == "reach-avoid") or not safe or t == horizon:
            return int(reached if spec == "reach-avoid" else safe and (reached or spec == "safety"))
        after = (truth(int(value(walk, X=x, W=w)), t + 1) for w in moves)
        return sum(Fraction(p) * chance for p, chance in zip(weights, after))

    sets = {"safe": {"x": [-0.5, f"0.6 - {shrink}*t/10"]}, "avoid": {"x": 0.4}}
    if spec != "safety":
        sets["target"] = [{"x": [-0.2, 1], "where": ["x^2 >= 0.04", "x^3 <= 0.027"]}]
    law = {"kind": "discrete", "values": [w / 10 for w in moves], "probabilities": weights}
    text = "(" + walk.replace("X", "(10*x)").replace("W", "(10*w)") + ")/10"
    problem = line(text, law, horizon, spec, {"time": "t"}, initial={"x": start / 10}, **sets)
    exact, witness = truth(start, 0), [f"{start}/10"]
    for _ in range(3):
        steps, cuts = int(rng.integers(1, horizon + 2)), random_cuts(rng, rng.integers(3, 40), 0.8)
        recipe = epoch(steps, cuts, bins=[[0.0] * int(rng.integers(2))])
        claim = proved(problem, recipe, witness=witness).claim
        assert claim.lower_bound <= exact <= claim.upper_bound


@pytest.mark.parametrize("seed", range(6))
def test_the_gamblers_ruin_is_exact(seed):
    up, start, goal = Fraction(3 + seed % 3, 8), 1 + seed % 4, 5
    law = {"kind": "discrete", "values": [1, -1], "probabilities": [str(up), str(1 - up)]}
    sets = {"safe": {"x": [1, goal]}, "target": {"x": goal}, "initial": {"x": start}}
    problem, odds = line("x + w", law, "inf", "reach-avoid", **sets), (1 - up) / up
    exact = Fraction(start, goal) if odds == 1 else (1 - odds**start) / (1 - odds**goal)
    for steps, width in ((1, 1), (4, 1), (100, 1e-8)):
        recipe = epoch(steps, even(-0.5, 6.5, 8))
        claim = proved(problem, recipe, witness=[str(start)], traps=9).claim
        assert claim.lower_bound <= exact <= claim.upper_bound <= claim.lower_bound + width


@pytest.mark.parametrize(
    ("dynamics", "reach", "forever"),
    [
        ("x/2 + w", 0.4, 1),
        ("x/2 + w", 0.500001, 0),
        ("clip(x + w, -1, 1)", 0.5, 1),
        ("clip(x + w, -1, 1 + 1e-20)", 0.5, 0),
        ("x + 1e-20 + 0*w", 0.5, 0),
        ("x/2 + w/100", math.inf, 0),
    ],
)
@pytest.mark.parametrize("rounds", [1, 3, 200])
def test_traps_hold_only_runs_that_stay_forever(dynamics, reach, forever, rounds):
    law = {"kind": "uniform", "low": -reach, "high": reach}
    law = law if reach < math.inf else {"kind": "normal", "std": 1}
    recipe = epoch(2, even(-1, 1, 41), bins=[even(-40, 40, 200)])
    assert proved(line(dynamics, law, "inf"), recipe, traps=rounds).claim.lower_bound == forever
