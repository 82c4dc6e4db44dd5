"""SOS bounds against true values, from closed forms and from quadrature."""

import math

import numpy as np
import pytest
import sympy
from scipy import stats

import reachavoid as ra

INVARIANT = {"certificate": "time-invariant"}
FOREVER = {"certificate": "time-invariant", "horizon": math.inf}
TRUE = {"linear-stable": 0.907996, "linear-unstable": 0.952651, "aircraft": 0.987}


def sos(problem, **options):
    return ra.verify(problem, method="sos", **options)


def scalar(dynamics="0.5*x + w", noise=None, horizon=3, **sets):
    system = ra.System({"x": dynamics}, {"w": noise or ra.Normal(std=0.1)})
    spec = "reach-avoid" if "target" in sets else "safety"
    pieces = {
        name: {"x": piece} if isinstance(piece, tuple) else piece for name, piece in sets.items()
    }
    return ra.Problem(system, horizon=horizon, spec=spec, **pieces)


def linear_stable_values(states, steps):
    """Dynamic programming with Gauss-Legendre quadrature, for states in [1, 3]."""
    nodes, weights = np.polynomial.legendre.leggauss(200)
    nodes = nodes + 2

    def step(x, later):
        arrive = stats.norm.cdf(1, 0.75 * x, 0.1) - stats.norm.cdf(0.7, 0.75 * x, 0.1)
        return arrive + stats.norm.pdf(nodes, 0.75 * x[:, None], 0.1) @ (weights * later)

    values = np.zeros_like(nodes)
    for _ in range(steps - 1):
        values = step(nodes, values)
    return step(states, values) if steps else np.zeros_like(states)


@pytest.mark.parametrize(
    ("name", "options", "expected", "true"),
    [
        ("linear-stable", {"degree": 8}, 0.428, None),
        ("linear-stable", {"degree": 40}, 0.726, None),
        ("linear-stable", {"degree": 20, **FOREVER}, 0.566, None),
        ("linear-stable", {"degree": 20, **INVARIANT}, 0.384, None),
        ("linear-stable", {"degree": 20, "horizon": math.inf}, 0.594, None),
        ("linear-unstable", {"degree": 20}, 0.696, None),
        ("linear-unstable", {"degree": 20, **FOREVER}, 0.525, None),
        ("linear-unstable", {"degree": 20, **INVARIANT}, 0.326, None),
        ("contraction-1", {"degree": 6}, 0.480, 0.830468),
        ("contraction-1", {"degree": 10, **FOREVER}, 0.609, 0.858944),
        ("contraction-1", {"degree": 4, "jumps": True}, 0.76, 0.830468),
        ("aircraft", {"degree": 2, "jumps": True}, 0.92, None),
        ("building-4d", {"degree": 2, "jumps": True}, 0.92, 0.997),
        ("contraction-safety", {"degree": 8}, 0.996, 0.9999),
        ("van-der-pol", {"degree": 4}, 0.99, 1),
    ],
)
def test_bounds_are_tight_and_true(name, options, expected, true):
    result = sos(name, **options)
    assert result.certified
    assert expected - 0.02 <= result.lower_bound <= (true or TRUE[name])
    assert result.lower_bound == pytest.approx(result.objective, abs=1e-3)


@pytest.mark.parametrize("name", ["thermostat", "two-tanks"])
def test_nearly_certain_problems_need_no_flags(name):
    assert 0.9999 <= sos(name).lower_bound < 1


@pytest.mark.parametrize("certificate", ["time-varying", "time-invariant"])
@pytest.mark.parametrize("jumps", [False, True])
def test_one_step_gets_no_credit_for_later_ones(certificate, jumps):
    result = sos("linear-unstable", degree=10, horizon=1, certificate=certificate, jumps=jumps)
    assert result.lower_bound <= stats.norm.sf(3, 1.15 * 2.2, 0.1)


@pytest.mark.parametrize("options", [{}, INVARIANT, {"method": "supermartingale"}])
def test_a_run_that_may_stay_forever_gets_no_credit(options):
    options = {"method": "sos", "degree": 10, **options}
    assert ra.verify("never-arrives", **options).lower_bound == 0
    # 0 is a fixed point, though the box around the initial set does reach the target.
    sets = {"safe": (-2, 2), "initial": (0, 0.5), "target": (1, 2)}
    stuck = scalar("x*(1.5 + w)", ra.Uniform(-0.1, 0.1), math.inf, **sets)
    assert ra.verify(stuck, **options).lower_bound == 0


