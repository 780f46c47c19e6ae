"""Pixels that have lost their light, told from absorption lines by how abruptly they begin.

Their errors are usually too small as well, so that one of them can outweigh a whole order.
"""

import numpy as np

from jlsd.native.arrays import outside
from jlsd.preparation.orders import Orders
from jlsd.records import Floats, Indices

# A step between two pixels, as a share of the continuum. A black line that is sampled by two
# pixels per FWHM makes steps of up to 0.64.
_ABRUPT = 0.65
_COARSEST = 5.0  # km/s: a larger pixel may hold the whole of a line
_WIDEST = 300.0  # km/s: anything wider is left to find_dark_stretches
# Extraction often fails in this many pixels at an order's end. A smaller step counts there, and so
# does an error this much below those further in, as little is lost if it was a line after all.
_END_PIXELS, _ABRUPT_AT_END, _SMALL_ERROR = 8, 0.25, 0.5
_SHORTEST = 8 * _END_PIXELS  # a piece with fewer pixels would be little more than its ends
_SIGNIFICANCE = 5.0  # errors by which a step must exceed its limit


def find_dropouts(orders: Orders, intensity: Floats, sigma: Floats) -> Indices:
    """Those of the arranged pixels of a normalised spectrum."""
    found = [_ragged_ends(orders, intensity, sigma)]
    if orders.step < _COARSEST:
        for start, stop in _sharp_troughs(orders, intensity, sigma):
            if np.minimum(intensity[start:stop], 1).mean() < 1 - _ABRUPT:
                found.append(np.arange(start, stop))
    return np.concatenate(found)


def _step(intensity: Floats, one: Indices, other: Indices) -> Floats:
    """From one pixel to another. Emission and spikes make none."""
    return np.minimum(intensity[other], 1) - np.minimum(intensity[one], 1)


def _least_step(intensity: Floats, sigma: Floats, one: Indices, other: Indices) -> Floats:
    """The size of the step between two pixels, less what noise could make of it."""
    noise = np.maximum(sigma[one], sigma[other])
    return np.abs(_step(intensity, one, other)) - _SIGNIFICANCE * noise


def _ragged_ends(orders: Orders, intensity: Floats, sigma: Floats) -> Indices:
    """The pixels from a bad one to the end of its order."""
    long = np.diff(orders.edges) >= _SHORTEST
    first, last = orders.edges[:-1][long, None], orders.edges[1:][long, None] - 1
    outwards = np.arange(2 * _END_PIXELS)[::-1]
    pixels = np.concatenate([first + outwards, last - outwards])
    inner, outer = np.hsplit(pixels, 2)
    bad = _least_step(intensity, sigma, outer, pixels[:, _END_PIXELS - 1 : -1]) > _ABRUPT_AT_END
    bad |= sigma[outer] < _SMALL_ERROR * sigma[inner].mean(axis=1, keepdims=True)
    return outer[np.logical_or.accumulate(bad, axis=1)]


def _sharp_troughs(orders: Orders, intensity: Floats, sigma: Floats) -> Indices:
    """(troughs, 2): from a fall to the next rise. An order's end may stand for one of the two."""
    after = 1 + outside(intensity, -_ABRUPT, _ABRUPT, steps=True)
    after = after[_least_step(intensity, sigma, after - 1, after) > _ABRUPT]
    if not after.size:
        return np.empty((0, 2), np.intp)
    edge = np.union1d(after, orders.edges)
    within = ~np.isin(edge, orders.edges)
    slope = np.zeros(edge.size)
    slope[within] = np.sign(_step(intensity, edge[within] - 1, edge[within]))
    narrow = orders.position[edge[1:] - 1] - orders.position[edge[:-1]] < _WIDEST
    return np.column_stack([edge[:-1], edge[1:]])[narrow & (slope[:-1] < slope[1:])]
