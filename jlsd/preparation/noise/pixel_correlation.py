"""The autocorrelation of noise between pixels, and its effect on a profile's errors."""

import numpy as np

from jlsd.preparation.noise.power_spectrum import noise_spectrum
from jlsd.preparation.orders import pixel_size
from jlsd.records import Floats, Spectrum
from jlsd.records.observation import NULLS
from jlsd.records.statistics import differences, robust_sigma

_STRETCHES, _LENGTH = 32, 64
# Differences between neighbours, over those of pixels far apart: 1 for independent noise.
_INDEPENDENT = 0.88
# Frequencies with less than this share of the lowest's power tell nothing of a signal.
_INFORMATIVE = 0.35


def correlation_of(spectrum: Spectrum) -> Floats | None:
    """(lags,), measured on a null or else on the polarization; None if there is none to see."""
    name = next((name for name in (*NULLS, spectrum.stokes) if name in spectrum), "I")
    if name == "I" or spectrum.sigma is None or len(spectrum) < 8 * _LENGTH:
        return None
    values, sigma = spectrum[name], spectrum.sigma[name]
    # A glance at a few thousand pixels clears nearly every spectrum that has not been resampled.
    starts = np.arange(_STRETCHES) * (len(spectrum) - _LENGTH) // (_STRETCHES - 1)
    pixels = starts[:, None] + np.arange(_LENGTH)
    with np.errstate(all="ignore"):
        rows = values[pixels] / sigma[pixels]
        # A signal adds to every difference, but only resampling takes some below the errors.
        near = robust_sigma(differences(rows))
        if not near < _INDEPENDENT * 1.1:
            return None
        far = robust_sigma(differences(rows, lag=12))
        if not (near < _INDEPENDENT * far and far > 0.2):
            return None
        scaled = values / sigma
    step = pixel_size(spectrum.wavelength)
    return noise_spectrum(scaled, spectrum["I"], step).correlation if step > 0 else None


def summed_correlation(correlation: Floats | None) -> float:
    """How many times the variance of a long sum of pixels exceeds that of independent ones."""
    return 1.0 if correlation is None else float(2 * correlation.sum() - 1)


def informative_share(correlation: Floats, pixels_per_bin: float) -> float:
    """The share of a profile's frequencies, from the lowest, in which resampling left the noise."""
    frequency = np.linspace(0, 0.5, 101) / pixels_per_bin
    waves = np.cos(2 * np.pi * np.minimum(frequency, 0.5)[:, None] * np.arange(correlation.size))
    power = 2 * waves @ correlation - 1
    return float(np.mean(np.minimum.accumulate(power) >= _INFORMATIVE * power[0]))
