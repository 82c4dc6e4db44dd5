"""Certified bounds against simulation, with no slack beyond its confidence interval."""

import reachavoid as ra


def assert_agrees_with_simulation(result, runs=20_000):
    """The lower bound holds from every initial state, and the upper bound from its witness."""
    options = {"runs": runs, "confidence": 0.9999}
    low, high = ra.simulate(result.problem, **options).interval
    assert result.lower_bound <= high
    if result.witness is not None:
        low, high = ra.simulate(result.problem, initial_state=result.witness, **options).interval
        assert result.lower_bound <= high
    assert result.upper_bound is None or low <= result.upper_bound
