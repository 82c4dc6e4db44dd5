"""The search for an affine, time-varying or open-loop controller of a linear Gaussian system."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from reachavoid.problems.admissibility import prove_inputs
from reachavoid.problems.problem import Problem
from reachavoid.proofs.linear.forms import affine_forms, dense
from reachavoid.support.errors import InputError
from reachavoid.synthesis.best_so_far import BestSoFar
from reachavoid.synthesis.linear.descent import Descent, Law
from reachavoid.synthesis.linear.inputs import Inputs
from reachavoid.synthesis.linear.plant import Plant
from reachavoid.synthesis.options import Request

SECONDS = 8.0  # of estimated work for each stage: fixed gains, then varying ones
MOST_EVALUATIONS = 1500  # for one descent
RETREATS = (0.0, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0)  # towards the centre, until the proof succeeds


class LinearSearch:
    """Raises InputError unless the system is linear with Gaussian noise, and the sets polytopes."""

    def __init__(self, so_far: BestSoFar, request: Request) -> None:
        self._so_far, self._request = so_far, request
        self._plant = plant = Plant(so_far.problem.model)
        self._offset, self._feedback = request.name != "linear", request.degree > 0
        self._inputs = Inputs(plant, linear=not self._offset)
        n, faces = plant.model.dimension, 2 * len(plant.outlines[-1].forms)
        self._seconds = plant.horizon * (1.5e-4 + 8e-10 * n * n * (n + faces))  # for one gradient
        self._still = Law(np.zeros((1, *self._inputs.used.shape)), 0 * self._inputs.units[None], 0)

    def run(self) -> None:
        """Record the best fixed controller, and then the best time-varying one if that is asked."""
        horizon, request = self._plant.horizon, self._request
        ends = sorted({-(-horizon * share // 12) for share in (12, 9, 6, 4, 2)}, reverse=True)
        ends = [end for end in ends if end >= self._plant.model.spec.first_success]
        given = [replace(law, end=end) for law in self._given() for end in ends]
        starts = [replace(self._still, end=end) for end in ends]
        if self._feedback:
            guesses = [replace(law, end=end) for law in self._regulators() for end in ends]
            fixed = [law for law in given if len(law.gains) == 1]
            best = self._best([*fixed, *guesses, *starts], True, "fixed gains")
            self._record(best)
        if request.time_varying and not self._so_far.over:
            starts = [law.varying(horizon) for law in starts]
            if self._offset:
                starts = [self._best(starts, False, "open-loop inputs")]
            if self._feedback:
                starts += [best.varying(horizon), *(law for law in given if len(law.gains) > 1)]
                starts = [self._best(starts, True, "time-varying gains")]
            self._record(starts[0])

    def _best(self, starts: list[Law], feedback: bool, what: str) -> Law:
        """A short descent from each start, and a long one from the best."""
        descend = Descent(self._plant, self._inputs, feedback, self._offset)
        evaluations = SECONDS / self._seconds / 2
        with self._so_far.part(0.4) as run, run.timing("solve"):
            run.report(f"searching for {what}")
            brief = int(min(evaluations / len(starts), MOST_EVALUATIONS / 6))
            laws = [descend.admissible(law) for law in starts]
            laws = sorted(laws, key=lambda law: law.risk)[: max(2, int(evaluations / 40))]
            laws += [descend(law, max(brief, 40), run) for law in laws]
            best = min(laws, key=lambda law: law.risk)
            last = descend(best, int(np.clip(evaluations, 60, MOST_EVALUATIONS)), run)
        return min(best, last, key=lambda law: law.risk)

    def _record(self, law: Law) -> None:
        if not self._so_far.over and (problem := self._realised(law)) is not None:
            with self._so_far.tolerating():
                self._so_far.verify(problem)

    def _realised(self, law: Law) -> Problem | None:
        inputs = self._inputs
        for share in RETREATS:
            policies = inputs.policies(law.gains * (1 - share), law.offsets * (1 - share))
            with suppress(InputError):
                if prove_inputs((problem := self._so_far.controlled(policies)).model):
                    return problem
        return None

    def _given(self) -> Iterator[Law]:
        """The problem's own controller, if it is affine. It need not be admissible."""
        model = self._plant.model
        steps = range(1 if model.policy_index(1) == 0 else self._plant.horizon)
        with suppress(InputError):
            if model.controlled:
                forms = [
                    affine_forms(model.policy.formulas(step), "the controller is") for step in steps
                ]
                table = np.array([dense(own, model.dimension) for own in forms])
                gains, offsets = self._inputs.scaled(table[..., :-1], table[..., -1])
                yield Law(gains, offsets * self._offset, 0)

    def _regulators(self) -> Iterator[Law]:
        """Firm and gentle LQR gains, since an unstable system leaves no gradient to follow."""
        plant, inputs = self._plant, self._inputs
        drift = plant.drifts[0] * inputs.lengths / inputs.lengths[:, None]
        control = plant.controls[0] * inputs.units / inputs.lengths[:, None]
        for price in (1.0, 100.0):
            cost = np.eye(len(drift))
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                for _ in range(min(plant.horizon, 100)):
                    curvature = price * np.eye(len(inputs.units)) + control.T @ cost @ control
                    gain = -np.linalg.solve(curvature, control.T @ cost @ drift)
                    closed = drift + control @ gain
                    cost = np.eye(len(drift)) + price * gain.T @ gain + closed.T @ cost @ closed
                if np.isfinite(gain).all():
                    yield replace(self._still, gains=(gain * inputs.used)[None])
