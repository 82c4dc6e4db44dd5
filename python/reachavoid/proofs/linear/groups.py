"""The probability that the variables of a group stay within their thresholds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.linear.chain import Chain
from reachavoid.proofs.linear.moments import Indices, Marginals, Span, least_ratio, moments
from reachavoid.proofs.linear.pairs import RAISE, coupling, fall, uncovered
from reachavoid.proofs.linear.system import System
from reachavoid.proofs.linear.tails import is_gaussian, tail
from reachavoid.support.errors import CertificateError
from reachavoid.support.limits import require_at_most

MAX_KEPT = 2000
ROUNDING = 1e-14  # of the few sums and products that put probabilities together


@dataclass(frozen=True, eq=False)
class Plan:
    """`order` lists a group's members. The first ones are compared with the chain. Each of the
    others has a cover, which is an earlier place in the order, or -1."""

    order: tuple[int, ...]
    chain: Chain
    covers: tuple[int, ...]

    def __post_init__(self) -> None:
        places = range(len(self.chain), len(self.order))
        sound = sorted(self.order) == list(range(len(self.chain) + len(self.covers)))
        if not (sound and all(-1 <= cover < place for place, cover in zip(places, self.covers))):
            raise CertificateError("a plan is not well formed")


class Group:
    """Variables whose correlations are all known."""

    def __init__(self, variables: Indices, marginals: Marginals, correlation: Span) -> None:
        self.variables, self.marginals, self.correlation = variables, marginals, correlation
        self._known: dict[tuple[Plan | None, bytes], tuple[float, float]] = {}

    def bounds(self, plan: Plan | None, thresholds: Array) -> tuple[float, float]:
        """Bounds on the probability that no face is crossed. They are remembered."""
        key = plan, thresholds.tobytes()
        if key not in self._known:
            low, high = self._bounds(plan, thresholds)
            self._known[key] = max(0.0, low - ROUNDING), min(1.0, high + ROUNDING)
        return self._known[key]

    def _bounds(self, plan: Plan | None, thresholds: Array) -> tuple[float, float]:
        """A run that crosses a face does so in the chain's part, or has a first variable in the
        order that crosses one, and then its cover does not."""
        if plan is None or len(plan.order) != len(self.variables):
            raise CertificateError("a plan does not fit its group")
        order, covers = np.array(plan.order, np.intp), np.array(plan.covers, np.intp)
        inside, outside = np.split(order, [len(plan.chain)])
        covers = np.where(covers < 0, -1, order[covers])
        low, high = self.correlation
        links = low[outside, covers], high[outside, covers]
        escape = uncovered(thresholds, outside, covers, links)
        if not len(inside):
            return 1 - escape, 1.0
        own, true = thresholds[inside], (low[np.ix_(inside, inside)], high[np.ix_(inside, inside)])
        simple, error = plan.chain.correlation()
        least, most = plan.chain.probability(own)
        rescaling = error * len(inside)  # dividing Z_i by its deviation moves P by less than error
        least -= rescaling + fall(own, simple, true) + escape
        return least, most + rescaling + fall(own, true, simple)


class Rest(Group):
    """The variables of no group. Each is covered by its row at the step before, if that is here."""

    def __init__(
        self, variables: Indices, marginals: Marginals, previous: Indices, lagged: Array
    ) -> None:
        own = np.arange(len(variables))
        self._covers = np.where(
            np.isin(previous, variables), np.searchsorted(variables, previous), -1
        )
        super().__init__(variables, marginals, marginals.correlation(lagged, own, self._covers))

    def _bounds(self, plan: Plan | None, thresholds: Array) -> tuple[float, float]:
        own = np.arange(len(self.variables))
        return 1 - uncovered(thresholds, own, self._covers, self.correlation), 1.0


class Tails(Rest):
    """All variables of a system whose noise is not all Gaussian, or has a gain that varies."""

    def __init__(self, system: System, marginals: Marginals) -> None:
        variables = np.arange(system.first[-1])
        super().__init__(variables, marginals, np.full(len(variables), -1), 0.0 * variables)
        bounded = [i for i, law in enumerate(system.model.laws) if not is_gaussian(law)]
        gaussian = moments(system, variables[:0], bounded).marginals
        self._share = least_ratio(gaussian.deviation[0], marginals.deviation, 1.0)
        self._least_gain = float(system.least_gain)

    def _bounds(self, plan: Plan | None, thresholds: Array) -> tuple[float, float]:
        risks = tail(thresholds, self._share[:, None], self._least_gain)
        return 1 - RAISE * float(risks.sum()), 1.0


class Trajectory:
    """The law of all variables, with the correlations of the `kept` ones."""

    def __init__(self, system: System, kept: Sequence[int]) -> None:
        require_at_most(len(kept), MAX_KEPT, "variables in groups")
        if len(set(kept)) < len(kept) or not all(0 <= v < system.first[-1] for v in kept):
            raise CertificateError("its groups do not fit the problem")
        self.system, self.kept = system, np.array(sorted(kept), np.intp)
        found = moments(system, self.kept)
        self.marginals = found.marginals
        self.correlation = self.marginals.correlation(
            found.covariance, self.kept[:, None], self.kept
        )
        others = np.setdiff1d(np.arange(system.first[-1]), self.kept)
        previous, lagged = found.previous[others], found.lagged[others]
        self.rest = Rest(others, self.marginals.take(others), previous, lagged)
        if not system.gaussian:
            self.rest = Tails(system, self.marginals)
        self._groups: dict[tuple[int, ...], Group] = {}

    def split(self, groups: Sequence[tuple[int, ...]]) -> list[Group]:
        if sorted(v for group in groups for v in group) != self.kept.tolist():
            raise CertificateError("its groups do not fit the problem")
        for group in set(groups) - set(self._groups):
            variables = np.array(group, np.intp)
            block = np.ix_(*[np.searchsorted(self.kept, variables)] * 2)
            correlation = self.correlation[0][block], self.correlation[1][block]
            self._groups[group] = Group(variables, self.marginals.take(variables), correlation)
        return [self._groups[group] for group in groups]

    def dependence(self, groups: Sequence[Group], thresholds: Array) -> float:
        """The most by which the kept variables' probability differs from the groups' product, at
        these thresholds of all variables and at any greater ones."""
        if len(groups) < 2:
            return 0.0
        labels = np.zeros(len(self.kept))
        for label, group in enumerate(groups):
            labels[np.searchsorted(self.kept, group.variables)] = label
        changes = coupling(thresholds[self.kept], self.correlation)
        return float(changes[labels[:, None] < labels].sum()) + ROUNDING * len(groups)
