"""Passes over a whole spectrum: by the compiled library where it is in use, and else by NumPy."""

from ctypes import c_bool, c_double, c_int64

import numpy as np

from jlsd.native.library import DOUBLES, INTEGER_RESULT, INTEGERS, RESULT, function
from jlsd.records import Floats, Indices

POSITIVE = (5e-324, float(np.finfo(float).max))
"""The least and the greatest number that is positive and finite."""


def convolve_valid(values: Floats, kernel: Floats, margin: int = 0) -> Floats:
    """``np.convolve`` where the kernel lies wholly on the values, between margins of NaN."""
    native = function("jlsd_convolve", None, DOUBLES, DOUBLES, c_int64, RESULT, c_int64)
    if not (native and 0 < kernel.size <= values.size):
        return np.pad(np.convolve(values, kernel, "valid"), margin, constant_values=np.nan)
    size = values.size - kernel.size + 1
    out = np.empty(size + 2 * margin)
    out[:margin] = out[margin + size :] = np.nan
    native(values, kernel, kernel.size, out[margin:], size)
    return out


def filter_at(values: Floats, kernel: Floats, centres: Indices) -> Floats:
    """The kernel's product with the window about each centre, or the nearest whole window."""
    starts = np.clip(centres - kernel.size // 2, 0, values.size - kernel.size)
    native = function("jlsd_filter_at", None, DOUBLES, DOUBLES, c_int64, INTEGERS, c_int64, RESULT)
    if not (native and kernel.size <= values.size):
        return np.lib.stride_tricks.sliding_window_view(values, kernel.size)[starts] @ kernel
    out = np.empty(starts.shape)
    native(values, kernel, kernel.size, starts, starts.size, out)
    return out


def logarithm(values: Floats, factor: float = 1.0, out: Floats | None = None) -> Floats:
    """``factor * np.log(values)``, which NumPy vectorises only with AVX-512."""
    native = function("jlsd_logarithm", c_bool, DOUBLES, c_int64, c_double, RESULT)
    out = np.empty(values.shape) if out is None else out
    if not (native and out.shape == values.shape and native(values, out.size, factor, out)):
        np.multiply(np.log(values), factor, out=out)
    return out


def interpolate(at: Floats, x: Floats, y: Floats, *, exponentiate: bool = False) -> Floats:
    """``np.interp`` at ascending places, or its exponential."""
    types = (DOUBLES, c_int64, DOUBLES, DOUBLES, c_int64, c_bool, RESULT)
    native = function("jlsd_interpolate", None, *types)
    if not (native and x.size == y.size > 0):
        return np.exp(np.interp(at, x, y)) if exponentiate else np.interp(at, x, y)
    out = np.empty(at.size)
    native(at, at.size, x, y, x.size, exponentiate, out)
    return out


def search(ascending: Floats, values: Floats) -> Indices:
    """``np.searchsorted``, for values that rise in nearly even steps."""
    native = function("jlsd_search", None, DOUBLES, c_int64, DOUBLES, c_int64, INTEGER_RESULT)
    if not native:
        return ascending.searchsorted(values)
    out = np.empty(values.size, np.int64)
    native(ascending, ascending.size, values, out.size, out)
    return out


def outside(
    values: Floats, low: float = -np.inf, high: float = np.inf, *, steps: bool = False
) -> Indices:
    """Where the values, or their steps to the next, are below ``low``, above ``high``, or NaN."""
    types = (DOUBLES, c_int64, c_double, c_double, c_bool, INTEGER_RESULT)
    if not (native := function("jlsd_outside", c_int64, *types)):
        values = np.diff(values) if steps else values
        return np.flatnonzero(~((values >= low) & (values <= high)))
    out = np.empty(values.size, np.int64)
    return out[: native(values, values.size, low, high, steps, out)].copy()


def quadratic_form(matrix: Floats, vector: Floats) -> float:
    """``vector @ matrix @ vector``, for a symmetric matrix."""
    native = function("jlsd_quadratic_form", c_double, DOUBLES, DOUBLES, c_int64)
    if native and matrix.shape == (vector.size, vector.size):
        return native(matrix, vector, vector.size)
    # Not BLAS, whose threads take milliseconds to wake when every core is busy.
    return float(np.einsum("ij,j->i", matrix, vector) @ vector)
