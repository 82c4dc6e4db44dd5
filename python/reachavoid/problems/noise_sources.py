"""Sources of noise as users give them, and their lowering to independent laws."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

from reachavoid.problems.text.parser import Parser
from reachavoid.problems.text.spelling import Table, folded, keyed, located, resolve, shown
from reachavoid.problems.values import Matrix, exact, freeze, listed, matrix, plain, vector
from reachavoid.proofs.arithmetic.polynomial import fraction, rational
from reachavoid.proofs.geometry.effort import weight
from reachavoid.proofs.model.noise import (
    LAWS,
    ROUNDING,
    Discrete,
    Exponential,
    Law,
    Normal,
    Triangular,
    Uniform,
)
from reachavoid.support import limits
from reachavoid.support.errors import InputError, LimitError

_MAX_FACTORING_WORK = 1_000_000


@dataclass(frozen=True, init=False)
class MultivariateNormal:
    """Correlated Gaussian noise, from a positive semidefinite covariance matrix."""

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

    def arguments(self) -> dict[str, Any]:
        return {"covariance": self.covariance} | ({"mean": self.mean} if any(self.mean) else {})

    def __repr__(self) -> str:
        keywords = ", ".join(f"{key}={value}" for key, value in plain(self.arguments()).items())
        return f"MultivariateNormal({keywords})"


Source: TypeAlias = Law | MultivariateNormal

_LISTS = {"values": vector, "probabilities": vector, "covariance": matrix}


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


def source_table(source: Source) -> dict[str, Any]:
    kind = type(source).__name__.lower() if isinstance(source, Law) else "normal"
    return {"kind": kind, **plain(source.arguments())}


def independent(sources: Sequence[Source]) -> tuple[list[dict[int, Fraction]], list[Law]]:
    """Sparse rows of L, and independent laws z, with w = L z. A constant is a Discrete law."""
    rows: list[dict[int, Fraction]] = []
    laws: list[Law] = []
    for source in sources:
        lower, parts = (
            (((Fraction(1),),), [source]) if isinstance(source, Law) else source.factors()
        )
        rows += [{len(laws) + j: entry for j, entry in enumerate(row) if entry} for row in lower]
        laws += [law if law.variance else Discrete([law.mean], [1]) for law in parts]
    return rows, laws


def _from_table(table: Mapping[Any, Any], parser: Parser | None) -> Source:
    given = Table((folded(str(key)), value) for key, value in table.items())
    if ambiguous := next((key for key in ("sigma", "σ", "sigma2", "σ2") if key in given), None):
        raise InputError(f"{ambiguous!r} is ambiguous; write std or variance")
    if "kind" not in given:
        keyed(given, ["kind", *_LISTS, "std", "variance", "mean", "low", "mode", "high", "rate"])
        raise InputError(f"kind is missing; give one of {', '.join(LAWS)}")
    kind = resolve("kind", given["kind"], [*LAWS, "gaussian"]).replace("gaussian", "normal")
    joint = kind == "normal" and "covariance" in given
    build: Any = MultivariateNormal if joint else LAWS[kind]
    keys = inspect.signature(build).parameters
    arguments = {}
    for key, value in keyed(given, ["kind", *keys]).items():
        if key != "kind":
            with located(key):
                arguments[key] = _LISTS.get(key, vector if joint else exact)(value, parser)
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
