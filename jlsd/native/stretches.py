"""Stretches of pixels that see the same lines: finding them, and copying values out of them."""

from ctypes import c_int64
from enum import IntEnum

import numpy as np

from jlsd.native.arrays import POSITIVE, outside
from jlsd.native.library import DOUBLES, INTEGER_RESULT, INTEGERS, RESULT, function
from jlsd.records import Floats, Indices

SUSPECT = 1e150
"""The square of a larger number may overflow."""


class Form(IntEnum):
    """What becomes of a value x as it is gathered."""

    PLAIN = 0
    INVERSE = 1  # 1 / x, which must be positive
    SCALED = 2  # x × scale
    SCALED_DEPTH = 3  # (1 − x) × scale, where x must be positive


def transform(out: Floats, form: Form, scale: Floats) -> Indices:
    """In place. Returns the rows that break their form's rule, or are not within SUSPECT."""
    if form == Form.PLAIN:
        return np.empty(0, np.intp)
    with np.errstate(all="ignore"):
        if form == Form.INVERSE:
            return outside(np.reciprocal(out, out=out), POSITIVE[0], SUSPECT)
        dark = np.empty(0, np.intp)
        if form == Form.SCALED_DEPTH:
            dark = outside(out, POSITIVE[0])
            np.subtract(1, out, out=out)
        out *= scale
    return np.union1d(dark, outside(out, -SUSPECT, SUSPECT))


def gather(
    values: Floats, start: Indices, size: Indices, out: Floats, form: Form, scale: Floats
) -> Indices | None:
    """Copy the stretches end to end, and ``transform`` them; None without the library."""
    types = (DOUBLES, c_int64, INTEGERS, INTEGERS, c_int64, c_int64, DOUBLES, c_int64)
    native = function("jlsd_gather", c_int64, *types, RESULT, INTEGER_RESULT)
    if not (native and start.size == size.size and scale.size == out.size):
        return None
    suspects = np.empty(out.size, np.int64)
    stretches = (values, values.size, start, size, size.size)
    if (found := native(*stretches, form, scale, out.size, out, suspects)) < 0:
        raise IndexError("A stretch is out of range.")
    return suspects[:found].copy()


def find_stretches(wavelength: Floats, opens: Floats, closes: Floats) -> Indices | None:
    """(4, runs): start, length, first line and lines of each run of pixels in the same windows."""
    types = (DOUBLES, c_int64, DOUBLES, DOUBLES, c_int64, INTEGER_RESULT)
    native = function("jlsd_find_stretches", c_int64, *types)
    if not (native and opens.size == closes.size):
        return None
    out = np.empty((wavelength.size, 4), np.int64)
    found = native(wavelength, len(out), opens, closes, opens.size, out)
    return out[:found].T.copy()
