"""A second estimate of the noise, from the gaps between lines, on the scale of a line.

Even derivatives of a Gaussian find the places without lines, and an odd one measures the scatter
there. In Gaussian noise the two are independent, so the choice does not bias the measurement.
Unresolved lines can only add to it.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial.hermite_e import hermeval

from jlsd.native.arrays import filter_at
from jlsd.preparation.noise.estimate import Scatter
from jlsd.preparation.noise.power_spectrum import WHITE, NoiseSpectrum
from jlsd.preparation.orders import Cells, Orders, cut_cells
from jlsd.records import Floats, Indices, Log, median, row_median
from jlsd.records.statistics import robust_sigma, row_sigma

# Chosen on the simulations of test_resampled_noise.py, and on real FIES and HARPS spectra.
_WIDTH, _NARROWEST = 2.2, 0.6  # σ of the Gaussian: km/s, but at least so many pixels
_CELL, _SAMPLES, _QUIETEST = 96, 64, 8  # a cell's length in those σ, its samples, and those used
_MOST_CELLS, _FEWEST_CELLS = 200, 12
# As shares of the first estimate: from where this one lowers it fully, or at all; or replaces it.
_LOWER, _HIGHER = (0.8, 0.95), 1.4
# From where a disagreement is warned of. The weak lines of an M dwarf reach 50 times its noise.
_FAR_HIGHER, _FAR_HIGHER_THAN_SURE = 8.0, 200.0
_FAR_LOWER = 0.25  # the first estimate is then of lines, and its shape is wrong too
_STATIONARY = 1.6  # noise is at most this much larger in the next quietest places; lines are more
_IN_BAND = 0.2  # where resampling has left less of the noise's power, the two cannot be compared
_WIDER = 1.6  # the second σ that is tried, over the first
_SILENCE = 1e-4  # of the intensity; less is the wings of a model's lines
_POOLED = 20  # cells on each side, over which the noise is measured


def checked_noise(
    orders: Orders, flux: Floats, kind: NoiseSpectrum, scatter: Scatter | None, log: Log
) -> tuple[NoiseSpectrum, Scatter | None]:
    """The estimate from the power spectrum, corrected where this one disagrees.

    A cool star's weak lines pass for noise here, so this raises only an estimate that is unsure.
    """
    width = max(_WIDTH / orders.step, _NARROWEST)
    cells = cut_cells(orders, _CELL * width * orders.step, _SAMPLES)
    if scatter and scatter.filling.any():
        cells = _without_filling(cells, scatter)
    if cells.size.size < _FEWEST_CELLS or width > 40:
        return kind, scatter
    few = slice(None, None, cells.size.size // _MOST_CELLS + 1)
    every = cells.sample(flux)
    pixels = every._replace(start=every.start[few], size=every.size[few]).places()
    found, level = _quiet_samples(flux, pixels, width)
    response = kind.response(_derivative(width, 3))
    if scatter is None:
        ratio = np.inf
    else:
        noise = np.interp(cells.position[few], scatter.cells.position, scatter.log_noise)
        expected = np.exp(noise)[:, None] * response
        ratio = robust_sigma(found[:, :_QUIETEST] / expected)
    least, is_noise = _quiet_scatter(found / level)
    if least < _SILENCE:
        return kind, scatter
    # Two standard errors of a robust scatter keep chance from lowering anything.
    share = np.interp(ratio * (1 + 2.3 / found[:, :_QUIETEST].size ** 0.5), _LOWER, (1, 0))
    if scatter and share and response**2 > _IN_BAND * kind.power[0]:
        # Gradually, so that like exposures get like errors.
        own = np.log(_gap_noise(flux, cells, width)[0] / response)
        change = np.interp(scatter.cells.position, cells.position, own) - scatter.log_noise
        return kind, replace(scatter, log_noise=scatter.log_noise + share * change)
    if ratio < _FAR_LOWER:
        return _from_gaps(flux, cells, width, scatter)
    if ratio > _HIGHER and is_noise and not kind.is_sure:
        # In a smoothed spectrum the noise itself begins at a larger scale.
        found, level = _quiet_samples(flux, pixels, _WIDER * width)
        wider, is_noise = _quiet_scatter(found / level)
        if is_noise and wider > _HIGHER * least:
            width *= _WIDER
        return _from_gaps(flux, cells, width, scatter)
    if scatter and ratio > (_FAR_HIGHER_THAN_SURE if kind.is_sure else _FAR_HIGHER):
        log.warn(
            "errors-doubtful",
            f"The spectrum seems smoothed: between lines it scatters by {least:.1g} of the flux, "
            f"{ratio:.0f} times the estimated noise. S/N and rv_noise may be as far off; give the "
            "spectrum with its own errors, or before it was smoothed.",
        )
    return kind, scatter


def _without_filling(cells: Cells, scatter: Scatter) -> Cells:
    """A stretch that holds a constant would be the quietest place of all."""
    filled, reach = scatter.cells.position[scatter.filling], cells.width + scatter.cells.width
    kept = filled.searchsorted(cells.position - reach) == filled.searchsorted(
        cells.position + reach
    )
    _, order, counts = np.unique(cells.order[kept], return_inverse=True, return_counts=True)
    start, size, position = cells.start[kept], cells.size[kept], cells.position[kept]
    return Cells(start, size, cells.samples, order, position, cells.width, counts)


def _quiet_samples(flux: Floats, pixels: Indices, width: float) -> tuple[Floats, Floats]:
    """The filtered flux in each cell's quietest places, and (cells, 1) the flux's level there."""
    quiet = _quietest(flux, pixels, width)
    return filter_at(flux, _derivative(width, 3), quiet), row_median(np.abs(flux[quiet]))[:, None]


def _quiet_scatter(samples: Floats) -> tuple[float, bool]:
    """The scatter in the quietest places, and whether it is stationary."""
    least = robust_sigma(samples[:, :_QUIETEST])
    return least, robust_sigma(samples[:, _QUIETEST:]) < _STATIONARY * least


def _derivative(width: float, order: int) -> Floats:
    """Of a Gaussian, with unit norm, and blind to a level and a slope."""
    x = np.arange(-int(3.5 * width) - 1, int(3.5 * width) + 2) / width
    bell = np.exp(-(x**2) / 2)
    kernel, trend = hermeval(x, [0] * order + [1]) * bell, x ** (order % 2)
    kernel -= trend * bell * (kernel @ trend) / (bell @ trend**2)
    return kernel / np.linalg.norm(kernel)


def _quietest(flux: Floats, pixels: Indices, width: float) -> Indices:
    """(cells, 2 × _QUIETEST): each cell's pixels with the least structure about them, in order."""
    kernels = (_derivative(width, 4), _derivative(width, 2), _derivative(2 * width, 2))
    structure = sum(filter_at(flux, kernel, pixels) ** 2 for kernel in kernels)
    return np.take_along_axis(pixels, np.argsort(structure, axis=1)[:, : 2 * _QUIETEST], axis=1)


