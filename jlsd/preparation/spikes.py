"""Cosmic rays and hot pixels, told from emission lines by their width."""

import numpy as np

from jlsd.native.arrays import outside
from jlsd.preparation.orders import Orders
from jlsd.records import Floats, Indices, row_median

# km/s: anything wider is taken for an emission line, unless it is this many times the continuum.
_WIDEST_SPIKE = 10.0
_WILD = 100.0
_HEIGHT, _SIGNIFICANCE = 1.1, 5.0  # a spike is this many errors above this intensity


def find_spikes(orders: Orders, intensity: Floats, sigma: Floats) -> Indices:
    """Arranged pixels of a normalised spectrum that stand far above it and their neighbours."""
    high = outside(intensity, -_WILD, _HEIGHT)
    wild = high[np.abs(intensity[high]) > _WILD]
    high = high[intensity[high] > _HEIGHT + _SIGNIFICANCE * sigma[high]]
    reach = int(np.clip(_WIDEST_SPIKE / orders.step, 3, 24))
    near = np.clip(high[:, None] + np.arange(-reach, reach + 1), 0, intensity.size - 1)
    around = row_median(intensity[near])
    # Among crowded lines, as in an M dwarf, a true peak may rise above the fitted continuum.
    found = high[intensity[high] - _HEIGHT - _SIGNIFICANCE * sigma[high] > 2 * np.abs(around - 1)]
    # Resampling spreads a spike over the pixels next to it.
    beside = np.clip(np.concatenate([found - 1, found + 1]), 0, intensity.size - 1)
    return np.concatenate([wild, found, beside[intensity[beside] > 1 + 3 * sigma[beside]]])
