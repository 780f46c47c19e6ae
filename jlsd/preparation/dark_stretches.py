"""Stretches without light: a dead part of a detector, or an opaque telluric band.

The continuum would bridge them, so that they passed for black lines, and their small noise would
give them most of the weight.
"""

import numpy as np

from jlsd.preparation.orders import Orders, cut_cells, to_pixels
from jlsd.records import Floats, Indices

_DARK = 0.03  # of the flux nearby; the wide cores of Ca II H and K keep more
# km/s, or pixels if that is wider. A stretch is two cells or more, which no saturated line fills.
_CELL, _CELL_PIXELS = 100.0, 8
_SUSTAINED = 5  # the flux nearby is a median over this many cells either side, so no emission line
# Cells. The gap that this leaves ends the order, so that whatever lies beyond, which may be a
# fainter arm of the spectrograph, gets its own continuum.
_NEARBY = 10


def find_dark_stretches(orders: Orders, flux: Floats) -> Indices:
    """Those of the arranged pixels, with one more cell on each side for the edges."""
    cells = cut_cells(orders, max(_CELL, _CELL_PIXELS * orders.step), _CELL_PIXELS)
    samples = cells.sample(flux).array()
    light = samples.mean(axis=1) - samples.std(axis=1)  # wild noise is no light
    nearby = cells.around(cells.around(light, _SUSTAINED).median(), _NEARBY).max()
    dark = np.abs(samples).mean(axis=1) < _DARK * nearby
    if dark.any():
        dark &= cells.around(dark * 1.0, 1).mean() > 0.5
    if not dark.any():
        return np.empty(0, dtype=np.intp)
    return np.flatnonzero(to_pixels(orders, cells, cells.around(dark * 1.0, 1).max()) > 0.5)
