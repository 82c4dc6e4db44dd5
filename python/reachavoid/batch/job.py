"""One run of a batch, and the row that it gives."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

from reachavoid import __version__
from reachavoid.methods.options import default_engine
from reachavoid.methods.registry import named

Row: TypeAlias = dict[str, Any]

SIMULATION_OPTIONS = ("runs", "seed", "confidence")
FAILURES = ("refused", "too-large", "time-limit", "memory-limit", "failed")


@dataclass(frozen=True, eq=False)
class Job:
    """Plain data, so that it crosses to another process or machine as JSON.

    `options` has the task, the horizon, the limits, and the keywords that the user chose. Its
    `parameters` only label the row: `problem` has those values already.
    """

    problem: dict[str, Any]
    options: dict[str, Any]
    default_engine: str = field(default_factory=default_engine)
    version: str = __version__

    def to_json(self) -> str:
        # Only the options are sorted: the order of a problem's states is part of the problem.
        options = dict(sorted(self.options.items()))
        problem = {key: table for key, table in self.problem.items() if key != "order"}
        return json.dumps([problem, options, self.default_engine, self.version])

    @cached_property
    def key(self) -> str:
        """Two jobs have one key only if everything that could change their result is the same."""
        return hashlib.sha256(self.to_json().encode()).hexdigest()[:32]

    @property
    def may_use_julia(self) -> bool:
        method = named(self.options.get("method", "auto"))
        return (
            self.options.get("task") != "simulate"
            and self.options.get("engine", self.default_engine) == "julia"
            and (method is None or method.takes("engine", "julia"))
        )

    @property
    def uses_julia(self) -> bool:
        """A default engine alone does not make `auto` choose a method that has one."""
        named_method = self.options.get("method", "auto") != "auto"
        return self.may_use_julia and (named_method or bool({"engine", "solver"} & {*self.options}))

    def row(self, **found: Any) -> Row:
        """What was asked, overlaid with what was found."""
        row = {"problem": self.problem["name"], **self.options, "certified": False}
        return row | {name: value for name, value in found.items() if value is not None}
