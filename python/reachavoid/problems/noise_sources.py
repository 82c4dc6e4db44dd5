"""Sources of noise as users give them, and their lowering to independent laws."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

from reachavoid.problems.laws import (
    LAWS,
    Discrete,
    Exponential,
    Normal,
    Triangular,
    Uniform,
)
from reachavoid.problems.text.parser import Parser
from reachavoid.problems.text.spelling import Table, folded, keyed, located, name_of, resolve, shown
from reachavoid.problems.values import (
    Matrix,
    exact,
    freeze,
    is_formula,
    listed,
    matrix,
    plain,
    vector,
    verbatim,
)
from reachavoid.proofs.arithmetic.graph import ZERO, Node, variable
from reachavoid.proofs.arithmetic.polynomial import fraction, rational
from reachavoid.proofs.geometry.effort import weight
from reachavoid.proofs.model.noise.law import ROUNDING, Law
from reachavoid.support import limits
from reachavoid.support.errors import InputError, LimitError

_MAX_FACTORING_WORK = 1_000_000
_FIRST_KINDS = ("normal", "uniform", "exponential", "triangular", "discrete")


@dataclass(frozen=True, init=False)
class MultivariateNormal:
    """Correlated Gaussian noise, from a positive semidefinite covariance matrix."""

    kind = "normal"
    covariance: Matrix
    mean: tuple[Fraction, ...]

    def __init__(self, covariance: Any, mean: Any = None) -> None:
        rows = [list(row) for row in matrix(covariance)]
        size = len(rows)
        limits.require_at_most(size, limits.MAX_NOISES, "noise variables")
        if len(rows[0]) != size:
            raise InputError(f"the covariance must be square, not {size} by {len(rows[0])}")
        for i in range(size):
            for j in range(i):
                if (rows[i][j] - rows[j][i]) ** 2 > ROUNDING**2 * abs(rows[i][i] * rows[j][j]):
                    raise InputError(f"the covariance is not symmetric in row {i + 1}")
                rows[i][j] = rows[j][i]
        centre = (Fraction(0),) * size if mean is None else vector(mean)
        if len(centre) != size:
            raise InputError(f"the mean has {len(centre)} entries and the covariance {size} rows")
        freeze(self, covariance=tuple(map(tuple, rows)), mean=centre)
        self.factors()

    @staticmethod
    def read(key: str, value: Any, parser: Parser | None) -> Any:
        return matrix(value, parser) if key == "covariance" else vector(value, parser)

    def factors(self) -> tuple[Matrix, list[Normal]]:
        """L and independent z such that w = L z: covariance = L D L' with a unit diagonal in L."""
        rest = [[rational(entry) for entry in row] for row in self.covariance]
        mean = list(self.mean)
        size, work = len(mean), 0
        lower = [[Fraction(i == j) for j in range(size)] for i in range(size)]
        for k in range(size):
            pivot = rest[k][k]
            if pivot < 0 or (pivot == 0 and any(rest[i][k] for i in range(k, size))):
                raise InputError(
                    "the covariance is not positive semidefinite; if it is a rounded singular "
                    "G G', multiply independent noise by G in the dynamics"
                )
            work += sum(bool(row[k]) for row in rest[k:]) ** 2 * weight(pivot.height_bits())
            if work > _MAX_FACTORING_WORK or pivot.q >= limits.MAX_DENOMINATOR:
                raise LimitError("the covariance has too many digits to factor exactly; round it")
            for i in range(k + 1, size):
                if rest[i][k]:
                    ratio = rest[i][k] / pivot
                    lower[i][k] = fraction(ratio)
                    mean[i] -= lower[i][k] * mean[k]
                    for j in range(k + 1, i + 1):
                        rest[i][j] -= ratio * rest[j][k]
        laws = [Normal(variance=fraction(rest[k][k]), mean=mean[k]) for k in range(size)]
        return tuple(map(tuple, lower)), laws

    def mix(self, variables: Sequence[Node]) -> tuple[list[Node], Sequence[Law]]:
        lower, laws = self.factors()
        return [sum((c * z for c, z in zip(row, variables) if c), ZERO) for row in lower], laws

    def arguments(self) -> dict[str, Any]:
        return {"covariance": self.covariance} | ({"mean": self.mean} if any(self.mean) else {})

    def __repr__(self) -> str:
        keywords = ", ".join(f"{key}={value}" for key, value in plain(self.arguments()).items())
        return f"MultivariateNormal({keywords})"


Source: TypeAlias = Law | MultivariateNormal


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
        if source.kind not in _FIRST_KINDS:
            numbers.budget.version = 2
    with located("noise"):
        return Table(sources), tables


def noise_names(key: object) -> list[str]:
    return list(map(name_of, key.split(",") if isinstance(key, str) else listed(key)))


