"""The continuum of a profile: its level, a polynomial through it, and whether it is flat at 1."""

from collections.abc import Sequence

import numpy as np

from jlsd.measurement.bins import Bins, Estimate, usable_bins
from jlsd.measurement.options import Window, bins_inside
from jlsd.records import Flags, Floats, Log, Message, Profile, median, option
from jlsd.records.statistics import robust_sigma

# test_matched_filter.py pins _OFFSET.
# Bins this many robust standard deviations from the continuum are other lines, or spikes.
_OUTLIER = 4.0
# Shares of the line's depth by which the continuum may be curved, and may miss 1. Each per cent
# takes about two off a map's field.
_CURVATURE, _OFFSET = 0.015, 0.03


def rough_continuum(value: Floats, percentile: float = 90) -> float:
    """A first level, for use before the line has been found."""
    ranks = np.arange(value.size)
    return float(np.interp(percentile / 100 * ranks[-1], ranks, np.sort(value)))


def continuum_level(intensity: Bins, beside: Flags) -> Estimate:
    """The weighted mean of the bins beside the line, less other lines and spikes.

    Without two such bins, it is the level of the grid's ends, or of the higher if they differ.
    """
    value, used = intensity.value, beside.copy()
    if beside.sum() < 2:
        used[:] = False
        ends = np.array([0, 1, -2, -1])
        rise = value[ends] @ [-1, -1, 1, 1] / np.linalg.norm(intensity.error[ends])
        used[ends] = np.repeat([rise < 3, rise > -3], 2)
    else:
        for _ in range(3):
            distance = np.abs(value - median(value[used]))
            limit = _OUTLIER * np.maximum(robust_sigma(distance[used]), intensity.error)
            before, used = used, beside & (distance <= limit)
            if (used == before).all():
                break
    weight = used / intensity.error**2
    weight /= weight.sum()
    return Estimate(float(weight @ value), weight)


def polynomial_continuum(intensity: Bins, beside: Flags, degree: int) -> np.polynomial.Chebyshev:
    """A weighted fit to the bins beside the line, with sigma clipping."""
    velocity, value = intensity.velocity[beside], intensity.value[beside]
    error = intensity.error[beside]
    kept = np.ones(velocity.size, bool)
    for _ in range(3):
        fit = np.polynomial.Chebyshev.fit(velocity[kept], value[kept], degree, w=1 / error[kept])
        distance = np.abs(value - fit(velocity)) / error
        kept = distance <= _OUTLIER * max(robust_sigma(distance), 1)
    return fit


def continuum_warnings(
    profiles: Sequence[Profile], window: Window, wing: float = 0.0
) -> list[Message]:
    """Whether profiles on one grid have a flat continuum at 1, as Doppler imaging assumes.

    Args:
        wing: The depth that the line itself is expected to have at the window's ends.
    """
    velocity, mean = profiles[0].velocity, _weighted_mean(profiles)
    beside = np.isfinite(mean) & ~bins_inside(velocity, window)
    if beside.sum() < 2:
        return []
    depth = median(mean[beside]) - np.nanmin(mean)
    curvature, error = _curvature(velocity[beside] - sum(window) / 2, mean[beside])
    least = max(3 * error, wing)
    offsets = [abs(mean[beside].mean() - 1)] if error else []
    for intensity in filter(None, (usable_bins(profile, "I") for profile in profiles)):
        level = continuum_level(intensity, ~intensity.inside(window))
        if abs(level.value - 1) > _OUTLIER * intensity.error_of(level.gradient):
            offsets.append(abs(level.value - 1))
    log = Log()
    if (offset := max(offsets, default=0)) > max(_OFFSET * depth, least):
        cure = option("--normalize continuum", "Series.normalize_continuum")
        log.warn(
            "continuum-not-at-one",
            f"The continuum is {offset:.2g} away from 1, where imaging expects it; {cure} corrects "
            "that.",
        )
    elif curvature > max(_CURVATURE * depth, least):
        cure = option(
            "give --normalize with --continuum-degree 3", "use Series.normalize_continuum(degree=3)"
        )
        log.warn(
            "continuum-curved",
            f"The continuum is curved, by {curvature / depth:.0%} of the line's depth, which "
            f"biases a map; {cure}.",
        )
    return log.warnings


def _weighted_mean(profiles: Sequence[Profile]) -> Floats:
    errors = np.array([median(np.nan_to_num(profile["I"].error)) for profile in profiles])
    weights = np.where(errors > 0, errors, np.inf) ** -2.0 if (errors > 0).any() else None
    return np.average([profile["I"].value for profile in profiles], axis=0, weights=weights)


def _curvature(velocity: Floats, value: Floats) -> tuple[float, float]:
    """How far a cubic at velocity 0 is from the mean value, and its error; 0 with too few bins."""
    if min(np.sum(velocity < 0), np.sum(velocity > 0)) < 6:
        return 0.0, 0.0
    basis = np.vander(velocity / np.ptp(velocity), 4, increasing=True)
    weights = np.linalg.pinv(basis)
    # Blends make neighbouring bins alike, so they are allowed twice the error.
    error = 2 * np.std(value - basis @ (weights @ value)) * np.linalg.norm(weights[0])
    return float(abs(weights[0] @ value - value.mean())), float(error)
