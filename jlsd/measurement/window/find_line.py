"""Detect the line in an intensity profile, and find its window."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jlsd.measurement.bins import Bins, usable_bins
from jlsd.measurement.options import Window
from jlsd.measurement.window.blend_noise import blend_noise_beside, blend_noise_within
from jlsd.measurement.window.continuum import continuum_level
from jlsd.measurement.window.limits import line_limits
from jlsd.measurement.window.matched_filter import strongest_dip
from jlsd.records import Flags, Floats, Profile, median

# test_moments.py pins _ABOVE_BLENDS and _SIGNIFICANCE.
# Of the many boxes that are tried, noise alone lifts one this high in under 1 profile in 1,000.
_SIGNIFICANCE = 5.0
# A line must be this many times deeper than the noise from blends.
_ABOVE_BLENDS = 8.5
_ABOVE_ASYMMETRY = 12.0  # or this many times the part of that noise that is not symmetric
# The flanks are followed after smoothing the noise down to this fraction of the depth.
_SMOOTH_NOISE = 0.06
SECOND_LINE = 0.25  # the least depth of a second line, as a share of the first's
_TWIN_WIDTHS = 2.5  # the greatest ratio of the widths of two like lines


class Line(NamedTuple):
    """A line's window in km/s, whose limits lie beyond the grid if the line does.

    Noise moves the limits, and in a line with wings that moves the moments. ``drift`` is
    (2, bins): the derivative, by each bin, of the area that the line gains at each limit.
    """

    window: Window
    drift: Floats


def find_window(intensity: Bins) -> Window | None:
    line = find_line(intensity)
    return line.window if line else None


def line_window(profile: Profile) -> Window | None:
    """The velocities that hold a profile's line, km/s; None if it shows none."""
    intensity = usable_bins(profile, "I")
    return find_window(intensity) if intensity else None


def shared_window(profiles: Iterable[Profile]) -> Window | None:
    """The velocities that hold the line in any of the profiles."""
    if not (windows := list(filter(None, map(line_window, profiles)))):
        return None
    return min(start for start, _ in windows), max(stop for _, stop in windows)


def find_line(intensity: Bins) -> Line | None:
    """The strongest absorption line, or None if there is none."""
    value, error = intensity.value, intensity.error
    if value.size < 5:
        return None
    # A spike would make a dip of the bins beside it.
    neighbours = np.maximum(np.roll(value, 1), np.roll(value, -1))
    first, last, contrast = strongest_dip(
        np.minimum(value, neighbours + 2 * _SIGNIFICANCE * error), _weights(error)
    )
    if not intensity.is_significant(contrast, _SIGNIFICANCE):
        return None
    width = last - first + 1
    blur = (median(error) / (_SMOOTH_NOISE * contrast.value)) ** 2 / (2 * np.sqrt(np.pi))
    blur = min(blur, width / 8)
    smooth, index = _smoothed(value, error, blur), np.arange(value.size)
    beside = (index < first - width / 2) | (index > last + width / 2)
    for _ in range(3):
        continuum = continuum_level(intensity, beside)
        depth = continuum.value - smooth
        if (deepest := depth[first : last + 1].max()) <= contrast.value / 4:
            return None
        limits, by_depth = line_limits(depth, first, last)
        before, beside = beside, (index < limits[0]) | (index > limits[1])
        if (beside == before).all():
            break
    if beside.sum() >= max(8, width):
        blends = blend_noise_beside(value[beside], error[beside], width)
    else:
        blends = blend_noise_within(value[~beside], error[~beside])
    if deepest <= _ABOVE_BLENDS * blends and not (
        _has_twin(intensity, beside, width, deepest) or _has_shoulders(depth, limits)
    ):
        return None
    by_value = [row.sum() * continuum.gradient - _smoothed(row, error, blur) for row in by_depth]
    gain = np.interp(limits, index, depth * np.gradient(intensity.velocity), left=0, right=0)
    start, stop = (_velocity_at(intensity.velocity, limit) for limit in limits)
    return Line((start, stop), (gain * [-1, 1])[:, None] * np.array(by_value))


def _has_twin(intensity: Bins, beside: Flags, width: int, deepest: float) -> bool:
    """Whether the apparent blend noise is one more line like this one, and little else."""
    level = median(intensity.value[beside]) if beside.sum() >= 8 else None
    if level is None:
        return False
    filled = np.where(beside, intensity.value, level)
    first, last, _ = strongest_dip(filled, _weights(intensity.error))
    depth = level - filled
    if (other := depth[first : last + 1].max()) < SECOND_LINE * deepest:
        return False
    start, stop = line_limits(depth, first, last)[0]
    index = np.arange(depth.size)
    rest = beside & ((index < start) | (index > stop))
    ratio = (last - first + 1) / width
    if rest.sum() < max(8, 2 * width) or not 1 / _TWIN_WIDTHS < ratio < _TWIN_WIDTHS:
        return False
    blends = blend_noise_beside(intensity.value[rest], intensity.error[rest], width)
    return bool(min(deepest, 1.5 * other) > _ABOVE_BLENDS * blends)


def _has_shoulders(depth: Floats, limits: Floats) -> bool:
    """Whether the apparent blend noise is symmetric about the line, as in an M dwarf."""
    centre, half = limits.mean(), np.ptp(limits) / 2
    offsets = np.arange(half, min(centre, depth.size - 1 - centre))
    if offsets.size < max(8, 2 * half):
        return False
    blue, red = (
        np.interp(centre + side * offsets, np.arange(depth.size), depth) for side in (-1, 1)
    )
    # Fringes are symmetric too, but their other troughs are as deep.
    if max(blue.max(), red.max()) > SECOND_LINE * depth.max():
        return False
    return bool(depth.max() > _ABOVE_ASYMMETRY * np.std(blue - red) / 2**0.5)


def _weights(error: Floats) -> Floats:
    """Inverse variances, of which no few can outweigh all the rest."""
    return np.maximum(error, median(error) / 100) ** -2.0


def _smoothed(value: Floats, error: Floats, sigma: float) -> Floats:
    """The values under a Gaussian kernel that is ``sigma`` bins wide."""
    reach = int(3 * sigma)
    if reach == 0:
        return value
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    weight = error**-2.0
    smooth = np.convolve(weight * value, kernel) / np.convolve(weight, kernel)
    return smooth[reach:-reach]


def _velocity_at(velocity: Floats, position: float) -> float:
    """The velocity of a fractional bin, which may lie off the grid."""
    k = int(np.clip(position, 0, velocity.size - 2))
    return float(velocity[k] + (position - k) * (velocity[k + 1] - velocity[k]))
