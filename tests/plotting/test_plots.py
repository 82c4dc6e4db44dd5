"""What is drawn is what the problem and the certificate say."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.stats import norm

import reachavoid as ra
from reachavoid.cli import main
from reachavoid.methods.certificate import MapCertificate
from tests.plotting.reading import curve, legend, pixel


@pytest.fixture(scope="module")
def plane():
    return ra.verify("contraction-1", method="piecewise", threshold=0.8)


@pytest.fixture(scope="module")
def line():
    return ra.verify("linear-unstable", method="sos", degree=4, horizon=4)


def test_runs_start_in_the_initial_set_and_successes_end_in_the_target(ax):
    assert ra.plot_trajectories("contraction-1", ax, states=["x2", "x1"], runs=25) is ax
    runs = [r for c in ax.collections if isinstance(c, LineCollection) for r in c.get_segments()]
    assert len(runs) == 25
    assert all(1.6 <= run[0, 1] <= 1.7 for run in runs)
    assert np.abs(curve(ax, "succeeded")[1]).max() <= 0.2
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x2", "x1")


def test_a_round_set_is_drawn_where_it_is(ax):
    ra.plot_trajectories("van-der-pol", ax, runs=1)
    outlines = [
        c.get_paths()[0].vertices for c in ax.collections if getattr(c, "filled", 1) is False
    ]
    assert np.hypot(*outlines[0].T) == pytest.approx(0.5, abs=0.01)
    assert np.hypot(*(outlines[1] - [-0.4, -2.4]).T) == pytest.approx(0.6, abs=0.01)


def test_runs_that_never_end_are_not_called_successes(ax):
    assert ra.plot_trajectories("never-arrives", ax, runs=2).get_title().endswith(": 2 undecided")


def test_a_problem_with_no_controller_shows_its_sets(ax):
    ra.plot_trajectories(ra.load("car-park").with_controller(None), ax)
    assert legend(ax) == {"safe", "target", "avoid", "initial"}


def test_the_probability_map_is_the_right_way_up(ax, plane):
    assert ra.plot_probability(plane, ax).images[0].origin == "lower"
    assert pixel(ax, 1.7, -0.1) == pytest.approx(0.8305, abs=0.005)
    assert "threshold 0.8" in legend(ax)


def test_the_map_tells_high_probabilities_apart_and_marks_each_threshold(ax, plane):
    image = ra.plot_probability(plane, ax, threshold=[0.9, 0.99, 0.99999]).images[0]
    assert len({image.to_rgba(p) for p in (0.89, 0.91, 0.96, 0.985, 0.995, 0.9995)}) == 6
    assert "threshold 0.99999 (met nowhere)" in legend(ax)
    assert "within 10 steps" in ax.get_title()
    for level, lines in zip((0.9, 0.99), ax.collections, strict=True):
        on_line = plane.certificate(lines.get_paths()[0].vertices)
        assert on_line == pytest.approx(level, abs=1e-3)


def test_a_loose_map_says_that_the_probability_may_be_higher(ax, plane, monkeypatch):
    assert "may be over 0.1 higher" not in legend(ra.plot_probability(plane))
    monkeypatch.setattr(MapCertificate, "bounds", lambda _, x, __: (0 * x[..., 0], x[..., 0] / 2))
    assert "may be over 0.1 higher" in legend(ra.plot_probability(plane, ax))


def test_a_certificate_is_drawn_over_the_initial_set_by_default(ax, line):
    x, values = curve(ra.plot_certificate(line, ax), "certificate")
    low, high = line.problem.model.initial[0].box.intervals[0]
    initial = (float(low) < x) & (x < float(high))
    assert initial.any()
    assert (values[initial] >= line.lower_bound).all()


def test_a_candidate_is_drawn_as_unchecked(ax):
    candidate = ra.Candidate("x^2", 0, 0, 1, problem=ra.load("linear-stable"))
    x, values = curve(ra.plot_certificate(candidate, ax), "candidate R")
    assert values == pytest.approx(x**2)
    assert "unchecked" in ax.get_title()


def test_a_slice_with_one_step_left_is_the_closed_form(ax, plane):
    ra.plot_steps(plane, ax, steps=[1, 10], states="x1", at={"x2": 0.2})
    x, values = curve(ax, "1 step left\nat x2 = 0.2")
    first, second = norm(0.75 * x + 0.03, 0.1), norm(-0.15 * x + 0.1, 0.1)
    exact = (first.cdf(0.2) - first.cdf(-0.2)) * (second.cdf(0.5) - second.cdf(-0.5))
    running = (x > 0.2) & (x < 2)
    assert values[running] == pytest.approx(exact[running], abs=1e-3)


def test_an_sos_curve_is_the_certificate(ax, line):
    x, values = curve(ra.plot_certificate(line, ax, steps=2), "certificate")
    np.testing.assert_allclose(values, line.certificate(x[:, None], 2))
    assert np.isfinite(values).sum() > 100


def test_steps_fill_the_axes_that_are_given(plane):
    axes = ra.plot_steps(plane, Figure().subplots(1, 2))
    assert [ax.get_title() for ax in axes] == ["1 step left", "10 steps left"]


def test_synthesis_titles_give_each_bound(plane):
    better = ra.verify(plane.problem.with_controller({"u1": "-0.05*x1", "u2": "0.1*x1"}))
    before, after = ra.plot_synthesis(plane, better, runs=3)
    assert "≥ 0.830" in before.get_title()
    assert 0.9 < float(after.get_title().split()[-1]) <= better.lower_bound


TABLE = pd.DataFrame({"degree": [4, 8], "lower_bound": [0.4, 0.6], "seconds": [1, 2]})


def test_what_cannot_be_drawn_names_the_cause(plane, line):
    for draw, cause in [
        (lambda: ra.plot_probability(line), "piecewise"),
        (lambda: ra.plot_certificate(plane, states=["x1", "y"]), "'y'"),
        (lambda: ra.plot_certificate(plane, at={"x1": 0}), "on an axis"),
        (lambda: ra.plot_certificate(plane, steps=11), "steps"),
        (lambda: ra.plot_sweep(TABLE[["degree"]]), "lower_bound"),
    ]:
        with pytest.raises(ra.InputError, match=cause):
            draw()


@pytest.mark.parametrize(
    ("words", "start"),
    [
        ("linear-stable --out a.png", b"\x89PNG"),
        ("c.json --kind steps --out a.svg", b"<?xml"),
        ("t.csv --kind time --out a.pdf", b"%PDF"),
        ("linear-stable --out a.gif", None),
        ("linear-stable --degree 4 --out a.png", None),
        ("linear-stable --kind probability --method sos --out a.png", None),
        ("--kind probability --threshold 0.9 linear-stable --out a.pdf", b"%PDF"),
        ("linear-stable --kind probability --threshold 0.9 high --out a.pdf", None),
        ("t.csv --against width --out a.png", None),
        ("c.json --horizon 3 --out a.png", None),
        ("c.json --kind degree --out a.png", None),
        ("linear-stable --kind synthesis --after c.json --out a.png", None),
    ],
)
def test_the_command_writes_a_file_or_refuses(tmp_path, monkeypatch, line, words, start):
    monkeypatch.chdir(tmp_path)
    line.certificate.save("c.json")
    TABLE.to_csv("t.csv")
    status, out = main(["plot", *words.split()]), tmp_path / words.split()[-1]
    assert (status, out.exists()) == ((0, True) if start else (2, False))
    assert not start or out.read_bytes().startswith(start)
    assert not start or b"/Type3" not in out.read_bytes()
