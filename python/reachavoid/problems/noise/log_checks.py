"""Signs that logged samples are not independent draws of the noise. None of this is a proof."""

import re

import numpy as np
from numpy.typing import NDArray

from reachavoid.proofs.arithmetic.polynomial import Array

_LAGS = 10
_EVIDENT = 1e-5  # for each of 2 * _LAGS tests, so 1 independent column in 2,500 is doubted
_CODE = re.compile(r"-?(99+(\.9+)?|9\.99+|999+0|3276[78]|65535|2147483647|1e\+[23]\d)")


def serial_dependence(samples: Array) -> str | None:
    """How samples of shape (rows,) or (rows, columns) depend on earlier rows, if that is evident.

    Each value is marked as above the median or not, and so is its distance from the median, which
    shows gusty spells. Fisher's exact test compares the marks of rows up to 10 apart, and so needs
    no assumption about the law. A sorted column has lost its order, and is passed over.
    """
    for column in samples.reshape(len(samples), -1).T:
        if (np.diff(column) >= 0).all() or (np.diff(column) <= 0).all():
            continue
        for what, values in (("", column), ("the sizes of ", np.abs(column - np.median(column)))):
            middle = np.median(values)
            marks = values > middle if (values > middle).any() else values == middle
            for lag in range(1, min(_LAGS, len(values) // 4) + 1):
                if _fisher(marks[:-lag], marks[lag:]) < _EVIDENT:
                    correlation = np.corrcoef(values[:-lag], values[lag:])[0, 1]
                    which = "successive samples" if lag == 1 else f"samples {lag} rows apart"
                    return f"{what}{which} have correlation {correlation:.3g}"
    return None


def _fisher(first: NDArray[np.bool_], second: NDArray[np.bool_]) -> float:
    """The smaller tail of the hypergeometric law, at the number of rows that are marked in both."""
    from scipy.special import gammaln  # scipy.stats takes half a second to load

    rows, a, b, both = len(first), first.sum(), second.sum(), np.sum(first * second)
    k = np.arange(max(0, a + b - rows), min(a, b) + 1)
    logs = -gammaln(np.array([k, a - k, b - k, rows - a - b + k]) + 1).sum(axis=0)
    weights = np.exp(logs - logs.max())
    return float(min(weights[k <= both].sum(), weights[k >= both].sum()) / weights.sum())


def missing_codes(column: Array) -> list[float]:
    """Values that a logger may have written for "no sample": far from all others, and either a
    usual code such as -999, or repeated among samples that vary."""
    values, counts = np.unique(column, return_counts=True)
    ends = sorted({*range(len(values))[:3], *range(len(values))[-3:]})
    usual = [i for i in ends if _CODE.fullmatch(f"{values[i]:.10g}")]
    repeated = [i for i in {0, len(values) - 1} if counts[i] > 1 and len(values) > 10]
    found = set()
    for suspects, widths in ((usual, 1), *(([i, *usual], 10) for i in repeated)):
        if len(rest := np.delete(values, suspects)) > 1:
            reach = widths * (rest[-1] - rest[0])
            found |= {x for x in values[suspects] if not rest[0] - reach <= x <= rest[-1] + reach}
    return sorted(map(float, found))
