"""Saturated loops, and noise inside functions, against quadrature and a simulator of their own."""

import itertools
import json
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import irwinhall, norm

import reachavoid as ra
from reachavoid.methods.linear import ranges, search, windows
from reachavoid.proofs.linear.system import System
from reachavoid.proofs.linear.tails import tail
from reachavoid.proofs.linear.terms import Clip
from reachavoid.proofs.linear.tube import Route, Tube
from reachavoid.support.errors import CertificateError, InputError
from tests.methods.linear.systems import problem_of

STORED = Path(__file__).parents[2] / "data" / "linear-v3.json"
RUNS = 20_000

# Each is written once for the problem and once for NumPy, in the command u and a limit c.
ACTUATORS = [
    ("clip({u}, -{c}, 0.7*{c})", lambda u, c: np.clip(u, -c, 0.7 * c)),
    ("min({u}, {c} + 0.1*abs({u}))", lambda u, c: np.minimum(u, c + 0.1 * abs(u))),
    ("if({u} >= {c}, 0.8*{c}, {u})", lambda u, c: np.where(u >= c, 0.8 * c, u)),
    ("max(clip({u}, -2*{c}, {c}), -{c})", lambda u, c: np.clip(u, -c, c)),
    ("{c}*tanh({u}/{c})", lambda u, c: c * np.tanh(u / c)),
]


@pytest.fixture(autouse=True)
def _little_work(monkeypatch):
    monkeypatch.setattr(search, "WORK", 3e6)
    monkeypatch.setattr(windows, "SWEEPS", 2)


def random_loop(seed):
    """A problem, and its success rate from a state. The limit is met seldom or often, by turns."""
    rng = np.random.default_rng(seed)
    (text, actuator), spec = ACTUATORS[seed % 5], ("safety", "terminal", "reach-avoid")[seed % 3]
    a, k, bend, start = rng.uniform([0.6, 0.5, -0.1, -0.5], [1, 1.5, 0.1, 0.5]).round(2)
    c, horizon = round(rng.choice([0.25, 0.7, 1.5]), 2), int(rng.integers(3, 9))
    bend, gusty, uniform = bend * (seed % 2), 0.15 * (seed % 7 > 4), seed % 4 == 2
    u = text.format(u=f"(-{k}*(x + n) - 0.5*v)", c=c)
    dynamics = {
        "x": f"{a}*x + 0.4*v + ({bend})*sin(x + n)^2",
        "v": f"0.6*v + 0.5*{u}*(1 + {gusty}*g) + w",
    }
    limit, box = (0.9 if uniform or gusty else 0.62), [start - 0.03, start + 0.03]
    fast = 0.4 if spec == "safety" else 9
    sets = {
        "safe": {"x": [-limit, limit], "v": [-fast, fast]},
        "initial": {"x": box, "v": [0, 0.05]},
    }
    if spec != "safety":
        sets["target"] = {"v": [-0.5, 0.45] if spec == "terminal" else [-2, -0.05]}
    table = problem_of(dynamics, {"n": 0.05, "g": 1, "w": 0.12}, horizon, spec, **sets).to_dict()
    if uniform:
        table["noise"]["w"] = {"kind": "uniform", "low": -0.15, "high": 0.25}

    def rate(state):
        x, v = (np.full(RUNS, own) for own in state)
        safe, arrived = np.ones(RUNS, bool), np.zeros(RUNS, bool)
        for _ in range(horizon + 1):
            arrived |= safe & (v >= -2) & (v <= -0.05)
            safe &= (abs(x) <= limit) & (abs(v) <= fast)
            last = (v >= -0.5) & (v <= 0.45)
            n, g, w = rng.normal(size=(3, RUNS)) * [[0.05], [1], [0.12]]
            w = rng.uniform(-0.15, 0.25, RUNS) if uniform else w
            push = actuator(-k * (x + n) - 0.5 * v, c) * (1 + gusty * g)
            x, v = a * x + 0.4 * v + bend * np.sin(x + n) ** 2, 0.6 * v + 0.5 * push + w
        return {"safety": safe, "terminal": safe & last, "reach-avoid": arrived}[spec].mean()

    return ra.Problem.from_dict(table), rate, list(itertools.product(box, [0, 0.05]))


def slack(p):
    return 4.5 * np.sqrt(p * (1 - p) / RUNS) + 5 / RUNS


@pytest.mark.parametrize("seed", range(21))
def test_random_loops_agree_with_simulation(seed, monkeypatch):
    if seed % 3 == seed // 3 % 3:  # windows that runs leave often
        monkeypatch.setattr(windows, "REACHES", (0.8,))
        monkeypatch.setattr(windows, "SWEEPS", 0)
    problem, rate, corners = random_loop(seed)
    result = ra.verify(problem, method="linearized")
    worst = min(map(rate, corners))
    assert result.lower_bound <= worst + slack(worst)
    if result.certificate.witness is not None:
        there = rate(result.certificate.witness)
        assert result.upper_bound >= there - slack(there)


