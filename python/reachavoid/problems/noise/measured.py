"""A noise law from measurements."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from reachavoid.problems.noise.correlated import Mixture, rounded_factors
from reachavoid.problems.noise.laws import Discrete, Histogram, Normal
from reachavoid.problems.noise.log_checks import missing_codes, serial_dependence
from reachavoid.problems.text.samples import read_samples
from reachavoid.problems.text.spelling import keyed, located, resolve
from reachavoid.problems.values import digest, exact, freeze, listed, matrix, plain, vector
from reachavoid.proofs.arithmetic.graph import Node, apply, constant
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.model.noise import Law
from reachavoid.support import limits
from reachavoid.support.errors import InputError
from reachavoid.support.files import PathLike
from reachavoid.support.validation import whole

FEW = 200
"""Up to so many different samples, the default law is the discrete one."""
MOST_JOINT_VALUES = 2000
_BINS = 60
_EVIDENT = 1e-6  # the p-value below which a dependence is taken to be real
_PARTS = {"discrete": Discrete, "histogram": Histogram, "normal": Normal}


@dataclass(frozen=True, init=False)
class Measured:
    """The law of measured samples: an array (samples,), or (samples, variables) for joint ones.

    `law` is "discrete" (every sample, with equal weight), "histogram" (with at most `bins` bins)
    or "normal" (the samples' mean and covariance). The default is "discrete" for up to 200
    different samples, and else "histogram". A joint histogram has one for each uncorrelated
    component. Results are about this law, and do not cover its sampling error.

    Rows with a value in `missing` are left out. `warnings` names values that look like such codes,
    unless `missing` is given, and a dependence of each row on those before it.
    `data` has the rows in their order, and is None for a law that was read back from its table.
    """

    kind = "measured"
    samples: int
    law: str
    width: int
    warnings: tuple[str, ...]
    data: Array | None = field(repr=False, compare=False)
    _mixture: Mixture = field(repr=False)
    _rows: tuple[tuple[Fraction, ...], ...] = field(repr=False)  # of a joint discrete law

    def __init__(
        self, samples: Any, *, law: str | None = None, bins: int | None = None, missing: Any = None
    ) -> None:
        data = sample_array(samples)
        if missing is not None:
            with located("missing"):
                codes = [float(exact(code)) for code in listed(missing)]
                data = sample_array(data[~np.isin(data, codes).any(axis=1)])
        rows, counts = np.unique(data, axis=0, return_counts=True)
        default = "discrete" if len(rows) <= FEW and bins is None else "histogram"
        chosen = resolve("law", default if law is None else law, _PARTS)
        if bins is not None and chosen != "histogram":
            raise InputError(f"bins applies to a histogram, not to a {chosen} law")
        bins = _BINS if bins is None else whole("bins", bins, least=1)
        limits.require_at_most(bins, limits.MAX_BINS, "bins")
        table: dict[str, Any] = {"samples": len(data), "law": chosen}
        if chosen == "discrete":
            limits.require_at_most(len(rows), limits.MAX_OUTCOMES, "values for a discrete law")
            table |= {"values": rows.tolist(), "counts": counts.tolist()}
        else:
            lower, offset, components = _uncorrelated(data)
            if law is None and _depend(components):
                raise InputError(
                    "the samples depend on one another in more than their correlation; keep that "
                    f'with law = "discrete" (at most {MOST_JOINT_VALUES:,} samples), or ignore it '
                    'with law = "histogram"'
                )
            table["components"] = [_fitted(column, chosen, bins) for column in components.T]
            table |= {"mixing": lower.tolist(), "offset": offset.tolist()}
        self._read(table | {"warnings": _warnings(data, find_codes=missing is None)})
        freeze(self, data=data)

    @classmethod
    def from_csv(
        cls, path: PathLike, column: Any = None, *, decimal: str | None = None, **options: Any
    ) -> "Measured":
        """From a column, or a list of columns, by heading or by number from 1.

        `decimal` is "." or ",", and is needed only where the file leaves it open.
        """
        return cls(
            read_samples(path, None if column is None else listed(column), decimal), **options
        )

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> "Measured":
        """From what `arguments` gives, or from a list of samples."""
        if "file" in table:
            raise InputError("only a problem file can name a file; use Measured.from_csv")
        if isinstance(table.get("samples"), list | tuple | np.ndarray):
            return cls(**keyed(table, ("samples", "law", "bins", "missing")))
        measured = cls.__new__(cls)
        measured._read(table)
        return measured

    def _read(self, given: Mapping[str, Any]) -> None:
        keys = ("values", "counts") if "values" in given else ("components", "mixing", "offset")
        if set(given) - {"warnings"} != {"samples", "law", *keys}:
            raise InputError('give file = "name.csv" with a column, or a list of samples')
        freeze(self, samples=whole("samples", _int(given["samples"]), least=1), _rows=())
        freeze(self, warnings=tuple(listed(given.get("warnings", ()))), data=None)
        if not all(isinstance(text, str) and text.isprintable() for text in self.warnings):
            raise InputError("warnings: expected lines of text")
        freeze(self, law=resolve("law", given["law"], _PARTS))
        if "values" in given:
            rows, counts = matrix(given["values"]), vector(given["counts"])
            if len(rows) != len(counts) or sum(counts) != self.samples or min(counts) <= 0:
                raise InputError("each row of values needs a count, and they add up to samples")
            size, shares = len(rows[0]), [count / self.samples for count in counts]
            if size > 1:
                limits.require_at_most(len(rows), MOST_JOINT_VALUES, "joint values")
                freeze(self, _rows=rows)
            first = Discrete(range(len(rows)) if self._rows else rows, shares)
            laws: tuple[Law, ...] = (first, *[Discrete([0], [1])] * (size - 1))
            mixture = Mixture(((Fraction(1),),), (Fraction(0),), laws)
        else:
            with located("components"):
                laws = tuple(map(self._component, listed(given["components"])))
            mixture = Mixture(matrix(given["mixing"]), vector(given["offset"]), laws)
            sizes = {len(laws), len(mixture.offset), len(mixture.matrix), len(mixture.matrix[0])}
            if len(sizes) > 1:
                raise InputError("components, mixing and offset differ in size")
        # A constant component is a normal law with no variance, whatever the others are.
        if any(law.variance and law.kind != self.law for law in laws):
            raise InputError(f"the entries are not those of a {self.law} law")
        freeze(self, width=len(laws), _mixture=mixture)

    def _component(self, table: Any) -> Law:
        entries = keyed(table, ("edges", "counts", "mean", "variance"))
        if set(entries) == {"mean", "variance"}:
            return Normal(**entries)
        if set(entries) != {"edges", "counts"}:
            raise InputError("expected edges and counts, or mean and variance")
        return Histogram(entries["edges"], [n / self.samples for n in vector(entries["counts"])])

    def arguments(self) -> dict[str, Any]:
        def counts(law: Any) -> list[Fraction]:
            return [share * self.samples for share in law.probabilities]

        def component(law: Any) -> dict[str, Any]:
            if isinstance(law, Histogram):
                return {"edges": law.edges, "counts": counts(law)}
            return {"mean": law.mean, "variance": law.variance}

        table, mixture = {"samples": self.samples, "law": self.law}, self._mixture
        table |= {"warnings": self.warnings} if self.warnings else {}
        if isinstance(first := mixture.laws[0], Discrete):
            values = self._rows or [(value,) for value in first.values]
            return table | {"values": values, "counts": counts(first)}
        table["components"] = list(map(component, mixture.laws))
        return table | {"mixing": mixture.matrix, "offset": mixture.offset}

    def mix(self, variables: Sequence[Node]) -> tuple[list[Node], Sequence[Law]]:
        """A joint discrete law draws the number of a row, and looks each value up."""
        nodes = [_lookup(variables[0], column, 0) for column in zip(*self._rows)]
        return nodes or self._mixture.nodes(variables), self._mixture.laws

    @property
    def remark(self) -> str:
        law = f"{self.law} law"
        if self.law == "histogram":
            law = "histogram" if self.width == 1 else "histograms of the uncorrelated components"
        return (
            f"results are about the {law} of {self.samples:,} samples, "
            "and do not cover the sampling error"
        )

    def __repr__(self) -> str:
        first, parts = self._mixture.laws[0], [f"{self.samples:,} samples", self.law]
        if self.width == 1:
            factor, offset = self._mixture.matrix[0][0], self._mixture.offset[0]
            std = abs(float(factor)) * float(first.variance) ** 0.5
            parts += [f"mean {float(offset + factor * first.mean):.4g}", f"std {std:.4g}"]
        return f"Measured({', '.join(parts)}, {digest(plain(self.arguments()))})"


def _int(value: Any) -> Any:
    number = exact(value)
    return int(number) if number.denominator == 1 else value


def sample_array(samples: Any) -> Array:
    try:
        given = np.asarray(samples)
        data = given.astype(str if given.dtype == np.float32 else float).astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError("expected the samples as an array of numbers") from None
    data = data[:, None] if data.ndim == 1 else data
    if data.ndim != 2 or len(data) < 2 or not 0 < data.shape[1] <= len(data):
        raise InputError(f"expected 2 or more samples, one per row, not the shape {given.shape}")
    limits.require_at_most(data.size, limits.MAX_SAMPLES, "samples")
    limits.require_at_most(data.shape[1], limits.MAX_JOINT_SAMPLES, "joint variables")
    if (bad := ~(np.abs(data) <= limits.MAX_MAGNITUDE * 1e-50).all(axis=1)).any():
        raise InputError(f"sample {bad.argmax() + 1} is missing, infinite or above 1e50; drop it")
    return data + 0.0


def _warnings(data: Array, find_codes: bool) -> list[str]:
    found = []
    if find_codes and (codes := sorted({x for column in data.T for x in missing_codes(column)})):
        named = ", ".join(f"{code:.10g}" for code in codes)
        found.append(
            f"{np.isin(data, codes).any(axis=1).sum():,} of the samples hold {named}, far from all "
            f"others. If that is a code for no sample, give missing = [{named}]; if it is real, "
            "give missing = []"
        )
    if dependence := serial_dependence(data):
        found.append(
            f"{dependence}, but the model draws each step's noise independently, so the real "
            "probability may be far from this one. Make the noise a state, as in "
            "gust' = a*gust + w, and measure its w"
        )
    return found


def _uncorrelated(data: Array) -> tuple[Array, Array, Array]:
    """L, an offset and uncorrelated components z, with each sample = offset + L z."""
    size = data.shape[1]
    if size == 1:
        return np.ones((1, 1)), np.zeros(1), data
    centred = (data - data[0]) - (data - data[0]).mean(axis=0)
    lower, variances = rounded_factors(centred.T @ centred / len(data))
    used, components = variances > 0, np.zeros(data.shape)
    scale = np.where(centred.any(axis=0), centred.std(axis=0), 1)
    if used.any():
        solved = np.linalg.lstsq(lower[:, used] * scale[used] / scale[:, None], (centred / scale).T)
        components[:, used] = solved[0].T * scale[used]
    return lower, data.mean(axis=0), components


def _depend(components: Array) -> bool:
    """Pearson's test on the quartiles of each pair."""
    from scipy.special import chdtrc

    parts = [np.searchsorted(np.quantile(z, (0.25, 0.5, 0.75)), z) for z in components.T]
    for i, first in enumerate(parts):
        for second in parts[:i]:
            seen = np.bincount(4 * first + second, minlength=16).reshape(4, 4)
            expected = np.outer(seen.sum(axis=1), seen.sum(axis=0)) / len(first)
            if chdtrc(9, np.sum((seen - expected) ** 2 / np.maximum(expected, 1))) < _EVIDENT:
                return True
    return False


def _fitted(samples: Array, law: str, bins: int) -> dict[str, Any]:
    low, high = samples.min(), samples.max()
    if law == "normal" or low == high:
        return {"mean": samples.mean(), "variance": samples.var(ddof=1) * (low < high)}
    # Edges at equal distances resolve the tails, and edges at equal counts the peak.
    even = np.linspace(low, high, bins // 2 + 2)[1:-1][: bins - 1]
    inner = np.array([*even, *np.quantile(samples, np.linspace(0, 1, bins - len(even) + 1)[1:-1])])
    digits = 4 - int(np.floor(np.log10(np.diff(np.quantile(samples, (0.1, 0.9)))[0] or high - low)))
    inner = np.array([round(float(edge), digits) for edge in inner])
    edges = np.unique([low, *inner[(low < inner) & (inner < high)], high])
    return {"edges": edges.tolist(), "counts": np.histogram(samples, edges)[0].tolist()}


def _lookup(index: Node, values: Sequence[Fraction], first: int) -> Node:
    if len(set(values)) == 1:
        return constant(values[0])
    half = len(values) // 2
    later, earlier = (
        _lookup(index, values[half:], first + half),
        _lookup(index, values[:half], first),
    )
    return apply("if", index - (first + half - Fraction(1, 2)), later, earlier)
