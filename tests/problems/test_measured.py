"""Laws from samples and from SciPy, and covariances with rounding errors."""

import pickle

import numpy as np
import pytest
from scipy import signal, stats

import reachavoid as ra
from reachavoid.problems.noise.log_checks import serial_dependence
from reachavoid.problems.noise.sources import as_source
from reachavoid.problems.text.samples import read_samples
from reachavoid.proofs.arithmetic.evaluation import evaluate


def one_step(source, where):
    """The next state is the noise."""
    names = ["x", "y"][: getattr(source, "width", 1)]
    system = ra.System({x: f"w{x}" for x in names}, {tuple(f"w{x}" for x in names): source})
    initial = dict.fromkeys(names, 0)
    return ra.Problem(system, spec="safety", horizon=1, safe={"where": where}, initial=initial)


RNG = np.random.default_rng(0)
SKEWED = RNG.gamma(2, size=(4000, 2)) @ [[1, 0.5], [0, 0.3]] - 1
RING = np.array([np.cos(angles := RNG.uniform(0, 7, 250)), np.sin(angles)]).T


@pytest.mark.parametrize(
    ("samples", "options", "error"),
    [
        (SKEWED[:50, 0], {}, 0),
        (SKEWED[:, 0], {}, 0.003),
        (SKEWED[:300, 0], {"law": "discrete"}, 0),
        (SKEWED, {}, 0.01),
        (SKEWED[:, :1] * [1, 0.5], {}, 0.003),
        (SKEWED[:, :1] * [1, 0] + [0, 0.1], {"bins": 200}, 0.003),
        (RNG.normal(size=(4000, 2)) @ [[1, 0.5], [0, 0.3]], {"law": "normal"}, 0.01),
        (RING, {"law": "discrete"}, 0),
    ],
)
def test_the_law_is_that_of_the_samples(samples, options, error):
    measured = ra.Measured(samples, **options)
    problem = one_step(measured, "x <= 0.7" if samples.ndim == 1 else "x + x*y <= 0.7")
    x, y = (samples, 0) if samples.ndim == 1 else samples.T
    estimate = ra.simulate(problem, runs=20_000, confidence=0.9999)
    assert estimate.interval[0] - error <= np.mean(x + x * y <= 0.7) <= estimate.interval[1] + error
    assert "sampling error" in estimate.to_dict()["notes"][0] in str(estimate)
    assert len(str(problem)) < 400
    assert pickle.loads(pickle.dumps(problem)) == problem


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: ra.Measured(RING), "more than their correlation"),
        (lambda: ra.Measured(SKEWED.T), "one per row"),
        (lambda: ra.Measured([1, np.nan]), "sample 2 is missing"),
        (lambda: ra.Measured(SKEWED, law="discrete"), "too many joint values"),
        (lambda: as_source(RING), r"Measured\(array\)"),
        (lambda: as_source({"kind": "measured", "file": "a.csv"}), "only a problem file"),
    ],
)
def test_errors(build, cause):
    with pytest.raises(ra.InputError, match=cause):
        build()


