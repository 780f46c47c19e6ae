"""Where a spectrum strays from its trend, by the compiled library or else by NumPy."""

from ctypes import c_int64

import numpy as np

from jlsd.native.library import DOUBLES, INTEGERS, RESULT, function
from jlsd.records import Floats, Indices


def stray_runs(residual: Floats, scatter: Floats, order: Indices) -> tuple[Floats, int]:
    """Runs of cells on one side of the trend that stray much farther than others nearby.

    Ripples and saw-tooth joins repeat, so they never stand out from their surroundings.

    Returns:
        For each cell, 1 or −1 in a run above or below the trend, and else 0; and how many runs.
    """
    found = np.zeros(residual.size)
    native = function("jlsd_stray_runs", c_int64, DOUBLES, DOUBLES, INTEGERS, c_int64, RESULT)
    if native and residual.size == scatter.size == order.size:
        return found, native(residual, scatter, order, residual.size, found)
    # The scatter is often one of the residuals, and rounding must not decide that tie.
    sizes = np.abs(residual)
    side = np.where(sizes > (1 + 1e-6) * scatter, np.where(residual > 0, 1, -1), 0)
    edge, turns = np.ones((2, side.size + 1), bool)
    edge[1:-1], turns[1:-1] = order[1:] != order[:-1], side[1:] != side[:-1]
    bounds = np.flatnonzero(edge | turns)
    excess = sizes / np.maximum(6 * scatter, np.where(residual > 0, 0.03, 0.05))
    # A dip of a cell or two is an ordinary line, and says nothing of the run that it lies in.
    far = np.flatnonzero(excess > 1)
    wide = np.minimum(excess[far - 1 + edge[far]], excess[far + 1 - edge[far + 1]])
    height = np.where(side[far] < 0, np.minimum(excess[far], wide), excess[far])
    peak = np.zeros(bounds.size - 1)
    np.maximum.at(peak, bounds.searchsorted(far, "right") - 1, height)
    runs = np.flatnonzero(peak > 1)
    starts, stops = bounds[runs], bounds[runs + 1]
    # A run that is at its farthest right at one end is a step, or the edge of an order.
    step = (stops - starts >= 6) | edge[starts] | edge[stops]
    step &= np.maximum(excess[starts], excess[stops - 1]) > 0.8 * peak[runs]
    starts, stops = starts[~step], stops[~step]
    for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
        found[start:stop] = side[start]
    return found, starts.size
