"""The trend of line velocities with wavelength, which is the evidence for air or vacuum.

Vacuum and air differ by 84.8 km/s at 400 nm and by 82.7 at 700 nm. So with the wrong medium, the
velocity of a line depends on its wavelength, in just that way.
"""

import numpy as np

from jlsd.measurement.fitting.shapes import FWHM_PER_SIGMA
from jlsd.measurement.window.matched_filter import dip_moments, strongest_dip
from jlsd.preparation.orders import pixel_size
from jlsd.preparation.wavelengths.spectrum_medium import Trend
from jlsd.records import LIGHT_SPEED, Floats, Indices, Mask, Spectrum, median
from jlsd.records.statistics import robust_sigma
from jlsd.records.units import convert_medium, vacuum_shift

# Judgements, with which test_frames.py tells air from vacuum in real spectra.
_MOST_LINES, _FEWEST_LINES = 320, 40
# km/s: how far from rest the star is sought, and the step of that search.
_REACH, _STEP = 220.0, 2.0
# km/s. Convection and errors in line lists also move a real star's blue lines against its red.
_NATURAL = 0.05
_WIDEST = 15.0  # km/s. Broader lines than this (σ) blend too much to be placed one by one.
_STANDS_OUT = 6.75  # the mean line must be this many times deeper than the scatter beside it


def measure_trend(spectrum: Spectrum, mask: Mask) -> Trend | None:
    """Measure it for a prepared spectrum and a mask as they are labelled; None if it cannot be."""
    wavelength, step = spectrum.wavelength, pixel_size(spectrum.wavelength)
    if not 0 < step < _WIDEST or len(mask) < _FEWEST_LINES:
        return None
    lines, centres = _strong_lines(wavelength, mask, spectrum.medium, step)
    if lines.size < _FEWEST_LINES or (lever := vacuum_shift(lines)).std() < _NATURAL:
        return None

    def about(velocity: float, reach: float, stride: int, every: int) -> tuple[Floats, Floats]:
        """Velocities from the given one and depths, (lines, pixels), with 0 for a bad pixel."""
        offsets = np.arange(-int(reach / step), int(reach / step) + 1, stride)
        middle = centres[::every]
        size = np.log(wavelength[middle + 1] / wavelength[middle]) * LIGHT_SPEED
        pixels = middle + np.clip(np.nan_to_num(velocity / size), -1e6, 1e6).astype(np.intp)
        pixels = np.clip(pixels[:, None] + offsets, 0, wavelength.size - 1)
        speed = (wavelength[pixels] / lines[::every, None] - 1) * LIGHT_SPEED - velocity
        depth = 1 - spectrum["I"][pixels]
        good = (np.abs(speed) < reach) & (np.abs(depth) < 1)
        return np.where(good, speed, reach), np.where(good, depth, 0)

    with np.errstate(all="ignore"):
        if not (line := _mean_line(*about(0, _REACH, max(1, int(_STEP / step)), 3))):
            return None
        velocity, width = line
        speed, depth = about(velocity, 4 * width, 1, 1)
        return _trend(lever, *_offsets(speed, depth, width))


def _strong_lines(
    wavelength: Floats, mask: Mask, medium: str, step: float
) -> tuple[Floats, Indices]:
    """The deepest line of each stretch of the mask that lies within an order, and its pixel."""
    order = np.argsort(mask.wavelength, kind="stable")
    ends = np.flatnonzero(~(wavelength[1:] > wavelength[:-1])) + 1
    if ends.size > 1000:
        return np.empty(0), np.empty(0, np.intp)
    lines = convert_medium(mask.wavelength[order], mask.medium, medium)
    centres, margin = np.full(lines.size, -1), int(_REACH / step)
    starts, stops = np.append(0, ends), np.append(ends, wavelength.size)
    long = stops - starts > 2 * margin + 2
    starts, stops = starts[long], stops[long]
    lows, highs = lines.searchsorted(wavelength[np.array([starts + margin, stops - margin - 2])])
    for start, stop, low, high in np.column_stack([starts, stops, lows, highs]).tolist():
        if low < high:
            centres[low:high] = start + wavelength[start:stop].searchsorted(lines[low:high])
    inside = np.flatnonzero(centres >= 0)
    inside = inside[
        np.abs(wavelength[centres[inside]] / lines[inside] - 1) < 3 * step / LIGHT_SPEED
    ]
    size = max(1, inside.size // _MOST_LINES)
    groups = inside[: inside.size // size * size].reshape(-1, size)
    chosen = groups[np.arange(len(groups)), mask.depth[order][groups].argmax(axis=1)]
    return lines[chosen], centres[chosen]


def _mean_line(speed: Floats, depth: Floats) -> tuple[float, float] | None:
    """The velocity and the width (σ) of the lines' mean, km/s, if it stands out and is sharp."""
    bins = ((speed.ravel() + _REACH) / _STEP).astype(np.intp)
    mean = (np.bincount(bins, depth.ravel()) / np.maximum(np.bincount(bins), 1))[:-1]
    if mean.size < 20:
        return None
    _, centre, fwhm = dip_moments(-mean, dip := strongest_dip(-mean, np.ones(mean.size)))
    excess, width = mean - median(mean), fwhm * _STEP / FWHM_PER_SIGMA
    deepest = excess[dip.first : dip.last + 1].max()
    if not (deepest > _STANDS_OUT * robust_sigma(excess) and width < _WIDEST):
        return None
    return (centre + 0.5) * _STEP - _REACH, max(width, _STEP)


def _offsets(speed: Floats, depth: Floats, width: float) -> tuple[Floats, Floats]:
    """Each line's velocity and strength, by an iterated Gaussian-weighted centroid."""
    offset = np.zeros(len(speed))
    for _ in range(3):
        u = (speed - offset[:, None]) / width
        weighted = np.exp(-0.5 * u * u) * depth
        strength = np.sum(weighted * (1 - u * u), axis=1)
        offset += np.clip(width * np.sum(weighted * u, axis=1) / strength, -width / 2, width / 2)
    return offset, strength


def _trend(lever: Floats, offset: Floats, strength: Floats) -> Trend | None:
    """Robust regression (Cauchy weights) of the lines' velocities on the air-to-vacuum shift."""
    kept = np.isfinite(offset) & (strength > 0)
    if kept.sum() < _FEWEST_LINES:
        return None
    x, y, slope = lever[kept], offset[kept], 0.0
    residual = y - median(y)
    for _ in range(6):
        scale = robust_sigma(residual) + 1e-3
        weight = 1 / (1 + (residual / (2 * scale)) ** 2)
        x, y = (values - weight @ values / weight.sum() for values in (x, y))
        slope = float((weight * x) @ y / ((weight * x) @ x))
        residual = y - slope * x
    spread = (weight * x) @ x
    error = 1.3 * np.linalg.norm(weight * x * residual) / spread
    return Trend(slope, float(np.hypot(error, _NATURAL / np.sqrt(spread / weight.sum()))))
