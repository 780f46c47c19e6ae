"""Errors from the scatter between nearby pixels.

A sixth difference removes whatever is smooth over a few pixels, resolved lines included, and
leaves the noise. Resampling makes neighbours share their noise, so the differences are taken
between pixels just far enough apart to be independent.
"""

import math

import numpy as np

from jlsd.preparation._orders import Cells, Orders, cut_cells, row_median, spread
from jlsd.records.units import Floats

_DIFFERENCES = 6
# The median size of such a difference of unit Gaussian noise.
_UNIT_SCATTER = 0.67449 * math.comb(2 * _DIFFERENCES, _DIFFERENCES) ** 0.5
_LAGS = (1, 2, 3, 4, 6, 8, 12)
# km/s: pixels farther apart than this differ by their lines, not by their noise.
_WIDEST_LAG = 6.0
_FEWEST_PIXELS = 24
# Scatter below this share of the intensity is rounding, not noise.
_SILENCE = 1e-5


def independent_lag(orders: Orders, intensity: Floats) -> int:
    """How many pixels apart the noise is independent: where the scatter stops growing."""
    lags = [lag for lag in _LAGS if lag <= max(2, _WIDEST_LAG / orders.step)]
    length = 128 + 2 * _DIFFERENCES * lags[-1]
    if intensity.size < 3 * length:
        return 1
    starts = np.linspace(0, intensity.size - length - 96, 160).astype(np.intp)
    # The stretches where noise outweighs the lines show it best. Each is judged by the pixels
    # just before it, so that the choice does not favour its own fluctuations.
    before = intensity[starts[:, None] + np.arange(96)]
    floor = 1e-12 * np.abs(before).min()
    share = row_median(np.abs(_differences(before, 1))) / (before.std(axis=1) + floor)
    rows = intensity[starts[np.argsort(share)[-48:], None] + 96 + np.arange(length)]
    scatter = {
        lag: row_median(np.abs(_differences(rows, lag)))
        for lag in {*lags, *(2 * lag for lag in lags)}
    }
    growth = [np.median(scatter[2 * lag] / (scatter[lag] + floor)) for lag in lags]
    if min(growth) > 1.6:
        return 1
    return next(lag for lag, g in zip(lags, growth, strict=True) if g <= max(1.15, min(growth)))


def estimate_noise(orders: Orders, values: Floats, intensity: Floats, lag: int) -> Floats | None:
    """The noise of each arranged pixel of one channel, or None if it shows none.

    It is NaN in stretches of a noisy channel that have no scatter: those are filling, not data.
    """
    reach = _DIFFERENCES * lag // 2
    if values.size < _FEWEST_PIXELS:
        return None
    sizes = np.pad(np.abs(_differences(values, lag)), reach, mode="reflect")
    samples = 48 + 16 * lag
    cells = cut_cells(orders, samples * orders.step, samples)
    noise = row_median(sizes[cells.pixels]) / _UNIT_SCATTER
    relative = noise / row_median(np.abs(intensity[cells.pixels[:, ::8]]))
    live = relative > _SILENCE
    if 2 * live.sum() <= np.isfinite(noise).sum():
        return None
    # Noise is much the same from one cell to the next; the residue of lines is not.
    if live.sum() > 8 and np.median(np.abs(np.diff(np.log(noise[live])))) > 0.9:
        return None
    filling = relative < min(_SILENCE, 0.01 * np.median(relative[live]))
    known = (noise > 0) & ~filling
    steady = _steady(cells, np.interp(cells.position, cells.position[known], np.log(noise[known])))
    return spread(orders, cells, np.where(filling, np.nan, np.exp(steady)))


def _differences(values: Floats, lag: int) -> Floats:
    for _ in range(_DIFFERENCES):
        values = values[..., lag:] - values[..., :-lag]
    return values


def _steady(cells: Cells, noise: Floats) -> Floats:
    """Smooth the logarithm of the noise, but keep bursts.

    Weights that jitter from one exposure to the next would show as scatter in velocities.
    """
    typical = row_median(cells.around(noise, 6))
    smooth = cells.around(typical + np.clip(noise - typical, -0.7, 0.7), 6).mean(axis=1)
    burst = np.clip((noise - smooth - 0.7) / 0.7, 0, 1)
    return smooth + burst * (noise - smooth)
