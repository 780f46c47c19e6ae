"""Whittaker's smoother, by the compiled library where it is in use, and else by LAPACK."""

from ctypes import c_bool, c_int64

import numpy as np

from jlsd.native.library import DOUBLES, RESULT, function
from jlsd.records import Floats

_SECOND, _THIRD = (1, -2, 1), (-1, 3, -3, 1)


def smooth(values: Floats, weight: Floats, second: Floats, third: Floats) -> Floats:
    """The z that minimises Σ weight·(z − values)² + Σ second·(Δ²z)² + Σ third·(Δ³z)².

    A stiff curve loses ten digits in its equations, which one step of refinement wins back.

    Args:
        second, third: (size − 2,) and (size − 3,), or empty, the stiffness of each difference.
    """
    size = values.size
    native = function("jlsd_whittaker", c_bool, *[DOUBLES] * 4, c_int64, RESULT, RESULT)
    sizes = weight.size, second.size, third.size
    if native and sizes == (size, max(size - 2, 0), max(size - 3, 0)):
        out = np.empty(size)
        if native(values, weight, second, third, size, np.zeros((8, size + 6)), out):
            return out
    # LU, as rounding can defeat Cholesky where a long stretch has no weight.
    from scipy.linalg import solve_banded

    penalties = [pair for pair in ((_SECOND, second), (_THIRD, third)) if pair[1].size]
    bands = np.zeros((7, size))
    bands[3] = weight
    for stencil, stiffness in penalties:
        for i, j in np.ndindex(len(stencil), len(stencil)):
            bands[3 + i - j, j : j + stiffness.size] += stencil[i] * stencil[j] * stiffness
    z = solve_banded((3, 3), bands, weight * values, check_finite=False)
    residual = weight * (values - z)
    for stencil, stiffness in penalties:
        residual -= np.convolve(stiffness * np.diff(z, len(stencil) - 1), stencil)
    return z + solve_banded((3, 3), bands, residual, check_finite=False)
