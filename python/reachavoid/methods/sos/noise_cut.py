"""The box to which the noise is cut. Dropping the rest of the noise only lowers a probability."""

from collections.abc import Sequence

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.model.noise import Law


def cut_noise(laws: Sequence[Law], dropped: float) -> Box:
    """A box that leaves out about this much probability, shared among the unbounded laws."""
    share = dropped / max(1, sum(None in law.support for law in laws))
    return Box.of(law.cut(share) for law in laws)
