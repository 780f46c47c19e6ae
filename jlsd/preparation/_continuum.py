"""The continuum: a smooth upper envelope of each order."""

import numpy as np

from jlsd.preparation._orders import Orders, cut_cells, row_median, spread
from jlsd.records.units import Floats


def fit_envelope(orders: Orders, flux: Floats) -> Floats:
    size = int(np.clip(400 / orders.step, 16, 2048))
    cells = cut_cells(orders, size)
    level = np.sort(flux[cells.pixels], axis=1)[:, int(0.9 * size)]
    return spread(orders, cells, row_median(level[cells.neighbours(1)]))
