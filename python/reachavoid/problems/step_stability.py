"""Whether the integration step makes a motion grow that decays in continuous time. No proof."""

import numpy as np

from reachavoid.problems.problem import Problem
from reachavoid.problems.sampling import initial_candidates
from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.graph import differentiate
from reachavoid.proofs.model.constants import at_step
from reachavoid.support.errors import InputError
from reachavoid.support.limits import MAX_SUBSTEPS

# One substep of length h multiplies the mode x' = a x by this polynomial in z = a h.
_GAIN = {"euler": (1, 1), "rk4": (1 / 24, 1 / 6, 1 / 2, 1, 1)}
_STARTS = 16


def unstable_step(problem: Problem) -> str | None:
    """A warning, if over the horizon such a mode ends up over twice as large as it should."""
    if not problem.system.has_derivatives or (sampling := problem.system.sampling) is None:
        return None
    modes = float(sampling.dt) * _modes(problem)
    modes = modes[modes.real <= 1e-9 * np.abs(modes)]

    def growth(substeps: int) -> float:
        with np.errstate(all="ignore"):
            logs = substeps * np.log(np.abs(np.polyval(_GAIN[sampling.method], modes / substeps)))
            wrong = (logs > 1e-9) & ((logs - modes.real) * problem.horizon > np.log(2))
            return float(np.exp(logs[wrong]).max(initial=0))

    if not (factor := growth(sampling.substeps)):
        return None
    accurate = range(max(sampling.substeps, int(np.ceil(np.abs(modes).max()))), MAX_SUBSTEPS + 1)
    enough = next((substeps for substeps in accurate if not growth(substeps)), None)
    other = ', or method = "rk4"' if sampling.method == "euler" else ""
    cure = f"substeps = {enough}" if enough else f"a shorter dt{other}"
    return (
        f"warning: the integration step is unstable. Each step multiplies by {factor:.4g} a motion "
        "that does not grow in continuous time, so the bounds say little about the real system. "
        f"In [sampling], give {cure}"
    )


def _modes(problem: Problem) -> np.ndarray:
    """The eigenvalues of df/dx at some initial states, with the inputs and the noise held at 0."""
    system, loop = problem.system, problem.lowered.loop
    constants, size = system.constants, len(system.states)
    try:
        starts = initial_candidates(problem.model, np.random.default_rng(0))[:_STARTS]
    except InputError:
        return np.empty(0)
    points = np.zeros((len(starts), len(loop.names)))
    points[:, :size] = starts[:, :size]
    for name in constants.random:
        points[:, loop.names.index(name)] = float(constants.typical(name))
    for name, (low, high) in {**system.disturbances, **constants.ranges}.items():
        points[:, loop.names.index(name)] = float(low + high) / 2
    derivatives = at_step(loop.dynamics, 0)
    columns = [evaluate(differentiate(derivatives, axis), points) for axis in range(size)]
    slopes = np.stack(columns, axis=-1)
    return np.linalg.eigvals(slopes[np.isfinite(slopes).all(axis=(1, 2))]).ravel()
