"""Runs a second from one state, on one core, beside a NumPy loop, JAX and C.

JAX is measured if it is installed, and C if there is a `cc`. Times are of the processor, and ours
and JAX's include compiling.
"""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from importlib.util import find_spec
from statistics import median
from typing import Any

import numpy as np

import reachavoid as ra
from reachavoid.proofs.arithmetic.graph import Node, propagate
from reachavoid.proofs.model.constants import TIME, rounded
from reachavoid.proofs.model.noise import Normal
from reachavoid.simulation import native
from reachavoid.simulation.runs import Draws, Simulator, stepper_of
from statistical import FOLDER, PLANTS, one_core

RUNS, BATCH = 1_000_000, 10_000
_NAMES = {"mul": "multiply", "div": "divide", "min": "minimum", "max": "maximum"}


def _step(xp: Any, model: Any) -> Callable[..., Any]:
    """One step as a user would write it, with no check of what is undefined."""
    motion, policy, sets = rounded(model.motion), rounded(model.policy.written[0]), model.sets(0)

    def values(nodes: Any, known: list[Any], t: Any) -> list[Any]:
        def rule(node: Node, args: list[Any]) -> Any:
            if not node.args:
                return (
                    t
                    if node is TIME
                    else known[node.value]
                    if node.op == "var"
                    else float(node.value)
                )
            if node.op == "pow":
                return args[0] ** args[1]
            if node.op == "if":
                return xp.where(args[0] >= 0, *args[1:])
            return getattr(xp, _NAMES.get(node.op, node.op))(*args)

        return propagate(nodes, rule)

    def inside(cells: Any, x: list[Any]) -> Any:
        found: Any = False
        for cell in cells:
            own: Any = True
            for value, ends in zip(x, cell.intervals):
                if ends.low is not None:
                    own = own & (value >= float(ends.low)) & (value <= float(ends.high))
            found = found | own
        return found

    def step(x: list[Any], going: Any, won: Any, noise: list[Any], t: Any) -> Any:
        x = values(motion, [*x, *noise, *values(policy, x, t)], t)
        going = going & inside(sets.safe, x) & xp.logical_not(inside(sets.avoid, x))
        if model.spec.ends_at_target:
            won = won | (going & inside(sets.target, x))
        return x, going, won

    return step


def _numpy(model: Any, start: Any) -> float:
    step, rng, began = _step(np, model), np.random.default_rng(0), time.process_time()
    for _ in range(5):
        x, going, won = (
            [np.full(BATCH, x) for x in start],
            np.ones(BATCH, bool),
            np.zeros(BATCH, bool),
        )
        for t in range(model.horizon):
            x, going, won = step(x, going, won, [law.sample(rng, BATCH) for law in model.laws], t)
    return 5 * BATCH / (time.process_time() - began)


def _jax(model: Any, start: Any) -> float:
    import jax

    jax.config.update("jax_enable_x64", True)
    xp, step = jax.numpy, _step(jax.numpy, model)

    def draw(law: Any, key: Any) -> Any:
        if isinstance(law, Normal):
            return law.std * jax.random.normal(key, (BATCH,))
        return jax.random.uniform(key, (BATCH,), minval=float(law.low), maxval=float(law.high))

    @jax.jit
    def batch(key: Any) -> Any:
        def body(t: Any, carried: Any) -> Any:
            keys = jax.random.split(jax.random.fold_in(key, t), len(model.laws))
            return step(*carried, list(map(draw, model.laws, keys)), t)

        first = [xp.full(BATCH, x) for x in start], xp.ones(BATCH, bool), xp.zeros(BATCH, bool)
        return jax.lax.fori_loop(0, model.horizon, body, first)

    began = time.process_time()
    for number in range(20):
        jax.block_until_ready(batch(jax.random.key(number)))
    return 20 * BATCH / (time.process_time() - began)


def _in_c() -> tuple[float, float] | None:
    """Runs a second of the cart-pole, and the most operations a second that a core can do."""
    if not (compiler := shutil.which("cc")):
        return None
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-Ofast", "-march=native", "-fopenmp-simd", "-o", f"{folder}/run"]
        subprocess.run([compiler, *flags, FOLDER / "cart_pole.c", "-lm"], check=True)
        runs, share, peak = map(float, subprocess.check_output([f"{folder}/run"]).split())
    assert abs(share - 0.996) < 0.001
    return runs, peak


def _operations(model: Any) -> float:
    """Of one step, where a product and a sum count as one, and so do a division and a root."""
    names = [op for op, _ in native.lowered(stepper_of(model, False).code()).instructions]
    sums, products = names.count(np.add) + names.count(np.subtract), names.count(np.multiply)
    return sum(map(callable, names)) - min(sums, products) + 25 * names.count("uniform")


def _rate(runs: float) -> str:
    return f"{round(runs, -3):,.0f}"


def measure() -> list[dict[str, object]]:
    rows: list[dict[str, Any]] = []
    with one_core():
        in_c = _in_c()
        for name in PLANTS:
            problem = ra.load(FOLDER / f"{name}.toml")
            centre = problem.model.initial[0].box.centre  # type: ignore[union-attr]
            problem = problem.with_initial(dict(zip(problem.states, centre)))
            model, start = problem.model, np.array(centre, float)
            began = time.process_time()
            steps = Simulator(model).run(start, Draws(0, np.arange(RUNS))).lengths.sum()
            plain, began = time.process_time() - began, time.process_time()
            found = ra.verify(
                problem, method="statistical", tolerance=0.001, time_limit=10
            ).statistical
            assert found is not None
            ours, loop = found.runs / (time.process_time() - began), _numpy(model, start)
            rows.append(
                {
                    "plant": name,
                    "statistical": _rate(ours),
                    "simulate": _rate(RUNS / plain),
                    "NumPy": _rate(loop),
                    "JAX": _rate(_jax(model, start)) if find_spec("jax") else None,
                    "C": _rate(in_c[0]) if in_c and name == "cart-pole" else None,
                    "times NumPy": round(ours / loop, 1),
                    "of the limit": in_c and f"{steps * _operations(model) / plain / in_c[1]:.0%}",
                }
            )
    return [*rows, {"plant": "median", "times NumPy": median(row["times NumPy"] for row in rows)}]
