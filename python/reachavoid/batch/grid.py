"""From a grid of problems and options, in code or in a file, to jobs."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from itertools import chain, islice, product
from pathlib import Path
from typing import Any, TypeAlias

from reachavoid.batch.job import SIMULATION_OPTIONS, Job, Row
from reachavoid.batch.variants import Variants
from reachavoid.methods.options import CERTIFICATES, NONNEGATIVE, SOLVERS, Options, default_engine
from reachavoid.methods.registry import METHOD_NAMES, method_of
from reachavoid.problems.loading import ProblemLike
from reachavoid.problems.problem import Problem, as_horizon
from reachavoid.problems.text.spelling import Table, folded, keyed, located, named, resolve, shown
from reachavoid.problems.text.toml import read_toml
from reachavoid.problems.values import as_text, exact, is_list, listed, plain_number
from reachavoid.support.errors import InputError, LimitError
from reachavoid.support.files import PathLike
from reachavoid.support.limits import require_at_most
from reachavoid.support.validation import positive, probability_threshold, threshold_of
from reachavoid.synthesis.options import TEMPLATES

FORMAT_VERSION = 1
MAX_BATCH_RUNS = 10_000
MAX_BATCH_PROBLEMS = 1000

Grid: TypeAlias = dict[str, list[Any]]

_NOT_FOR_PROOFS = (*SIMULATION_OPTIONS, "from_samples", "scheduler")
_PROOF_OPTIONS = tuple(f.name for f in fields(Options) if f.name not in _NOT_FOR_PROOFS)
_SYNTHESIS_OPTIONS = ("template", "controller_degree", "time_varying_controller")
_AXES = (
    *("problem", "task", "horizon", *_PROOF_OPTIONS, *_SYNTHESIS_OPTIONS, *SIMULATION_OPTIONS),
    *("time_limit", "memory_limit"),
)
_PARAMETER = "parameters."  # before its name, in a grid
_SPELLINGS = {name: name for name in (*_AXES, "parameters", "risk")} | {
    f"{name}s": name for name in _AXES if name[-1] != "s"
}
_WORDS = {
    "task": ("verify", "synthesize", "simulate"),
    "method": METHOD_NAMES,
    "certificate": CERTIFICATES,
    "engine": tuple(SOLVERS),
    "solver": tuple(solver for own in SOLVERS.values() for solver in own),
    "nonnegative": NONNEGATIVE,
    "template": TEMPLATES,
}
_WHOLE = ("degree", "steps", "controller_degree", "runs", "seed")


@dataclass(frozen=True)
class Entry:
    """A row to come. With no job, its problem could not be read, and `known` is the whole row."""

    job: Job | None
    known: Row
    note: str = ""


def read_grid(table: object) -> Grid:
    """Each option's values, checked. A key may be singular or plural, with a value or a list."""
    given = Table((_SPELLINGS[key], value) for key, value in keyed(table, _SPELLINGS).items())
    axes = {name: given[name] for name in _AXES if given.get(name) is not None}
    if given.get("risk") is not None:
        risks = (exact(risk) for risk in _values(given["risk"]))
        with located("risk"):
            levels = [threshold_of(axes.get("threshold"), risk) for risk in risks]
        axes["threshold"] = list(map(probability_threshold, levels))
    if given.get("parameters") is not None:
        with located("parameters"):
            swept = named(given["parameters"], "the values of each parameter")
        axes |= {_PARAMETER + name: values for name, values in swept.items()}
    grid = {}
    for name, values in axes.items():
        with located(name):
            grid[name] = [_value(name, value) for value in _values(values)]
            if not grid[name]:
                raise InputError("the list is empty; give a value, or drop it")
    return grid


