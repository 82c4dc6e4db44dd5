"""Ceilings and worst cases from recipes that no search would make."""

from decimal import Decimal

import pytest
from scipy.stats import norm

from reachavoid.api.check import _reprove_ceiling as reprove_ceiling
from reachavoid.proofs.mesh import choice_stage
from reachavoid.proofs.mesh.map_stage import MapStage
from tests.proofs.mesh.recipes import epoch, even, line


def ceiling(dynamics, inputs, halvings, slack=0, horizon=1):
    """From x = 0, with the noise in 40 bins."""
    problem = line(dynamics, horizon=horizon, more={"inputs": inputs})
    own = epoch(horizon + 1, [-1, -0.5, 0, 0, 0.5, 1], bins=[even(-5, 5, 41)])
    own |= {"halvings": halvings, "slack": slack}
    recipe = {"epochs": [own], "traps": 0, "witness": ["0"]}
    return reprove_ceiling(problem.model, Decimal(1), recipe).bound


@pytest.mark.parametrize(("halvings", "slack"), [([], 0), ([3], 0), ([12], 0), ([12], 1)])
def test_a_best_input_between_all_levels_counts(halvings, slack):
    needle = "x + 9 - 9*exp(-1e12*(u - 0.1234567)^2) + w"
    assert ceiling(needle, {"u": [-1, 1]}, halvings, slack) >= 2 * norm.cdf(1) - 1


def test_the_boxes_along_a_ridge_are_enclosed_in_parts(monkeypatch):
    """Memory would otherwise grow with boxes times bins, far beyond what `check` estimates."""
    ridge = "x + (u + v)^2 + w", {"u": [-1, 1], "v": [-1, 1]}, [6, 6], 0, 3
    whole, sizes, images = ceiling(*ridge), [], MapStage.images

    def counted(stage, cells, choices):
        sizes.append(len(cells) * len(stage.noise.weights))
        return images(stage, cells, choices)

    monkeypatch.setattr(MapStage, "images", counted)
    monkeypatch.setattr(choice_stage, "_IMAGES", 2000)
    assert ceiling(*ridge) == pytest.approx(whole, abs=1e-12)
    assert max(sizes) == 2000


def test_a_state_is_no_trap_if_some_input_leaves_it():
    """Betting wins with chance 0.4. Never betting never wins, and never fails either."""
    coin = {"kind": "discrete", "values": [-1, 1], "probabilities": [0.6, 0.4]}
    more = {"inputs": {"u": {"values": [0, 1]}}}
    problem = line("x + u*w", coin, "inf", "reach-avoid", more, safe={"x": 0}, target={"x": 1})
    recipe = {"epochs": [epoch(9, even(-2, 2, 5))], "traps": 5, "witness": ["0"]}
    assert reprove_ceiling(problem.model, Decimal(1), recipe).bound >= 0.4
