import pytest

from reachavoid.synthesis.optimal import cheap_ceiling


@pytest.fixture(autouse=True)
def no_cheap_ceiling(request, monkeypatch):
    """It would add a second to every search. test_optimal.py tests it."""
    if request.path.name != "test_optimal.py":
        monkeypatch.setattr(cheap_ceiling, "_MOST_STATES", 0)
