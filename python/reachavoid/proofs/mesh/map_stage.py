"""The stage of a map: enclose it on each cell and bin, and pull a bound back through it."""

from collections.abc import Callable, Sequence

import numpy as np

from reachavoid.proofs.arithmetic.graph import Node, substitute, variable
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.arithmetic.tape import Tape
from reachavoid.proofs.geometry.cells import Interval
from reachavoid.proofs.mesh.bins import NO_NOISE, Bins
from reachavoid.proofs.mesh.grid import Grid
from reachavoid.proofs.mesh.pieces import LEAST, MOST, SLACK, SLOPES, VALUE, Field, pull_back
from reachavoid.support.threads import in_parallel

_BATCH = 8_000  # images that are enclosed at once
_GRAIN = 2_000  # and that one thread takes at once


class MapStage:
    """x -> E[g(outputs(x, w))] on the chosen cells of a grid. The other cells get the bound 1.

    The outputs depend on the grid's coordinates and on the variables that have `bins`. With `keep`,
    the enclosures are stored for the next use. If there are `choices` too, only `images` serves.
    """

    def __init__(
        self,
        outputs: Sequence[Node],
        grid: Grid,
        chosen: np.ndarray,
        bins: dict[int, Bins],
        keep: bool,
        choices: Sequence[int] = (),
    ) -> None:
        n, others = len(grid.axes), [*choices, *bins]
        renamed = {variable(index): variable(place) for place, index in enumerate(others, n)}
        self._tape = Tape(substitute(outputs, renamed), n + len(others))
        self._grid, self.noise = grid, NO_NOISE
        for own in bins.values():
            self.noise *= own
        cells = np.flatnonzero(chosen & grid.bounded)
        count = min(len(cells), -(-len(cells) * max(1, len(self.noise.weights)) // _BATCH))
        self._batches = (
            np.array_split(cells, count + count % 2 * (1 < count < len(cells))) if count else []
        )
        self._kept: dict[int, tuple[Array, Array]] | None = {} if keep else None

    def __call__(self, g: Field, limits: Sequence[Interval], poll: Callable[[], None]) -> Field:
        """The outputs are known to lie within `limits`."""
        field = Field.unknown(self._grid)

        def work(start: int, stop: int) -> None:
            for number, cells in enumerate(self._batches[start:stop], start):
                poll()
                found = self._kept.get(number) if self._kept else None
                images, radii = found or self.images(cells)
                if self._kept is not None:
                    self._kept[number] = images, radii
                field.pieces[cells] = expected(g, limits, images, radii, self.noise)

        in_parallel(work, len(self._batches), 1)
        return field

    def images(self, cells: np.ndarray, choices: Sequence[Array] = ()) -> tuple[Array, Array]:
        """The affine term in the noise is averaged over its bin, and joins the value. `choices` has
        the low and the high corners of a box of those variables for each cell."""
        n, (low, high) = len(self._grid.axes), self._grid.boxes(cells)
        if choices:
            low, high = np.hstack([low, choices[0]]), np.hstack([high, choices[1]])
        m = low.shape[1]
        bottom, top, mean, error = self.noise.columns
        shape = len(cells), len(bottom)
        corners = np.empty((2, *shape, m + bottom.shape[1]))
        corners[:, :, :, :m] = np.stack([low, high])[:, :, None]
        corners[:, :, :, m:] = np.stack([bottom, top])[:, None]
        forms = self._tape.enclose(*corners.reshape(2, -1, corners.shape[-1]))
        images = np.empty((*shape, n, SLOPES + m))
        columns = {VALUE: forms.centre, SLACK: forms.remainder, LEAST: forms.low, MOST: forms.high}
        for column, values in columns.items():
            images[..., column] = values.reshape(*shape, n)
        slopes = forms.slopes.reshape(*shape, n, corners.shape[-1])
        images[..., SLOPES:] = slopes[..., :m]
        offsets = mean - (bottom / 2 + top / 2)
        for k in range(bottom.shape[1]):
            slope, offset = slopes[..., m + k], offsets[:, k, None]
            images[..., VALUE] += slope * offset
            slack = np.abs(slope) * (error[:, k, None] + 2.0**-50 * np.abs(offset))
            slack += images[..., SLACK] + 2.0**-50 * np.abs(images[..., VALUE])
            images[..., SLACK] = slack * (1 + 2.0**-50)
        centre = low / 2 + high / 2
        return images, np.maximum(high - centre, centre - low)


def expected(
    g: Field, limits: Sequence[Interval], images: Array, radii: Array, noise: Bins = NO_NOISE
) -> Array:
    """`pull_back`, on all cores."""
    grid, out = g.grid, np.empty((len(images), 2, 1 + radii.shape[1]))
    spans = [axis.meeting(limit) for axis, limit in zip(grid.axes, limits)]
    allowed, tables = np.array([(span.start, span.stop - 1) for span in spans]), grid.tables

    def work(start: int, stop: int) -> int:
        own = slice(start, stop)
        known = g.pieces, tables, grid.shape, allowed
        return pull_back(*known, images[own], noise.weights, noise.rest, radii[own], out[own])

    grain = max(1, _GRAIN // max(1, len(noise.weights)))
    g.reads.append(sum(in_parallel(work, len(images), grain)))
    return out


def highest(g: Field, low: Array, high: Array) -> Array:
    """The bounds of both sides that hold throughout each box, of shape (boxes, 2)."""
    count, n = low.shape
    images = np.zeros((count, 1, n, SLOPES + n))
    images[:, 0, :, SLACK], images[:, 0, :, LEAST], images[:, 0, :, MOST] = np.inf, low, high
    return expected(g, [Interval()] * n, images, np.zeros((count, n)))[:, :, 0]
