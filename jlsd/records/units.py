"""Constants, unit conversion, and wavelengths in air and vacuum."""

from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jlsd.records.errors import JlsdError

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
Number = SupportsFloat
"""A number in the unit that is documented for it, or an astropy quantity."""

LIGHT_SPEED = 299792.458
"""km/s."""

ZEEMAN_CONSTANT = 4.668644778304102e-12
"""e/(4π mₑ c²) in 1/(nm G): the Lorentz splitting is this times λ²B."""

BOLTZMANN, BOLTZMANN_EV = 1.380649e-16, 8.617333262e-5
"""erg/K, and eV/K."""

PHOTON_ENERGY = 1239.841984
"""hc in eV nm."""

WAVENUMBERS_PER_EV = 8065.543937
"""cm⁻¹."""

MJD_ZERO = 2400000.5
"""The Julian date at which modified Julian dates begin."""

REDDEST = 3000.0
"""nm. A stellar line said to lie beyond this is more likely to be in Å."""

FASTEST = 30_000.0
"""km/s. No velocity of a star's lines comes near this."""

STRONGEST_FIELD = 1e6
"""G. Lines have long stopped splitting in proportion to the field by then."""

LARGEST_BERV = 32.0
"""km/s. The Earth's orbit and spin together never reach this."""

MEDIA = ("air", "vacuum", "unknown")

MEDIUM_BASES = ("stated", "shown", "assumed", "doubtful")
"""What a medium rests on: a file or a user, the data, a default, or one that the data dispute."""

# Air absorbs below this wavelength (nm), so by convention both scales are vacuum there.
_AIR_LIMIT = 200.0


def as_floats(values: Any, name: str, unit: str = "") -> Floats:
    """Return float64 values in ``unit``, without a copy if they already are.

    Astropy quantities are converted, and masked entries become NaN.
    """
    if type(values) is np.ndarray and values.dtype == np.float64:
        return values
    try:
        if getattr(values, "unit", None) is not None:
            from astropy.units import Quantity

            given = values.unit
            plain = as_floats(getattr(values, "value", values), name)
            return np.asarray(Quantity(plain, given).to_value(unit))
        if hasattr(values, "mask") and hasattr(values, "filled"):
            values = values.astype(np.float64).filled(np.nan)
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        wanted = f"numbers in {unit}" if unit else "plain numbers"
        raise JlsdError(f"{name} must be {wanted} ({error}).") from None


def as_column(values: object, name: str, size: int, unit: str = "") -> Floats:
    """Return ``size`` float64 values; a single number is repeated."""
    column = as_floats(values, name, unit)
    if column.ndim == 0:
        return np.full(size, column)
    if column.shape != (size,):
        raise JlsdError(f"{name} has shape {column.shape}; give {size} values, one per row.")
    return column


def as_number(value: object, name: str, unit: str = "") -> float:
    """Return one finite float in ``unit``."""
    number = as_floats(value, name, unit)
    if number.ndim or not np.isfinite(number):
        raise JlsdError(f"{name} must be one finite number, not {value!r}.")
    return float(number)


def in_range(value: object, name: str, low: float, high: float, unit: str = "") -> float:
    """Return one float in ``unit``, which must lie between two limits or on one."""
    number = as_number(value, name, unit)
    if not low <= number <= high:
        raise JlsdError(f"{name} is {number:g}; give {f'{low:g} to {high:g} {unit}'.strip()}.")
    return number


def _refractive_index(vacuum: Floats) -> Floats:
    """Of standard air, at vacuum wavelengths in nm (Birch & Downs 1994)."""
    wavenumber2 = (1e3 / np.maximum(vacuum, _AIR_LIMIT)) ** 2
    return 1 + 8.34254e-5 + 0.02406147 / (130 - wavenumber2) + 1.5998e-4 / (38.9 - wavenumber2)


def convert_medium(wavelength: ArrayLike, source: str, target: str) -> Floats:
    """Move wavelengths (nm) between air and vacuum; an unknown medium changes nothing."""
    given = np.asarray(wavelength, dtype=np.float64)
    if source == target or "unknown" in (source, target):
        return given
    if target == "air":
        moved = given / _refractive_index(given)
    else:
        moved = given
        for _ in range(3):
            moved = given * _refractive_index(moved)
    return np.where(given < _AIR_LIMIT, given, moved)


def vacuum_shift(wavelength: ArrayLike) -> Floats:
    """km/s by which vacuum wavelengths lie beyond these (nm) in air."""
    return LIGHT_SPEED * np.log(_refractive_index(np.asarray(wavelength, dtype=np.float64)))


def is_optical(wavelength: Floats) -> bool:
    """Whether these wavelengths (nm) all lie where spectra are usually given in air."""
    known = wavelength[np.isfinite(wavelength) & (wavelength > 0)]
    return bool(known.size and known.min() > 290 and known.max() < 1100)
