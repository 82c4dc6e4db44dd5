"""Loops with sensors, memory, delays and draws, against runs that follow the manual's order."""

import math

import numpy as np
import pytest
from scipy.stats import norm

import reachavoid as ra

RUNS = 60_000


class RandomLoop:
    """One plant state under a PI controller. Each feature is switched on at random."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.a, self.kp, self.ki, self.start = np.round(rng.uniform(0.1, 0.8, 4), 2).tolist()
        self.lag, self.age = rng.integers(0, 3, 2).tolist()
        self.rho, self.limit = float(rng.choice([0, 0.7])), float(rng.choice([0.25, math.inf]))
        self.biased, self.drawn, self.timed = (rng.random(3) < 0.4).tolist()
        self.horizon, self.spec = int(rng.integers(2, 6)), ("safety", "terminal")[seed % 2]

    def problem(self):
        command = f"-{self.kp}*y - z" + " + 0.05*k" * self.timed
        if self.limit < math.inf:
            command = f"clip({command}, -{self.limit}, {self.limit})"
        gust = {"kind": "normal", "std": 0.3} | ({"autocorrelation": self.rho} if self.rho else {})
        bias = {"kind": "normal", "mean": 0.1, "std": 0.2} if self.biased else 0
        first = {"kind": "normal", "mean": self.start, "std": 0.3} if self.drawn else self.start
        sets = {"safe": {"x": [-1, "1 - k/20" if self.timed else 1]}, "initial": {"x": "first"}}
        return ra.Problem.from_dict(
            {
                "horizon": self.horizon,
                "spec": self.spec,
                "time": "k",
                "parameters": {"bias": bias, "first": first},
                "dynamics": {"x": f"{self.a}*x + delay(u, {self.lag}, 0.1) + w"},
                "noise": {"w": gust, "n": {"kind": "normal", "std": 0.2}},
                "sensors": {"y": f"delay(x, {self.age}) + bias + n"},
                "memory": {"z": {"start": 0.2, "next": f"z + {self.ki}*y + 0.1*u"}},
                "inputs": {"u": [-self.limit, self.limit]},
                "controller": {"u": command},
                "sets": sets | ({"target": {"x": [-0.4, 0.5]}} if self.spec == "terminal" else {}),
            }
        )

    def success(self):
        normal = np.random.default_rng(0).normal
        bias = normal(0.1, 0.2, RUNS) * self.biased
        x, z = self.start + normal(0, 0.3, RUNS) * self.drawn, 0.2
        w, xs, us, alive = normal(0, 0.3, RUNS), [0] * self.age, [0.1] * self.lag, True
        for k in range(self.horizon + 1):
            alive &= (x >= -1) & (x <= 1 - k / 20 * self.timed)
            if k == self.horizon:
                break
            xs.append(x)
            y = xs.pop(0) + bias + normal(0, 0.2, RUNS)
            us.append(
                u := np.clip(-self.kp * y - z + 0.05 * k * self.timed, -self.limit, self.limit)
            )
            x, z = self.a * x + us.pop(0) + w, z + self.ki * y + 0.1 * u
            w = self.rho * w + math.sqrt(1 - self.rho**2) * normal(0, 0.3, RUNS)
        return np.mean(alive & ((self.spec == "safety") | ((x >= -0.4) & (x <= 0.5))))


@pytest.mark.parametrize("seed", range(16))
def test_random_loops_follow_the_order_of_one_step(seed):
    loop = RandomLoop(seed)
    problem, truth = loop.problem(), loop.success()
    error = 4.5 * math.sqrt(truth * (1 - truth) / RUNS) + 1e-4
    assert ra.Problem.from_dict(problem.to_dict()) == problem
    assert ra.simulate(problem, runs=RUNS).probability == pytest.approx(truth, abs=1.5 * error)
    if loop.limit == math.inf:
        result = ra.verify(problem, method="linear", tolerance=0.05)
        assert result.lower_bound - error <= truth <= result.upper_bound + error
        assert result.upper_bound - result.lower_bound < 0.1
        assert result.witness == ({} if loop.drawn else {"x": loop.start})


def loop(controller="-0.5*x", **changes):
    table = {
        "horizon": 3,
        "spec": "terminal",
        "dynamics": {"x": "x + u + w"},
        "noise": {"w": {"kind": "normal", "std": 0.2}, "n": {"kind": "normal", "std": 0.1}},
        "inputs": {"u": [-5, 5]},
        "controller": {"u": controller},
        "sets": {"safe": {"x": [-10, 10]}, "initial": {"x": 1}, "target": {"x": [-0.6, 0.6]}},
    }
    return ra.Problem.from_dict(table | changes)


def assert_tight(problem, truth, method="auto", width=2e-3):
    result = ra.verify(problem, method=method, tolerance=width)
    assert truth - width <= result.lower_bound <= truth + 1e-6
    assert truth - 1e-6 <= result.upper_bound <= truth + width
    assert result.inputs_proved
    assert ra.check(result.certificate).lower_bound >= result.lower_bound
    return result


def test_a_delayed_input():
    assert_tight(loop(dynamics={"x": "x + delay(u, 2) + w"}), 0.612837, "linear")


def test_a_limit_on_the_rate_of_an_input():
    noise, sets = {"w": {"kind": "normal", "std": 0.1}}, loop().to_dict()["sets"]
    problem = loop(
        "clip(clip(-x, delay(u, 1) - 0.2, delay(u,1) + 0.2), -1, 1)",
        horizon=2,
        noise=noise,
        sets=sets | {"target": {"x": [-0.5, 0.5]}},
    )
    assert problem.controller.states == ("x", "delay(u, 1)")
    assert_tight(problem, 0.760250, "mesh", 0.01)


def test_a_random_start_is_judged_at_step_0():
    sets = {"safe": {"x": [-1, 1]}, "initial": {"x": "x0"}, "target": {"x": [0.5, 3]}}
    parameters = {"x0": {"kind": "normal", "std": 1}}
    problem = loop("0", spec="reach-avoid", dynamics={"x": "-2"}, parameters=parameters, sets=sets)
    assert problem.model.states == ("x",)
    assert_tight(problem, norm.cdf(3) - norm.cdf(0.5), "mesh")


def test_a_random_parameter_is_drawn_once():
    parameters = {"push": {"kind": "discrete", "values": [-0.25, 1], "probabilities": [0.7, 0.3]}}
    assert_tight(loop("0", dynamics={"x": "x + push"}, parameters=parameters), 0.7, "mesh")


def test_a_continuous_plant_holds_what_the_controller_gives():
    system = ra.System.continuous(
        {"x": "delay(u, 1)"}, 0.5, inputs={"u": (-9, 9)}, sensors={"y": "2*x"}
    )
    problem = ra.Problem(
        system,
        horizon=3,
        spec="terminal",
        memory={"total": {"start": 1, "next": "total + u"}},
        controller={"u": "clip(y - total, -9, 9)"},
        safe={},
        initial={"x": 1},
        target={"x": [1.49, 1.51]},  # u is 1 and then 0
    )
    assert ra.simulate(problem, runs=10).probability == 1


def test_equal_states_are_merged():
    assert ra.load("lqg-satellite-delay").model.dimension == 7


def test_a_mode_keeps_its_input_in_range():
    for inputs in ([0, 1], {"values": [0, 1]}):
        table = ra.load("thermostat-hysteresis").with_horizon(1).to_dict()
        problem = ra.Problem.from_dict(table | {"inputs": {"cool": inputs}})
        assert ra.verify(problem, method="mesh").inputs_proved
    table["memory"]["was_on"]["next"] = "cool + 0.5"
    assert not ra.verify(ra.Problem.from_dict(table), method="mesh").inputs_proved


def test_a_range_may_be_that_of_a_definition():
    sets = {"safe": {"level": [-1, 1]}, "initial": {"x": 0.2}}
    problem = loop("0", spec="safety", horizon=1, definitions={"level": "2*x"}, sets=sets)
    assert_tight(problem, norm.cdf(1.5) - norm.cdf(-3.5), "linear")
    boxed = ra.Problem(
        problem.system,
        spec="safety",
        horizon=1,
        controller=problem.controller,
        safe=ra.Box(level=(-1, 1)),
        initial={"x": 0.2},
    )
    assert boxed == problem


SENSOR = {"sensors": {"y": "x + n"}}


@pytest.mark.parametrize(
    ("controller", "changes", "message"),
    [
        ("-x", SENSOR, r"x is a state, and the controller sees only its sensors \(y\)"),
        ("-e", SENSOR | {"definitions": {"e": "x - 1"}}, "e depends on x, which is a state"),
        ("-delay(x, 1)", SENSOR, "hidden from the controller"),
        ("m", SENSOR | {"memory": {"m": {"next": "x"}}}, "memory.m: x is a state"),
        ("m", {"memory": {"m": {"next": "w"}}}, "memory.m: w is hidden"),
        ("m", {"memory": {"m": "m + x"}}, "expected { start = 0, next"),
        ("-y", {"sensors": {"y": "x + u"}}, r"sensors: y depends on the input u.*delay\(u, 1\)"),
        ("-y", {"sensors": {"y": "z", "z": "y"}}, "in terms of itself"),
        ("u - x", {}, r"an input that is being computed.*delay\(u, 1\)"),
        ("0", {"dynamics": {"x": "x + u(k-2)"}, "time": "k"}, r"write delay\(u, 2\)"),
        ("0", {"dynamics": {"x": "delay(u, 1.5)"}}, "a whole number"),
        ("0", {"inputs": {"u": [-1, 1], "where": "u - x <= 1"}}, "limit on the rate"),
        (
            "-y",
            SENSOR,
            r'write u = "clip\(-y, -5, 5\)"; if it has no limit, write u = \[-inf, inf\]',
        ),
        ("p", {"parameters": {"p": {"kind": "normal", "std": 1}}}, "p is hidden"),
        (
            "0",
            {"noise": {"w": {"kind": "laplace", "scale": 1, "autocorrelation": 0.5}}},
            "normal law",
        ),
    ],
)
def test_messages_name_the_fix(controller, changes, message):
    with pytest.raises(ra.InputError, match=message):
        ra.simulate(loop(controller, **changes), runs=10)


def test_a_file_keeps_the_oldest_version_that_has_its_keys(tmp_path):
    assert loop().to_dict()["version"] == 2
    problem = ra.load("motor-pid-antiwindup")
    problem.save(tmp_path / "motor.toml")
    assert (tmp_path / "motor.toml").read_text().startswith("version = 3")
    assert ra.load(tmp_path / "motor.toml") == problem


def test_a_switch_may_test_the_value_that_it_passes_on():
    rectified = loop("0", horizon=1, dynamics={"x": "if(x + 5*w >= 0, x + 5*w, 0) + u"})
    assert_tight(rectified, norm.cdf(-0.4), "mesh", width=0.02)


def test_a_table_for_each_step_keeps_its_steps_after_a_random_start():
    tables = [{"cuts": [[0]], "entries": [[level, level]]} for level in (1, 0)]
    table = {"format": "reachavoid-table", "version": 1, "states": ["x"], "inputs": ["u"]}
    problem = ra.Problem.from_dict(
        loop(horizon=2).to_dict()
        | {
            "version": 3,
            "parameters": {"x0": {"kind": "normal", "std": 0.1}},
            "controller": {"table": table | {"levels": [[0, 1]], "tables": tables}},
            "sets": {"safe": {"x": [-5, 5]}, "initial": {"x": "x0"}, "target": {"x": [0.7, 5]}},
        }
    )
    assert_tight(problem, norm.cdf(1), "mesh", width=0.02)


def test_the_start_of_a_delay_is_held_for_the_whole_step():
    problem = ra.Problem.from_dict(
        {
            "horizon": 1,
            "spec": "terminal",
            "derivatives": {"x": "w - delay(x, 1, x)"},
            "sampling": {"dt": 1, "method": "rk4"},
            "noise": {"w": {"kind": "normal", "std": 0.1}},
            "sets": {"safe": {"x": [-5, 5]}, "initial": {"x": 1}, "target": {"x": [-0.2, 0.2]}},
        }
    )
    assert_tight(problem, 2 * norm.cdf(2) - 1, "linear")
