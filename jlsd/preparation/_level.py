"""Whether a spectrum is normalised, judged from a few thousand of its pixels."""

import numpy as np

from jlsd.records.units import Floats

_STRETCHES = 48
_PIXELS = 64
_STRIDE = 5


def looks_normalized(intensity: Floats) -> bool:
    """Whether most stretches of the spectrum reach up to 1 and few lie above it."""
    rows = _stretches(intensity)
    if not (np.isfinite(rows) & (rows != 0)).all():
        intensity = intensity[np.isfinite(intensity) & (intensity != 0)]
        if intensity.size == 0:
            return False
        rows = _stretches(intensity)
    rows = np.sort(rows, axis=1)
    middle, upper, top = rows[:, _PIXELS // 2], rows[:, -_PIXELS // 6], rows[:, -2]
    above = middle - 0.5 * (upper - middle) > 1.04
    return bool(above.mean() <= 0.12 and (top < 0.8).mean() <= 0.3 and (top > 0.9).mean() >= 0.1)


def _stretches(values: Floats) -> Floats:
    span = min(values.size, _PIXELS * _STRIDE)
    starts = np.linspace(0, values.size - span, _STRETCHES).astype(np.intp)
    return values[starts[:, None] + np.arange(_PIXELS) * span // _PIXELS]