@pytest.mark.parametrize(("limit", "width"), [(0.1, 0.2), (0.6, 0.2), (2.5, 1e-3)])
def test_a_noisy_sensor_in_a_clip_agrees_with_quadrature(limit, width):
    dynamics = {"x": f"x + clip(-0.8*(x + n), -{limit}, {limit}) + w"}
    sets = {"safe": {"x": [-9, 9]}, "initial": {"x": 1}, "target": {"x": [-0.5, 1]}}
    problem = problem_of(dynamics, {"n": 0.3, "w": 0.4}, 1, "terminal", **sets)

    def arriving(n):
        mean = 1 + np.clip(-0.8 * (1 + n), -limit, limit)
        return norm.pdf(n, 0, 0.3) * (norm.cdf(1, mean, 0.4) - norm.cdf(-0.5, mean, 0.4))

    truth = quad(arriving, -3, 3, points=[limit / 0.8 - 1, -limit / 0.8 - 1], limit=200)[0]
    result = ra.verify(problem, method="linear")
    assert result.lower_bound <= truth <= result.upper_bound <= result.lower_bound + width


def test_a_limit_that_almost_never_acts_costs_almost_nothing():
    sets = {"safe": {"x": [-1.2, 1.2]}, "initial": {"x": [-0.1, 0.1]}}
    loose, clipped = (
        ra.verify(problem_of({"x": f"x + {u} + w"}, {"w": 0.2}, 40, **sets), method="linear")
        for u in ("-0.7*x", "clip(-0.7*x, -1, 1)")
    )
    assert 1e-7 < 1 - clipped.lower_bound < 1.1 * (1 - loose.lower_bound)


def test_a_condition_that_holds_with_equality_takes_its_own_branch():
    sets = {"safe": {"x": [-1, 1]}, "initial": {"x": 0, "y": 0}}
    for test, mean in (("y >= 0", 0.5), ("y > 0", 0.0)):
        dynamics = {"x": f"if({test}, 0.5, 0) + w", "y": "y"}
        result = ra.verify(problem_of(dynamics, {"w": 0.5}, 1, **sets), method="linear")
        truth = norm.cdf(1, mean, 0.5) - norm.cdf(-1, mean, 0.5)
        assert truth - 0.003 <= result.lower_bound <= truth <= result.upper_bound <= truth + 0.003


def test_a_branch_that_is_not_taken_may_be_undefined():
    sets = {"safe": {"x": [-1, 1]}, "initial": {"x": 0}}
    problem = problem_of({"x": "if(x >= 5, sqrt(x - 5), 0) + w"}, {"w": 0.5}, 2, **sets)
    result, truth = ra.verify(problem, method="linearized"), (1 - 2 * norm.sf(2)) ** 2
    assert truth - 0.003 <= result.lower_bound <= truth <= result.upper_bound


def test_a_sector_holds_the_clip_and_touches_it():
    rng = np.random.default_rng(0)
    for _ in range(200):
        low, high, *ends = (Fraction(int(own), 4) for own in rng.integers(-8, 9, 4))
        found = Clip({}, 0, low, high).stand_in({0: (min(ends), max(ends))})
        points = [Fraction(i, 4) for i in range(int(4 * min(ends)), int(4 * max(ends)) + 1)]
        gaps = [
            min(max(x, low), high) - found.slopes[0] * x - found.base.get(-1, 0) for x in points
        ]
        assert max(gaps) == -min(gaps) == found.radius


def test_the_tail_bound_holds_against_the_worst_gains():
    """By dynamic programming: each step picks its gain, knowing the sum so far."""
    x, steps = np.linspace(-12, 12, 1201), 12
    for least in (0.2, 0.7):
        risk = np.clip(x / 0.02 + 0.5, 0, 1)
        kernels = [norm.pdf(x[500:701], 0, gain / np.sqrt(steps)) for gain in (least, 1)]
        for _ in range(steps):
            padded = np.pad(risk, 100, mode="edge")
            risk = np.max([np.convolve(padded, k / k.sum(), "valid") for k in kernels], axis=0)
        z, risk = -x[400:550], risk[400:550]
        assert (norm.sf(z) < risk).all()
        assert (risk <= tail(z, np.ones(()), least)).all()
        assert (tail(z, np.ones(()), least) <= 2.2 * risk).all()


@pytest.mark.parametrize("std", [0.01, 1.0])
def test_uniform_noise_agrees_with_its_exact_law(std):
    sets = {"safe": {"x": [-99, 99]}, "initial": {"x": 0}, "target": {"x": [-99, 4 + 4 * std]}}
    table = problem_of({"x": "x + w + u"}, {"w": std, "u": 1}, 4, "terminal", **sets).to_dict()
    table["noise"]["u"] = {"kind": "uniform", "low": -0.5, "high": 1.5}
    result = ra.verify(ra.Problem.from_dict(table), method="linearized")
    beyond = quad(lambda w: norm.pdf(w) * irwinhall(4).sf(3 + 2 * std - std * w), -9, 9)[0]
    assert beyond <= 1 - result.lower_bound <= (6 if std < 1 else 1.6) * beyond


