"""Robust statistics: medians, and the scatter from the median absolute deviation (MAD)."""

import math

import numpy as np

from jlsd.records.units import Floats

MAD_PER_SIGMA = 0.67449  # the median of |x| for Gaussian noise of unit size


def median(values: Floats) -> float:
    """Of a 1-D array; NaN if it is empty or holds one. On short ones, far faster than NumPy's."""
    ordered = np.sort(values)
    if not ordered.size or np.isnan(ordered[-1]):
        return np.nan
    return float(ordered[(ordered.size - 1) // 2] + ordered[ordered.size // 2]) / 2


def row_median(rows: Floats) -> Floats:
    """The median of each row's numbers, NaN if it has none; far faster than np.nanmedian."""
    rows, size = np.sort(rows, axis=1), rows.shape[1]
    middle = (rows[:, (size - 1) // 2] + rows[:, size // 2]) / 2
    if (short := np.flatnonzero(np.isnan(rows[:, -1]))).size:
        count = size - np.count_nonzero(np.isnan(rows[short]), axis=1)
        middle[short] = (rows[short, (count - 1) // 2] + rows[short, count // 2]) / 2
    return middle


def robust_sigma(deviations: Floats) -> float:
    """The standard deviation about zero, from the MAD of the values that are not NaN."""
    return median(np.abs(deviations[~np.isnan(deviations)])) / MAD_PER_SIGMA


def row_sigma(rows: Floats) -> Floats:
    """``robust_sigma`` of each row."""
    return row_median(np.abs(rows)) / MAD_PER_SIGMA


def differences(values: Floats, order: int = 1, lag: int = 1) -> Floats:
    """Finite differences along the last axis, scaled so that white noise keeps its size."""
    for _ in range(order):
        values = values[..., lag:] - values[..., :-lag]
    return values / math.sqrt(math.comb(2 * order, order))
