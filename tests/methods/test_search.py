"""The search shares its work among methods by what they show, whatever the clock says."""

import json
import pickle
import time
from dataclasses import dataclass, replace
from pathlib import Path

import pytest

import reachavoid as ra
from reachavoid.methods import registry
from reachavoid.methods.answer import Answer, Statistical
from reachavoid.methods.certificate import Certificate
from reachavoid.methods.options import Options
from reachavoid.methods.protocol import ANY, Method, Prospect
from reachavoid.methods.search import choice
from reachavoid.methods.search.loop import solve
from reachavoid.proofs.claim import Claim, issued
from reachavoid.support.clock import OutOfTime, Run
from reachavoid.support.display import risk_up

PROBLEM = ra.load("linear-stable")
DATA = Path(__file__).parents[1] / "data"


@dataclass(frozen=True, eq=False, repr=False)
class Stated(Certificate):
    name: str
    method = property(lambda self: self.name)
    kind, degree = "time-varying", 1
    __call__ = _proof = None


class Scripted(Method):
    """Its steps are (work, lower, upper) with True for a rough answer, or an error to raise."""

    options = {"tolerance": ANY, "confidence": ANY, "seed": ANY}  # noqa: RUF012

    def __init__(self, name, estimate, steps):
        self.name, self.estimate, self.steps = name, estimate, steps
        self.automatic, self.taken = name != "statistical", 0

    def assess(self, problem, options, run):
        return Prospect(seconds=self.estimate)

    def answers(self, problem, options, run):
        for step in self.steps:
            if isinstance(step, BaseException):
                raise step
            work, lower, upper, *rough = step
            yield work
            self.clock(min(work * self.slowness, run.remaining))
            run.poll()
            run.count(work)
            self.taken += 1
            if self.automatic:
                claim = issued(Claim(lower, upper, True), problem.model, (upper,))
                yield Answer.of(Stated(problem, claim, (upper,), self.name), rough=any(rough))
            else:
                found = Statistical(lower, upper, 0.9, 1)
                yield Answer(self.name, "optimal", None, "none", None, statistical=found)
        return "it has no more"

    def advice(self, answer, options):
        return "again"


def narrowing(width, power, centre=0.5):
    """Steps that double in length, with a width that falls by this power of the time."""
    halves = ((2**k / 8, width / 2 ** (k * power + 1)) for k in range(14))
    return [(seconds, centre - half, centre + half) for seconds, half in halves]


@pytest.fixture
def race(monkeypatch):
    def race(*methods, sampling=(), limit=None, slowness=1, **options):
        now, methods = [0.0], (*methods, Scripted("statistical", 1, sampling))
        for method in methods:
            method.clock, method.slowness = (
                lambda seconds: now.append(now.pop() + seconds),
                slowness,
            )
        monkeypatch.setattr(time, "monotonic", lambda: now[0])
        monkeypatch.setattr(registry, "METHODS", methods)
        monkeypatch.setattr(choice, "METHODS", methods)
        run, chosen = Run(limit, started=0.0), Options(**options)
        return ra.Result.of(PROBLEM, solve(PROBLEM, chosen, run), chosen, run)

    return race


def test_the_cheapest_goes_first_and_may_be_enough(race):
    costly = Scripted("costly", 9, [AssertionError()])
    result = race(costly, Scripted("cheap", 2, [(1, 0.5, 0.5005), AssertionError()]))
    assert (result.method, result.status, result.notes) == ("cheap", "optimal", ())


def test_each_bound_is_the_best_of_any_method(race):
    result = race(
        Scripted("low", 1, [(1, 0.495, None), (1, 0.3, None)]),
        Scripted("high", 2, [(1, 0.2, 0.505), (1, 0.21, 0.6)]),
    )
    assert (result.lower_bound, result.upper_bound, result.method) == (0.495, 0.505, "low")
    assert result.witness == {PROBLEM.states[0]: 0.505}
    assert "upper bound by high" in result.summary()
    assert "more time would not" in result.notes[-1]


def test_time_goes_to_the_method_that_gains_fastest(race):
    stalling, gaining = Scripted("a", 1, narrowing(0.1, 0.05)), Scripted("b", 5, narrowing(0.9, 1))
    result = race(stalling, gaining)
    assert (result.method, result.status) == ("b", "inaccurate")
    assert 15 < result.seconds["total"] <= 30
    assert stalling.taken <= 4
    assert "--time-limit 120 may narrow" in result.notes[-1]


