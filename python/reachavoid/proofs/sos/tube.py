"""Where runs start, and where one step can take them with the noise inside its cut."""

from collections.abc import Sequence

from reachavoid.proofs.arithmetic.box import Box, lower_bound
from reachavoid.proofs.geometry.cells import Cell, intersection
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.sos.patches import Patch, cover

SPLITS = 16


def initial_patches(model: Model, cells: Sequence[Cell]) -> tuple[Patch, ...]:
    """Cover the part of the initial set that lies in the cells."""
    covers = (cover(cell) for cell in intersection(model.initial, cells))
    return tuple(patch for patch in covers if patch is not None)


def image(model: Model, step: int, sources: Sequence[Patch], cut: Box) -> Box | None:
    """A box that holds f(x, w) for x in the patches and w in the cut. None with no patches."""
    if not sources:
        return None
    domains = [patch.box.times(cut) for patch in sources]
    return Box.hull(
        Box.of(
            (lower_bound(f, domain, SPLITS), -lower_bound(-f, domain, SPLITS))
            for f in model.closed_loop(step)
        )
        for domain in domains
    )


def initial_box(model: Model) -> Box:
    return Box.hull(box for cell in model.initial if (box := cell.box) is not None)
