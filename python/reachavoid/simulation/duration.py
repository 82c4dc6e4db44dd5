"""How long runs take, which an infinite horizon leaves open."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from reachavoid.proofs.model.lowered import Model

# Runs wait if they take this many steps on average, and this many times those of the fastest.
_LONG, _SLOWER = 40, 4


@dataclass(frozen=True)
class Duration:
    """The steps of the runs that "succeed", or for a safety problem of those that "fail".

    `waits` says that a controller's runs take far longer than the fastest of them show is needed.
    """

    outcome: str
    mean: float
    percentile_1: int
    median: int
    percentile_95: int
    waits: bool

    @classmethod
    def of(cls, counts: Mapping[int, int], model: Model) -> "Duration":
        """From the number of runs of each length."""
        lengths, runs = np.array(sorted(counts.items())).T
        ranks = np.searchsorted(np.cumsum(runs), np.array([0.01, 0.5, 0.95]) * runs.sum())
        fast, median, slow = lengths[ranks].tolist()
        mean = float(np.average(lengths, weights=runs))
        arriving = model.spec.has_target
        waits = bool(model.inputs) and arriving and mean > max(_LONG, _SLOWER * fast)
        return cls("succeed" if arriving else "fail", mean, fast, median, slow, waits)

    def remarks(self) -> list[str]:
        lines = [
            f"simulated runs that {self.outcome} take {self.mean:,.1f} steps on average; half take "
            f"at most {self.median:,}, and 95% at most {self.percentile_95:,}"
        ]
        if self.waits:
            lines.append(
                f"warning: the controller wins by waiting for lucky noise, as the fastest runs "
                f"take {self.percentile_1:,} steps; if time matters, give a finite --horizon"
            )
        return lines
