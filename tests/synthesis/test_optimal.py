"""Tables, ceilings and worst cases, against closed forms and plain dynamic programming."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import reachavoid as ra
from reachavoid.simulation.estimate import trajectories
from reachavoid.support import limits
from reachavoid.synthesis.optimal import rounds

DATA = Path(__file__).parent.parent / "data"
EDGES = np.linspace(-1, 1, 401)
STATES, MEANS = (EDGES[1:] + EDGES[:-1]) / 2, np.linspace(-4, 4, 1601)


@pytest.fixture(autouse=True)
def _coarse_first_mesh(monkeypatch):
    monkeypatch.setattr(rounds, "_FIRST_SIZE", 0.02)


def problem(x, std=0.2, start=0.3, horizon=3, noise=None, target=None, **tables):
    sets = {"safe": {"x": [-1, 1]}, "initial": {"x": [start, start]}}
    return ra.Problem.from_dict(
        {
            "spec": "reach-avoid" if target else "safety",
            "horizon": horizon,
            "dynamics": {"x": x},
            "noise": {"w": {"kind": "normal", "std": std}} if noise is None else noise,
            "sets": sets | ({"target": {"x": target}} if target else {}),
            **tables,
        }
    )


def programmed(mean, inputs, attacks=(0.0,), std=0.2, start=0.3, horizon=3, target=None):
    """max over u, min over d, for x' = mean(x, u, d) + w. Right to about 1e-4."""
    kernel = np.diff(norm.cdf(EDGES, MEANS[:, None], std), axis=1)
    x = np.append(STATES, start)
    means = mean(x[:, None, None], np.array(inputs)[:, None], np.array(attacks))
    reached = (x >= target[0]) & (x <= target[1]) if target else np.zeros(len(x), bool)
    value = reached * 1.0 if target else np.ones(len(x))
    for _ in range(horizon):
        best = np.interp(means, MEANS, kernel @ value[:-1]).min(axis=2).max(axis=1)
        value = np.where(reached, 1.0, best)
    return value[-1]


def best(given, tolerance=0.01, **options):
    return ra.synthesize(given, template="optimal", tolerance=tolerance, **options)


def assert_encloses(low, truth, high, width=0.01):
    assert low - 3e-4 <= truth <= high + 3e-4
    assert high - low <= width


def test_the_worst_disturbance_may_lie_inside_its_range():
    given = problem("x + d + w", target=[0.6, 1], disturbances={"d": [-0.6, 0.5]}, start=0.5)
    truth = programmed(
        lambda x, u, d: x + d + u, [0], np.linspace(-0.6, 0.5, 23), 0.2, 0.5, 3, [0.6, 1]
    )
    result = ra.verify(given, method="mesh", tolerance=0.001)
    assert_encloses(result.lower_bound, truth, result.upper_bound, 0.001)
    # Here d = 0 is worst, and both ends are harmless.
    given = problem("1 - 4*d^2 + w", horizon=1, disturbances={"d": [-0.45, 0.5]})
    result = ra.verify(given, method="mesh", tolerance=0.005)
    assert_encloses(result.lower_bound, 0.5, result.upper_bound, 0.005)


def test_an_interval_parameter_keeps_its_value():
    """A disturbance could change its sign at each step, and would do far more harm."""
    given = problem("-0.9*x + b + w", start=0, parameters={"b": [-0.2, 0.3]})
    values = [programmed(lambda x, u, d: d - 0.9 * x + u, [0], [b], 0.2, 0) for b in (-0.2, 0, 0.3)]
    result = ra.verify(given, method="mesh", tolerance=0.003)
    assert_encloses(result.lower_bound, min(values), result.upper_bound, 0.003)
    assert result.witness == {"x": 0.0}
    assert ra.check(result.certificate).lower_bound >= result.lower_bound