def test_the_speed_of_the_machine_changes_nothing(race):
    def found(**how):
        methods = Scripted("a", 1, narrowing(0.1, 0.05)), Scripted("b", 5, narrowing(0.9, 0.5))
        result = race(*methods, sampling=narrowing(0.2, 0.5), **how)
        return result.lower_bound, result.upper_bound, result.statistical, result.notes

    assert found(slowness=0.1) == found() == found(slowness=20)
    assert found(limit=200)[0] > found()[0]


WIDE, MIDDLING, NARROW, FINE = (0.1, 0.9), (0.4, 0.6), (0.4998, 0.5002), (0.50001, 0.50002)


@pytest.mark.parametrize(
    ("script", "options", "kept", "status"),
    [
        ([WIDE, NARROW, AssertionError()], {}, NARROW, "optimal"),
        ([WIDE, MIDDLING, AssertionError()], {"tolerance": 0.3}, MIDDLING, "optimal"),
        ([NARROW, FINE, AssertionError()], {"threshold": 0.5}, FINE, "optimal"),
        ([NARROW, AssertionError()], {"threshold": 0.5, "tolerance": 0.001}, NARROW, "optimal"),
        ([(*FINE, True), NARROW, AssertionError()], {}, NARROW, "optimal"),
        ([MIDDLING, WIDE], {}, MIDDLING, "inaccurate"),
        ([MIDDLING, WIDE, OutOfTime()], {}, MIDDLING, "time-limit"),
        ([WIDE, MIDDLING, KeyboardInterrupt()], {}, MIDDLING, "interrupted"),
    ],
)
def test_a_named_method_keeps_its_best_answer(race, script, options, kept, status):
    steps = [(1, *step) if isinstance(step, tuple) else step for step in script]
    result = race(Scripted("mesh", 1, steps), method="mesh", **options)
    assert ((result.lower_bound, result.upper_bound), result.status) == (kept, status)


@pytest.mark.parametrize("method", ["auto", "mesh"])
@pytest.mark.parametrize(
    ("error", "cause"), [(ra.LimitError("too many"), "too many"), (MemoryError(), "out of memory")]
)
def test_an_error_in_a_later_answer_keeps_the_bounds(race, method, error, cause):
    result = race(Scripted("mesh", 1, [(1, *MIDDLING), error]), method=method)
    assert (result.lower_bound, result.upper_bound) == MIDDLING
    assert any(cause in note for note in result.notes)
    with pytest.raises(ra.LimitError, match=cause):
        race(Scripted("mesh", 1, [(0, 0.0, 1.0, True), error]), method="mesh")


def test_more_time_is_never_worse_and_limits_are_kept(race):
    before = 0.0, 1.0
    for limit in (0.5, 1, 2, 3, 5, 8, 13, 21, 34, 55, 89):
        methods = Scripted("a", 1, narrowing(0.1, 0.05)), Scripted("b", 5, narrowing(0.9, 1))
        result = race(*methods, limit=limit)
        assert before[0] <= result.lower_bound <= result.upper_bound <= before[1]
        assert (result.status, result.seconds["total"] <= limit) == ("time-limit", True)
        before = result.lower_bound, result.upper_bound


def test_a_decided_threshold_ends_the_search(race):
    for threshold, verdict in ((0.3, "proved"), (0.7, "refuted")):
        method = Scripted("a", 1, [(1, 0.1, 0.9), (1, 0.4, 0.6), AssertionError()])
        result = race(method, sampling=[AssertionError()], threshold=threshold)
        assert (result.verdict, result.status, result.statistical) == (verdict, "optimal", None)


def test_a_small_risk_is_resolved_only_while_that_is_affordable(race):
    steps = [(1, 0.9995, 1.0), (1, 0.99989, 0.9999 - 1e-6), AssertionError()]
    assert race(Scripted("a", 1, steps)).lower_bound == 0.99989
    result = race(Scripted("a", 1, [steps[0], (20, 1.0, 1.0)]))
    assert (result.lower_bound, result.status, result.seconds["total"]) == (0.9995, "optimal", 1)


