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
# Errors are averaged over this many samples either side, this many pixels apart,
_BROAD_REACH = 48
_SPACING = 256
# and follow the local noise where its logarithm departs from the average by more than this.
_TOLERANCE = 0.3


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
    smooth = _smooth(cells, np.interp(cells.position, cells.position[known], np.log(noise[known])))
    return spread(orders, cells, np.where(filling, np.nan, np.exp(smooth)))


def steady_errors(noise: Floats, continuum: Floats) -> Floats:
    """The noise as a power of the continuum, but for where it clearly departs from that.

    An LSD model misfits most lines by more than the noise. So weights that jitter by a few per
    cent from one exposure to the next move the velocity by several m/s.
    """
    log_noise, log_level = np.log(noise), np.log(continuum)
    picks = np.flatnonzero(np.isfinite(noise))
    picks = picks[:: min(_SPACING, 1 + picks.size // 32)]
    y, x = log_noise[picks], log_level[picks]
    dy, dx = (np.clip(values - _broad_mean(values), -0.5, 0.5) for values in (y, x))
    # Photon noise, with a power of 1/2, is assumed unless the data say otherwise.
    power = np.clip((dx @ dy + 0.05) / (dx @ dx + 0.1), 0, 1)
    model = np.interp(np.arange(noise.size), picks, _broad_mean(y - power * x)) + power * log_level
    departure = log_noise - model
    return np.exp(model + departure * np.clip(np.abs(departure) / _TOLERANCE - 1, 0, 1))


def _broad_mean(values: Floats) -> Floats:
    """A running mean that outlying stretches do not pull."""

    def windows(line: Floats) -> Floats:
        padded = np.pad(line, _BROAD_REACH, mode="symmetric")
        return np.lib.stride_tricks.sliding_window_view(padded, 2 * _BROAD_REACH + 1)

    typical = row_median(windows(values))
    return windows(typical + np.clip(values - typical, -_TOLERANCE, _TOLERANCE)).mean(axis=1)


def _differences(values: Floats, lag: int) -> Floats:
    for _ in range(_DIFFERENCES):
        values = values[..., lag:] - values[..., :-lag]
    return values


def _smooth(cells: Cells, noise: Floats) -> Floats:
    """Smooth the logarithm of the noise over a dozen cells, but keep bursts."""
    typical = row_median(cells.around(noise, 6))
    smooth = cells.around(typical + np.clip(noise - typical, -0.7, 0.7), 6).mean(axis=1)
    burst = np.clip((noise - smooth - 0.7) / 0.7, 0, 1)
    return smooth + burst * (noise - smooth)
