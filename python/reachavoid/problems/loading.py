"""Problems from files, and the bundled ones by name."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from reachavoid.problems.problem import Problem
from reachavoid.problems.text.problem_file import read_document
from reachavoid.problems.text.spelling import located, one_line, resolve, shown
from reachavoid.problems.text.toml import read_toml
from reachavoid.proofs import certificate_file
from reachavoid.support.errors import InputError
from reachavoid.support.files import PathLike, read_text


class AboutProblem(Protocol):
    """A certificate or a result."""

    @property
    def problem(self) -> Problem: ...


ProblemLike: TypeAlias = Problem | AboutProblem | PathLike

BUNDLED = Path(__file__).parent.parent / "examples"


def load(name_or_path: ProblemLike, *, parameters: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem file, or a bundled problem by its name. A file of that name comes first.

    A certificate, its file or a result gives the problem that it is about, and is not checked.
    `parameters` replace the problem's own, in all that is written in terms of them.
    """
    if isinstance(problem := getattr(name_or_path, "problem", name_or_path), Problem):
        return problem.with_parameters(parameters)
    if not isinstance(name_or_path, str | os.PathLike):
        raise InputError(f"expected a problem, a path or a bundled name, not {shown(name_or_path)}")
    given = os.fspath(name_or_path)
    path = Path(given)
    is_file = os.path.exists(given) and not os.path.isdir(given)
    if not is_file and path.name == given and not path.suffix:
        with located(f"there is no file {shown(given)}"):
            path = BUNDLED / f"{resolve('bundled problem', given, _bundled_names())}.toml"
    if is_json(path):
        document = certificate_file.Contents.of(certificate_file.read_document(path)).problem
    else:
        document = read_toml(path)
    with located(given):
        name = "".join(filter(str.isprintable, one_line(path.stem)))
        return Problem(
            **{"name": name, **read_document(document, parameters, path.expanduser().parent)}
        )


def is_json(path: PathLike) -> bool:
    """By its name, or by its first mark, with which no TOML file starts. A pipe is not read."""
    path = Path(os.path.expanduser(path))
    if os.path.isfile(path):
        with suppress(OSError), path.open("rb") as file:
            if file.read(100).lstrip().startswith(b"{"):
                return True
    return path.suffix.lower() == ".json"


def as_problem(
    given: ProblemLike, horizon: float | str | None, parameters: Mapping[str, Any] | None = None
) -> Problem:
    problem = load(given, parameters=parameters)
    return problem if horizon is None else problem.with_horizon(horizon)


def examples() -> dict[str, str]:
    """The bundled problems: each name with a one-line description."""
    return {
        name: read_text(BUNDLED / f"{name}.toml").partition("\n")[0].lstrip("# ")
        for name in _bundled_names()
    }


def _bundled_names() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))
