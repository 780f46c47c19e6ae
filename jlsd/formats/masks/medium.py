"""Tell air from vacuum in a mask that does not say, by where it puts well-known lines."""

import math

import numpy as np

from jlsd.records import Mask
from jlsd.records.units import LIGHT_SPEED, convert_medium

# Strong lines of cool and hot stars: wavelengths in air (nm), by species code.
_LANDMARKS = {
    2.00: (438.7929, 492.1931, 501.5678, 667.8152),
    8.01: (441.4899, 459.0974, 464.9135),
    11.00: (568.8205, 588.9951, 589.5924, 2205.6400),
    12.00: (517.2684, 518.3604, 552.8405, 880.6756, 1182.8171, 1502.4997, 1710.8631),
    12.01: (448.1126,),
    13.00: (1312.3410, 1671.8957),
    14.00: (1082.7088, 1203.1504, 1588.8410),
    14.01: (504.1024, 634.7109, 637.1371),
    14.02: (455.2622, 456.7840, 573.9734),
    19.00: (769.8964, 1243.2274, 1516.3067),
    20.00: (422.6728, 558.8749, 612.2217, 616.2173, 643.9075, 1034.3819),
    26.00: (404.5812, 438.3545, 526.9537, 617.3334, 868.8624, 1188.2844, 1197.3046, 1564.8510),
    26.01: (458.3837, 492.3927, 531.6615),
}
_TOLERANCE = 0.6 / LIGHT_SPEED
# Shifts at which any match is chance.
_CONTROLS = np.r_[-60:-5:2.0, 6:61:2.0] / LIGHT_SPEED
_FALSE_ALARM = 1e-4
_REDDEST_OPTICAL = 950.0


def _evidence(mask: Mask, medium: str) -> int:
    """How many landmarks the mask has in this medium; 0 unless that is far beyond chance."""
    shifts = np.r_[0.0, _CONTROLS]
    matches = np.zeros(shifts.size)
    for species, air in _LANDMARKS.items():
        own = np.sort(mask.wavelength[np.abs(mask.species - species) < 0.004])
        places = convert_medium(air, "air", medium)[:, None] * (1 + shifts)
        low, high = (np.searchsorted(own, places * (1 + side * _TOLERANCE)) for side in (-1, 1))
        matches += (high > low).sum(axis=0)
    found, expected = int(matches[0]), (matches[1:].sum() + 1) / _CONTROLS.size
    return found if expected**found / math.factorial(found) < _FALSE_ALARM else 0


def guess_medium(mask: Mask) -> tuple[str, str]:
    """The medium of a mask's wavelengths, and a sentence that says why."""
    air, vacuum = _evidence(mask, "air"), _evidence(mask, "vacuum")
    opening = "The mask does not state its medium"
    if bool(air) != bool(vacuum):
        medium = "air" if air else "vacuum"
        return medium, f"{opening}; {air or vacuum} well-known lines show it to be in {medium}."
    if np.median(mask.wavelength) < _REDDEST_OPTICAL:
        return "air", f"{opening}, and is assumed to be in air, as optical masks usually are."
    return "unknown", (
        f"{opening}, and infrared masks come in both air and vacuum, 82 km/s apart; "
        "give --mask-medium (medium= in Python)."
    )
