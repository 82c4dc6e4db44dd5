"""Sources of noise as users give them, and their lowering to independent laws."""

import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from reachavoid.problems.noise.coloured import Coloured
from reachavoid.problems.noise.correlated import MultivariateNormal
from reachavoid.problems.noise.derived import DERIVED, Derived
from reachavoid.problems.noise.laws import (
    LAWS,
    Discrete,
    Normal,
)
from reachavoid.problems.noise.measured import Measured
from reachavoid.problems.noise.scipy_laws import from_scipy
from reachavoid.problems.text.parser import Parser
from reachavoid.problems.text.samples import read_samples
from reachavoid.problems.text.spelling import Table, folded, keyed, located, name_of, resolve, shown
from reachavoid.problems.values import (
    exact,
    is_formula,
    listed,
    plain,
    verbatim,
)
from reachavoid.proofs.arithmetic.graph import Node, variable
from reachavoid.proofs.model.noise.law import Law
from reachavoid.support import limits
from reachavoid.support.errors import InputError

_ALIASES = {"gaussian": "normal", "samples": "measured", "empirical": "measured"}
_ALIASES |= {"log-normal": "lognormal", "student": "student-t", "t": "student-t"}
_FILE_KEYS = ("kind", "file", "column", "columns", "decimal", "missing", "law", "bins")
_KINDS = LAWS | DERIVED
_FIRST_KINDS = ("normal", "uniform", "exponential", "triangular", "discrete")


Source: TypeAlias = Law | MultivariateNormal | Measured | Derived | Coloured


def read_noise(table: object, numbers: Parser) -> tuple[Table[Source], dict[str, Any]]:
    """The laws by name, and their tables. Variables with a joint law share the key "w1, w2"."""
    if not isinstance(table, Mapping):
        raise InputError(f"noise: expected a table with a law per name, not {shown(table)}")
    sources, tables, count = [], {}, 0
    for key, value in table.items():
        with located("noise"):
            names = noise_names(key)
            count += len(names)
            limits.require_at_most(count, limits.MAX_NOISES, "noise variables")
        with located(f"noise.{', '.join(names[:3])}"):
            source = as_source(value, numbers)
            if width(source) != len(names):
                raise InputError(f"the law has dimension {width(source)}; give as many names")
        sources.append((", ".join(names), source))
        tables[", ".join(names)] = source_table(source, value)
        newest = isinstance(source, Derived | Coloured) or bool(getattr(source, "warnings", ()))
        numbers.budget.needs(3 if newest else 1 + (source.kind not in _FIRST_KINDS))
    with located("noise"):
        return Table(sources), tables


def noise_names(key: object) -> list[str]:
    return list(map(name_of, key.split(",") if isinstance(key, str) else listed(key)))


def as_source(value: Any, parser: Parser | None = None) -> Source:
    """A law, from itself, from its table in a file, or from a frozen SciPy distribution."""
    if isinstance(value, Source):
        return value
    if isinstance(value, Mapping):
        return _from_table(value, parser)
    if str(type(value).__module__).startswith("scipy.stats"):
        return from_scipy(value)
    if hasattr(value, "shape"):
        raise InputError("expected a law, not an array; for samples, write Measured(array)")
    raise InputError(f'expected a law such as {{ kind = "normal", std = 0.1 }}, not {shown(value)}')


def is_law(value: object) -> bool:
    """Whether it is meant for `as_source`."""
    return isinstance(value, Source | Mapping) or str(type(value).__module__).startswith(
        "scipy.stats"
    )


def width(source: Source) -> int:
    return 1 if isinstance(source, Law) else source.width


def source_table(source: Source, given: object = None) -> dict[str, Any]:
    """The law's table in a file. If it was `given` with formulas, those are kept."""
    arguments = plain(source.arguments())
    if isinstance(given, Mapping) and not isinstance(source, Measured):
        entries = {folded(str(key)): value for key, value in given.items()}
        del entries["kind"]
        if any(map(is_formula, entries.values())):
            arguments = {key: verbatim(value) for key, value in entries.items()}
    return {"kind": source.kind, **arguments}