@pytest.mark.parametrize(
    ("law", "frozen"),
    [
        (ra.Normal(std=0.3, mean=0.1), stats.norm(0.1, 0.3)),
        (ra.Uniform(-0.6, 0.4), stats.uniform(-0.6, 1)),
        (ra.Exponential(4), stats.expon(scale=0.25)),
        (ra.Triangular(-0.7, 0.2, 0.6), stats.triang(0.9 / 1.3, -0.7, 1.3)),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_jumps_nearly_recover_one_step_of_each_law(law, frozen, sign):
    problem = scalar(f"x + ({sign})*w", law, 1, safe=(-0.4, 0.5), initial=(0.05, 0.05))
    true = abs(frozen.cdf(sign * 0.45) - frozen.cdf(sign * -0.45))
    assert true - 0.03 <= sos(problem, degree=4, jumps=True).lower_bound <= true


def test_discrete_noise_that_enters_nonlinearly():
    law = ra.Discrete([-1, 0, 2], [0.2, 0.7, 0.1])
    problem = scalar("x*w^2", law, 1, safe=(-1, 2), initial=(0.9, 1))
    assert 0.899 <= sos(problem, degree=8).lower_bound <= 0.9


def test_states_without_noise_and_a_free_coordinate():
    system = ra.System({"p": "p + v", "v": "0.5*v + w"}, {"w": ra.Normal(std=0.1)})
    sets = {"safe": {"p": (-1, 0.5)}, "initial": {"p": (0, 0), "v": (0.2, 0.2)}}
    problem = ra.Problem(system, horizon=2, spec="safety", **sets)
    true = stats.norm.cdf(0.5, 0.3, 0.1)
    assert 0.93 <= sos(problem, degree=12).lower_bound <= true


@pytest.mark.parametrize("certificate", ["time-varying", "time-invariant"])
def test_time_varying_controllers_act_in_order(certificate):
    system = ra.System({"x": "0.2*x + u + w"}, {"w": ra.Uniform(-0.1, 0.1)}, {"u": (-1, 1)})
    sets = {"safe": {"x": (-0.5, 2)}, "initial": {"x": (0, 0.1)}, "target": {"x": (0.8, 2)}}

    def bound(inputs):
        problem = ra.Problem(system, horizon=2, controller={"u": inputs}, **sets)
        return sos(problem, degree=12, certificate=certificate).lower_bound

    assert bound(["-1", "1"]) == 0
    assert bound(["0", "1"]) > (0.99 if certificate == "time-varying" else 0.45)


def test_initial_states_that_have_succeeded_or_failed():
    assert sos(scalar(safe=(0, 1), initial=(0.8, 1), target=(0.8, 1))).lower_bound == 1
    assert sos(scalar(safe=(-1, 1), initial=(0.9, 1.01))).lower_bound == 0
    assert sos(scalar(safe=(-1, 1), initial=(0.9, 1))).lower_bound > 0.99
    assert sos(scalar(safe=(-1, 1), initial=(0, 0.5), avoid=(0.5, 0.6))).lower_bound == 0


def test_safety_for_all_time_needs_bounded_noise():
    sets = {"safe": (-1, 1), "initial": (0, 0.1), "horizon": math.inf}
    assert sos(scalar(noise=ra.Uniform(-0.4, 0.4), **sets)).lower_bound == 1
    assert sos(scalar(noise=ra.Uniform(-0.6, 0.6), **sets)).lower_bound == 0
    assert sos(scalar(noise=ra.Normal(std=0.001), **sets)).lower_bound == 0
    with pytest.raises(ra.InputError, match="no finite number of steps"):
        sos(scalar(**sets), certificate="time-varying")


def test_the_supermartingale_is_a_special_case():
    baseline = ra.verify("linear-stable", method="supermartingale", degree=16, horizon=math.inf)
    assert 0.1 < baseline.lower_bound < sos("linear-stable", degree=16, **FOREVER).lower_bound
    with pytest.raises(ra.InputError, match="--horizon inf"):
        ra.verify("linear-stable", method="supermartingale")


@pytest.mark.parametrize("options", [{}, FOREVER, {"jumps": True, "horizon": 4}])
def test_clarabel_agrees_with_the_default_solver(options):
    ours, theirs = (
        sos("linear-stable", degree=8, solver=solver, **options) for solver in (None, "clarabel")
    )
    assert ours.lower_bound == pytest.approx(theirs.lower_bound, abs=2e-4)


@pytest.mark.parametrize("options", [{}, {"jumps": True}, INVARIANT, {"jumps": True, **INVARIANT}])
def test_the_certificate_lies_below_the_true_values(options):
    result = sos("linear-stable", degree=10, **options)
    certificate, x = result.certificate, np.linspace(1.001, 3, 400)
    for steps in range(11):
        values = certificate(x, steps)
        known = ~np.isnan(values)
        assert known.any()
        assert (values[known] <= linear_stable_values(x[known], steps) + 1e-9).all()
        assert (values[known] + certificate.alpha[steps] + sum(certificate.beta[:steps]) > 0).all()
    assert certificate(np.linspace(1.8, 1.9, 101)).min() == pytest.approx(
        result.lower_bound, abs=1e-4
    )
    for steps, state in ((None, 1.85), (5, 0.9), (5, 1.3)):
        exact = certificate.to_sympy(steps).subs(sympy.Symbol("x"), sympy.Rational(str(state)))
        assert float(exact) == pytest.approx(certificate([state], steps).item(), abs=1e-9)


def test_the_degree_rises_until_the_threshold_is_proved():
    result = sos("linear-stable", threshold=0.86)
    assert result.verdict == "proved"
    assert sos("linear-stable", degree=result.degree - 2, jumps=True).lower_bound < 0.86


def test_a_time_limit_leaves_a_checked_bound():
    result = sos("contraction-1", degree=8, time_limit=1e-6)
    assert result.status == "time-limit"
    assert ra.check(result.certificate).lower_bound == result.lower_bound < 0.1


def test_a_degree_that_cannot_fit_is_refused_with_one_that_can(monkeypatch):
    monkeypatch.setenv("REACHAVOID_MEMORY_BYTES", "3000000000")
    with pytest.raises(ra.LimitError, match=r"GB.*the largest degree that fits is \d+"):
        sos("aircraft", degree=22)


def test_values_stay_accurate_at_high_degree():
    sets = {"safe": (-2, 2), "target": (-0.5, 0.5), "initial": (0.51, 1.5)}
    certificate = sos(scalar("0.9*x + w", ra.Normal(std=0.02), 2, **sets), degree=80).certificate
    assert certificate(np.linspace(1, 1.5, 200)).max() < 1e-9


def test_jumps_across_the_face_of_a_polytope():
    system = ra.System.linear(np.eye(2), noise=[[0.02, 0.01], [0.01, 0.05]])
    sets = {"safe": ra.Polytope([[1, 1]], [0.5]), "initial": ra.Box([(0, 0), (0, 0.1)])}
    problem = ra.Problem(system, horizon=1, spec="safety", **sets)
    true = stats.norm.cdf(0.4, 0, 0.3)
    certificate = sos(problem, degree=2, jumps=True).certificate
    assert true - 0.02 < certificate.claim.lower_bound <= true
    assert certificate([0.2, 0.29], 0) > 0.9
    assert certificate([0.35, 0.15], 0) < 1e-5


def test_sets_that_only_touch_a_face_do_not_cross_it():
    third = scalar(
        noise=ra.Uniform("-1/6", "1/6"), horizon=math.inf, safe=("-1/3", "1/3"), initial=(0, 0)
    )
    assert sos(third).lower_bound == 1
    system = ra.System.linear(0.1 * np.eye(2), noise=ra.Uniform(-0.1, 0.1))
    initial = {"x1": (0, 1), "x2": (0, 1), "where": ["x1 + 2*x2 <= 1"]}
    safe = {"where": ["x1 + x2 <= 1"]}
    assert (
        sos(ra.Problem(system, horizon=2, spec="safety", safe=safe, initial=initial)).lower_bound
        == 1
    )


def test_noise_far_from_zero_or_very_small():
    sets = {"horizon": 1, "safe": (-1, 1), "initial": (0, 0)}
    far = scalar("x + w - 1e45", ra.Normal(std=1, mean="1e45"), **sets)
    assert 0.6 < sos(far, degree=2, jumps=True).lower_bound <= 0.6827
    assert sos(scalar("x + 1e-90*1e-90*w", **sets)).lower_bound > 0.9999


def test_an_interrupt_keeps_the_degrees_already_checked():
    def progress(line):
        if "solving at degree 6" in line:
            raise KeyboardInterrupt

    result = sos("linear-stable", progress=progress)
    assert (result.status, result.degree) == ("interrupted", 4)
    assert 0.8 < result.lower_bound < TRUE["linear-stable"]


def test_a_drift_that_is_lost_in_the_solver_errors_is_raised(monkeypatch):
    exact = sos("linear-stable", degree=12, **FOREVER).lower_bound

    def sloppy(program, engine, run):
        proposal = engine.solve(program, run)
        proposal.polynomials[0][1] += 3e-5
        return proposal

    monkeypatch.setattr("reachavoid.methods.sos.attempts.solve", sloppy)
    assert exact - 0.01 < sos("linear-stable", degree=12, **FOREVER).lower_bound < exact - 1e-4
