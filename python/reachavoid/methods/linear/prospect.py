"""Whether the linear methods apply, and what they would cost."""

from reachavoid.methods.linear.windows import splits
from reachavoid.methods.protocol import Prospect
from reachavoid.proofs.linear.remainders import Split
from reachavoid.proofs.linear.system import (
    MAX_REMAINDERS,
    System,
    outlines,
    require_gaussian,
    require_undisturbed,
)
from reachavoid.proofs.linear.tails import is_gaussian, variance_proxy
from reachavoid.proofs.linear.terms import Clip, Jump
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.errors import InputError
from reachavoid.support.limits import require_at_most


def prospect(model: Model, smooth: bool) -> Prospect:
    """Raises InputError with the obstacle. Terms other than switches are taken only if `smooth`."""
    outlines(model)
    if not smooth:
        require_undisturbed(model)
        require_gaussian(model)
    for law in model.laws:
        variance_proxy(law)
    steps = splits(model)
    terms = [term for split in steps for term in split.terms]
    if not (smooth or terms):
        return Prospect(seconds=min(5.0, 0.5 + int(System(model).first[-1]) / 50))
    if not (smooth or all(isinstance(term, Clip | Jump) for term in terms)):
        raise InputError("the dynamics under the controller are not affine")
    require_at_most(len(terms), MAX_REMAINDERS, "nonlinear terms over all steps")
    seconds = (3.0 if smooth else 1.0) + len(terms) / 200
    return Prospect(seconds=seconds, last_choice=not _noise_is_added(model, set(steps)))


def _noise_is_added(model: Model, steps: set[Split]) -> bool:
    """And Gaussian. Where it is not, bounds are tight only if the risk or the noise is small."""
    noise = set(model.variables.noise)
    arguments = (
        split.arguments[i] for split in steps for term in split.terms for i in term.arguments
    )
    return all(map(is_gaussian, model.laws)) and all(map(noise.isdisjoint, arguments))
