"""Settings that make every test repeatable."""

import pytest
from hypothesis import settings

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


@pytest.fixture(autouse=True)
def _default_engine(monkeypatch):
    monkeypatch.delenv("REACHAVOID_ENGINE", raising=False)
