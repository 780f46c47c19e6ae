"""Errors from the scatter between nearby pixels."""

import numpy as np

from jlsd.preparation._orders import Orders, cut_cells, row_median, spread
from jlsd.records.units import Floats


def estimate_noise(orders: Orders, values: Floats) -> Floats:
    padded = np.pad(values, 4, mode="reflect")
    for _ in range(4):
        padded = padded[2:] - padded[:-2]
    cells = cut_cells(orders, 128)
    noise = row_median(np.abs(padded)[cells.pixels]) * 1.4826 / 70**0.5
    return spread(orders, cells, row_median(noise[cells.neighbours(4)]))
