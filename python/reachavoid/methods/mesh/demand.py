"""How many cuts an axis needs, and where.

A cell's loss falls with the cube of its width: the square per visit, times the visits. So the least
loss for a number of cells comes from equal shares of the loss's cube root.
"""

from dataclasses import dataclass

import numpy as np

from reachavoid.methods.mesh.trial_runs import Cloud
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.mesh.file import Cuts
from reachavoid.proofs.mesh.grid import LOW, Axis

_BINS = 24


@dataclass(frozen=True)
class Demand:
    """With N cells placed evenly along `total`, the loss is about total[-1]^3 / N^2."""

    edges: Array
    total: Array  # rises from 0

    @classmethod
    def of_losses(cls, axis: Axis, losses: Array) -> "Demand":
        return cls(axis.table[1:, LOW], np.append(0.0, np.cumsum(np.cbrt(losses[1:-1]))))

    @classmethod
    def of_visits(cls, cloud: Cloud, j: int, window: tuple[float, float]) -> "Demand":
        """For a probability that bends alike wherever runs go. It adds up to 1."""
        x = np.clip(cloud.points[:, j], *window)
        inner = np.quantile(x, np.linspace(0, 1, _BINS // 2)) if len(x) else x
        edges = np.unique(np.concatenate([np.linspace(*window, _BINS), inner]))
        visits = np.histogram(x, edges, weights=cloud.weights)[0]
        widths = np.diff(edges) / (window[1] - window[0])
        roots = np.cbrt((visits / (visits.sum() or 1.0) + 1e-3 * widths) * widths**2)
        return cls(edges, np.append(0.0, np.cumsum(roots)) / roots.sum())

    @property
    def size(self) -> float:
        return float(self.total[-1])

    def plus(self, other: "Demand", factor: float) -> "Demand":
        """Within the other's window."""
        inside = self.edges[(self.edges > other.edges[0]) & (self.edges < other.edges[-1])]
        edges = np.union1d(inside, other.edges)
        total = np.interp(edges, self.edges, self.total)
        total += factor * np.interp(edges, other.edges, other.total)
        return Demand(edges, total - total[0])

    def cuts(self, cells: int) -> Cuts:
        places = np.interp(np.linspace(0, self.size, cells + 1), self.total, self.edges)
        return tuple(np.unique(_shortened(places)).tolist())


def _shortened(places: Array) -> Array:
    """Few digits keep certificates small. The ends move outwards."""
    gaps = np.diff(places)
    room = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    scale = 10.0 ** np.clip(np.ceil(-np.log10(room / 30 + 1e-300)), 0, 300)
    units = np.round(places * scale)
    units[0], units[-1] = units[0] - 1, units[-1] + 1
    return np.where(np.isfinite(units) & (room < 30), units / scale, places)
