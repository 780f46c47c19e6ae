"""The limits of a line's window, extrapolated along its flanks, in fractional bins."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jlsd.records import Floats

# A flank is followed through these bands of the depth, and on by _REACH times the distance
# between them. That ends near 1.2 v sin i for a rotator.
_HALF, _FOOT, _REACH = np.linspace(0.35, 0.65, 9), np.linspace(0.08, 0.24, 9), 1.4
# Pinned by test_moments.py.
# A flank longer than this share of the FWHM trails off into a wing, and is followed further: to
# 3.5σ for a Gaussian, where stopping at 3σ would take 3% off ⟨Bz⟩.
_GENTLE, _WING_REACH = 0.22, 2.2
_OUTWARD = np.array([[-1.0], [1.0]])


def line_limits(depth: Floats, first: int, last: int) -> tuple[Floats, Floats]:
    """The limits (2,) of the line whose core is bins first to last, and their derivatives.

    Both limits lie equally far beyond half depth, so that their noise leaves the centre alone.
    """
    # Each row holds a place and then its derivative by each bin, and is combined as one.
    half, foot = (_crossings(depth, first, last, band) for band in (_HALF, _FOOT))
    fwhm = half[1] - half[0]
    one_bin = np.append(1.0, np.zeros(depth.size))
    # The caps keep a neighbouring line or a sloping continuum from dragging the limits away.
    flank = np.mean([min(side, 1.5 * fwhm, key=_place) for side in (foot - half) * _OUTWARD], 0)
    wing = max(flank - _GENTLE * fwhm, 0 * one_bin, key=_place)
    margin = max(
        min(_REACH * flank + _WING_REACH * wing, 0.9 * fwhm, key=_place), one_bin, key=_place
    )
    limits = half + _OUTWARD * (flank + margin)
    return limits[:, 0], limits[:, 1:]


def _place(row: Floats) -> float:
    return float(row[0])


def _crossings(depth: Floats, first: int, last: int, band: Floats) -> Floats:
    """(2, 1 + bins): the mean place where each flank falls through a band, and its derivative.

    The search starts from the core's outermost deep bins, so a bump in the core does not end it.
    """
    peak = first + int(np.argmax(depth[first : last + 1]))
    levels = band * depth[peak]
    deep = first + np.flatnonzero(depth[first : last + 1] >= levels[-1])
    places = np.empty((2, band.size))
    for side, (origin, direction) in enumerate(((deep[0], -1), (deep[-1], 1))):
        flank = np.minimum.accumulate(depth[origin::direction])
        places[side] = origin + direction * np.interp(-levels, -flank, np.arange(flank.size))
    # The slope across the whole band, since that between two bins is mostly noise.
    by_depth = (places[:, :1] - places[:, -1:]) / ((levels[-1] - levels[0]) * band.size)
    rows, sides = np.zeros((2, 1 + depth.size)), np.array([[0], [1]])
    fraction, below = np.modf(places)
    np.add.at(rows, (sides, 1 + below.astype(int)), by_depth * (1 - fraction))
    np.add.at(rows, (sides, 1 + np.ceil(places).astype(int)), by_depth * fraction)
    rows[:, 0] = places.sum(axis=1) / band.size
    rows[:, 1 + peak] -= by_depth[:, 0] * band.sum()
    return rows


def line_view(measured: Mapping[str, Any], velocity: Floats) -> tuple[float, float] | None:
    """The velocities for a picture to show: every star's line, and some continuum either side."""
    start, stop = measured.get("window_start"), measured.get("window_stop")
    if start is None or stop is None or measured.get("rv") is None:
        return None
    for star in "23":
        if (rv := measured.get(f"rv{star}")) is not None:
            reach = 1.5 * (measured.get(f"fwhm{star}") or 0.0)
            start, stop = min(start, rv - reach), max(stop, rv + reach)
    margin = max((stop - start) / 2, 3 * float(np.diff(velocity).max()))
    start, stop = max(start - margin, velocity[0]), min(stop + margin, velocity[-1])
    return (float(start), float(stop)) if start + margin < stop else None
