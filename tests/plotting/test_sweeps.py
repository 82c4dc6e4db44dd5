"""A batch's table as a figure."""

from itertools import pairwise

import numpy as np
import pandas as pd

import reachavoid as ra
from tests.plotting.reading import curve, legend

TABLE = pd.DataFrame(
    {
        "problem": "a $5 problem^$",
        "method": ["sos", "sos", "sos", "piecewise"],
        "degree": [8, 4, 12, 30],
        "lower_bound": [0.6, 0.4, np.nan, 0.83],
        "upper_bound": [np.nan, np.nan, np.nan, 0.84],
        "seconds": [2, 1, 60, 0.1],
    }
)


def test_a_sweep_has_a_line_per_series_and_no_failed_row(ax):
    ra.plot_sweep(TABLE, ax)
    assert curve(ax, "sos").tolist() == [[4, 8], [0.4, 0.6]]
    assert curve(ax, "upper bound (piecewise)")[1].tolist() == [0.84, 0.84]


def test_an_upper_bound_is_not_drawn_for_other_controllers(ax):
    columns = {"degree": [4, 8], "lower_bound": [0.5, 0.9], "upper_bound": [0.6, 0.95]}
    ra.plot_sweep(pd.DataFrame(columns | {"controller": ["u = 0", "u = -x"]}), ax)
    assert curve(ax, "upper bound").tolist() == [[4, 8], [0.6, 0.95]]


def test_a_parameter_is_the_axis_whatever_the_method_chose(ax):
    columns = {"s": [2, 1, 3], "method": ["piecewise", "piecewise", "sos"], "degree": [30, 40, 6]}
    bounds = {
        "lower_bound": [0.8, 0.9, 0.5],
        "upper_bound": [0.81, 0.91, np.nan],
        "mine": [1, 2, 3],
    }
    ra.plot_sweep(pd.DataFrame(columns | bounds), ax)
    assert ax.get_xlabel() == "s"
    assert curve(ax, "lower bound").tolist() == [[1, 2, 3], [0.9, 0.8, 0.5]]
    assert curve(ax, "upper bound").tolist() == [[1, 2], [0.91, 0.81]]


def test_what_else_was_swept_gets_a_line_each(ax):
    columns = {"s": [1, 1, 2, 2], "degree": [4, 8, 4, 8], "lower_bound": [0.1, 0.2, 0.3, 0.4]}
    assert curve(ra.plot_sweep(pd.DataFrame(columns), ax), "degree 8")[1].tolist() == [0.2, 0.4]
    ra.plot_sweep(pd.DataFrame(columns), ax, against="degree")
    assert curve(ax, "s = 2")[1].tolist() == [0.3, 0.4]


def test_an_infinite_horizon_comes_last(ax):
    columns = {"degree": [9, 7, 8], "horizon": [np.inf, 5, 10], "lower_bound": [0.9, 0.5, 0.8]}
    ra.plot_sweep(pd.DataFrame(columns), ax)
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["5", "10", "inf"]
    assert curve(ax, "lower bound")[1].tolist() == [0.5, 0.8, 0.9]


def test_running_out_of_time_does_not_look_like_a_crash(ax):
    status = ["optimal", "time-limit", "time-limit", "failed"]
    columns = {"degree": [2, 4, 6, 8], "status": status, "lower_bound": [0.4, 0.5, None, None]}
    ra.plot_sweep(pd.DataFrame(columns), ax)
    marks = {line.get_xdata()[0]: line for line in ax.lines if len(line.get_xdata()) == 1}
    assert set(marks) == {4, 6, 8}
    assert len({line.get_marker() for line in marks.values()}) == 3
    assert {"out of time", "out of time, best so far", "crashed"} <= legend(ax)


def test_long_tick_labels_do_not_overlap():
    for values in ([9e-4, 11e-4], [0.01001, 0.01003], [100_000, 900_000]):
        ax = ra.plot_sweep(pd.DataFrame({"k": values, "lower_bound": [0.9999992, 0.9999998]}))
        ax.figure.draw_without_rendering()
        boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
        assert all(left.x1 < right.x0 for left, right in pairwise(boxes))
