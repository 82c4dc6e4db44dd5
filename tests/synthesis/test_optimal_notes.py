"""What a result says when its table is not proved to be near the best."""

import reachavoid as ra
from tests.proofs.mesh.recipes import line

COIN = {"kind": "discrete", "values": [-1, 1], "probabilities": [0.6, 0.4]}


def test_more_time_is_not_promised_to_help_where_a_controller_can_wait():
    more = {"inputs": {"u": {"values": [0, 1]}}}
    problem = line("x + u*w", COIN, "inf", "reach-avoid", more, safe={"x": 0}, target={"x": 1})
    result = ra.synthesize(problem, template="optimal")
    assert 0.399 < result.lower_bound <= 0.4 <= result.ceiling
    assert "a finite --horizon" in " ".join(result.notes)
    assert "narrows that" not in " ".join(result.notes)
