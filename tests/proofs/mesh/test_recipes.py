"""An odd recipe gives a true bound, or a refusal that names the cause."""

import pytest
from scipy.stats import norm

from reachavoid.support.errors import CertificateError, LimitError
from tests.proofs.mesh.recipes import NORMAL, epoch, even, line, proved

pytestmark = pytest.mark.filterwarnings("error")

UNIFORM = {"kind": "uniform", "low": -1, "high": 1}
LAPLACE = {"kind": "laplace", "scale": 1}
STATE = even(-1, 1, 9)


@pytest.mark.parametrize("law", [NORMAL, UNIFORM, LAPLACE])
def test_a_grid_of_one_point(law):
    problem = line(law=law, safe={"x": [0, "inf"]})
    found = proved(problem, epoch(1, [0, 0], [0, 0], convolved=[0]), epoch(1, [0]), witness=["0"])
    assert 0.4999 < found.claim.lower_bound <= 0.5 <= found.claim.upper_bound < 0.5001


@pytest.mark.parametrize("law", [NORMAL, UNIFORM, LAPLACE])
@pytest.mark.parametrize("means", [[-1e80, 1e80], [-1e80, 0, 0, 5e-324, 1e80], [2, 1e80], [5]])
def test_cells_that_overflow_in_units_of_the_noise(law, means):
    for shift, truth in ((0, 1), (5, 0)):
        problem = line(f"x + {shift} + 1e-80*w", law)
        claim = proved(problem, epoch(2, STATE, means, convolved=[0]), witness=["0"]).claim
        assert claim.lower_bound <= truth <= claim.upper_bound


@pytest.mark.parametrize("shift", [-50, 50])
def test_means_far_from_every_cut(shift):
    recipe = epoch(2, STATE, even(shift - 1, shift + 1, 100), convolved=[0])
    assert proved(line(f"x + {shift} + w"), recipe, witness=["0"]).claim.upper_bound < 1e-9


@pytest.mark.parametrize("edges", [[], [0, 0, 0], [-5, -4], [-1e89, 0, 1e89], [7e88, 8e88]])
def test_odd_bins(edges):
    for law, truth in ((NORMAL, 2 * norm.cdf(1) - 1), ({"kind": "exponential", "rate": 1}, 0.6321)):
        claim = proved(line(law=law), epoch(2, STATE, bins=[edges]), witness=["0"]).claim
        assert claim.lower_bound <= truth <= claim.upper_bound


def test_a_variance_that_underflows():
    problem = line("if(w >= 0, 0, 5)", {"kind": "normal", "std": 1e-200})
    claim = proved(problem, epoch(2, STATE, bins=[[-8, 8]]), witness=["0"]).claim
    assert claim.lower_bound <= 0.5 <= claim.upper_bound


@pytest.mark.parametrize("where", ["tanh(log(x)) <= 1", "abs(sqrt(x)) >= 0"])
def test_an_inequality_fails_where_it_is_undefined(where):
    piece, recipe = {"x": [-5, 5], "where": [where]}, epoch(2, even(-5, 5, 21))
    for start, truth in ((1, 0), (4, 1)):
        problem = line("x - 2 + w/10", UNIFORM, safe=piece, initial={"x": start})
        assert proved(problem, recipe).claim.lower_bound == truth


def test_more_steps_than_the_controller_has():
    more = {"inputs": {"u": [-1, 1]}, "controller": {"u": ["0", "0.1"]}}
    recipe = epoch(3, STATE, STATE, convolved=[0])
    with pytest.raises(CertificateError, match="more steps than the horizon"):
        proved(line("x + u + w", horizon=2, more=more), recipe, recipe)


def test_recipes_that_would_exhaust_the_memory():
    many, dense = even(-5, 5, 20_000), even(-1, 1, 20_000)
    problem = line("x + w*v", more={"noise": {"w": NORMAL, "v": NORMAL}})
    with pytest.raises(LimitError, match="too many bins"):
        proved(problem, epoch(1, [-1, 1], bins=[many, many]), epoch(1, [0]))
    with pytest.raises(LimitError, match="too large to check"):
        proved(line(horizon="inf"), epoch(1, dense, STATE, convolved=[0], bins=[many]), traps=1)
    repeated = epoch(1, STATE, sorted(2 * dense), convolved=[0])  # its median cell is a point
    with pytest.raises(LimitError, match="terms in a convolution"):
        proved(line(), repeated, epoch(1, even(-1, 1, 20_000)))
