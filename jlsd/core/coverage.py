"""Which lines reach which pixels, worked out on the host in float64.

The edges of the line windows cut the spectrum into stretches of pixels that see the same lines.
There are far fewer stretches than pixels, so searching and sorting is done on them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from jlsd.native.stretches import Form, find_stretches, gather, transform
from jlsd.records import LIGHT_SPEED, Floats, Indices

# With more ascending runs (echelle orders) than this, sorting the pixels is quicker.
_MAX_RUNS = 400


@dataclass(frozen=True, eq=False)
class Coverage:
    """The pixels inside a line window, in stretches, those with the most lines first."""

    start: Indices  # (stretches,) its first pixel
    length: Indices  # (stretches,) pixels in each
    first: Indices  # (stretches,) its bluest line
    count: Indices  # (stretches,) its number of lines
    order: Indices | None = None  # of the spectrum's pixels, if ``start`` counts them in another

    @cached_property
    def size(self) -> int:
        """The number of pixels. They are the rows of the system, stretch after stretch."""
        return int(self.length.sum())

    @cached_property
    def pixels(self) -> Indices:
        """(size,) indices into the spectrum."""
        places = np.repeat(self.start - (self.length.cumsum() - self.length), self.length)
        places += np.arange(self.size)
        return places if self.order is None else self.order[places]

    def pixels_at(self, rows: Indices) -> Indices:
        """``pixels[rows]``, without finding the others."""
        stops = self.length.cumsum()
        stretch = stops.searchsorted(rows, "right")
        places = self.start[stretch] + self.length[stretch] - stops[stretch] + rows
        return places if self.order is None else self.order[places]

    def gather(
        self, values: Floats, out: Floats, form: Form = Form.PLAIN, scale: Floats | None = None
    ) -> Indices:
        """``out[:] = values[pixels]``, in some form. Returns the rows that may be unusable."""
        scale = out if scale is None else scale
        if self.order is None:
            suspects = gather(values, self.start, self.length, out, form, scale)
            if suspects is not None:
                return suspects
        # One sweep brings the array into the cache, twice as fast as the jumps would.
        values[::8].max(initial=0)
        return transform(values.take(self.pixels, out=out, mode="clip"), form, scale)


def cover(wavelength: Floats, sorted_lines: Floats, velocity: Floats) -> Coverage:
    """Match pixels (any order, NaN allowed) with ascending lines. Windows include their ends."""
    opens = sorted_lines * (1 + velocity[0] / LIGHT_SPEED)
    closes = np.nextafter(sorted_lines * (1 + velocity[-1] / LIGHT_SPEED), np.inf)
    order, stretches = None, find_stretches(wavelength, opens, closes)
    if stretches is None:
        order, stretches = _search(wavelength, opens, closes)
    # The narrowest type is sorted by counting.
    fewer = stretches[3].max(initial=0) - stretches[3]
    rank = np.argsort(fewer.astype(np.min_scalar_type(fewer.max(initial=0))), kind="stable")
    start, length, first, count = stretches.take(rank, axis=1)
    return Coverage(start, length, first, count, order)


def _search(wavelength: Floats, opens: Floats, closes: Floats) -> tuple[Indices | None, Indices]:
    """What ``find_stretches`` gives, after the order that the pixels had to be put in, if any."""
    edges = np.concatenate([opens, closes])
    rank = np.argsort(edges, kind="stable")
    closed = np.concatenate([[0], np.cumsum(rank >= opens.size)])
    is_open = np.arange(edges.size + 1) - 2 * closed

    order = None
    breaks = np.flatnonzero(~(wavelength[1:] >= wavelength[:-1])) + 1
    if breaks.size >= _MAX_RUNS:
        order = np.argsort(wavelength, kind="stable")
        wavelength, breaks = wavelength[order], breaks[:0]
    start, gap = _cut(wavelength, breaks, edges[rank])
    length = np.diff(start, append=wavelength.size)
    kept = np.flatnonzero((length > 0) & (is_open[gap] > 0))
    return order, np.array([start[kept], length[kept], closed[gap[kept]], is_open[gap[kept]]])


def _cut(wavelength: Floats, breaks: Indices, edges: Floats) -> tuple[Indices, Indices]:
    """Each stretch's first pixel, and the number of edges to its blue."""
    begins, ends = np.append(0, breaks), np.append(breaks, wavelength.size)
    lows = np.searchsorted(edges, wavelength[begins], "right")
    highs = np.searchsorted(edges, wavelength[ends - 1], "right")
    starts, gaps = [], []
    for begin, end, low, high in zip(begins, ends, lows, highs, strict=True):
        starts += [[begin], begin + wavelength[begin:end].searchsorted(edges[low:high])]
        gaps.append(np.arange(low, high + 1))
    return np.concatenate(starts), np.concatenate(gaps)


def window_sums(coverage: Coverage, totals: NDArray, lines: int) -> Floats:
    """Sum values, one for each stretch, over each line's window."""
    steps = np.bincount(coverage.first, totals, lines + 1)
    steps -= np.bincount(coverage.first + coverage.count, totals, lines + 1)
    return np.cumsum(steps[:-1], dtype=float)
