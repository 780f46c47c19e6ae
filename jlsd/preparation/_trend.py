"""The broad shape of each order, and the broad lines that stand out from it."""

import numpy as np

from jlsd.preparation._orders import SHORTEST_ORDER, Cells, Flags, Orders, row_median
from jlsd.records.units import Floats

# The trend bends over an eighth of an order, but over at most this many km/s.
_STIFFEST = 2000.0
# km/s either side within which a line must stand out.
_SURROUNDINGS = 8000.0


def fit_trend(orders: Orders, cells: Cells, level: Floats) -> tuple[Floats, Flags]:
    """A stiff, robust curve through the cells' log levels, and the cells in broad lines."""
    spans = orders.spans[cells.order]
    bend = np.clip(spans / 8, 2 * cells.width, max(_STIFFEST, 2 * cells.width)) / cells.width
    # A blaze is near a parabola in the logarithm, which third differences leave free.
    # A stretch too short to be an order gets a straight line.
    penalty = _penalty(cells, 3, bend**6)
    straight = _penalty(cells, 2, np.where(spans < SHORTEST_ORDER, 1e5, 0.0))
    lines = np.zeros(level.size, dtype=bool)
    weight = np.ones(level.size)
    for stiffness in (30, 30, 30, 30, 5, 1, 1, 1):
        trend = _smooth(level, weight, stiffness * penalty + straight)
        residual = level - trend
        scatter = _local_scatter(cells, residual)
        lines = _broad_lines(cells, residual, scatter)
        # Lines lie below the continuum far more often than above it.
        tolerance = (scatter + 0.003) * np.where(residual > 0, 4.0, 1.5)
        weight = np.where(lines, 0.0, 1 / (1 + (residual / tolerance) ** 2)) + 1e-4
    return trend, lines


def _penalty(cells: Cells, degree: int, strength: Floats) -> Floats:
    """DᵀSD in lower banded form, for differences D that stay within one order."""
    bands = np.zeros((4, strength.size))
    count = strength.size - degree
    if count > 0:
        inside = strength[:count] * (cells.order[:count] == cells.order[degree:])
        stencil = np.diff(np.eye(degree + 1), degree)[:, 0]
        for i in range(degree + 1):
            for j in range(i, degree + 1):
                bands[j - i, i : i + count] += stencil[i] * stencil[j] * inside
    return bands


def _smooth(values: Floats, weight: Floats, penalty: Floats) -> Floats:
    """Whittaker's smoother."""
    from scipy.linalg import solve_banded

    # LU rather than Cholesky, which rounding can defeat where a long stretch has no weight.
    size = values.size
    bands = np.zeros((7, size))
    bands[3:] = penalty
    bands[3] += weight
    for offset in range(1, min(4, size)):
        bands[3 - offset, offset:] = penalty[offset, : size - offset]
    middle = values.mean()
    return middle + solve_banded((3, 3), bands, weight * (values - middle), check_finite=False)


def _local_scatter(cells: Cells, residual: Floats) -> Floats:
    """The typical size of the residuals around each cell, in its own order and the next ones."""
    reach = max(8, round(_SURROUNDINGS / cells.width))
    if residual.size <= 2 * reach:
        return np.full(residual.size, np.median(np.abs(residual)))
    windows = np.lib.stride_tricks.sliding_window_view(np.abs(residual), 2 * reach)[:: reach // 2]
    centres = reach + np.arange(len(windows)) * (reach // 2)
    return np.interp(np.arange(residual.size), centres, row_median(windows))


def _broad_lines(cells: Cells, residual: Floats, scatter: Floats) -> Flags:
    """Runs of cells on one side of the trend that stray much farther than others nearby.

    Ripples and saw-tooth joins repeat, so they never stand out from their surroundings.
    """
    side = np.sign(residual) * (np.abs(residual) > scatter)
    starts = np.flatnonzero(np.diff(side, prepend=2) + 4 * np.diff(cells.order, prepend=0))
    lengths = np.diff(starts, append=side.size)
    excess = np.abs(residual) / np.maximum(6 * scatter, 0.03)
    peak = np.maximum.reduceat(excess, starts)
    # A long run that is at its farthest right at one end is a step or an order's falling edge.
    ends = np.maximum(excess[starts], excess[starts + lengths - 1])
    step = (lengths >= 6) & (ends > 0.8 * peak)
    return np.repeat((peak > 1) & ~step, lengths)
