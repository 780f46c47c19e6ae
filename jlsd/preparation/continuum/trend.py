"""The blaze-like trend of each order, by robust Whittaker smoothing, and its broad lines."""

from collections.abc import Callable

import numpy as np

from jlsd.native.arrays import logarithm
from jlsd.native.samples import Samples
from jlsd.native.stray_runs import stray_runs
from jlsd.native.whittaker import smooth
from jlsd.preparation.orders import SHORTEST_ORDER, Cells, Orders
from jlsd.records import Flags, Floats, median

# test_continuum.py pins _POWER, _STIFFEST and _SURROUNDINGS.
_STIFFEST = 2000.0  # the trend bends over an eighth of an order, but over at most this many km/s
_SURROUNDINGS = 8000.0  # km/s either side within which a line must stand out
# This power of a grating's blaze, sinc², is nearest to a parabola.
_POWER = 0.27
_SCALLOPS = 0.25  # dips over this share of the cells are the blaze of merged orders


class Smoother:
    """Whittaker's smoother over the cells, order by order."""

    def __init__(self, orders: Orders, cells: Cells) -> None:
        bend = np.maximum(np.minimum(orders.spans / 8, _STIFFEST) / cells.width, 2)
        self.cells = cells
        # Third differences leave a parabola free. A stretch too short to be an order gets a line.
        self._third = (bend**6)[cells.order[3:]] * (cells.order[:-3] == cells.order[3:])
        straight = np.where(orders.spans < SHORTEST_ORDER, 1e5, 0.0)
        self._second = straight[cells.order[2:]] * (cells.order[:-2] == cells.order[2:])

    def through(self, level: Floats) -> Callable[[Floats, float], Floats]:
        """The function from weights and a relative stiffness to a curve through the log levels."""
        top = level.max()
        root = np.exp(_POWER * (level - top))
        floor, middle = 0.7 * self.cells.around(root, 4).min(), root.mean()

        def curve(weight: Floats, stiffness: float) -> Floats:
            fitted = smooth(root - middle, weight + 1e-4, self._second, stiffness * self._third)
            return top + logarithm(np.maximum(middle + fitted, floor), 1 / _POWER)

        return curve


def rough_trend(smoother: Smoother, level: Floats) -> Floats:
    """A stiff curve through the cells' log levels, by least absolute deviations."""
    curve = smoother.through(level)
    trend = curve(np.ones(level.size), 100)
    for _ in range(6):
        weight = 1 / (np.abs(level - trend) + 0.003)
        trend = curve(weight / median(weight), 100)
    return trend


def fit_trend(smoother: Smoother, level: Floats, trend: Floats) -> tuple[Floats, Flags]:
    """Relax a rough trend onto the cells that are free of lines; flag those in broad lines."""
    cells, curve = smoother.cells, smoother.through(level)
    for stiffness in (30, 5, 1, 1, 1):
        residual = level - trend
        scatter = _local_scatter(cells, residual)
        lines = _broad_lines(cells, residual, scatter)
        # Lines lie below the continuum far more often than above it.
        tolerance = (scatter + 0.003) * np.where(residual > 0, 4.0, 1.0)
        trend = curve(np.where(lines, 0.02, 1.0) / (1 + (residual / tolerance) ** 2), stiffness)
    residual = level - trend
    return trend, _broad_lines(cells, residual, _local_scatter(cells, residual))


def _local_scatter(cells: Cells, residual: Floats) -> Floats:
    """The typical size of the residuals around each cell, in its own order and the next ones."""
    sizes = np.abs(residual)
    reach = max(8, round(_SURROUNDINGS / cells.width))
    if sizes.size <= 2 * reach:
        return np.full(sizes.size, median(sizes))
    centres = np.arange(reach, sizes.size - reach + 1, reach // 2)
    windows = Samples.windows(sizes, centres - reach, 2 * reach)
    nearby = np.interp(np.arange(sizes.size), centres, windows.median())
    # An order that the trend fits badly throughout is not one great line.
    counts = cells.counts
    if counts.min() >= 2 * reach:
        return nearby
    ranked = np.sort(np.minimum(sizes, 1) + 2 * cells.order)
    own = ranked[np.cumsum(counts) - counts + counts // 3] % 2
    return np.maximum(nearby, np.where(counts < 2 * reach, own, 0.0)[cells.order])


def _broad_lines(cells: Cells, residual: Floats, scatter: Floats) -> Flags:
    sides, lines = stray_runs(residual, scatter, cells.order)
    are_scallops = lines >= 8 and np.count_nonzero(sides) > _SCALLOPS * sides.size
    return sides > 0 if are_scallops else sides != 0
