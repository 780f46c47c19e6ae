"""The usable pixels, order by order, and the short cells that statistics are taken in."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from jlsd.records.units import LIGHT_SPEED, Floats

Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]

# Shorter runs of wavelength, on average, are not orders: the pixels are in no order.
_SHORTEST_RUN = 16
# A gap starts a new order if it exceeds both of these, in km/s and in pixels.
_GAP_VELOCITY = 300.0
_GAP_PIXELS = 20


@dataclass(frozen=True)
class Orders:
    """Pixels arranged so that each order is one run of rising wavelength.

    Attributes:
        index: (used,), where each pixel is in the spectrum.
        position: (used,), km/s along the orders laid end to end; never falls.
        edges: (orders + 1,), where each order starts, then the number of pixels.
        step: The median pixel size, km/s.
    """

    index: Indices
    position: Floats
    edges: Indices
    step: float


@dataclass(frozen=True)
class Cells:
    """Runs of equally many pixels that cover the orders. Neighbours may share a few.

    Attributes:
        pixels: (cells, size), indices into the arranged pixels.
        order: (cells,), the order that each lies in.
        position: (cells,), of each centre.
    """

    pixels: Indices
    order: Indices
    position: Floats

    def neighbours(self, reach: int) -> Indices:
        """(cells, 2·reach + 1): the cells around each, mirrored at the ends of its order."""
        first = np.searchsorted(self.order, self.order, "left")[:, None]
        count = np.searchsorted(self.order, self.order, "right")[:, None] - first
        near = np.arange(self.order.size)[:, None] + np.arange(-reach, reach + 1) - first
        near %= 2 * count
        return first + np.minimum(near, 2 * count - 1 - near)


def find_orders(wavelength: Floats, usable: Flags) -> Orders:
    """Split the usable pixels wherever the wavelength steps back or jumps."""
    index = np.flatnonzero(usable)
    velocity = LIGHT_SPEED * np.log(wavelength[index])
    steps = np.diff(velocity)
    if 2 * np.count_nonzero(steps < 0) > np.count_nonzero(steps):
        index, velocity, steps = index[::-1], velocity[::-1], -steps[::-1]
    if np.count_nonzero(steps < 0) * _SHORTEST_RUN > index.size:
        rising = np.argsort(velocity)
        index, steps = index[rising], np.diff(velocity[rising])
    sample = steps[:: 1 + steps.size // 2000]
    step = float(np.median(sample[sample > 0])) if (sample > 0).any() else 1.0
    breaks = np.flatnonzero((steps < 0) | (steps > max(_GAP_VELOCITY, _GAP_PIXELS * step)))
    steps[breaks] = step
    position = np.concatenate([[0.0], np.cumsum(np.maximum(steps, 1e-3 * step))])
    return Orders(index, position, np.concatenate([[0], breaks + 1, [index.size]]), step)


def cut_cells(orders: Orders, size: int) -> Cells:
    """Cover each order with cells of ``size`` pixels; a shorter order repeats its pixels."""
    lengths = np.diff(orders.edges)
    counts = -(-lengths // size)
    order = np.repeat(np.arange(lengths.size), counts)
    rank = np.arange(order.size) - (np.cumsum(counts) - counts)[order]
    span = np.minimum(lengths, size)[order]
    start = orders.edges[order] + rank * (lengths[order] - span) // np.maximum(counts[order] - 1, 1)
    pixels = start[:, None] + np.arange(size)
    short = span < size
    pixels[short] = start[short, None] + np.arange(size) * span[short, None] // size
    middle = orders.position[pixels[:, [(size - 1) // 2, size // 2]]].mean(axis=1)
    return Cells(pixels, order, middle)


def spread(orders: Orders, cells: Cells, values: Floats) -> Floats:
    """Interpolate one value per cell to every pixel, never across two orders."""
    result = np.empty(orders.position.size)
    bounds = np.searchsorted(cells.order, np.arange(orders.edges.size))
    for (a, b), (i, j) in zip(pairwise(orders.edges), pairwise(bounds), strict=True):
        result[a:b] = np.interp(orders.position[a:b], cells.position[i:j], values[i:j])
    return result


def row_median(rows: Floats) -> Floats:
    """The median of each row. Sorting short rows is several times faster than np.median."""
    return np.sort(rows, axis=1)[:, rows.shape[1] // 2]
