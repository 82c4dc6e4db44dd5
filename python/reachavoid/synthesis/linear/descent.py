"""Lower the risk within the input constraint: an augmented Lagrangian around L-BFGS-B.

A gain is the difference of two parts that are not negative, which makes the constraint linear.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import Bounds, minimize

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.support.clock import Run
from reachavoid.synthesis.linear.inputs import Inputs
from reachavoid.synthesis.linear.plant import Plant

PENALTIES = (3e1, 1e2, 3e2, 1e3, 1e4, 1e5)
NEGLIGIBLE = 1e-9  # a risk that is not worth lowering


@dataclass(frozen=True)
class Law:
    """A controller in the units of `Inputs`, with one step or all, and the step at which it is to
    have arrived."""

    gains: Array
    offsets: Array
    end: int
    risk: float = math.inf

    def varying(self, steps: int) -> "Law":
        gains, offsets = (np.resize(a, (steps, *a.shape[1:])) for a in (self.gains, self.offsets))
        return replace(self, gains=gains, offsets=offsets)


class Descent:
    """`feedback` and `offset` say which terms may change."""

    def __init__(self, plant: Plant, inputs: Inputs, feedback: bool, offset: bool) -> None:
        self._plant, self._inputs, self._offset = plant, inputs, offset
        self._used = inputs.used & feedback

    def __call__(self, law: Law, evaluations: int, run: Run) -> Law:
        inputs, free = self._inputs, law.gains[:, self._used].ravel()
        point = np.concatenate([np.maximum(free, 0), np.maximum(-free, 0), law.offsets.ravel()])
        low, high = np.zeros(len(point)), np.full(len(point), np.inf)
        reach = np.inf if self._offset else 0.0
        low[2 * len(free) :], high[2 * len(free) :] = -reach, reach
        prices = np.zeros((self._plant.horizon, len(inputs.room)))

        def stop(_: Array) -> None:
            if run.expired:
                raise StopIteration

        for penalty in PENALTIES if prices.size else PENALTIES[:1]:
            if run.expired or evaluations <= 0:
                break
            most = max(10, evaluations // 3 if prices.size else evaluations)
            found = minimize(
                self._merit,
                point,
                (law, prices, penalty),
                "L-BFGS-B",
                jac=True,
                bounds=Bounds(low, high),
                callback=stop,
                options={"maxfun": most, "maxcor": 20, "ftol": 1e-7, "maxls": 40},
            )
            point, evaluations = found.x, max(1, evaluations - found.nfev)
            excess = inputs.excess(*self._parts(point, law))
            prices = np.maximum(prices + penalty * excess, 0)
            if found.success and np.abs(excess[prices > 0]).max(initial=0.0) < 1e-5:
                break
        gains, _, offsets = self._parts(point, law)
        return self.admissible(replace(law, gains=gains, offsets=offsets))

    def admissible(self, law: Law) -> Law:
        """The law moved towards the centre of the inputs as far as needed, with its risk."""
        inputs = self._inputs
        excess = np.maximum(inputs.excess(law.gains, np.abs(law.gains), law.offsets), 0)
        shares = excess / np.where(inputs.room > 0, excess + inputs.room, np.inf)
        kept = 1 - shares.reshape(len(law.gains), -1).max(axis=1, initial=0.0)
        gains, offsets = law.gains * kept[:, None, None], law.offsets * kept[:, None]
        return Law(gains, offsets, law.end, self._risk(gains, offsets, law.end)[0])

    def _parts(self, point: Array, law: Law) -> tuple[Array, Array, Array]:
        count = len(law.gains) * int(self._used.sum())
        plus, minus = np.zeros((2, *law.gains.shape))
        plus[:, self._used], minus[:, self._used] = point[: 2 * count].reshape(2, len(plus), -1)
        return plus - minus, plus + minus, point[2 * count :].reshape(law.offsets.shape)

    def _risk(self, gains: Array, offsets: Array, end: int) -> tuple[float, Array, Array]:
        whole = Law(*self._inputs.unscaled(gains, offsets), end).varying(self._plant.horizon)
        with np.errstate(all="ignore"):
            risk, by_gains, by_offsets = self._plant.risk(whole.gains, whole.offsets, end)
        if not (risk < 1e200 and np.isfinite(by_gains).all()):  # a closed loop that blows up
            return 1e200, np.zeros_like(whole.gains), np.zeros_like(whole.offsets)
        return risk, *self._inputs.pulled_back(by_gains, by_offsets)

    def _merit(self, point: Array, law: Law, prices: Array, penalty: float) -> tuple[float, Array]:
        gains, sizes, offsets = self._parts(point, law)
        risk, by_gains, by_offsets = self._risk(gains, offsets, law.end)
        risk += NEGLIGIBLE
        weights = np.maximum(prices + penalty * self._inputs.excess(gains, sizes, offsets), 0)
        signed, plain, shift = self._inputs.excess_slopes(weights)
        signed += by_gains / risk
        slopes = (plain + signed)[:, self._used], (plain - signed)[:, self._used]
        parts = (*slopes, shift + by_offsets / risk)
        gradient = [part.sum(axis=0) if len(gains) == 1 else part.ravel() for part in parts]
        value = math.log(risk) + float((weights**2 - prices**2).sum()) / (2 * penalty)
        return value, np.concatenate(gradient)
