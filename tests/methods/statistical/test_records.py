"""Records and their repetition, bounds from samples, and draws on a cluster."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import reachavoid as ra
from reachavoid.cli import main

STORED = Path(__file__).parents[2] / "data" / "record-v1.json"
SAMPLES = np.random.default_rng(0).normal(size=6000)


def line(noise=None, f="x + w", initial=(-0.5, 1), **more):
    sets = {"safe": {"x": [-2, 2]}, "initial": {"x": list(initial)}}
    noise = noise or {"w": ra.Normal(std=1)}
    document = {"spec": "safety", "horizon": 1, "dynamics": {"x": f}, "noise": noise, "sets": sets}
    return ra.Problem.from_dict(document | more)


def sampled(problem, **options):
    return ra.verify(problem, method="statistical", **{"tolerance": 0.05} | options)


def test_the_command_saves_a_record_and_repeats_it(tmp_path, capsys):
    line(f="1.5*sin(3*x) + w").save(source := tmp_path / "line.toml")
    out, printed = str(tmp_path / "record.json"), []
    verify = ["verify", str(source), "--method", "statistical", "--tolerance", "0.05", "--out", out]
    for words in (verify, ["check", out]):
        assert main([*words, "--risk", "0.4", "--json"]) == 0
        printed.append(json.loads(capsys.readouterr().out))
    for key in ("statistical", "witness", "verdict", "certified", "threshold"):
        assert printed[0][key] == printed[1][key]
    assert (printed[1]["status"], printed[1]["lower_bound"]) == ("checked", None)
    assert json.loads(Path(out).read_text())["lower"]["splits"]
    with pytest.raises(ra.InputError, match="not a certificate"):
        ra.load_certificate(out)


def test_a_stored_record_repeats():
    found, stated = ra.check(STORED).statistical, json.loads(STORED.read_text())
    truth = stats.norm.cdf(0.5) - stats.norm.cdf(-3.5)
    assert stated["lower_bound"] - 1e-12 <= found.lower_bound <= truth
    assert truth <= found.upper_bound <= stated["upper_bound"] + 1e-12


@pytest.mark.parametrize(
    ("place", "value", "error"),
    [
        ("lower_bound", 0.69, "claims the lower bound"),
        ("upper_bound", 0.695, "claims the upper bound"),
        ("confidence", 1 - 1e-13, "claims the lower bound"),
        ("upper.successes", 1, "counts 1 successes"),
        ("problem.dynamics.x", "2*sin(3*x) + w", "record rejected"),
        ("lower.splits", [], "record rejected"),
        ("lower.splits", [[5, 0]], "splits do not fit"),
        ("lower.splits", [[0, 0], [0, 0]], "splits do not fit"),
        ("lower.runs", 100_001, "never takes a bound"),
        ("lower.enclosures.0.boxes", False, "initial set has width"),
        ("lower.enclosures.0.spreads", [-1], "a spread per state"),
        ("upper.enclosures.0.margins", True, "plain floats"),
        ("upper.witness", ["3"], "not in the initial set"),
        ("lower.reference.start", ["3"], "reference does not fit"),
        ("lower.retired", [[0, 256, 256]], "do not fit"),
        ("seed", "one", "seed"),
        ("version", 2, "upgrade"),
    ],
)
def test_an_edited_record_is_refused(place, value, error, tmp_path):
    part = document = json.loads(STORED.read_text())
    *path, last = place.split(".")
    for key in path:
        part = part[int(key) if key.isdecimal() else key]
    part[last] = value
    (edited := tmp_path / "record.json").write_text(json.dumps(document))
    with pytest.raises((ra.CertificateError, ra.InputError), match=error):
        ra.check(edited)


@pytest.mark.parametrize("initial", [(1, 1), (-0.5, 1)])
def test_bounds_from_samples_hold_for_the_law_behind_them(initial):
    measured = {"w": ra.Measured(SAMPLES, law="normal")}
    given = line(measured, "a*x + w", initial, parameters={"a": 0})
    result = sampled(given, from_samples=True, confidence=0.99, parameters={"a": 1}, tolerance=0.04)
    found = result.statistical
    assert found.lower_bound < stats.norm.cdf(1) - stats.norm.cdf(-3) < found.upper_bound
    # Hoeffding's bound for 6,000 runs alone leaves 0.032.
    assert 0.032 < found.upper_bound - found.lower_bound < 0.05
    assert "unknown law" in result.notes[0]
    assert not any("do not cover" in note for note in result.notes)
    assert ra.check(result.record).statistical == found


def test_sampling_ends_when_only_more_samples_would_help():
    """The tolerance is about the width that the samples alone leave."""
    given = line({"w": ra.Measured(SAMPLES[:1000])})
    result = sampled(given, from_samples=True, confidence=0.8, tolerance=0.058)
    assert result.statistical.runs < 10**7
    assert result.status == "optimal" or "more samples" in " ".join(result.notes)


def test_no_run_uses_a_sample_twice_and_joint_samples_stay_together():
    """Two steps fail only if both take the one large sample."""
    column = np.append(np.zeros(399), 1.5)
    measured = {"v, w": ra.Measured(np.stack([column, 9 * column], axis=1))}
    given = line(measured, "x + 10*v - w", (0, 0), horizon=2)
    for problem in (given, ra.Problem.from_dict(given.to_dict())):
        lower = sampled(problem, from_samples=True, confidence=0.5, tolerance=0.011).record.lower
        assert lower.successes == lower.runs > 2000


def test_samples_that_cannot_serve_are_refused():
    fitted = line({"w": ra.Measured(SAMPLES)})
    for problem, error in (
        (line(), "needs noise with kind"),
        (line({"w": ra.Measured(SAMPLES[1:] + SAMPLES[:-1])}), "independent samples, but"),
        (line(dict.fromkeys("vw", ra.Measured(SAMPLES)), "v + w"), "have the same ones"),
        (ra.Problem.from_dict(fitted.to_dict()), "needs the samples themselves"),
        (fitted.with_horizon("inf"), "finite --horizon"),
        (fitted.with_horizon(7000), "6,000 in all"),
    ):
        with pytest.raises(ra.InputError, match=error):
            sampled(problem, from_samples=True)
    with pytest.raises(ra.InputError, match="--from-samples"):
        ra.verify(fitted, method="mesh", from_samples=True)


def test_a_cluster_gives_the_same_result_when_a_worker_leaves():
    distributed = pytest.importorskip("distributed")
    given = line(f="1.5*sin(3*x) + w")
    alone = sampled(given, tolerance=0.016)
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with (
        distributed.LocalCluster(
            n_workers=2, processes=False, threads_per_worker=1, **local
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        leaving, finished = next(iter(cluster.workers.values())), []

        class Leave(distributed.SchedulerPlugin):
            def transition(self, key, start, finish, *args, **keywords):
                if finish == "memory":
                    finished.append(key)
                    if len(finished) == 2:
                        leaving.loop.add_callback(leaving.close)

        cluster.scheduler.add_plugin(Leave())
        shared = sampled(given, tolerance=0.016, scheduler=client)
        assert len(finished) > 4
        assert len(client.nthreads()) == 1
    assert shared.record.to_dict() == alone.record.to_dict()
