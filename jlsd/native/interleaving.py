"""Interleave spectra that share a grid, as the native kernel takes them."""

from ctypes import c_bool, c_int64, c_void_p

import numpy as np

from jlsd.native.library import DOUBLES, INTEGERS, RESULT, function
from jlsd.records import Floats, Indices

BUNDLE = 16
"""The spectra that lie side by side; kBundle of kernels.h."""


class Interleaver:
    """One channel of some spectra. ``totals`` sums each one's (Y/σ)², or is NaN where I ≤ 0."""

    def __init__(self, arrays: list[Floats], bundles: int, intensity: bool) -> None:
        self._arrays = [np.require(array, np.float64, ("C", "A")) for array in arrays]
        self._length = min(array.size for array in self._arrays)
        addresses = [array.ctypes.data for array in self._arrays]
        # The last spectrum is repeated to fill the bundles.
        self._addresses = np.pad(np.array(addresses, np.uintp), (0, bundles * BUNDLE), "edge")
        self._bundles, self._intensity = bundles, intensity
        self.totals = np.zeros(bundles * BUNDLE)

    def fill(self, y: Floats, pixels: Indices, inverse_sigma: Floats) -> None:
        """Write Y/σ of these pixels into the first rows of y, (bundles, rows, BUNDLE)."""
        types = (c_void_p, c_int64, c_int64, INTEGERS, DOUBLES, c_int64, c_bool)
        native = function("jlsd_interleave", c_bool, *types, RESULT, c_int64, RESULT)
        fits = inverse_sigma.size >= pixels.size and y.shape == (self._bundles, y.shape[1], BUNDLE)
        spectra = (self._addresses.ctypes.data, self._bundles, self._length)
        rows = (pixels, inverse_sigma, pixels.size, self._intensity)
        if not (native and fits and native(*spectra, *rows, y, y.shape[1], self.totals)):
            raise ValueError("The arrays do not fit the native kernel.")