def read_batch_file(path: PathLike) -> list[Grid] | None:
    """The grids of a batch file, or None if it is a problem file."""
    document = read_toml(path)
    if {"dynamics", "sets"} & set(map(folded, document)):
        return None
    with located(str(path)):
        for key in document:
            if folded(key) == "version" and exact(document[key]) != FORMAT_VERSION:
                raise InputError(
                    f"the batch has format {shown(document[key])}, and this reachavoid reads "
                    f"format {FORMAT_VERSION}"
                )
        top = dict(keyed(document, ("version", "grid", *_SPELLINGS)))
        top.pop("version", None)
        tables = listed(top.pop("grid", {})) or [{}]
        shared, grids = read_grid(top), []
        for number, table in enumerate(tables, 1):
            with located(f"grid {number}"):
                grids.append(shared | read_grid(table))
        if not all("problem" in grid for grid in grids):
            raise InputError('problems is missing; give a list such as problems = ["room-2d"]')
        _require_size(grids)
    folder = Path(path).expanduser().parent
    return [grid | {"problem": [_beside(folder, p) for p in grid["problem"]]} for grid in grids]


def entries(grids: list[Grid]) -> list[Entry]:
    """Every combination once. An option goes to the runs that can use it, and some run must."""
    _require_size(grids)
    variants = Variants()
    found: dict[str, Entry] = {}
    offered: dict[tuple[str, Any], None] = {}
    used: set[tuple[str, Any]] = set()
    for source, parameters, asked in chain.from_iterable(map(_combinations, grids)):
        variant = variants.read(source, parameters)
        taken = {"parameters": variant.parameters} if variant.parameters else {}
        if isinstance(problem := variant.problem, InputError):
            status = "too-large" if isinstance(problem, LimitError) else "refused"
            row = Job({"name": variant.name}, asked | taken).row(status=status)
            found.setdefault(repr(row), Entry(None, row, str(problem)))
            continue
        options = _usable({"horizon": problem["horizon"]} | asked)
        offered |= dict.fromkeys(asked.items())
        used |= set(options.items())
        job = Job(problem, _essential(options) | taken)
        dropped = [name for name in asked if name not in options]
        dropped += [f"parameter {name}" for name in parameters if name not in variant.parameters]
        note = f"does not use the batch's {', '.join(dropped)}" if dropped else ""
        found.setdefault(job.key, Entry(job, {}, note))
    variants.require_parameters_used()
    if not offered:
        raise InputError(next(iter(found.values())).note)
    for name, value in offered:
        if (name, value) not in used:
            raise InputError(f"no run of this batch can use {name} = {value}; {_advice(name)}")
    return list(found.values())


def _combinations(grid: Grid) -> Iterator[tuple[ProblemLike, dict[str, Any], dict[str, Any]]]:
    """A problem, values for its parameters, and options."""
    swept = {
        name.removeprefix(_PARAMETER): values
        for name, values in grid.items()
        if name.startswith(_PARAMETER)
    }
    axes = {"task": ["verify"]} | {name: grid[name] for name in grid if name in _AXES[1:]}
    for source, values, options in product(
        grid["problem"], product(*swept.values()), product(*axes.values())
    ):
        if paired := _paired(dict(zip(axes, options)), grid):
            yield source, dict(zip(swept, values)), paired


def _paired(asked: dict[str, Any], grid: Grid) -> dict[str, Any] | None:
    """A solver goes with its own engine. None for a pair that the grid has no need of."""
    if "solver" not in asked:
        return asked
    owner = next(engine for engine, own in SOLVERS.items() if asked["solver"] in own)
    if "engine" not in asked:
        return asked if owner == default_engine() else asked | {"engine": owner}
    served = set(SOLVERS[asked["engine"]]) & set(grid["solver"])
    return None if asked["engine"] != owner and owner in grid["engine"] and served else asked


def _values(given: Any) -> list[Any]:
    single = isinstance(given, str | Mapping) or getattr(given, "ndim", 1) == 0
    if single or not isinstance(given, Iterable):
        return [given]
    values = list(islice(given, MAX_BATCH_RUNS + 1))
    if len(values) > MAX_BATCH_RUNS:
        raise LimitError(f"the list is past the limit of {MAX_BATCH_RUNS:,} runs in one batch")
    return values