def _gap_noise(flux: Floats, cells: Cells, width: float) -> tuple[Floats, Indices]:
    """The filtered flux's scatter about each cell, and the pixels where it was measured."""
    quiet = _quietest(flux, cells.sample(flux).places(), width)[:, :_QUIETEST]
    found = np.abs(filter_at(flux, _derivative(width, 3), quiet))
    pooled = np.hstack([cells.around(column, _POOLED).array() for column in found.T])
    return np.maximum(row_sigma(pooled), 1e-3 * median(found.ravel())), quiet


def _from_gaps(
    flux: Floats, cells: Cells, width: float, first: Scatter | None
) -> tuple[NoiseSpectrum, Scatter]:
    noise, quiet = _gap_noise(flux, cells, width)
    # Narrower filters show how resampling has lowered the power at higher frequencies.
    widths = width / 2 ** np.arange(0, np.log2(width / _NARROWEST) + 0.01, 0.5)
    sizes = [
        robust_sigma(filter_at(flux, _derivative(w, 3), quiet) / noise[:, None]) for w in widths
    ]
    logs = np.minimum.accumulate(2 * np.log(np.maximum(sizes, 1e-3)))
    power = np.exp(np.interp(np.linspace(0, 0.5, 129), 3**0.5 / (2 * np.pi * widths), logs))
    kind = NoiseSpectrum.of(power, WHITE.band)
    log_noise = np.log(noise / kind.response(_derivative(width, 3)))
    if first is None:
        return kind, Scatter(cells, log_noise, np.zeros(noise.size, bool))
    return kind, replace(
        first, log_noise=np.interp(first.cells.position, cells.position, log_noise)
    )
