"""The usable pixels, order by order, and the short cells that statistics are taken in."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from jlsd.native.arrays import interpolate, logarithm, outside, search
from jlsd.native.samples import Samples, even_picks
from jlsd.records import LIGHT_SPEED, Flags, Floats, Indices, median

# Runs of wavelength shorter than this, on average, are not orders: the pixels are unsorted.
_SHORTEST_RUN = 16
_JUMP_PIXELS = 10
# In km/s: a gap that no continuum bridges, and the least that an echelle order spans.
_WIDE_GAP = 600.0
SHORTEST_ORDER = 1500.0
_ROUNDING = 1e-8  # km/s; equal wavelengths may differ in the last digit of their logarithms
_MOST_SLICES = 200
_ALL = slice(None)


@dataclass(frozen=True)
class Orders:
    """Pixels arranged so that each order is one run of rising wavelength."""

    # Where they are in the spectrum: as a few slices, which are copied far faster, or (used,).
    pixels: tuple[slice, ...] | Indices
    position: Floats  # (used,), km/s along the orders laid end to end; it always rises
    edges: Indices  # (orders + 1,), where each order starts, then the number of pixels
    step: float  # the median pixel size, km/s

    def take(self, values: Floats) -> Floats:
        """A new array of the arranged pixels, from one of all the spectrum's."""
        if isinstance(self.pixels, tuple):
            return np.concatenate([values[part] for part in self.pixels])
        return values[self.pixels]

    def place(self, values: Floats, size: int) -> Floats:
        """The inverse, with NaN for the other pixels."""
        if not isinstance(self.pixels, tuple):
            result = np.full(size, np.nan)
            result[self.pixels] = values
            return result
        result, done, filled = np.empty(size), 0, 0
        for part in self.pixels:
            result[filled : part.start] = np.nan
            result[part] = values[done : (done := done + part.stop - part.start)]
            filled = part.stop
        result[filled:] = np.nan
        return result

    def index(self, arranged: Indices) -> Indices:
        """Where some of the arranged pixels are in the spectrum."""
        return _index(self.pixels, arranged)

    def __len__(self) -> int:
        return self.edges.size - 1

    @cached_property
    def spans(self) -> Floats:
        """(orders,), km/s."""
        return self.position[self.edges[1:] - 1] - self.position[self.edges[:-1]]


@dataclass(frozen=True)
class Cells:
    """Stretches of equal width in velocity that cover the orders."""

    start: Indices  # (cells,), the first arranged pixel of each
    size: Indices  # (cells,), and their number
    samples: int  # of those, how many stand for it, evenly picked
    order: Indices  # (cells,), the order that each lies in
    position: Floats  # (cells,), of each centre
    width: float  # km/s
    counts: Indices  # (orders,), the cells of each
    _windows: dict[int, tuple[Indices, Samples]] = field(
        default_factory=dict, init=False, repr=False
    )

    def sample(self, values: Floats, which: slice = _ALL) -> Samples:
        """The arranged pixels' values that stand for each cell, or some of them."""
        return Samples(values, self.start, self.size, even_picks(self.samples)[which])

    def around(self, values: Floats, reach: int) -> Samples:
        """The 2·reach + 1 values near each cell, mirrored at the ends of its order."""
        if reach not in self._windows:
            self._windows[reach] = self._neighbours(reach)
        mirrored, windows = self._windows[reach]
        return windows._replace(values=values[mirrored])

    def _neighbours(self, reach: int) -> tuple[Indices, Samples]:
        """The cells in a line, with each order mirrored at both ends, and the windows on it."""
        lengths = self.counts + 2 * reach
        counts, stops = np.array([self.counts, self.counts.cumsum()]).repeat(lengths, axis=1)
        rank = (_ranks(lengths) - reach) % (2 * counts)
        line = stops - counts + np.minimum(rank, 2 * counts - 1 - rank)
        start = np.arange(self.order.size) + 2 * reach * self.order
        return line, Samples.windows(np.empty(0), start, 2 * reach + 1)