def as_source(value: Any, parser: Parser | None = None) -> Source:
    """A law, from itself, from its table in a file, or from a frozen SciPy distribution."""
    if isinstance(value, Law | MultivariateNormal):
        return value
    if isinstance(value, Mapping):
        return _from_table(value, parser)
    if type(value).__module__.startswith("scipy.stats"):
        return _from_scipy(value)
    raise InputError(f'expected a law such as {{ kind = "normal", std = 0.1 }}, not {shown(value)}')


def width(source: Source) -> int:
    return 1 if isinstance(source, Law) else len(source.mean)


def source_table(source: Source, given: object = None) -> dict[str, Any]:
    """The law's table in a file. If it was `given` with formulas, those are kept."""
    arguments = plain(source.arguments())
    if isinstance(given, Mapping):
        entries = {folded(str(key)): value for key, value in given.items()}
        del entries["kind"]
        if any(map(is_formula, entries.values())):
            arguments = {key: verbatim(value) for key, value in entries.items()}
    return {"kind": source.kind, **arguments}


def independent(sources: Sequence[Source], first: int) -> tuple[list[Node], list[Law]]:
    """The noise in terms of as many independent variables, from index `first`, and their laws."""
    noise: list[Node] = []
    laws: list[Law] = []
    for source in sources:
        variables = [variable(first + len(laws) + i) for i in range(width(source))]
        nodes, parts = (variables, [source]) if isinstance(source, Law) else source.mix(variables)
        noise += nodes
        laws += [law if law.variance else Discrete([law.mean], [1]) for law in parts]
    return noise, laws


def _from_table(table: Mapping[Any, Any], parser: Parser | None) -> Source:
    given = Table((folded(str(key)), value) for key, value in table.items())
    if ambiguous := next((key for key in ("sigma", "σ", "sigma2", "σ2") if key in given), None):
        raise InputError(f"{ambiguous!r} is ambiguous; write std or variance")
    if "kind" not in given:
        every = [key for law in LAWS.values() for key in inspect.signature(law).parameters]
        keyed(given, {"kind", "covariance", *every})
        raise InputError(f"kind is missing; give one of {', '.join(LAWS)}")
    kind = resolve("kind", given["kind"], [*LAWS, "gaussian"]).replace("gaussian", "normal")
    joint = kind == "normal" and "covariance" in given
    build: Any = MultivariateNormal if joint else LAWS[kind]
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


def _from_scipy(frozen: Any) -> Source:
    """Read the parameters as they were given: SciPy's own moments are rounded."""
    if type(frozen).__name__ == "multivariate_normal_frozen":
        return MultivariateNormal(frozen.cov, frozen.mean)
    if type(frozen).__name__ in ("Normal", "StandardNormal"):
        return Normal(std=frozen.sigma, mean=frozen.mu)
    if type(frozen).__name__ == "Uniform":
        return Uniform(frozen.a, frozen.b)
    family = getattr(frozen, "dist", frozen)
    if family is frozen and not hasattr(family, "xk"):
        raise InputError("give a frozen SciPy distribution, such as scipy.stats.norm(0, 0.1)")
    shapes = (family.shapes or "").replace(",", " ").split()
    given = dict(zip([*shapes, "loc", "scale"], getattr(frozen, "args", ())))
    given = {key: exact(value) for key, value in (given | getattr(frozen, "kwds", {})).items()}
    if given.get("scale", 1) < 0:
        raise InputError("scale must not be negative")
    loc, scale = given.get("loc", Fraction(0)), given.get("scale", Fraction(1))
    if hasattr(family, "xk"):
        return Discrete([loc + exact(value) for value in listed(family.xk)], family.pk)
    match family.name:
        case "norm":
            return Normal(std=scale, mean=loc)
        case "uniform":
            return Uniform(loc, loc + scale)
        case "triang":
            return Triangular(loc, loc + given["c"] * scale, loc + scale)
        case "expon" if loc == 0 and scale > 0:
            return Exponential(1 / scale)
        case "expon":
            raise InputError("expon needs scale > 0 and loc = 0; add the shift in the dynamics")
        case "bernoulli":
            return Discrete([loc, loc + 1], [1 - given["p"], given["p"]])
        case "randint":
            low, high = int(given["low"]), int(given["high"])
            limits.require_at_most(high - low, limits.MAX_OUTCOMES, "values")
            values = range(low, high)
            return Discrete([loc + v for v in values], [Fraction(1, high - low) for _ in values])
    raise InputError(
        f"scipy.stats.{family.name} is not supported; use norm, multivariate_normal, uniform, "
        "expon, triang, bernoulli, randint or rv_discrete(values=...)"
    )
