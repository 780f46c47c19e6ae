"""The matched filter that finds an absorption line, in a profile or in a cross-correlation."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jlsd.measurement.bins import Estimate
from jlsd.records import Floats, Indices, median

_WIDTHS_TRIED = 32
_AREA_PER_FWHM = 1.064  # of a Gaussian: its area over its depth times its FWHM


class Dip(NamedTuple):
    """Bins ``first`` to ``last``, which lie below their flanks by ``contrast``."""

    first: int
    last: int
    contrast: Estimate


def strongest_dip(value: Floats, weight: Floats, widest: int | None = None) -> Dip:
    """The box of bins that lies most significantly below two flanks of its own width.

    Comparing with a straight line between the flanks makes this blind to a sloping continuum.

    Args:
        value, weight: (bins,), three or more. The weights are relative inverse variances.
        widest: The most bins that the box may have.
    """
    size = value.size
    weight = np.maximum(weight / weight.max(), 1e-10)
    weights, sums = (
        np.append(0.0, np.cumsum(x)) for x in (weight, weight * (value - median(value)))
    )
    edges, shares = _boxes(size, widest or size)
    totals = np.diff(weights.take(edges), axis=0)
    contrast = np.sum(shares * np.diff(sums.take(edges), axis=0) / totals, axis=0)
    best = np.argmax(contrast / np.sqrt(np.sum(shares**2 / totals, axis=0)))
    gradient = np.zeros(size)
    for part, share in enumerate(shares[:, best]):
        span = slice(*edges[part : part + 2, best])
        gradient[span] = share * weight[span] / totals[part, best]
    return Dip(int(edges[1, best]), int(edges[2, best]) - 1, Estimate(contrast[best], gradient))


@lru_cache(maxsize=4)
def _boxes(size: int, widest: int) -> tuple[Indices, Floats]:
    """For each box, the edges (4, boxes) of it and its flanks, and their shares of the contrast."""
    widths = np.unique(np.geomspace(1, size - 2, _WIDTHS_TRIED).round().astype(int))
    width, start = np.meshgrid(widths[widths <= widest], np.arange(1, size - 1))
    fits = start + width < size
    edges = np.clip(start[fits] + np.arange(-1, 3)[:, None] * width[fits], 0, size)
    left, middle, right = edges[1:] + edges[:-1]
    return edges, np.array([right - middle, left - right, middle - left]) / (right - left)


def dip_moments(value: Floats, dip: Dip) -> tuple[float, float, float]:
    """A dip's depth, and its centroid and FWHM in bins, as first estimates."""
    width = dip.last - dip.first + 1
    near = np.arange(max(dip.first - width, 0), min(dip.last + width + 1, value.size))
    inside = (near >= dip.first) & (near <= dip.last)
    depth = np.maximum(median(value[near[~inside]]) - value[near[inside]], 1e-100)
    # The deepest third, since noise would lift a single bin.
    deepest = float(np.sort(depth)[-max(width // 3, 1) :].mean())
    centroid = float(np.average(near[inside], weights=depth**2))
    return deepest, centroid, float(depth.sum()) / deepest / _AREA_PER_FWHM
