"""Batches whose runs are pretended."""

import pytest

from reachavoid.batch import executors


@pytest.fixture
def started(monkeypatch, tmp_path):
    """The jobs that were started. Each proves [0.5, 0.908], and simulates [0.9, 0.91]."""
    jobs = []

    def pretend(pending, workers):
        for job in pending:
            jobs.append(job)
            found = {"lower_bound": 0.5, "upper_bound": 0.908, "certified": True}
            if "runs" in job.options:
                found |= {"simulated_lower": 0.9, "simulated_upper": 0.91}
            yield job, job.row(status="optimal", **found)

    monkeypatch.setattr(executors, "on_this_machine", pretend)
    monkeypatch.chdir(tmp_path)
    return jobs
