"""The problems of a batch, each under the values that the batch gives to its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from reachavoid.problems.loading import ProblemLike, load
from reachavoid.problems.problem import Problem
from reachavoid.problems.text.spelling import unknown
from reachavoid.support.errors import InputError


@dataclass(frozen=True)
class Variant:
    """A problem as plain data, or why it cannot be read. `parameters` are those that it took."""

    name: str
    problem: dict[str, Any] | InputError
    parameters: dict[str, Any]


class Variants:
    """Reads each variant once, and numbers different problems that have the same name."""

    def __init__(self) -> None:
        self._read: dict[object, dict[str, Any] | InputError] = {}
        self._namesakes: dict[str, list[dict[str, Any]]] = {}
        self._asked: dict[str, None] = {}
        self._known: dict[str, None] = {}

    def read(self, source: ProblemLike, parameters: Mapping[str, Any]) -> Variant:
        written = self._loaded(source, {})
        if isinstance(written, InputError):
            return Variant(str(source), written, {})
        name, known = self._name(written), dict.fromkeys(written.get("parameters", ()))
        self._asked |= dict.fromkeys(parameters)
        self._known |= known
        taken = {key: value for key, value in parameters.items() if key in known}
        problem = self._loaded(source, taken)
        if not isinstance(problem, InputError):
            problem = problem | {"name": name}
        return Variant(name, problem, taken)

    def require_parameters_used(self) -> None:
        for name in self._asked:
            if name not in self._known:
                raise unknown("parameter", name, self._known)

    def _loaded(
        self, source: ProblemLike, parameters: dict[str, Any]
    ) -> dict[str, Any] | InputError:
        identity = id(source) if isinstance(source, Problem) else source, repr(parameters)
        if identity not in self._read:
            try:
                self._read[identity] = load(source, parameters=parameters or None).to_dict()
            except InputError as error:
                self._read[identity] = error
        return self._read[identity]

    def _name(self, problem: dict[str, Any]) -> str:
        namesakes = self._namesakes.setdefault(problem["name"], [])
        if problem not in namesakes:
            namesakes.append(problem)
        number = namesakes.index(problem) + 1
        return problem["name"] if number == 1 else f"{problem['name']} ({number})"
