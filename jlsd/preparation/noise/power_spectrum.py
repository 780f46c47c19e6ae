"""The noise's power spectrum, from averaged periodograms of short stretches.

Lines fill the low frequencies, and end in a cliff. Noise is level from there on, until resampling,
if there was any, takes away the highest. So the noise is the first plateau past the cliff.
Frequencies are in cycles per pixel.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from jlsd.native.arrays import logarithm
from jlsd.records import Floats

# test_real_stars.py pins _CLIFF_PER_PIXEL and _LEVEL; test_noise.py pins _CORRELATED and _SHOULDER;
# test_cases.py pins _FALL.
# km/s: the least length of the stretches that are transformed, short enough to fit between lines.
_STRETCH = 70.0
_MOST_STRETCHES, _FEWEST_STRETCHES = 640, 12
# Lines are on their cliff from this many cycles per km/s, or per pixel if that comes sooner.
_CLIFF_PER_SPEED, _CLIFF_PER_PIXEL = 0.1, 0.18
# Logarithmic slopes of the power: a plateau, and the steepest shoulder that still counts as one.
_LEVEL, _SHOULDER = -1.3, -4.0
# A plateau ends where the logarithm of the power has fallen by this.
_FALL = 0.7
_NO_LINES = 0.35  # log excess of power among lines, under which a channel has none
# Real spectra that end in noise are level over this factor in frequency, or from _TOP on.
_WIDE_PLATEAU, _TOP = 1.4, 0.41
_STEEP = 3.0  # a fall in log power that white noise never shows
_ISOLATED = 2.5  # the least log excess of lines that have gaps between them; M dwarfs have under 2
_NEIGHBOURS = 8  # stretches, of which the two with the most and the least lines are compared
_WHITE_TOP, _HIGHEST_PLATEAU = 0.5, 3.0  # log range of a flat top, and of a false plateau over it
_CORRELATED = 1.15  # the least gain in the variance of long sums that is believed


@dataclass(frozen=True)
class NoiseSpectrum:
    """The noise of a channel, but for its size."""

    power: Floats  # (frequencies,), from 0 to 0.5, with a mean of 1
    band: float  # the frequency at which the noise shows best
    is_sure: bool = True  # False if the power falls steeply and has no wide plateau

    @classmethod
    def of(cls, power: Floats, band: float) -> "NoiseSpectrum":
        """From a power in any unit."""
        # The scatter of the estimate would make any white noise seem a little correlated.
        trust = float(np.clip((power[0] / power.mean() - _CORRELATED) / 0.1, 0, 1))
        if trust == 0:
            return WHITE
        return cls(1 + trust * (power / np.trapezoid(power, dx=1 / (power.size - 1)) - 1), band)

    @property
    def correlation(self) -> Floats | None:
        """(lags,), between pixels; None for white noise."""
        if self.power[0] == 1:
            return None
        found = np.fft.irfft(self.power)[: self.power.size - 1]
        return np.clip(found / found[0], -1, 1)

    def filter(self) -> Floats:
        """A kernel that passes the band alone, and leaves this noise at its size."""
        # Where the noise is white, lines are far below the band, which can then be wider.
        width = 1 / (2 * np.pi * (0.27 if self.power[0] == 1 else 0.17) * self.band)
        pixel = np.arange(-int(3.5 * width), int(3.5 * width) + 1)
        bell = np.exp(-0.5 * (pixel / width) ** 2)
        kernel = bell * np.cos(2 * np.pi * self.band * pixel)
        # Two differences remove what the cut ends would let through of the continuum and lines.
        kernel = np.convolve(kernel, [1, -2, 1])
        return kernel / self.response(kernel)

    def response(self, kernel: Floats) -> float:
        """The standard deviation of this noise, of size 1, after a filter."""
        power = np.interp(np.arange(1025), np.linspace(0, 1024, self.power.size), self.power)
        return float(np.trapezoid(np.abs(np.fft.rfft(kernel, 2048)) ** 2 * power / 1024) ** 0.5)


WHITE = NoiseSpectrum(np.ones(2), 0.5)


def noise_spectrum(values: Floats, intensity: Floats, step: float) -> NoiseSpectrum:
    """Of a channel's pixels in order. ``intensity`` shows the lines, and ``step`` is km/s."""
    length = int(np.clip(2 ** np.ceil(np.log2(_STRETCH / step)), 64, 512))
    count = min(2 * values.size // length - 1, _MOST_STRETCHES)
    if count < _FEWEST_STRETCHES:
        return WHITE
    starts = np.linspace(0, values.size - length, count).astype(np.intp)
    rows = np.lib.stride_tricks.sliding_window_view(values, length)[starts]
    levels = rows
    if intensity is not values:
        levels = np.lib.stride_tricks.sliding_window_view(intensity, length)[starts]
    with np.errstate(all="ignore"):
        window = np.hanning(length + 2)[1:-1] ** 1.5
        # A stretch that is filled with a constant must come to exactly nothing, and be left out.
        rows = rows - rows[:, :1]
        rows -= (rows @ window / window.sum())[:, None]
        rows *= window
        squares = np.fft.rfft(rows).view(float) ** 2
        logs = logarithm(squares[:, 2:-2:2] + squares[:, 3:-2:2])
        blocks = np.repeat(np.eye(8), length // 8, axis=1) @ levels.T
        lined = np.ptp(blocks, axis=0) / np.abs(blocks).max(axis=0)
    sound = np.isfinite(logs).all(axis=1) & np.isfinite(lined)
    if sound.sum() < _FEWEST_STRETCHES:
        return WHITE
    unsorted, lined = logs[sound], lined[sound]
    logs = unsorted[np.argsort(lined, kind="stable")]
    frequency = np.arange(1, length // 2) / length
    cliff = int(np.searchsorted(frequency, min(_CLIFF_PER_SPEED * step, _CLIFF_PER_PIXEL)))

    quiet = logs[: max(len(logs) // 4, min(len(logs), 40))].mean(axis=0)
    # Noise is the same among lines as between them. If all frequencies are, there are no lines.
    excess = logs[-(len(logs) // 4) :].mean(axis=0) - logs[: len(logs) // 4].mean(axis=0)
    if values is not intensity and excess[1 : cliff + 2].mean() - excess[cliff:].mean() < _NO_LINES:
        return _from_plateau(frequency, logs.mean(axis=0), 1)
    level, slope = _local_lines(quiet)
    top = level[frequency > 0.3]
    start = _first_plateau(slope, max(cliff, 1))
    # Weak lines can pass for a plateau. Resampling never leaves one as high as this after it.
    is_flat = np.ptp(top) < _WHITE_TOP
    if start is not None and is_flat and level[start] - top.mean() < _HIGHEST_PLATEAU:
        start = None
    found = WHITE if start is None else _from_plateau(frequency, quiet, start)
    begin = _TOP if start is None else min(frequency[start], _TOP)
    plateau = (frequency >= begin) & (frequency <= _WIDE_PLATEAU * begin)
    floor = level[plateau]
    # The side lobes of an interpolation can seem level once they are smoothed.
    is_level = np.ptp(floor) < _FALL and np.std(quiet[plateau]) < _FALL
    is_sure = is_level or level[cliff] - level[-1] < _STEEP
    free, contrast = _free_of_lines(unsorted, lined)
    # A plateau far below the power at which the lines end is left over from resampling or rounding.
    above = level[free] - (floor[-1] if start is None else floor[0])
    if (above > _FALL and not is_sure) or (above > _STEEP and contrast > _STEEP):
        return replace(_from_plateau(frequency, quiet, free), is_sure=False)
    # Linear interpolation tilts the noise, without a step from its plateau to a level top.
    is_tilted = above > _FALL and np.all(slope[free + 2 : free + 6] > _LEVEL)
    if start is None and is_tilted and contrast > _ISOLATED:
        return _from_plateau(frequency, quiet, free)
    return found if is_sure else replace(found, is_sure=False)


def _free_of_lines(logs: Floats, lined: Floats) -> tuple[int, float]:
    """The first frequency at which stretches with lines have no more power than those without.

    Neighbours are compared, since the noise varies along the spectrum. Also returns the greatest
    excess in log power. An M dwarf has lines everywhere, and so too little to judge by.
    """
    groups = np.arange(len(logs) // _NEIGHBOURS * _NEIGHBOURS).reshape(-1, _NEIGHBOURS)
    ranked = np.take_along_axis(groups, np.argsort(lined[groups], axis=1), axis=1)
    excess = logs[ranked[:, -2:].ravel()].mean(axis=0) - logs[ranked[:, :2].ravel()].mean(axis=0)
    contrast = float(excess[:3].max())
    # The lowest frequencies decided the ranking, and so show an excess even in pure noise.
    excess = np.convolve(excess, np.ones(3) / 3, "valid")[2:]
    return 3 + int(np.argmax(excess < max(excess.min(), 0) + _NO_LINES)), contrast


def _local_lines(logs: Floats) -> Floats:
    """The logarithm of the power and its logarithmic slope, each smoothed over its surroundings."""
    return _local_regression(logs.size) @ logs


@lru_cache(maxsize=1)
def _local_regression(size: int) -> Floats:
    """(2, size, size), for frequencies that are the multiples of the lowest."""
    multiples = np.arange(1, size + 1)
    x, width = np.log(multiples), np.maximum(0.13, 1.5 / multiples)
    weight = np.exp(-0.5 * ((x - x[:, None]) / width[:, None]) ** 2)
    weight /= weight.sum(axis=1, keepdims=True)
    offset = x - (weight @ x)[:, None]
    slope = weight * offset / np.sum(weight * offset**2, axis=1, keepdims=True)
    return np.array([weight + np.diagonal(offset)[:, None] * slope, slope])


def _first_plateau(slope: Floats, cliff: int) -> int | None:
    """The first place from the cliff on that is level, or at least the top of a shoulder."""
    steepest = slope[cliff]
    for k in range(cliff, slope.size - 1):
        steepest = min(steepest, slope[k])
        at_top = slope[k] >= slope[k + 1] or slope[k] > -0.4
        if at_top and (slope[k] > _LEVEL or slope[k] > max(_SHOULDER, steepest + 0.7)):
            return k
    return None


def _from_plateau(frequency: Floats, logs: Floats, start: int) -> NoiseSpectrum:
    """Extrapolate the plateau under the lines as a − bf², which suits any resampling."""
    level = _local_lines(logs)[0]
    fallen = np.flatnonzero(level[start:] < level[start : start + 4].mean() - _FALL)
    stop = max(start + int(fallen[0]), start + 3) if fallen.size else frequency.size
    if frequency[start:stop].size < 3:
        return WHITE
    squares = frequency[start:stop] ** 2
    centred = squares - squares.mean()
    rate = min(centred @ logs[start:stop] / (centred @ centred), 0.0)
    # Lines' tails steepen a narrow plateau, which must not be carried far.
    rate = max(rate, -1.0 / squares.mean())
    height = np.mean(logs[start:stop] - rate * squares)
    model = np.append(height + rate * frequency[:stop] ** 2, level[stop:])
    power = np.exp(np.minimum(np.concatenate([[height], model, model[-1:]]) - height, 0))
    return NoiseSpectrum.of(power, float(max(0.8 * frequency[stop - 1], frequency[start])))