def independent(
    sources: Mapping[str, Source], first: int
) -> tuple[list[str], dict[str, Node], list[Law]]:
    """Independent variables from the place `first` on: their names, each given name in terms of
    them, and their laws. `sources` has the keys of `read_noise`, and no coloured noise."""
    names: list[str] = []
    values: dict[str, Node] = {}
    laws: list[Law] = []
    for key, source in sources.items():
        assert not isinstance(source, Coloured)
        given = own = key.split(", ")
        if isinstance(source, Derived):
            own = [key + "~" * (1 + i) for i in range(len(source.parts))]
        variables = [variable(first + len(names) + i) for i in range(len(own))]
        nodes, parts = (variables, [source]) if isinstance(source, Law) else source.mix(variables)
        names += own
        values |= dict(zip(given, nodes))
        laws += [law if law.variance else Discrete([law.mean], [1]) for law in parts]
    return names, values, laws


def with_samples(table: object, folder: Path, heading: str) -> object:
    """A table of laws, with the files of samples that it names read from this folder."""
    if not isinstance(table, Mapping):
        return table
    laws = dict(table)
    for key, value in table.items():
        if not isinstance(value, Mapping) or "file" not in map(folded, value):
            continue
        with located(f"{heading}.{key[:40]}"):
            given = dict(keyed(value, _FILE_KEYS))
            if _kind(given.pop("kind", "measured")) != "measured":
                raise InputError(
                    'a file of samples goes with kind = "measured"; choose with law = ...'
                )
            if not isinstance(file := given.pop("file"), str) or {"column", "columns"} <= {*given}:
                raise InputError("expected the name of one file, and column or columns")
            path = folder / os.path.expanduser(file)
            if os.path.exists(path) and not os.path.isfile(path):
                raise InputError(f"{shown(file)} is not a plain file")
            columns = given.pop("column", given.pop("columns", None))
            columns = None if columns is None else listed(columns)
            samples = read_samples(path, columns, given.pop("decimal", None), noise_names(key))
            laws[key] = Measured(samples, **given)
    return laws


def _kind(word: object) -> str:
    kind = resolve("kind", word, [*_KINDS, "measured", *_ALIASES])
    return _ALIASES.get(kind, kind)


def _from_table(table: Mapping[Any, Any], parser: Parser | None) -> Source:
    given = Table((folded(str(key)), value) for key, value in table.items())
    if ambiguous := next((key for key in ("sigma", "σ", "sigma2", "σ2") if key in given), None):
        raise InputError(f"{ambiguous!r} is ambiguous; write std or variance")
    if "kind" not in given:
        every = [key for law in _KINDS.values() for key in inspect.signature(law).parameters]
        keyed(given, {"kind", "covariance", "autocorrelation", *every})
        raise InputError(f"kind is missing; give one of {', '.join(_KINDS)}, measured")
    if (kind := _kind(given["kind"])) == "measured":
        return Measured.from_table({key: value for key, value in given.items() if key != "kind"})
    joint = kind == "normal" and "covariance" in given
    if "autocorrelation" in given:
        law = _from_table({k: v for k, v in given.items() if k != "autocorrelation"}, parser)
        if not isinstance(law, Normal):
            raise InputError("autocorrelation goes with the normal law of one variable")
        with located("autocorrelation"):
            rho = exact(given["autocorrelation"], parser)
        return Coloured(law, rho)
    build: Any = MultivariateNormal if joint else _KINDS[kind]
    keys = inspect.signature(build).parameters
    arguments = {}
    for key, value in keyed(given, ["kind", *keys]).items():
        if key != "kind":
            with located(key):
                arguments[key] = build.read(key, value, parser)
    for key, parameter in keys.items():
        if parameter.default is parameter.empty and key not in arguments:
            raise InputError(f"{key} is missing; a {kind} law needs {', '.join(keys)}")
    source: Source = build(**arguments)
    return source
