"""Whether a spectrum is normalised, judged from a few thousand of its pixels."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jlsd.native.samples import Samples
from jlsd.preparation.continuum.envelope import top_level
from jlsd.records import Floats, Indices
from jlsd.records.statistics import differences, row_sigma

# test_prepare.py pins _ABOVE, _DARK, _MOST_LOW, _SHORT_SPECTRUM, _TOP_HIGH and _TOP_LOW;
# test_cases.py pins _FEWEST_HIGH and _NEAR.
_STRETCHES = 48
_SAMPLES = 64
_STRETCH_PIXELS = 320
_SHORT_SPECTRUM = 4000
# A continuum this near to 1 is left alone.
_NEAR = 0.02
_TOP_LOW, _MOST_LOW = 0.8, 0.3  # of a normalised spectrum, few stretches stay under this
_TOP_HIGH, _FEWEST_HIGH = 0.9, 0.1  # some reach this
_ABOVE, _MOST_ABOVE = 1.04, 0.12  # few have a median over this
_DARK = 0.35  # and most have a median over this


class Offset(NamedTuple):
    """The level of a continuum, and whether it is the same all along the spectrum."""

    level: float
    even: bool


def looks_normalized(intensity: Floats) -> bool:
    """Whether most stretches of the spectrum reach up to near 1, and few lie above it."""
    rows = _stretches(intensity)
    if len(rows) < _STRETCHES // 2:
        intensity = intensity[np.isfinite(intensity) & (intensity != 0)]
        if intensity.size == 0:
            return False
        rows = _stretches(intensity)
    last = np.count_nonzero(np.isfinite(rows), axis=1) - 1
    middle, upper, top = (
        rows[np.arange(len(rows)), (share * last).astype(np.intp)] for share in (0.5, 0.85, 0.98)
    )
    # The noisier a stretch, the farther above 1 its median may stray.
    above = middle > _ABOVE + (upper / 2 - middle / 2)
    reaches = (top < _TOP_LOW).mean() <= _MOST_LOW and (top > _TOP_HIGH).mean() >= _FEWEST_HIGH
    return bool(reaches and above.mean() <= _MOST_ABOVE and (middle < _DARK).mean() < 0.5)


def is_plainly_at_one(intensity: Floats) -> bool:
    """A quick look that passes most normalised spectra of good S/N, and no other."""
    if intensity.size < _SHORT_SPECTRUM:
        return False
    rows = np.sort(intensity[_sampled(intensity.size, _STRETCH_PIXELS)[:, ::2]], axis=1)
    middle, upper = np.sort(rows[:, [_SAMPLES // 4, 7 * _SAMPLES // 16]], axis=0).T
    level = middle[_STRETCHES // 4] > _TOP_LOW and middle[-_STRETCHES // 6] > 1 - _NEAR / 2
    return bool(level and upper[-2] < 1 + _NEAR / 2)


def continuum_offset(intensity: Floats) -> Offset | None:
    """Of a spectrum that looks normalised; None if its continuum is at 1, as far as can be told."""
    if intensity.size < _SHORT_SPECTRUM // 4:
        return None
    starts = _sampled(intensity.size, _STRETCH_PIXELS)[:, 0]
    rows = np.lib.stride_tricks.sliding_window_view(intensity, _STRETCH_PIXELS)[starts]
    rows = rows[np.isfinite(rows.sum(axis=1)) & rows.all(axis=1)]
    if len(rows) < _STRETCHES // 4:
        return None
    # Fourth differences leave the noise and not the lines. Resampled noise shows at a stride.
    noise = np.maximum(*(row_sigma(differences(rows[:, :128:k], 4)) for k in (1, 2)))
    whole = Samples.windows(rows.ravel(), _STRETCH_PIXELS * np.arange(len(rows)), _STRETCH_PIXELS)
    levels = top_level(whole._replace(picks=whole.picks[::2]), noise, 0.98)
    # The continuum shows in the stretches whose mean comes nearest to their top.
    clearest = np.sort(levels[np.argsort(rows.mean(axis=1) / levels)[-(len(rows) // 6) :]])
    level, highest = float(clearest[2 * clearest.size // 3]), float(clearest[-1])
    # Crowded lines, and weak ones that hide in the noise, can lower these but not raise them.
    crowding, hidden = max(highest - float(np.median(levels)), 0), float(np.median(noise)) / 2
    low = highest < 1 - _NEAR - crowding / 2 - hidden
    high = highest > 1 + _NEAR + hidden / 4 - min(crowding, _NEAR) / 4 and level > 1 + _NEAR / 4
    if not (low or high):
        return None
    even = bool(np.median(np.abs(levels - level)) < _NEAR / 2 + hidden / 4)
    return Offset(level if even else highest, even) if abs(level - 1) > _NEAR or not even else None


def _stretches(values: Floats) -> Floats:
    """Sorted samples, NaN last, of those evenly spaced stretches that are mostly valid."""
    span = min(values.size, _STRETCH_PIXELS)
    if values.size < _SHORT_SPECTRUM:
        # One finely sampled line could fill a shorter stretch.
        span = max(span, values.size // 2)
    rows = values[_sampled(values.size, span)]
    valid = np.isfinite(rows) & (rows != 0)
    return np.sort(np.where(valid, rows, np.nan)[2 * valid.sum(axis=1) >= _SAMPLES], axis=1)


@lru_cache(maxsize=8)
def _sampled(size: int, span: int) -> Indices:
    """(stretches, samples): pixels of evenly spaced stretches that are ``span`` long."""
    starts = np.arange(_STRETCHES) * (size - span) // (_STRETCHES - 1)
    return starts[:, None] + np.arange(_SAMPLES) * span // _SAMPLES
