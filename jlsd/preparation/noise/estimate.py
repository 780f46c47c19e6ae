"""Estimate errors from the robust scatter of the band-pass filtered flux.

A filter passes the band of frequencies in which the noise shows best, and so removes the lines.
Nothing here turns on a choice between whole numbers of pixels: an LSD model misfits the lines by
far more than the noise, so a jump in the weights would be a jump in the velocity.
"""

from dataclasses import dataclass

import numpy as np

from jlsd.native.arrays import convolve_valid, logarithm
from jlsd.native.samples import Samples
from jlsd.preparation.continuum.envelope import Envelope
from jlsd.preparation.noise.power_spectrum import NoiseSpectrum
from jlsd.preparation.orders import Cells, Orders, cut_cells, to_pixels
from jlsd.records import Flags, Floats, median
from jlsd.records.statistics import MAD_PER_SIGMA

# test_noise.py pins _BROAD_REACH.
_FEWEST_PIXELS = 24
_SILENCE = 1e-5  # scatter below this share of the intensity is rounding, not noise
# So is scatter below the last digit that was kept, if that digit is no more than this share.
_LAST_DIGIT = 2e-4
_MOSTLY_FILLED = 0.3  # of the usual scatter, in a cell beside one that holds a constant
_BROAD_REACH = 160  # errors are averaged over this many cells either side,
# and follow the local noise where its logarithm departs from the average by more than this.
_TOLERANCE = 0.3
_ERRATIC = 0.9  # a typical step in log noise between cells; more is the residue of lines


@dataclass(frozen=True)
class Scatter:
    """The noise of one channel, cell by cell."""

    cells: Cells  # where it was measured
    log_noise: Floats  # (cells,), the natural logarithm of the standard deviation
    filling: Flags  # (cells,), those with no scatter at all, which hold a constant instead of data


def measure_scatter(
    orders: Orders, values: Floats, intensity: Floats, spectrum: NoiseSpectrum
) -> Scatter | None:
    """The noise in the arranged pixels of one channel, or None if it shows none."""
    kernel = spectrum.filter()
    if values.size < max(_FEWEST_PIXELS, kernel.size + 1):
        return None
    reach = kernel.size // 2
    filtered = convolve_valid(values, kernel, reach)
    # Where the filter straddles two orders, it measures the step between them.
    filtered[np.clip(orders.edges[:, None] + np.arange(-reach, reach), 0, filtered.size - 1)] = (
        np.nan
    )
    # A cell holds the same number of the filter's cycles, whatever the band.
    cells = cut_cells(orders, 32 / spectrum.band * orders.step, 64)
    noise = cells.sample(filtered).median(absolute=True) / MAD_PER_SIGMA
    relative = noise / cells.sample(intensity, np.s_[::8]).median(absolute=True)
    rounding = (noise < _smallest_step(values)) & (relative < _LAST_DIGIT)
    live = (relative > _SILENCE) & ~rounding
    if 2 * live.sum() <= np.isfinite(noise).sum():
        return None
    if live.sum() > 8 and median(np.abs(np.diff(np.log(noise[live])))) > _ERRATIC:
        return None
    filling = relative < min(_SILENCE, 0.01 * median(relative[live]))
    known = (noise > 0) & ~filling
    if filling.any():
        # The next cell is partly filled, which lowers its scatter by any amount.
        beside = cells.around(filling.astype(float), 1).max() > 0
        filling |= beside & (relative < _MOSTLY_FILLED * median(relative[live]))
        if (known & ~beside).any():
            known &= ~beside
    log_noise = np.interp(cells.position, cells.position[known], np.log(noise[known]))
    return Scatter(cells, log_noise, filling)


def _smallest_step(values: Floats) -> float:
    """The least difference among a sample of the values, which is their last digit if rounded."""
    steps = np.diff(np.unique(values[:: values.size // 2000 + 1]))
    return float(steps.min()) if steps.size else 0.0


def local_noise(orders: Orders, scatter: Scatter) -> Floats:
    """The noise at each arranged pixel, from its own neighbourhood alone."""
    return _at_pixels(orders, scatter, _smooth(scatter.cells, scatter.log_noise))


def steady_errors(
    orders: Orders, scatter: Scatter, envelope: Envelope, continuum: Floats
) -> Floats:
    """Normalised errors: a power law of the continuum, except where the noise clearly departs.

    An LSD model misfits most lines by more than the noise. So weights that jitter by a few per
    cent from one exposure to the next move the velocity by several m/s.
    """
    cells = scatter.cells
    level = logarithm(cells.sample(continuum, np.s_[4::8]).array().T).mean(axis=0)
    power = _noise_power(scatter.log_noise, level)
    rest = _smooth(cells, scatter.log_noise - power * level)
    model = _broad_mean(rest)
    followed = np.clip(np.abs(rest - model) / _TOLERANCE - 1, 0, 1)
    errors = _at_pixels(orders, scatter, model + followed * (rest - model))
    errors *= envelope(power - 1)
    return errors


def _noise_power(log_noise: Floats, log_level: Floats) -> float:
    """How the noise grows with the continuum: 1/2, as for photons, unless the data differ."""
    dy, dx = (values[12:] - values[:-12] for values in (log_noise, log_level))
    excess = np.clip(dy - dx / 2, -1, 1)
    dx = np.clip(dx, -1, 1)
    return float(np.clip(0.5 + dx @ excess / (dx @ dx + 1), 0, 1))


def _at_pixels(orders: Orders, scatter: Scatter, log_noise: Floats) -> Floats:
    return to_pixels(orders, scatter.cells, np.where(scatter.filling, np.nan, np.exp(log_noise)))


def _smooth(cells: Cells, log_noise: Floats) -> Floats:
    """Smooth over a dozen cells, but keep steps and bursts."""
    smooth = cells.around(log_noise, 6).central_mean(0.7)
    burst = np.clip((log_noise - smooth) / 0.75 - 1, 0, 1)
    return smooth + burst * (log_noise - smooth)


def _broad_mean(values: Floats) -> Floats:
    """A running mean over hundreds of cells, across orders."""
    stride = 1 + min(3, values.size // 64)
    padded = np.pad(values[::stride], _BROAD_REACH // stride, mode="symmetric")
    cells, size = np.arange(values.size), 2 * (_BROAD_REACH // stride) + 1
    windows = Samples.windows(padded, np.arange(padded.size - size + 1), size)
    return np.interp(cells, cells[::stride], windows.central_mean(2 * _TOLERANCE))
