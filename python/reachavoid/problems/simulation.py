"""Moved."""

import importlib
from typing import Any


def __getattr__(name: str) -> Any:
    return getattr(importlib.import_module("reachavoid.simulation.estimate"), name)
