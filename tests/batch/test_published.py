"""The suite of benchmarks from other tools, and the truth that it holds them to."""

import pytest

import reachavoid as ra
from reachavoid.batch.published import references
from reachavoid.problems.loading import BUNDLED


def test_each_problem_runs_once_with_its_credit_and_a_false_bound_is_marked(started):
    table = ra.bench(suite="published")
    assert len(table) == len(started) == 22
    assert {job.options["time_limit"] for job in started} == {30}
    assert all("# Source: " in (BUNDLED / f"{name}.toml").read_text() for name in table.problem)
    # Every pretended run proves 0.5.
    assert set(table.problem[table.notes.notna()]) == {"rooms-5", "van-der-pol-controlled"}


def test_the_problems_cannot_be_changed_under_their_truth(started):
    with pytest.raises(ra.InputError, match="drop horizon"):
        ra.bench(suite="published", horizon=3)
    with pytest.raises(ra.InputError, match="did you mean 'published'"):
        ra.bench(suite="publish")


@pytest.mark.parametrize("known", references(quick=True), ids=lambda known: known["problem"])
def test_a_bundled_problem_simulates_to_its_truth(known):
    low, high = ra.simulate(known["problem"], runs=5000, confidence=0.9999).interval
    assert low <= float(known["truth"]) <= high
