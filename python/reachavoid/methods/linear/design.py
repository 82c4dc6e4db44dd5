"""Plans for one group: which variables go into the chain, and what the chain remembers."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy.special import ndtr, owens_t

from reachavoid.methods.linear.estimates import hazard_slope
from reachavoid.methods.linear.leaning import leaning_chain
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.linear.chain import MAX_PARENTS, Chain
from reachavoid.proofs.linear.groups import Group, Plan
from reachavoid.proofs.linear.moments import Indices
from reachavoid.proofs.linear.pairs import fall
from reachavoid.support.errors import CertificateError

Parents = tuple[tuple[int, ...], ...]

# Shares of independent noise that are mixed into each variable. More needs fewer nodes.
BLURS = (0.0, 1e-4, 1e-3, 0.003, 0.01, 0.02, 0.04, 0.08, 0.16)
SHRINK = 0.72  # from one size of chain to the next
UPPER_SIZES = (6, 9, 13, 19, 28, 42)
NO_CHAIN = Chain((), (), (), 0.1)


class Designer:
    """Plans for thresholds like these. `rows` tells which variables watch the same face."""

    def __init__(
        self, group: Group, rows: Indices, thresholds: Array, spend: Callable[[float], None]
    ) -> None:
        self.thresholds, self._rows, self._spend = thresholds, rows, spend
        low, high = group.correlation
        known = low.diagonal() > 0.999  # the others have next to no variance
        self._correlation = np.where(np.outer(known, known), (low + high) / 2, 0.0)
        np.fill_diagonal(self._correlation, 1.0)
        self._risk = np.minimum(ndtr(-thresholds).sum(axis=1), 1.0)
        self._shared = self._shared_risk()
        self._ranking = self._ranked()
        self._covers, self._parents = cache(self._find_covers), cache(self._find_parents)
        self._chain, self._mismatch = cache(self._fit), cache(self._compare)
        spend(30 * len(rows) ** 2 + 3e3 * len(rows))

    def plan(self, budget: float, accuracy: float) -> tuple[float, Plan]:
        """About the narrowest plan whose integral costs at most `budget`, with its width."""
        outside, covers, width = self._covers(0)
        best = Plan(tuple(outside), NO_CHAIN, tuple(covers))
        for size in self._sizes(min(len(self._rows), int(math.sqrt(budget) / 4)), accuracy):
            outside, covers, escape = self._covers(size)
            if escape >= width:
                break
            for mismatch, inside, chain in self._chains(size, budget, accuracy):
                if mismatch + escape < width:
                    width = mismatch + escape
                    place = {v: i for i, v in enumerate(inside)}
                    moved = [place[self._ranking[c]] if 0 <= c < size else c for c in covers]
                    best = Plan((*inside, *outside), chain, tuple(moved))
        return width, best

    def upper_plans(self, budget: float, accuracy: float) -> Iterator[Plan]:
        """Candidates for the upper bound alone, which ignores the variables outside the chain.
        They take ever more variables, from the whole group or from its riskiest face."""
        riskiest = self._rows[self._ranking[0]]
        on_face = [v for v in self._ranking if self._rows[v] == riskiest]
        choices = (own[:size] for own in (on_face, self._ranking) for size in UPPER_SIZES)
        orders = (tuple(sorted(own, key=lambda v: (self._rows[v], v))) for own in choices)
        for inside in dict.fromkeys(orders):
            outside = sorted(set(self._ranking) - set(inside))
            true, thresholds = self._blurred(inside, 1e-5), self.thresholds[list(inside)]
            for memory in (3, 2):
                with suppress(CertificateError, np.linalg.LinAlgError), np.errstate(all="ignore"):
                    plain = replace(self._chain(inside, memory, 1e-5), accuracy=accuracy)
                    if plain.work(thresholds) > 2 * budget:
                        continue
                    self._spend(1e5 * len(inside))
                    chain = leaning_chain(true, thresholds, plain.parents, accuracy)
                    chain.correlation()  # fails if it is nearly singular
                    if chain.work(thresholds) <= budget:
                        yield Plan((*inside, *outside), chain, (-1,) * len(outside))
                        break

    def _sizes(self, most: int, accuracy: float) -> list[int]:
        """Descending, from the first that leaves out next to nothing."""
        sizes, size = [], len(self._rows)
        while size:
            if size <= most:
                sizes.append(size)
            size = min(size - 1, math.ceil(size * SHRINK))
        while len(sizes) > 1 and self._covers(sizes[1])[2] < 2 * accuracy:
            del sizes[0]
        return sizes

    def _chains(
        self, size: int, budget: float, accuracy: float
    ) -> Iterator[tuple[float, tuple[int, ...], Chain]]:
        """For each order and memory, the least blurred chain within the budget."""
        by_time = sorted(self._ranking[:size])
        by_face = sorted(by_time, key=self._rows.__getitem__)
        for inside in dict.fromkeys([tuple(by_time), tuple(by_face)]):
            blurs, before = list(BLURS), math.inf
            for memory in range(min(size, 2) - 1, min(size, MAX_PARENTS + 1)):
                while blurs and not (
                    chain := self._within(budget, accuracy, inside, memory, blurs[0])
                ):
                    del blurs[0]
                if not (blurs and chain):
                    break
                mismatch = self._mismatch(inside, memory, blurs[0])
                yield mismatch + 3 * accuracy, inside, chain
                if mismatch < accuracy or mismatch > 1.5 * before:
                    break
                before = mismatch

    def _within(self, budget: float, accuracy: float, *shape: Any) -> Chain | None:
        with suppress(CertificateError, np.linalg.LinAlgError), np.errstate(invalid="ignore"):
            chain = replace(self._chain(*shape), accuracy=accuracy)  # fails if nearly singular
            self._spend(2e4 + 1e3 * len(chain))
            if chain.work(self.thresholds[list(shape[0])]) <= budget:
                self._mismatch(*shape)
                return chain
        return None

    def _shared_risk(self) -> Array:
        """Roughly the probability that both of two variables cross a face. Given that the rarer
        one does, the other is taken as normal. Strongly correlated pairs get the exact value."""
        total, r = np.zeros_like(self._correlation), self._correlation
        for side in (0, 1):
            a = self.thresholds[:, side, None]
            mean = hazard_slope(-a)
            lost = np.clip(mean * (mean - a), 0, 1)
            b = np.where(r > 0, self.thresholds[:, side], self.thresholds[:, 1 - side])
            both = ndtr(-a) * ndtr((np.abs(r) * mean - b) / np.sqrt(1.0001 - r * r * lost))
            i, j = np.nonzero((np.abs(r) > 0.8) & (a < 5) & (b < 5))
            if len(i) <= 200_000:
                both[i, j] = _both_beyond(a[i, 0], b[i, j], np.abs(r[i, j]))
                self._spend(50 * len(i))
            total += both
        shared = np.where(self._risk[:, None] < self._risk, total, total.T)
        return np.minimum(shared, np.minimum.outer(self._risk, self._risk))

    def _ranked(self) -> list[int]:
        """Each variable adds the most risk to what one of those before it covers."""
        novelty, ranking = self._risk.copy(), []
        for _ in self._risk:
            ranking.append(best := int(novelty.argmax()))
            novelty = np.minimum(novelty, self._risk - self._shared[best])
            novelty[best] = -np.inf
        return ranking

    def _find_covers(self, size: int) -> tuple[list[int], list[int], float]:
        """Hunter's tree on the variables outside the chain, by Prim's algorithm: their order, the
        places of their covers, and about the risk that remains."""
        order, count = self._ranking[:size], len(self._risk)
        shared = np.vstack([np.zeros(count), self._shared[order]])
        gain, cover = shared.max(axis=0), shared.argmax(axis=0) - 1
        gain[order] = -1
        covers, escape = [], 0.0
        for place in range(size, count):
            order.append(new := int(gain.argmax()))
            covers.append(int(cover[new]))
            escape += self._risk[new] - gain[new]
            gain[new] = -1
            better = (self._shared[new] > gain) & (gain >= 0)
            gain[better], cover[better] = self._shared[new, better], place
        self._spend((count - size) * (1500 + count))
        return order[size:], covers, escape

    def _find_parents(self, inside: tuple[int, ...], memory: int) -> Parents:
        """At each variable, forget those that tell least about the risky ones to come."""
        correlation = self._blurred(inside, 1e-3)
        weight, live = np.sqrt(self._risk[list(inside)]), [0]
        parents: list[tuple[int, ...]] = [()]
        for i in range(1, len(inside)):
            while live:
                inverse = np.linalg.inv(correlation[np.ix_(live, live)])
                worth = (inverse @ correlation[live, i:]) ** 2 @ weight[i:] / inverse.diagonal()
                if len(live) <= memory and worth.min() > 1e-8 * weight[i]:
                    break
                del live[int(worth.argmin())]
            parents.append(tuple(live))
            live.append(i)
        self._spend(7e3 * len(inside))
        return tuple(parents)

    def _fit(self, inside: tuple[int, ...], memory: int, blur: float) -> Chain:
        """The regression of each variable on its parents. They were regressed on each other, so
        the chain has the blurred correlations among them, and variances of 1."""
        parents, size = self._parents(inside, memory), len(inside)
        padded = np.eye(size + memory)
        padded[:size, :size] = self._blurred(inside, blur)
        rows = [[*own, *range(size + len(own), size + memory)] for own in parents]
        index = np.array(rows, np.intp).reshape(size, memory)
        links = padded[np.arange(size)[:, None], index]
        weights = np.linalg.solve(padded[index[:, :, None], index[:, None]], links[..., None])[
            ..., 0
        ]
        spreads = np.sqrt(1 - (weights * links).sum(axis=1))
        self._spend(1e4 + 500 * size + size**2)
        own = tuple(tuple(row[: len(js)]) for row, js in zip(weights.tolist(), parents))
        return Chain(parents, own, tuple(spreads.tolist()), 0.1)

    def _compare(self, inside: tuple[int, ...], memory: int, blur: float) -> float:
        simple, true = self._chain(inside, memory, blur).correlation()[0], self._blurred(inside, 0)
        thresholds = self.thresholds[list(inside)]
        self._spend(4e4 + 1e3 * len(inside) + 25 * len(inside) ** 2)
        return fall(thresholds, simple, (true, true)) + fall(thresholds, (true, true), simple)

    def _blurred(self, inside: tuple[int, ...], blur: float) -> Array:
        return (1 - blur) * self._correlation[np.ix_(inside, inside)] + blur * np.eye(len(inside))


def _both_beyond(a: Array, b: Array, r: Array) -> Array:
    """P(X > a, Y > b) for standard normals with the correlation r, by Owen's formula."""
    r, (a, b) = np.minimum(r, 1 - 1e-12), (np.where(np.abs(z) < 1e-9, 1e-9, z) for z in (a, b))
    halves = (
        ndtr(-h) / 2 - owens_t(h, (k / h - r) / np.sqrt(1 - r * r)) for h, k in ((a, b), (b, a))
    )
    return np.maximum(sum(halves) - (a * b < 0) / 2, 0.0)