def test_sampling_stands_beside_a_wide_proof_and_decides_nothing(race):
    sampling = [(1, 0.495, 0.505)]
    result = race(Scripted("a", 1, narrowing(0.5, 0.1)), sampling=sampling, threshold=0.45)
    assert (result.statistical.lower_bound, result.verdict) == (0.495, "unknown")
    assert result.lower_bound < 0.45
    assert "statistical  0.49" in result.summary()
    assert race(Scripted("a", 1, narrowing(0.9, 1.2)), sampling=sampling).statistical is None
    alone = race(sampling=sampling, threshold=0.45)
    assert (alone.certified, alone.method, alone.verdict) == (False, "statistical", "unknown")


def test_sampling_that_starts_hopelessly_leaves_the_time_to_the_proofs(race):
    alone, beside = (Scripted("a", 1, narrowing(0.9, 0.3)) for _ in range(2))
    race(alone)
    race(beside, sampling=[(1, 0.0, 1.0)] * 30)
    assert beside.taken == alone.taken


def test_sampling_gets_the_rest_when_no_proof_gains(race):
    stalled = Scripted("a", 1, narrowing(0.9, 0.001))
    found = race(stalled, sampling=narrowing(0.05, 0.5)).statistical
    assert found.upper_bound - found.lower_bound <= 0.01


def test_a_method_that_fails_or_is_interrupted_loses_nothing(race):
    failing = Scripted("a", 1, [ra.LimitError("too large")])
    result = race(failing, Scripted("b", 2, [(1, 0.4, 0.6), KeyboardInterrupt()]))
    assert (result.lower_bound, result.status) == (0.4, "interrupted")
    with pytest.raises(ra.LimitError, match="too large"):
        race(failing)


def test_the_default_resolves_and_shows_a_small_risk():
    result = ra.verify("contraction-safety")
    assert result.lower_bound >= 0.99973
    assert "fails with probability at most 2.5e-4" in result.summary()
    assert [risk_up(p) for p in (1.0, 0.9531, 0.99899)] == ["0", "0.047", "1.1e-3"]


@pytest.mark.parametrize(
    ("name", "options", "method"),
    [
        ("linear-stable", {"tolerance": 0.1}, "piecewise"),
        ("linear-stable", {"degree": 8}, "piecewise"),
        ("linear-stable", {"degree": 2, "jumps": False}, "sos"),
        ("thermostat", {"degree": 2}, "sos"),
        ("thermostat", {"engine": "embedded", "threshold": 0.5}, "sos"),
    ],
)
def test_options_that_belong_to_a_method_choose_it(name, options, method):
    assert ra.verify(name, **options).method == method


def test_a_file_proves_bounds_from_two_methods(tmp_path):
    stored = ra.check(DATA / "two-proofs-v2.json")
    both = stored.certificate
    assert (both.method, both.upper.method) == ("sos", "piecewise")
    assert both.claim == replace(both.upper.claim, lower_bound=stored.lower_bound)
    assert pickle.loads(pickle.dumps(both)).claim == ra.check(both).certificate.claim == both.claim
    document = json.loads((DATA / "two-proofs-v2.json").read_text())
    for edited, error in (
        (document | {"upper_bound": stored.upper_bound - 1e-3}, ra.CertificateError),
        (document | {"lower_bound": stored.lower_bound + 1e-3}, ra.CertificateError),
        ({k: v for k, v in document.items() if k != "upper"} | {"version": 1}, ra.CertificateError),
        (document | {"upper": {"method": "statistical", "proof": {}}}, ra.InputError),
        (document | {"upper": []}, ra.InputError),
        (document | {"version": 1}, ra.InputError),
    ):
        (tmp_path / "edited.json").write_text(json.dumps(edited))
        with pytest.raises(error):
            ra.check(tmp_path / "edited.json")


def test_members_of_the_older_certificates_still_answer():
    problem = PROBLEM.with_horizon(1)
    certificate = ra.verify(problem, method="linear").certificate
    with pytest.warns(UserWarning, match='method="sos"'):
        assert len(certificate.coefficients) == 1
    with pytest.warns(UserWarning, match='method="piecewise"'):
        lower, upper = certificate.bounds([certificate.witness])
    assert lower[0] <= certificate.claim.upper_bound
    assert upper[0] >= certificate.claim.lower_bound
    assert not hasattr(ra.verify(problem, method="piecewise").certificate, "coefficients")
    assert not hasattr(certificate, "misspelt")