def _value(name: str, value: Any) -> Any:
    """The value as JSON data, in one spelling, so that equal runs have equal keys."""
    if name == "problem":
        if not isinstance(value, Problem | str | os.PathLike):
            raise InputError(f"expected a path or a bundled name, not {shown(value)}")
        return value
    if name.startswith(_PARAMETER):
        return list(map(_constant, listed(value))) if is_list(value) else _constant(value)
    if name in _WORDS:
        return resolve(name, value, _WORDS[name])
    if name == "horizon":
        steps = as_horizon(value)
        return "inf" if math.isinf(steps) else steps
    if name in ("jumps", "time_varying_controller"):
        return resolve("value", str(value), ("true", "false")) == "true"
    number: Any = exact(value)
    if name in _WHOLE:
        if number.denominator != 1 or not 0 <= number < 2**63:
            raise InputError(f"expected a whole number, not {shown(value)}")
        number = int(number)
    if name in _PROOF_OPTIONS:
        return getattr(Options(**{name: number}), name)
    return number if name in _WHOLE else positive("the value", float(number))


def _constant(value: Any) -> int | float | str:
    """A number, or an expression such as pi/4 or 2*dt, which is for each problem to read."""
    text = as_text(value).strip()
    with suppress(InputError):
        if not isinstance(number := plain_number(exact(text)), str):
            return number
    return text


def _usable(asked: dict[str, Any]) -> dict[str, Any]:
    synthesis = asked["task"] == "synthesize"
    unusable = {"frame", "nonnegative"} if synthesis else set(_SYNTHESIS_OPTIONS)
    if asked["task"] == "simulate":
        unusable |= set(_PROOF_OPTIONS)
    elif (method := asked.get("method", "auto")) != "auto":
        chosen = {name: asked[name] for name in _PROOF_OPTIONS if name in asked}
        unusable |= set(method_of(method).unusable(Options(**chosen)))
    if "engine" in asked and asked.get("solver") not in SOLVERS[asked["engine"]]:
        unusable.add("solver")
    if asked["horizon"] != "inf" or asked.get("certificate") == "time-invariant":
        unusable.add("steps")
    if asked.get("template", "polynomial") != "polynomial":
        unusable.add("controller_degree")
    return {name: value for name, value in asked.items() if name not in unusable}


def _essential(options: dict[str, Any]) -> dict[str, Any]:
    """A method with one kind of certificate makes the same run whether or not it is named."""
    method = options.get("method", "auto")
    if method != "auto" and not all(
        method_of(method).takes("certificate", c) for c in CERTIFICATES
    ):
        return {name: value for name, value in options.items() if name != "certificate"}
    return options


def _advice(name: str) -> str:
    if name == "controller_degree":
        return "it is for the task synthesize with the template polynomial"
    if name in _SYNTHESIS_OPTIONS:
        return "drop it, or add the task synthesize"
    if name == "solver":
        return "drop it, or add its engine and a method that has one"
    if name == "steps":
        return "it is for a time-varying SOS certificate with the horizon inf"
    return "drop it, or add a task or method that uses it"


def _require_size(grids: list[Grid]) -> None:
    runs = sum(math.prod(map(len, grid.values())) for grid in grids)
    require_at_most(runs, MAX_BATCH_RUNS, "runs in one batch")
    sources = {repr(source) for grid in grids for source in grid["problem"]}
    require_at_most(len(sources), MAX_BATCH_PROBLEMS, "problems in one batch")


def _beside(folder: Path, source: str) -> str:
    """A path in a batch file starts at that file's folder. A bare word may be a bundled name."""
    beside = os.path.join(folder, os.path.expanduser(source))
    bare = Path(source).name == source and not Path(source).suffix
    return source if bare and not os.path.isfile(beside) else beside
