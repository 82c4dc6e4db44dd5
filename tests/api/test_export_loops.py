"""Exported controllers with memory, run in closed loop with a plant that is written out here."""

import ctypes
import math
import runpy
import subprocess

import numpy as np
import pytest

import reachavoid as ra
from tests.api.test_export import COMPILER, STRICT, each_language


def built(source, language, folder):
    """`start()` gives a memory, and `step(k, sensors, memory)` the first input."""
    path = folder / ("controller.c" if language == "c" else "controller.py")
    ra.export(source, path)
    if language == "python":
        names = runpy.run_path(str(path))
        return names["controller_start"], lambda *given: names["controller_step"](*given)[0]
    subprocess.run(
        [COMPILER, *STRICT, "-shared", "-fPIC", path, "-o", f"{path}.so", "-lm"], check=True
    )
    library, doubles = ctypes.CDLL(f"{path}.so"), ctypes.c_double * 8

    def start():
        library.controller_start(memory := doubles())
        return memory

    def step(k, sensors, memory):
        library.controller_step(k, doubles(*sensors), memory, inputs := doubles())
        return inputs[0]

    return start, step


def assert_as_certified(successes, result):
    error = 4 * math.sqrt(result.lower_bound * (1 - result.lower_bound) / len(successes))
    assert result.upper_bound - result.lower_bound < 0.05
    assert result.lower_bound - error <= np.mean(successes) <= result.upper_bound + error


@each_language
def test_a_thermostat_succeeds_as_often_as_certified(language, tmp_path):
    sets = {"safe": {"T": [19.72, 20.28]}, "initial": {"T": 20.2}}
    table = ra.load("thermostat-hysteresis").to_dict() | {"horizon": 25, "sets": sets}
    result = ra.verify(ra.Problem.from_dict(table), method="mesh", tolerance=0.01)
    (start, step), rng, a = (
        built(result, language, tmp_path),
        np.random.default_rng(0),
        math.exp(-1 / 600),
    )

    def succeeds():
        T, memory = 20.2, start()
        for k, (w, n) in enumerate(zip(rng.normal(0, 0.02, 25), rng.uniform(-0.1, 0.1, 25))):
            T = a * T + (1 - a) * (32 - 28 * step(k, [T + n], memory)) + w
            if not 19.72 <= T <= 20.28:
                return False
        return True

    assert_as_certified([succeeds() for _ in range(1500)], result)


@pytest.fixture(scope="module")
def errand():
    system = ra.System(
        {"x": "x + u + w"}, noise={"w": ra.Normal(std=0.25)}, inputs={"u": (-0.6, 0.6)}
    )
    regions = {"a": {"x": [0.8, 1.2]}, "b": {"x": [-0.7, -0.3]}}
    sets = {"regions": regions, "safe": {"x": [-2, 2]}, "initial": {"x": 0}}
    problem = ra.Problem(system, spec="F (a & F b)", horizon=6, **sets)
    return ra.synthesize(problem, template="optimal", tolerance=0.03)


@each_language
def test_a_table_carries_the_automaton_as_its_memory(errand, language, tmp_path):
    (start, step), rng = built(errand, language, tmp_path), np.random.default_rng(0)

    def succeeds():
        x, memory, fetched = 0.0, start(), False
        for k, w in enumerate(rng.normal(0, 0.25, 6)):
            x += step(k, [x], memory) + w
            if fetched and -0.7 <= x <= -0.3:
                return True
            fetched |= 0.8 <= x <= 1.2
            if abs(x) > 2:
                break
        return False

    assert errand.lower_bound > 0.5
    assert_as_certified([succeeds() for _ in range(3000)], errand)


@each_language
def test_memory_delays_and_a_failed_reading(language, tmp_path):
    system = ra.System(
        {"x": "x + delay(u, 3)"},
        inputs=["u"],
        time="k",
        sensors={"y": "x"},
        memory={"total": {"start": 2, "next": "total + k*floor(y) + u"}},
    )
    controller = {"u": "total - delay(y, 2, 7)"}
    problem = ra.Problem(
        system, spec="safety", horizon=9, safe={}, initial={"x": 0}, controller=controller
    )
    start, step = built(problem, language, tmp_path)
    memory, total, past = start(), 2, [7, 7]
    for k, y in enumerate([0.5, -1.25, 3.75, 2.0, 1.0]):
        assert math.isnan(step(k, [math.nan], memory))
        u = total - past.pop(0)
        assert step(k, [y], memory) == u
        total, past = total + k * math.floor(y) + u, [*past, y]
    assert list(memory)[:3] == [total, 1.0, 2.0]
