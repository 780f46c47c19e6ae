"""Find the line in an intensity profile, and the continuum beside it."""

import numpy as np

from jlsd.measurement.bins import Bins, Estimate, Flags
from jlsd.records.units import Floats

# Of the many boxes that are tried, noise alone lifts one this high in under 1 profile in 1,000.
_SIGNIFICANCE = 5.0
# A flank is followed through these fractions of the depth, and on by _REACH times the distance
# between them. That ends 3σ from the centre of a Gaussian, and near 1.2 v sin i for a rotator.
_HALF, _FOOT, _REACH = 0.5, 0.15, 1.35
_MAD_TO_SIGMA = 1.4826


def find_window(intensity: Bins) -> tuple[float, float] | None:
    """The limits of the strongest absorption line in km/s, or None if there is no line.

    The limits lie beyond the grid if the line does.
    """
    if intensity.value.size < 5:
        return None
    first, last, contrast = _strongest_dip(intensity)
    noise = intensity.spread(contrast.gradient)
    if contrast.value <= _SIGNIFICANCE * noise:
        return None
    width = last - first + 1
    blur = (np.median(intensity.error) / (0.04 * contrast.value)) ** 2 / (2 * np.sqrt(np.pi))
    smooth = _smoothed(intensity, min(blur, width / 6))
    index = np.arange(smooth.size)
    start, stop = first - width / 2, last + width / 2
    for _ in range(3):
        depth = continuum_level(intensity, (index < start) | (index > stop)).value - smooth
        if depth[first : last + 1].max() <= 0:
            return None
        start, stop = _limits(depth, first, last)
    beside = intensity.value[(index < start) | (index > stop)]
    if depth[first : last + 1].max() <= _SIGNIFICANCE * _ripple(beside, width):
        return None
    return _velocity_at(intensity.velocity, start), _velocity_at(intensity.velocity, stop)


def continuum_level(intensity: Bins, beside: Flags) -> Estimate:
    """The weighted mean of the bins beside the line, less other lines and spikes.

    Without two such bins, it is the level of the higher end of the grid.
    """
    value, used = intensity.value, beside.copy()
    if beside.sum() < 2:
        used[:] = False
        used[slice(2) if value[:2].sum() > value[-2:].sum() else slice(-2, None)] = True
    else:
        for _ in range(3):
            distance = np.abs(value - np.median(value[used]))
            scatter = _MAD_TO_SIGMA * np.median(distance[used])
            used = beside & (distance <= 4 * np.maximum(scatter, intensity.error))
    weight = used / intensity.error**2
    weight /= weight.sum()
    return Estimate(float(weight @ value), weight)


def _strongest_dip(intensity: Bins) -> tuple[int, int, Estimate]:
    """The box of bins that lies most significantly below its two flanks, and by how much.

    Comparing with both flanks makes this blind to the level and the slope of the continuum.
    """
    size = intensity.value.size
    weight = np.maximum(intensity.error, np.median(intensity.error) / 100) ** -2.0
    weight = np.maximum(weight / weight.max(), 1e-10)
    level = intensity.value - np.median(intensity.value)
    weights, sums = (np.append(0.0, np.cumsum(x)) for x in (weight, weight * level))
    widths = np.unique(np.geomspace(1, size - 2, 32).round().astype(int))
    width, start = np.meshgrid(widths, np.arange(1, size - 1))
    fits = start + width < size
    width, start = width[fits], start[fits]
    edges = np.clip(start + np.arange(-1, 3)[:, None] * width, 0, size)
    totals = np.diff(weights[edges], axis=0)
    shares = np.array([0.5, -1.0, 0.5])
    contrast = shares @ (np.diff(sums[edges], axis=0) / totals)
    best = np.argmax(contrast / np.sqrt(shares**2 @ (1 / totals)))
    gradient = np.zeros(size)
    for part, share in enumerate(shares):
        span = slice(*edges[part : part + 2, best])
        gradient[span] = share * weight[span] / totals[part, best]
    return int(edges[1, best]), int(edges[2, best]) - 1, Estimate(contrast[best], gradient)


def _smoothed(intensity: Bins, sigma: float) -> Floats:
    """The values under a Gaussian kernel that is ``sigma`` bins wide."""
    reach = int(3 * sigma)
    if reach == 0:
        return intensity.value
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    weight = intensity.error**-2.0
    smooth = np.convolve(weight * intensity.value, kernel) / np.convolve(weight, kernel)
    return smooth[reach:-reach]


def _crossings(depth: Floats, first: int, last: int, fraction: float) -> Floats:
    """Where the line falls to a fraction of its depth on each side, in fractional bins.

    The search starts from the box's outermost deep bins, so a bump in the core does not end it.
    """
    level = fraction * depth[first : last + 1].max()
    deep = first + np.flatnonzero(depth[first : last + 1] >= level)
    found = []
    for origin, direction in ((deep[0], -1), (deep[-1], 1)):
        flank = depth[origin::direction]
        below = np.flatnonzero(flank < level)
        steps = flank.size - 1
        if below.size:
            k = below[0]
            steps = k - (level - flank[k]) / (flank[k - 1] - flank[k])
        found.append(origin + direction * steps)
    return np.array(found)


def _limits(depth: Floats, first: int, last: int) -> tuple[float, float]:
    half, foot = (_crossings(depth, first, last, fraction) for fraction in (_HALF, _FOOT))
    fwhm = half[1] - half[0]
    # The caps keep a neighbouring line or a sloping continuum from dragging a limit away.
    flank = np.minimum(np.abs(foot - half), 1.5 * fwhm)
    reach = flank + np.maximum(np.minimum(_REACH * flank, 0.6 * fwhm), 1.0)
    return half[0] - reach[0], half[1] + reach[1]


def _ripple(beside: Floats, width: int) -> float:
    """The scatter of the continuum on the scale of the line.

    Blends leave ripples that the error bars know nothing of, and the deepest is not a line.
    """
    if beside.size < max(8, width):
        return 0.0
    span = max(1, min(width, beside.size // 8))
    means = np.convolve(beside, np.full(span, 1 / span), "valid")
    # Differences across two line widths do not see a slow drift of the continuum.
    lag = min(2 * width, means.size // 3)
    steps = means[lag:] - means[:-lag]
    return float(_MAD_TO_SIGMA * np.median(np.abs(steps)) / np.sqrt(2))


def _velocity_at(velocity: Floats, position: float) -> float:
    """The velocity of a fractional bin, which may lie off the grid."""
    k = int(np.clip(position, 0, velocity.size - 2))
    return float(velocity[k] + (position - k) * (velocity[k + 1] - velocity[k]))
