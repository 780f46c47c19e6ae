"""Tell a spike in a profile, which bad pixels make, from a star's line."""

import numpy as np

from jlsd.measurement.bins import Bins
from jlsd.measurement.options import Window
from jlsd.records import median

# The share of the depth that is left in the bins on either side of the deepest two. A line that is
# sampled by two bins per FWHM keeps at least a quarter.
_FLANKS = 0.12
_COARSEST = 5.0  # km/s: two larger bins may hold the whole of a star's line
_SIGNIFICANCE = 4.0  # errors by which the deepest bin must exceed those, or noise could do it


def find_spike(intensity: Bins, window: Window, level: float) -> float | None:
    """The velocity of the window's deepest bin, if the dip there is only one or two bins wide."""
    depth, inside = level - intensity.value, np.flatnonzero(intensity.inside(window))
    if not inside.size or median(np.diff(intensity.velocity)) > _COARSEST:
        return None
    deepest = int(inside[np.argmax(depth[inside])])
    padded = np.pad(depth, 1)
    first = deepest - int(padded[deepest] > padded[deepest + 2])
    flanks = [k for k in (first - 1, first + 2) if 0 <= k < depth.size]
    if not flanks:
        return None
    flank = max(flanks, key=depth.__getitem__)
    if not depth[flank] < _FLANKS * depth[deepest]:
        return None
    gradient = np.zeros(depth.size)
    gradient[[deepest, flank]] = 1, -1
    is_real = depth[deepest] - max(depth[flank], 0) > _SIGNIFICANCE * intensity.error_of(gradient)
    return float(intensity.velocity[deepest]) if is_real else None
