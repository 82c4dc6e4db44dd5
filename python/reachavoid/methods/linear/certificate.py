"""The linear certificate, and proving a saved one again."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from reachavoid.methods.certificate import Certificate
from reachavoid.problems.problem import Problem
from reachavoid.problems.state_arrays import as_states
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.linear.checker import check
from reachavoid.proofs.linear.file import Proof, pop_windows, windows_to_dict
from reachavoid.proofs.linear.groups import Group, Plan, Trajectory
from reachavoid.proofs.linear.moments import SIGNS
from reachavoid.proofs.linear.remainders import Windows
from reachavoid.proofs.linear.system import System
from reachavoid.proofs.linear.tails import tail
from reachavoid.proofs.linear.tube import Tube
from reachavoid.support.errors import InputError, LimitError
from reachavoid.support.validation import whole

MAX_WORK = 3e10  # for checking a file: a few minutes, and more than any search spends


@dataclass(frozen=True, eq=False, repr=False)
class LinearCertificate(Certificate):
    """Certified bounds for the worst initial state of a linear Gaussian system."""

    proof: Proof
    windows: Windows
    name: str

    @property
    def method(self) -> str:
        return self.name

    @property
    def degree(self) -> int:
        """Its events are half-spaces."""
        return 1

    def _proof(self) -> dict[str, Any]:
        return self.proof.to_dict() | windows_to_dict(self.windows)

    def __call__(self, states: ArrayLike, steps: int | None = None) -> Array:
        """A lower bound at states of shape (..., n), with `steps` steps left, in plain floats.

        It is 1 less the sum of the risks of all faces along the route, which is quick for many
        states and weaker than the claim.
        """
        model, route = self.problem.model, self.proof.route
        assert model.horizon is not None
        start = 0 if steps is None else model.horizon - whole("steps", steps, least=0)
        if start < 0:
            raise InputError(f"steps must be at most {model.horizon:,}")
        system = System(model, self.windows, start)
        marginals = Trajectory(system, ()).marginals
        bounds = Tube(system, replace(route, choices=route.choices[start:])).table
        x = as_states(states, model.dimension)
        risk, deviations = np.zeros(x.shape[:-1]), np.sqrt(np.maximum(marginals.variance, 0))
        crossing = ndtr if system.gaussian else lambda z: tail(-z, np.zeros(()), 0.0)
        for variable, side in np.argwhere(np.isfinite(bounds)):
            slopes, deviation = marginals.slopes[variable], deviations[variable]
            excess = SIGNS[side] * (x @ slopes[:-1] + slopes[-1]) - bounds[variable, side]
            excess += marginals.drift[variable]
            risk += crossing(excess / deviation) if deviation else excess > 0
            risk += np.isnan(marginals.error[variable])
        return np.maximum(1 - risk, 0.0)


def work_of(group: Group, plan: Plan | None, thresholds: Array) -> float:
    """What `group.bounds` costs, in evaluations of a density. About 1e8 take a second."""
    work = (
        3e4 + min(2e4 * len(thresholds), 1e6 + 300 * len(thresholds)) + group.marginals.slopes.size
    )
    if plan is None or not len(plan.chain) or len(plan.order) != len(thresholds):
        return work
    size = len(plan.chain)
    return work + 1e4 * size + 30 * size**2 + plan.chain.work(thresholds[list(plan.order[:size])])


def reprove(problem: Problem, proof: dict[str, Any], method: str) -> LinearCertificate:
    """Run the checker on an untrusted proof. The result claims what was proved just now."""
    proof = dict(proof)
    windows = pop_windows(proof)
    recipe, spent = Proof.from_dict(proof), 0.0

    def meter(group: Group, plan: Plan | None, thresholds: Array) -> None:
        nonlocal spent
        if (spent := spent + work_of(group, plan, thresholds)) > MAX_WORK:
            raise LimitError("the proof is too large to check")

    kept = [variable for group in recipe.groups for variable in group]
    trajectory = Trajectory(System(problem.model, windows), kept)
    checked = next(check(problem.model, recipe, trajectory, meter))
    return LinearCertificate.of(problem, checked, recipe, windows, method)
