"""The χ² test for a polarization signature, and its verdict."""

import math
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from jlsd.measurement.bins import Bins
from jlsd.records import Floats

# test_moments.py pins DEFINITE and MARGINAL.
DEFINITE = 1e-5
MARGINAL = 1e-3
# Regularisation all but removes the noise from the fastest modes; rounding would rule them.
_SMALLEST_MODE = 1e-6
_SMALLEST_PIVOT = 0.02


def log10_false_alarm(channel: Bins, window: tuple[float, float]) -> float | None:
    """log₁₀ of the chance that noise departs this far from a constant inside the window."""
    inside = channel.inside(window)
    if inside.sum() < 2 or not channel.has_errors:
        return None
    error = channel.error[inside]
    data, constant = channel.value[inside] / error, 1 / error
    correlation = None
    if channel.scaled:
        matrix, factor = channel.scaled.matrix, channel.scaled.factor
        correlation = factor * matrix[np.ix_(inside, inside)] / np.outer(error, error)
    if channel.informative < 1:
        # Resampling has emptied the fastest modes, which would only dilute χ².
        modes = _slowest_modes(data.size, channel.informative)
        data, constant = modes @ data, modes @ constant
        correlation = None if correlation is None else modes @ correlation @ modes.T
    if correlation is not None:
        data, constant = _whitened(np.column_stack([data, constant]), correlation).T
    if data.size < 2:
        return None
    residual = data - constant * (constant @ data) / (constant @ constant)
    return log_chi2_survival(float(residual @ residual), data.size - 1) / math.log(10)


def _slowest_modes(size: int, share: float) -> Floats:
    """(modes, size): orthonormal cosines."""
    count = min(max(math.ceil(share * size), 3), size)
    modes = np.cos(np.pi * np.arange(count)[:, None] * (np.arange(size) + 0.5) / size)
    return modes / np.linalg.norm(modes, axis=1, keepdims=True)


def _whitened(columns: Floats, correlation: Floats) -> Floats:
    """The columns in a basis of independent unit noise, less the modes that hold no noise."""
    with suppress(np.linalg.LinAlgError):
        factor = np.linalg.cholesky(correlation)
        if factor.diagonal().min() > _SMALLEST_PIVOT:
            return np.asarray(np.linalg.solve(factor, columns))
    variance, modes = np.linalg.eigh(correlation)
    kept = variance > _SMALLEST_MODE * abs(variance[-1])
    return (modes[:, kept] / np.sqrt(variance[kept])).T @ columns


def log_chi2_survival(chi2: float, freedom: int) -> float:
    """ln P(χ² ≥ chi2), from the finite series for whole degrees of freedom.

    SciPy's ``chi2.logsf`` underflows to −inf for the signatures of strongly magnetic stars.
    """
    x = chi2 / 2
    if x <= 0:
        return 0.0
    powers = np.arange(freedom % 2 / 2, freedom / 2 - 0.25)
    terms = [power * math.log(x) - x - math.lgamma(power + 1) for power in powers]
    if freedom % 2 and x < 500:
        terms.append(math.log(math.erfc(math.sqrt(x))))
    elif freedom % 2:
        terms.append(-x - math.log(math.pi * x) / 2 + math.log1p((0.75 / x - 0.5) / x))
    return min(float(np.logaddexp.reduce(terms)), 0.0)


def verdict(fap: float | None, null_faps: Iterable[float | None]) -> str | None:
    if fap is None:
        return None
    if any(null is not None and null < MARGINAL for null in null_faps):
        return "spurious"
    return "definite" if fap < DEFINITE else "marginal" if fap < MARGINAL else "none"
