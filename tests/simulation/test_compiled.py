"""Compiled code against NumPy, and the runs of both against the model's own graphs."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

import reachavoid as ra
from reachavoid.problems.table_controller import TableController
from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.model.lookup import Lookup
from reachavoid.simulation import native, stepper
from reachavoid.simulation.draws import Draws, uniforms
from reachavoid.simulation.runs import Simulator, classify
from reachavoid.simulation.tracing import Trace


@pytest.fixture
def compiling(monkeypatch):
    monkeypatch.setattr(stepper, "_COMPILING", 0)
    monkeypatch.setattr(stepper, "_COMPILING_EACH", 0)


def compiled(functions, x, y):
    trace, spare = Trace(), len(functions)
    first, second = (trace.source("row", row) for row in (spare, spare + 1))
    program = trace.program([*(f(first, second) for f in functions), first, second])
    rows, seeds = np.array([x] * (spare + 1) + [y]), np.zeros(len(x), np.uint64)
    native.advance(program, program.constants, rows, seeds, np.empty((1, 0, len(x))), 0, 0)
    return rows[:spare]


@np.errstate(all="ignore")
def test_elementary_functions_err_by_a_few_units_of_their_value_or_argument():
    rng, edges = np.random.default_rng(0), [0, 1, -1, 2, -3, 0.5, 1e-310, 709.7, -745, 800, np.nan]
    x, y = rng.normal(size=(2, 8000)) * 10 ** rng.uniform([[-6], [-3]], [[7], [1]], (2, 8000))
    x[:121], y[:121] = np.repeat(edges, 11), np.tile(edges, 11)
    single = (np.sin, np.cos, np.tan, np.arctan, np.exp, np.log, np.tanh)
    functions = [*(lambda x, y, f=f: f(x) for f in single), np.arctan2]
    for f, found in zip(functions, compiled(functions, x, y)):
        near = np.array([f(x * (1 + change), y) for change in (-9e-16, 0, 9e-16)])
        slack = 2e-15 * abs(near[1]) + 1e-320
        close = (near.min(axis=0) - slack <= found) & (found <= near.max(axis=0) + slack)
        assert (close | (found == near[1]) | (np.isnan(found) & np.isnan(near[1]))).all()
    x, y = np.nan_to_num([x, y])
    (found,) = compiled([np.float_power], x, y)
    assert found == pytest.approx(np.float_power(x, y), rel=3e-13, abs=1e-320, nan_ok=True)


def test_the_normal_quantile_is_right_far_into_its_tails():
    p = np.geomspace(2.0**-53, 0.5, 800)
    p = np.append(p, 1 - p)
    assert compiled([lambda p, _: ndtri(p)], p, p)[0] == pytest.approx(ndtri(p), rel=2e-12)


def test_draws_are_uniform_independent_and_can_be_read_again():
    numbers = np.arange(50_000)
    rows = np.array([uniforms(Draws(key, numbers).seeds, at) for key in (1, 2) for at in (0, 1)])
    assert stats.kstest(rows.ravel(), "uniform").pvalue > 0.01
    assert np.corrcoef([*rows, np.roll(rows[0], 1)]) == pytest.approx(np.eye(5), abs=0.02)
    assert np.array_equal(uniforms(Draws(2, numbers[5::7]).seeds, 1), rows[3, 5::7])


def plant(gain=0.4, controller=None):
    joint = np.random.default_rng(0).integers(-9, 9, (30, 2)) / 50
    return ra.Problem.from_dict(
        {
            "spec": "terminal",
            "horizon": 40,
            "time": "t",
            "dynamics": {
                "x": f"{gain}*x + u + sin(0.3*t + y)/9 + if(t <= 0, a, b) + p",
                "y": "max(x, y/2) - c + e + q",
            },
            "noise": {
                "a": {"kind": "triangular", "low": -0.3, "mode": 0, "high": 0.1},
                "b": {"kind": "normal", "std": 0.2},
                "c": {"kind": "exponential", "rate": 9},
                "e": {"kind": "discrete", "values": [-0.1, 0.2], "probabilities": [0.7, 0.3]},
                "p, q": {"kind": "measured", "samples": joint.tolist(), "law": "discrete"},
            },
            "inputs": {"u": [-1, 1]},
            "controller": controller or {"u": "clip(-0.3*y, -1, 1)"},
            "sets": {
                "safe": {"x": [-1, 1], "where": ["y^2 <= 0.6 + t/50"]},
                "initial": {"x": 0, "y": 0},
                "target": {"x": [-0.2, 0.3]},
            },
        }
    )


def tabled():
    cuts = tuple(np.linspace(-1, 1, 19).tolist()), (-0.3, 0.3)
    entries = np.random.default_rng(1).integers(3, size=(20, 3, 1), dtype=np.int32)
    table = Lookup(cuts, (tuple(Fraction(k, 10) for k in (-1, 0, 1)),), entries)
    return plant().with_controller(TableController(["x", "y"], ["u"], [table]))


@pytest.mark.parametrize("make", [plant, tabled])
@pytest.mark.parametrize("given", [False, True])
def test_compiled_runs_follow_the_model(make, given, compiling):
    model, rng = make().model, np.random.default_rng(2)
    noise = rng.normal(size=(301, 40, len(model.laws))) if given else Draws.fresh(rng, 301)
    runs, paths = (
        call(np.zeros(2), noise) for call in (Simulator(model).run, Simulator(model).paths)
    )
    assert np.array_equal(runs.outcomes, paths.outcomes)
    assert 0.2 < np.mean(runs.outcomes > 0) < 0.8
    assert runs.states == pytest.approx(paths.states[range(301), runs.lengths], abs=1e-10)
    signals = np.concatenate([paths.states, paths.noise, paths.inputs], axis=2)
    for step in range(40):
        going = runs.lengths > step
        moved = evaluate(model.open_loop(step), signals[going, step])
        assert moved == pytest.approx(paths.states[going, step + 1])
        expected = np.where(runs.lengths == step + 1, runs.outcomes, 0)[going]
        assert np.array_equal(classify(model, step + 1, moved), expected)


def test_other_constants_need_no_new_code(compiling):
    draws = Draws(1, np.arange(64))
    first = Simulator(plant(0.41).model).run(np.zeros(2), draws)
    misses = native._compiled.cache_info().misses
    second = Simulator(plant(0.43).model).run(np.zeros(2), draws)
    assert native._compiled.cache_info().misses == misses
    assert 0 < np.median(abs(first.states - second.states)) < 0.02


def test_compiled_code_finds_what_is_undefined_behind_a_clip(compiling):
    with pytest.raises(ra.InputError, match=r"controller.u: sqrt.*negative"):
        ra.simulate(plant(controller={"u": "clip(sqrt(y + 0.4), 0, 0.1)"}), runs=500)