@pytest.mark.parametrize(("start", "u"), [(0.1, 0.5), (0.0999999, -0.5)])
def test_a_state_on_a_cut_is_proved_with_the_entry_above(start, u):
    table = {"states": ["x"], "inputs": ["u"], "levels": [[-0.5, 0.5]]}
    table["tables"] = [{"cuts": [[0.1]], "entries": [[0, 1]]}]
    given = problem("x + u + w", 0.5, start, 1, inputs={"u": [-1, 1]}, controller={"table": table})
    result, truth = ra.verify(given), np.diff(norm.cdf([-1, 1], start + u, 0.5))[0]
    assert_encloses(result.lower_bound, truth, result.upper_bound, 0.001)


@pytest.mark.parametrize("seed", range(4))
def test_the_optimum_of_a_random_problem_lies_between_bound_and_ceiling(seed):
    a, b, c, std = (
        np.random.default_rng(seed).uniform([0.5, 0.2, -0.3, 0.2], [1.3, 0.6, 0.3, 0.4]).round(2)
    )
    finite, attack, target = seed % 2, 0.1 * (seed // 2), [-0.6, -0.3] if seed % 3 else None
    inputs = [-1, 0.3, 1] if finite else np.linspace(-1, 1, 161)
    given = problem(
        f"{a}*x + {b}*sin(2*u + x) + {c}*u^2 + w" + " + d" * bool(attack),
        std,
        target=target,
        inputs={"u": {"values": inputs} if finite else [-1, 1]},
        disturbances={"d": [-attack, attack]} if attack else {},
    )
    truth = programmed(
        lambda x, u, d: a * x + b * np.sin(2 * u + x) + c * u**2 + d,
        inputs,
        np.linspace(-attack, attack, 5),
        std,
        target=target,
    )
    result = best(given)
    assert_encloses(result.lower_bound, truth, result.ceiling)
    assert result.inputs_proved
    assert result.controller.steps == 3


def test_inputs_keep_to_a_disc():
    inputs = {"u": [-1, 1], "v": [-1, 1], "where": ["u^2 + v^2 <= 0.25"]}
    result = best(problem("x + u + v + 1 + w", horizon=1, inputs=inputs), 0.005)
    assert_encloses(result.lower_bound, norm.cdf(1, 1.3 - 0.5**0.5, 0.2), result.ceiling, 0.005)
    assert (result.controller(STATES[:, None], 0) ** 2).sum(axis=1).max() <= 0.25


def test_a_table_does_not_know_an_interval_parameter():
    """A controller that knew b would cancel it. Any other does best with u = 0."""
    given = problem(
        "u + b + w", 0.5, horizon=1, inputs={"u": [-1, 1]}, parameters={"b": [-0.3, 0.3]}
    )
    result, truth = best(given, 0.06), np.diff(norm.cdf([-1, 1], 0.3, 0.5))[0]
    assert_encloses(result.lower_bound, truth, result.ceiling, 0.08)
    assert result.ceiling >= 2 * norm.cdf(2) - 1
    assert abs(result.controller([0.3])[0]) < 0.1


def test_a_finite_input_keeps_to_where():
    inputs = {"u": {"values": [-1, 0, 1]}, "where": ["u >= -0.5"]}
    result = best(problem("x + u + 0.6 + w", horizon=1, inputs=inputs))
    assert_encloses(result.lower_bound, norm.cdf(0.5), result.ceiling)


def test_the_input_is_chosen_before_the_mode_is_known():
    noise = {"w": {"kind": "normal", "std": 1}}
    noise["m"] = {"kind": "discrete", "values": [-1, 1], "probabilities": [0.4, 0.6]}
    given = problem("u + m + (0.3 + 0.1*m)*w", horizon=1, noise=noise, inputs={"u": [-1, 1]})
    u = np.linspace(-1, 1, 2001)
    inside = [np.diff(norm.cdf([[-1], [1]], u + m, 0.3 + 0.1 * m), axis=0) for m in (-1, 1)]
    result = best(given)
    assert_encloses(result.lower_bound, (0.4 * inside[0] + 0.6 * inside[1]).max(), result.ceiling)


def test_bold_play_is_found_on_the_integers():
    """A gambler with 2 wants 4, and wins a bet with chance 0.4. Staking all is best."""
    given = ra.Problem.from_dict(
        {
            "horizon": "inf",
            "dynamics": {"x": "x + min(u, x)*w"},
            "noise": {"w": {"kind": "discrete", "values": [-1, 1], "probabilities": [0.6, 0.4]}},
            "inputs": {"u": {"values": [1, 2]}},
            "sets": {"safe": {"x": [1, 4]}, "initial": {"x": [2, 2]}, "target": {"x": [4, 9]}},
        }
    )
    result = best(given, 1e-4)
    assert_encloses(result.lower_bound, 0.4, result.ceiling, 1e-4)
    assert result.controller([2]).tolist() == [2]


def test_a_controller_that_can_wait_forever_is_made_to_arrive():
    noise = {"w": {"kind": "uniform", "low": -0.05, "high": 0.05}}
    given = problem("x + u + w", 0, -0.5, "inf", noise, [0.5, 0.9], inputs={"u": [-0.3, 0.3]})
    result = best(given)
    assert result.lower_bound > 0.999
    assert trajectories(result.problem, 100).states.shape[1] < 15


def test_an_input_with_no_range_gets_a_table_and_no_ceiling():
    result = best(problem("x + u + w", 0.5, horizon=1, inputs={"u": ["-inf", "inf"]}))
    assert result.ceiling is None
    assert_encloses(result.lower_bound, 2 * norm.cdf(2) - 1, result.lower_bound + 0.01, 0.011)
    assert any("needs a range for every input" in note for note in result.notes)


def test_a_table_is_thinned_to_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABLE_ENTRIES", 20)
    result = best(problem("x + u + w", 0.4, inputs={"u": [-1, 1]}), 0.1)
    assert sum(table.entries.size for table in result.controller.tables) <= 20


def test_another_template_gets_a_ceiling_and_a_pointer():
    """The range of u forces a weak gain on an affine law."""
    given = problem("1.5*x + u + w", 0.3, horizon=5, start=0, inputs={"u": [-0.4, 0.4]})
    result = ra.synthesize(given, threshold=0.99)
    truth = programmed(
        lambda x, u, d: 1.5 * x + u + d, np.linspace(-0.4, 0.4, 81), std=0.3, start=0, horizon=5
    )
    assert result.upper_bound + 0.02 < truth <= result.ceiling < 0.99
    assert "--template optimal" in " ".join(result.notes)
    assert "no controller can meet 0.99" in result.summary()
    assert result.to_dict()["verdict"] == "refuted"
    assert ra.check(result.certificate).ceiling <= result.ceiling


@pytest.mark.parametrize("name", ["table-v2", "parameter-v1"])
def test_stored_certificates_are_proved_again(name):
    stored, result = (
        json.loads((DATA / f"{name}.json").read_text()),
        ra.check(DATA / f"{name}.json"),
    )
    assert (
        stored["lower_bound"] <= result.lower_bound <= result.upper_bound <= stored["upper_bound"]
    )
    if "ceiling" in stored:
        assert result.upper_bound - 0.01 < result.ceiling <= stored["ceiling"]["bound"]
        assert result.problem == ra.load(DATA / "table-v1.toml")


def test_an_edited_ceiling_is_rejected(tmp_path):
    edits = (
        lambda file: file["ceiling"].update(bound=file["lower_bound"]),
        lambda file: file["ceiling"]["proof"].update(witness=["9/10"]),
        lambda file: file["problem"]["inputs"].update(u=[-2, 2]),
    )
    path = tmp_path / "edited.json"
    for edit in edits:
        edit(file := json.loads((DATA / "table-v2.json").read_text()))
        path.write_text(json.dumps(file))
        with pytest.raises(ra.CertificateError, match=r"claims a ceiling|not an initial state"):
            ra.check(path)


@pytest.mark.parametrize("options", [{"method": "sos"}, {"degree": 4}])
def test_only_the_mesh_proves_a_table(options):
    with pytest.raises(ra.InputError, match="proved by the mesh method"):
        best("linear-stable", **options)
