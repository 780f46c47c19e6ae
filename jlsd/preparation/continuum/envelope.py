"""Fit the continuum as the upper envelope of each order, by morphological closing.

Each short cell gets a level. A stiff trend takes out the blaze and finds the broad lines, in
absorption or emission. What is left is closed, in the sense of mathematical morphology: dips
as narrow as the star's lines are filled, while slopes and steps at order joins stay as they are.
"""

from collections.abc import Callable

import numpy as np

from jlsd.native.arrays import interpolate
from jlsd.native.samples import Samples
from jlsd.preparation.continuum.trend import Smoother, fit_trend, rough_trend
from jlsd.preparation.orders import Cells, Orders, cut_cells, to_pixels
from jlsd.records import Floats

# Pinned by test_continuum.py.
# km/s: the width of a cell, and of the widest dip that is always filled.
_CELL = 80.0
_NARROWEST_BRIDGE = 400.0
_LINE_SCALES = np.array([20.0, 40.0, 80.0, 160.0])
_BRIDGE_PER_SCALE = 14.0
_MOST_SAMPLES = 80  # of a cell, so one per km/s; twice as many lower the error by about a tenth
_ROUGH_SAMPLES = 24  # of a cell; enough for the rough trend, which bends over dozens of cells

Envelope = Callable[[float], Floats]
"""Gives a power of the continuum, which is positive, at each arranged pixel."""


def flat_envelope(orders: Orders) -> Envelope:
    """Of a spectrum that is normalised."""
    return lambda _: np.ones(orders.position.size)


def fit_envelope(orders: Orders, flux: Floats, noise: Floats) -> Envelope:
    """The continuum of the arranged pixels, given their flux and noise."""
    width = max(_CELL, 12 * orders.step)
    cells = cut_cells(orders, width, int(np.clip(width / orders.step, 12, _MOST_SAMPLES)))
    few = cells.sample(flux, np.s_[:: max(cells.samples // _ROUGH_SAMPLES, 1)])
    sigma = cells.sample(noise, np.s_[:: max(cells.samples // 12, 4)]).median()
    sigma[np.isnan(sigma)] = 0

    smoother = Smoother(orders, cells)
    trend = rough_trend(smoother, _log_level(few, sigma))
    # Again without the trend's slope, which would lift the top of each cell. It is slight, and the
    # samples are evenly spaced, so a straight line does.
    span = np.ptp(cells.sample(orders.position, np.s_[:: cells.samples - 1]).array(), axis=1)
    tilt = np.clip(_slope(cells, trend) * span / 2, -0.5, 0.5)
    level = _log_level(cells.sample(flux), sigma, tilt)
    trend, lines = fit_trend(smoother, level, trend)
    residual = np.where(lines, 0.0, level - trend)

    scale = _line_scale(orders, cells, flux, trend + _close(cells, residual, 3))
    bridge = max(_NARROWEST_BRIDGE, _BRIDGE_PER_SCALE * scale)
    reach = max(2.0, (bridge / width - 1) / 2)
    # Blending two whole reaches keeps the fit from jumping between like exposures.
    share = reach % 1
    envelope = (1 - share) * _close(cells, residual, int(reach))
    envelope += share * _close(cells, residual, int(reach) + 1)
    # Closing rides on the cells that noise has raised; take that lift out again.
    error = 1.25 * sigma / np.exp(level) / cells.samples**0.5
    envelope -= cells.around(np.clip(envelope - residual, -3 * error, 3 * error), 5).mean()
    envelope += trend
    return lambda power: to_pixels(orders, cells, power * envelope, extend=True, exponentiate=True)


def top_level(
    samples: Samples, sigma: Floats, start: float = 0.88, tilt: Floats | float = 0.0
) -> Floats:
    """The continuum level of each row of samples, by iterated clipping about an upper quantile."""
    return samples.clipped_median(start, 2 * sigma, 2.5 * sigma, tilt)


def _log_level(samples: Samples, sigma: Floats, tilt: Floats | float = 0.0) -> Floats:
    level = top_level(samples, sigma, tilt=tilt)
    # Where there is no light, the level is set just under the noise.
    return np.log(np.where(level > 0.3 * sigma, level, np.maximum(0.3 * sigma, np.abs(level))))


def _slope(cells: Cells, values: Floats) -> Floats:
    """Per km/s; zero in an order of one cell."""
    rise, run = cells.around(values, 1).array(), cells.around(cells.position, 1).array()
    return (rise[:, 2] - rise[:, 0]) / np.maximum(run[:, 2] - run[:, 0], cells.width / 2)


def _close(cells: Cells, values: Floats, reach: int) -> Floats:
    """Fill dips of up to 2·reach cells, then round off the corners."""
    closed = cells.around(cells.around(values, reach).max(), reach).min()
    kernel = np.hanning(2 * (reach // 2) + 3)[1:-1] ** 2
    return cells.around(closed, reach // 2).mean(kernel)


def _line_scale(orders: Orders, cells: Cells, flux: Floats, level: Floats) -> float:
    """The scale in km/s on which the spectrum varies most: about v sin i, if that is large."""
    size = max(1, round(_LINE_SCALES[0] / orders.step))
    count = flux.size // size
    if count < 2 ** (_LINE_SCALES.size + 1):
        return float(_LINE_SCALES[-1])
    binned = flux[: count * size].reshape(count, size) @ np.full(size, 1 / size)
    centres = orders.position[size // 2 : count * size : size]
    binned = np.clip(
        binned / interpolate(centres, cells.position, level, exponentiate=True), 0, 1.5
    )
    power = np.empty(_LINE_SCALES.size)
    for i in range(power.size):
        power[i] = np.abs(np.diff(binned, 2)).mean()
        binned = (binned[:-1:2] + binned[1::2]) / 2
    weight = ((power + 1e-12) / (power.max() + 1e-12)) ** 8
    return float(np.exp(np.average(np.log(_LINE_SCALES), weights=weight)))
