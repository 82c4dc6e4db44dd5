"""Noise laws from SciPy's distributions."""

from fractions import Fraction
from itertools import pairwise
from typing import Any

from reachavoid.problems.noise.correlated import MultivariateNormal
from reachavoid.problems.noise.derived import Derived, LogNormal, StudentT, Weibull
from reachavoid.problems.noise.laws import (
    Discrete,
    Exponential,
    Histogram,
    Laplace,
    Normal,
    Triangular,
    TruncatedNormal,
    Uniform,
)
from reachavoid.problems.values import exact, infinite_sign, listed, vector
from reachavoid.proofs.model.noise import Law
from reachavoid.support import limits
from reachavoid.support.errors import InputError
from reachavoid.support.exact_text import number_text


def from_scipy(frozen: Any) -> Law | MultivariateNormal | Derived:
    """Read the parameters as they were given: SciPy's own moments are rounded."""
    if type(frozen).__name__ == "multivariate_normal_frozen":
        return MultivariateNormal(frozen.cov, frozen.mean)
    if type(frozen).__name__ in ("Normal", "StandardNormal"):
        return Normal(std=frozen.sigma, mean=frozen.mu)
    if type(frozen).__name__ == "Uniform":
        return Uniform(frozen.a, frozen.b)
    family = getattr(frozen, "dist", frozen)
    if family is frozen and not hasattr(family, "xk") and not hasattr(family, "_hbins"):
        raise InputError("give a frozen SciPy distribution, such as scipy.stats.norm(0, 0.1)")
    shapes = (family.shapes or "").replace(",", " ").split()
    given = dict(zip([*shapes, "loc", "scale"], getattr(frozen, "args", ())))
    given |= getattr(frozen, "kwds", {})
    free = [end for end in "ab" if family.name == "truncnorm" and infinite_sign(given.get(end))]
    given = {key: exact(value) for key, value in given.items() if key not in free}
    if given.get("scale", 1) < 0:
        raise InputError("scale must not be negative")
    loc, scale = given.get("loc", Fraction(0)), given.get("scale", Fraction(1))
    if hasattr(family, "xk"):
        return Discrete([loc + exact(value) for value in listed(family.xk)], family.pk)
    if hasattr(family, "_hbins"):  # rv_histogram has no public way to its bins
        edges, levels = family._hbins, family._hpdf[1:-1]
        masses = [level * (b - a) for level, (a, b) in zip(levels, pairwise(edges))]
        return Histogram([loc + scale * edge for edge in vector(edges)], masses)
    match family.name:
        case "laplace":
            return Laplace(scale, mean=loc)
        case "truncnorm":
            low, high = (None if end in free else loc + given[end] * scale for end in "ab")
            return TruncatedNormal(std=scale, mean=loc, low=low, high=high)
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
        case "t":
            return StudentT(given["df"], scale, loc)
        case "weibull_min" if loc == 0:
            return Weibull(given["c"], scale)
        case "lognorm" if loc == 0:
            return LogNormal(std=given["s"], mu=f"log({number_text(scale)})")
        case "weibull_min" | "lognorm":
            raise InputError(f"{family.name} needs loc = 0; add the shift in the dynamics")
        case "bernoulli":
            return Discrete([loc, loc + 1], [1 - given["p"], given["p"]])
        case "randint":
            first, end = int(given["low"]), int(given["high"])
            limits.require_at_most(end - first, limits.MAX_OUTCOMES, "values")
            values = range(first, end)
            return Discrete([loc + v for v in values], [Fraction(1, end - first) for _ in values])
    raise InputError(
        f"scipy.stats.{family.name} is not supported; use norm, multivariate_normal, uniform, "
        "expon, triang, laplace, truncnorm, lognorm, weibull_min, t, bernoulli, randint, "
        "rv_histogram or rv_discrete(values=...)"
    )
