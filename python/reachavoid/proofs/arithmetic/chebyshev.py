"""The basis of products of Chebyshev polynomials of bounded total degree: its size and order."""

from functools import cache
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from numpy.typing import NDArray


def basis_size(variables: int, degree: int) -> int:
    return comb(variables + degree, degree)


@cache
def exponents(variables: int, degree: int) -> NDArray[np.int64]:
    """The basis, a row per element: by total degree, then in descending lexicographic order.

    A lower degree's basis is a prefix of a higher one's. Stored certificates rely on this order.
    """
    rows = [
        [choice.count(axis) for axis in range(variables)]
        for total in range(degree + 1)
        for choice in combinations_with_replacement(range(variables), total)
    ]
    return np.array(rows, dtype=np.int64).reshape(len(rows), variables)