def find_orders(wavelength: Floats, usable: Flags) -> Orders:
    """Split the usable pixels wherever the wavelength steps back or jumps."""
    pixels, velocity = _velocities(wavelength, usable)
    back = outside(velocity, _ROUNDING, steps=True)
    falls = int(np.count_nonzero(velocity[back + 1] < velocity[back] - _ROUNDING))
    rises = velocity.size - 1 - back.size
    if min(falls, rises) * _SHORTEST_RUN > velocity.size:
        rising = np.argsort(velocity)
        pixels, velocity = np.flatnonzero(usable)[rising], velocity[rising]
    elif falls > rises:
        pixels, velocity = np.flatnonzero(usable)[::-1], velocity[::-1].copy()
    stride = 1 + 2 * ((velocity.size - 1) // 4000)
    sample = velocity[1::stride] - velocity[:-1:stride]
    sample = sample[sample > _ROUNDING]
    step = median(sample) if sample.size else 1.0

    odd = outside(velocity, 1e-3 * step, _JUMP_PIXELS * step, steps=True)
    sizes = velocity[odd + 1] - velocity[odd]
    is_back = sizes < -_ROUNDING
    certain = is_back | (sizes > _WIDE_GAP)
    shifts = np.where(certain, step, np.maximum(sizes, 1e-3 * step)) - sizes
    position = _shifted(velocity, odd + 1, np.cumsum(np.append(-velocity[0], shifts)))
    is_gap = is_back | (sizes > _JUMP_PIXELS * step)
    gaps, certain = odd[is_gap], certain[is_gap]
    # A small jump parts two orders only if both sides are long; else pixels were just left out.
    jumps = certain | (np.abs(_index(pixels, gaps + 1) - _index(pixels, gaps)) == 1)
    gaps, certain = gaps[jumps], certain[jumps]
    long = np.diff(position[gaps], prepend=0.0, append=position[-1]) > SHORTEST_ORDER
    breaks = gaps[certain | (long[:-1] & long[1:])]
    return Orders(pixels, position, np.concatenate([[0], breaks + 1, [position.size]]), step)


def _velocities(wavelength: Floats, usable: Flags) -> tuple[tuple[slice, ...] | Indices, Floats]:
    """The usable pixels, and c·ln λ of each."""
    ends = np.flatnonzero(usable[1:] != usable[:-1]) + 1
    ends = np.concatenate([[0], ends, [usable.size]])[0 if usable[0] else 1 :]
    velocity, done = np.empty(np.count_nonzero(usable)), 0
    if ends.size > 2 * _MOST_SLICES:
        index = np.flatnonzero(usable)
        return index, logarithm(wavelength[index], LIGHT_SPEED, velocity)
    slices = tuple(map(slice, ends[::2].tolist(), ends[1::2].tolist()))
    for part in slices:
        logarithm(wavelength[part], LIGHT_SPEED, velocity[done : done + part.stop - part.start])
        done += part.stop - part.start
    return slices, velocity


def _index(pixels: tuple[slice, ...] | Indices, arranged: Indices) -> Indices:
    if not isinstance(pixels, tuple):
        return pixels[arranged]
    starts, stops = np.array([(part.start, part.stop) for part in pixels]).T
    ends = np.cumsum(stops - starts)
    return arranged + (stops - ends)[ends.searchsorted(arranged, "right")]


def _shifted(values: Floats, cuts: Indices, shifts: Floats) -> Floats:
    """Add a shift to each of the parts between the cuts, in place."""
    if cuts.size > _MOST_SLICES:
        values += np.repeat(shifts, np.diff(cuts, prepend=0, append=values.size))
    else:
        for part, shift in zip(np.split(values, cuts), shifts, strict=True):
            part += shift
    return values


def cut_cells(orders: Orders, width: float, samples: int) -> Cells:
    """Cover each order with cells about ``width`` km/s wide.

    A cell that holds few pixels, as in a gap, borrows the nearest ones of its order.
    """
    spans = orders.spans
    counts = np.maximum(np.rint(spans / width), 1).astype(np.intp)
    order = np.repeat(np.arange(counts.size), counts)
    first, last = orders.edges[order], orders.edges[order + 1]
    half = (spans / counts / 2)[order]
    position = orders.position[first] + (2 * _ranks(counts) + 1) * half
    # On a logarithmic grid some cells begin right on a pixel, and rounding must not decide that.
    start = search(orders.position, position - half - 1e-5 * orders.step)
    stop = np.minimum(np.append(start[1:], last[-1]), last)
    size = np.minimum(np.maximum(stop - start, samples // 3), last - first)
    start = np.clip((start + stop - size) // 2, first, last - size)
    return Cells(start, size, samples, order, position, width, counts)


def to_pixels(
    orders: Orders,
    cells: Cells,
    values: Floats,
    *,
    extend: bool = False,
    exponentiate: bool = False,
) -> Floats:
    """Interpolate one value per cell to every pixel, never across two orders.

    Beyond an order's outer cells the value is held, or with ``extend`` keeps its slope.
    """
    # Each order gets two more knots, on its first and last pixels.
    stops = np.cumsum(cells.counts)
    outer = np.array([stops - cells.counts, stops - 1])
    ends = orders.position[np.array([orders.edges[:-1], orders.edges[1:] - 1])]
    levels = values[outer]
    if extend:
        inner = outer + np.array([[1], [-1]]) * (cells.counts > 1)
        run = np.where(inner == outer, 1, cells.position[inner] - cells.position[outer])
        levels += (values[inner] - levels) / run * (ends - cells.position[outer])
    x, y = np.empty((2, values.size + outer.size))
    own = np.arange(1, values.size + 1) + 2 * cells.order
    added = own[outer] + np.array([[-1], [1]])
    x[own], y[own], x[added], y[added] = cells.position, values, ends, levels
    return interpolate(orders.position, x, y, exponentiate=exponentiate)


def pixel_size(wavelength: Floats) -> float:
    """The median step between pixels, km/s, from an even sample of them; NaN if there is none."""
    stride = max(1, wavelength.size // 2000) | 1
    here, following = wavelength[:-1:stride], wavelength[1::stride]
    if min(np.sum(following > here), np.sum(following < here)) > 0.2 * here.size:
        return pixel_size(np.unique(wavelength))
    real = (here > 0) & np.isfinite(here) & np.isfinite(following) & (here != following)
    steps = np.abs(following[real] / here[real] - 1)
    return median(steps) * LIGHT_SPEED if steps.size else np.nan


def _ranks(counts: Indices) -> Indices:
    """0, 1, ... up to each count in turn."""
    return np.arange((stops := counts.cumsum())[-1]) - (stops - counts).repeat(counts)