@pytest.mark.parametrize("dynamics", ["x*w", "x*w + 0.3*w", "x*w + 0.3*sin(w)", "w^2/2 - 0.3"])
def test_noise_inside_a_function_agrees_with_quadrature(dynamics):
    sets = {"safe": {"x": [-2, 1.1]}, "initial": {"x": 0.8}}
    result = ra.verify(problem_of({"x": dynamics}, {"w": 0.5}, 1, **sets), method="linearized")
    w = norm.ppf((np.arange(200_000) + 0.5) / 200_000, 0, 0.5)
    x = eval(dynamics.replace("^", "**"), {"x": 0.8, "w": w, "sin": np.sin})
    truth = ((x >= -2) & (x <= 1.1)).mean()
    assert truth - 0.02 <= result.lower_bound <= truth + 1e-5
    assert truth - 1e-5 <= result.upper_bound


def test_unbounded_noise_that_is_not_gaussian_is_refused():
    table = problem_of({"x": "w"}, {"w": 1}, 1, safe={"x": [-1, 1]}, initial={"x": 0}).to_dict()
    table["noise"]["w"] = {"kind": "laplace", "scale": 1}
    with pytest.raises(InputError, match="neither Gaussian nor bounded"):
        ra.verify(ra.Problem.from_dict(table), method="linearized")


def rewritten(tmp_path, change):
    document = json.loads(STORED.read_text())
    change(document)
    (tmp_path / "proof.json").write_text(json.dumps(document))
    return tmp_path / "proof.json"


def each_range(change):
    def damage(document):
        for window in document["proof"]["argument_windows"]:
            for entry in window:
                entry[1:] = change(*entry[1:])

    return damage


@pytest.mark.parametrize(
    "damage",
    [
        each_range(lambda low, high: (None, None)),
        each_range(lambda low, high: ("-1", "1")),  # the branch is left at the start
        each_range(lambda low, high: ("1", None)),
        each_range(lambda low, high: (high, low)),
        lambda document: document["proof"]["argument_windows"][3].clear(),
        lambda document: document["proof"]["argument_windows"][3].append([99, "0", "1"]),
        lambda document: document["proof"]["argument_windows"].pop(),
        lambda document: document["proof"].pop("argument_windows"),
        lambda document: document["proof"].update(windows=[]),
        lambda document: document.update(version=2),
    ],
)
def test_the_stored_certificate_checks_with_its_own_ranges_only(damage, tmp_path):
    assert ra.check(STORED).lower_bound >= json.loads(STORED.read_text())["lower_bound"] > 0.9
    with pytest.raises((CertificateError, InputError)):
        ra.check(rewritten(tmp_path, damage))


@pytest.mark.parametrize("seed", range(6))
def test_any_ranges_give_true_bounds(seed, monkeypatch):
    """The checker gets ranges that are shifted and scaled at random, and must cope with them."""
    rng, chosen = np.random.default_rng(seed), ranges.best_range

    def planted(argument, spread, *others):
        mean, deviation = rng.normal(spread.mean, spread.deviation), spread.deviation
        wrong = ranges.Spread(mean, spread.drift * rng.uniform(), deviation * rng.uniform(0.5, 1))
        return chosen(argument, wrong, *others)

    monkeypatch.setattr(windows, "best_range", planted)
    problem, rate, corners = random_loop([0, 1, 3, 4, 7, 15][seed])
    result, rates = ra.verify(problem, method="linearized"), list(map(rate, corners))
    there = rate(result.certificate.witness)
    assert result.lower_bound <= min(rates) + slack(min(rates))
    assert result.upper_bound >= there - slack(there)


def test_groups_are_refused_where_the_noise_is_not_gaussian(tmp_path):
    def uniform(document):
        document["problem"]["noise"]["w"] = {"kind": "uniform", "low": -0.01, "high": 0.01}

    with pytest.raises(CertificateError, match="need Gaussian noise"):
        ra.check(rewritten(tmp_path, uniform))


def test_a_route_with_no_target_must_last_even_if_a_target_would_end_the_run():
    sets = {"safe": {"x": [-1, 1]}, "initial": {"x": 0}, "target": {"x": [0.5, 1]}}
    model = problem_of({"x": "x + w"}, {"w": 0.5}, 2, "reach-avoid", **sets).model
    system = System(replace(model, spec=replace(model.spec, final_value=1)))
    assert np.isfinite(Tube(system, Route(((0,),) * 3, None)).table).all()
    with pytest.raises(CertificateError, match="route"):
        Tube(system, Route(((0,),), None))


def test_a_smooth_loop_gets_an_upper_bound_from_a_chain_of_its_own(monkeypatch):
    """The true value is from 100,000 runs of an independent simulator."""
    monkeypatch.setattr(search, "WORK", 5e8)
    result = ra.verify("lqg-cart-pendulum", method="linear", tolerance=0.02)
    assert result.lower_bound <= 0.8976 <= result.upper_bound <= result.lower_bound + 0.02