def test_a_file_names_its_samples_and_a_saved_one_holds_them(tmp_path):
    (tmp_path / "log.csv").write_text("t,w\n0,-1\n1,0.5\n2,0.5\n3,2\n")
    (tmp_path / "p.toml").write_text(
        'horizon = 1\nspec = "safety"\ndynamics.x = "w"\n'
        'noise.w = { kind = "measured", file = "log.csv" }\n'
        "sets = { safe = { x = [-1.5, 1] }, initial = { x = 0 } }"
    )
    problem = ra.load(tmp_path / "p.toml")
    assert problem.model.laws == (ra.Discrete([-1, 0.5, 2], [0.25, 0.5, 0.25]),)
    problem.save(tmp_path / "p.toml")
    (tmp_path / "log.csv").unlink()
    assert ra.load(tmp_path / "p.toml") == problem


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("-0.5\n1200.25\n", None),
        ("gust\n-0,5\n1200,25\n", None),
        ('Wind log, May\n\nt,gust\ns,m/s\n0,−0.5\n,\n1,"1,200.25"\n', ["Gust"]),
        ("sep=;\nt;gust\n0;-0,5\n1;1.200,25\n", ["gust"]),
        ("t\tgust\r\n0\t-5E-1\r\n\r\n1\t1\u202f200,25\r\n", [2]),
        ("# t gust\n0   -0.5\n1 1200.25\n# end\n", ["gust"]),
        ("#t  gust\n#s  m/s2\n0 -0.5\n1 1200.25\n", ["gust"]),
        ("t,gust\n0,-0.5\n1,1200.25\n\nLegend\nt: time, in s, from 0 on\n", ["gust"]),
        ("t,gust\n0,-0.5\n1,1200.25\nSource: mast 2\n", [2]),
        ("t,gust\n0,-0.5\n1,1200.25\nTotal,1199.75\nMax,1200.25\n", ["gust"]),
        ("who,gust\nAnn,-0.5\nMax,1200.25\n", ["gust"]),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_csv_as_people_save_it(tmp_path, text, columns, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    assert read_samples(tmp_path / "a.csv", columns).tolist() == [[-0.5], [1200.25]]


@pytest.mark.parametrize(
    ("text", "columns", "cause"),
    [
        ("0,5\n1,25\n", [1], "ambiguous"),
        ("t;w\n0;1,234\n1;2,500\n", ["w"], "line 2: '1,234' is ambiguous"),
        ("t,w\n0,0,5\n1,1,5\n", ["w"], "line 2 has 3 fields"),
        ("t,w\n0,1\n1,\n", ["w"], "line 3: a sample is missing"),
        ("w\n#DIV/0!\n1\n2\n", None, "line 2: '#DIV/0!' is not a number"),
        ("t;w\n0;0.5\n1;0,5\n", ["w"], "not written like"),
        ("t,w\n0,1\n1,2\n", None, "say which column"),
        ("t,w\n0,1\n1,2\nSubtotal,3\n2,5\n", ["w"], "line 4: the row 'Subtotal'"),
        ("day,w\nMon,1\nTue,2\nWed,2\nAverage,1.67\n", ["w"], "line 5: the row 'Average'"),
        ("w\n1\n2\n1\n2\n1.5\n7.5\n", None, "line 7 is the sum"),
        ("t,w\n0,1\n1,2\n\n2,\n", ["w"], "line 5: a sample is missing"),
        ("w\n1\n2\n\nNaN\n", None, "line 5: 'NaN' is not a number"),
        ("t,gust\n0,1\n1,2\n", ["gusts"], "did you mean 'gust'"),
    ],
)
def test_csv_errors_name_the_line_and_the_cause(tmp_path, text, columns, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ra.InputError, match=cause):
        read_samples(tmp_path / "a.csv", columns)


@pytest.mark.parametrize("codes", [[99], [-999], [-9999, 999.9], [-5000]])
def test_codes_for_no_sample_are_named_and_can_be_left_out(codes):
    real = np.random.default_rng(1).uniform(2, 12, 36).round(1)
    logged = np.insert(real, [3, 11, 20, 31], np.resize(codes, 4))
    problem = one_step(ra.Measured(logged), "x <= 15")
    assert f"missing = {codes}" in problem.remarks[-1]
    assert ra.Problem.from_dict(problem.to_dict()).remarks == problem.remarks
    assert ra.Measured(logged, missing=codes) == ra.Measured(real)
    assert not ra.Measured(logged, missing=[]).warnings
    assert not ra.Measured([*real + 88, 99, 99]).warnings


def test_dependence_in_a_log_is_found_and_independence_is_not_doubted():
    rng = np.random.default_rng(2)
    white = rng.normal(size=2000)
    slow = signal.lfilter([1], [1, -0.99], white)
    assert "successive samples have correlation 0.9" in ra.Measured(slow).warnings[0]
    assert "3 rows apart" in serial_dependence(white[3:] + white[:-3])
    assert "sizes" in serial_dependence(rng.normal(size=2000) * np.repeat([1, 5] * 20, 50))
    assert serial_dependence(np.column_stack([white, slow]))
    assert not serial_dependence(np.sort(white))
    for size in (2, 30, 3000) * 10:
        rare, heavy = rng.random(size) < 0.01, rng.standard_cauchy(size)
        assert not serial_dependence(np.column_stack([rare, ~rare, heavy, np.ones(size)]))


@pytest.mark.parametrize(
    "frozen",
    [
        stats.laplace(1, 0.3),
        stats.truncnorm(-0.5, np.inf),
        stats.truncnorm(-1, 2, loc=3, scale=0.5),
        stats.rv_histogram(([1, 0, 3], [0, 0.1, 0.5, 2]), density=False),
        stats.rv_histogram(([1, 2, 3], [0, 0.1, 0.5, 2]), density=True)(loc=1, scale=2),
    ],
)
def test_laws_agree_with_scipy(frozen):
    law, z = as_source(frozen), np.linspace(-3, 3, 25)
    assert law.distribution(z)[0] == pytest.approx(frozen.cdf(frozen.mean() + frozen.std() * z))


def test_covariances_that_are_singular_but_for_rounding():
    repaired = 0
    for dt in np.linspace(0.01, 0.5, 25):
        G = np.array([dt**2 / 2, dt])
        problem = one_step(ra.MultivariateNormal(0.3 * np.outer(G, G), [1, 2]), "x <= 9")
        model = problem.model
        steps = np.diag([float(law.variance) ** 0.5 for law in model.laws])
        means = np.array([0, 0, *(law.mean for law in model.laws)], float)
        mean = evaluate(model.transition(0), means)
        factor = evaluate(model.transition(0), means + np.hstack([0 * steps, steps])) - mean
        assert mean == pytest.approx([1, 2])
        assert factor.T @ factor == pytest.approx(0.3 * np.outer(G, G), rel=1e-9)
        repaired += "rank 1" in "".join(problem.remarks)
    assert repaired > 3


def test_a_large_covariance_of_low_rank():
    G = np.random.default_rng(0).normal(size=(60, 5)) * np.logspace(-6, 6, 60)[:, None]
    assert "rank 5" in ra.MultivariateNormal(G @ G.T).remark
