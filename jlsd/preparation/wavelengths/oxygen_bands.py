"""Locate the telluric O₂ bands by cross-correlation, which shows frame and medium."""

from collections.abc import Iterable
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jlsd.records import LIGHT_SPEED, Floats
from jlsd.records.units import LARGEST_BERV, convert_medium, vacuum_shift

# The bands b¹Σ(v) ← X³Σ(0) in the order tried (B, A, γ): origin as the air's pressure leaves
# it, B and D of the upper state, all in cm⁻¹; and the optical depth of the strongest line.
_BANDS = (
    (14525.651, 1.372969, 5.42e-6, 4.0),
    (13120.910, 1.391247, 5.37e-6, 60.0),
    (15902.418, 1.354644, 5.49e-6, 0.4),
)
# The ground state's B, D, and spin-spin and spin-rotation constants; and kT of the air. In cm⁻¹.
_B, _D, _SPIN_SPIN, _SPIN_ROTATION, _KT = 1.437676, 4.84e-6, 1.98475, -0.008425, 175.0

# km/s: the grid of the comparison, and the shifts from air at rest that are tried.
_STEP, _BLUEST, _REDDEST = 1.5, -240.0, 330.0
# km/s: widths (σ) of the template's lines, for high and for low resolution.
_WIDTHS = (2.5, 9.0)
# A match has at least this correlation, and this many times that of any other shift.
_LIKENESS, _LEAD = 0.55, 1.25
_LEAST_COVERED = 900.0  # km/s of a band that a spectrum must hold
_SPARE = 4  # steps of the grid, which its first and last pixels may miss


class Oxygen(NamedTuple):
    """Where a band was found."""

    shift: float  # from its air wavelengths, km/s
    tolerance: float  # of that, km/s
    wavelength: float  # of the band, nm

    def velocity(self, medium: str) -> float:
        """The shift that is left if the spectrum is in this medium, km/s."""
        return self.shift - (float(vacuum_shift(self.wavelength)) if medium == "vacuum" else 0.0)

    def medium(self, velocities: Iterable[float]) -> str | None:
        """The medium in which the lines lie at one of these velocities, if there is one."""
        for medium, velocity in product(("air", "vacuum"), velocities):
            if abs(self.velocity(medium) - velocity) <= self.tolerance:
                return medium
        return None

    def leans_to(self, medium: str) -> bool:
        """Whether the Earth's motion could account for the shift in this medium."""
        return abs(self.velocity(medium)) < LARGEST_BERV


def oxygen_lines(band: int = 0) -> tuple[Floats, Floats]:
    """Air wavelengths (nm) and central optical depths, from the molecule's constants."""
    origin, upper_b, upper_d, deepest = _BANDS[band]
    n = np.arange(1.0, 30.0, 2.0)
    level = _B * n * (n + 1) - _D * (n * (n + 1)) ** 2

    def mixing(factor: Floats) -> Floats:
        return np.sqrt((factor * _B) ** 2 + _SPIN_SPIN**2 - 2 * _SPIN_SPIN * _B) - factor * _B

    # Schlapp's formulae for J = N + 1 and J = N − 1; J = 0 mixes with nothing.
    above = level - _SPIN_SPIN - mixing(2 * n + 3) + _SPIN_ROTATION * (n + 1)
    below = level - _SPIN_SPIN + mixing(2 * n - 1) - _SPIN_ROTATION * n
    below[0] = np.nan
    upper = np.concatenate([n - 1, n - 1, n + 1, n + 1])
    lower = np.concatenate([level, below, level, above])
    depth = np.concatenate([n + 1, n - 0.25, n, n + 1.25]) * np.exp(-lower / _KT)
    rotation = upper * (upper + 1)
    wavenumber = origin + upper_b * rotation - upper_d * rotation**2 - lower
    allowed = np.isfinite(wavenumber)
    air = convert_medium(1e7 / wavenumber[allowed], "vacuum", "air")
    return air, deepest * depth[allowed] / np.nanmax(depth)


def find_oxygen(wavelength: Floats, flux: Floats) -> Oxygen | None:
    """The first band that stands out, in a spectrum with its orders end to end (nm, any unit)."""
    sparse = wavelength[::32]
    for band in range(len(_BANDS)):
        grid = _template(band)[0]
        near = np.flatnonzero((sparse > grid[0]) & (sparse < grid[-1]))
        if near.size < 4:
            continue
        # Of two orders that hold the band, take the one that holds more.
        order = max(np.split(near, np.flatnonzero(np.diff(near) > 1) + 1), key=len)
        part = slice(max(32 * order[0] - 32, 0), 32 * order[-1] + 32)
        if found := _match(wavelength[part], flux[part], *_template(band)):
            return found
    return None


@cache
def _template(band: int) -> tuple[Floats, NDArray, Floats]:
    """Wavelengths with room for every shift, and by width what the band's absorption on them
    gives: the conjugate transforms of it and of its square, and the sum of that square."""
    lines, depth = oxygen_lines(band)
    start = LIGHT_SPEED * np.log(lines.min()) + _BLUEST - 30
    speed = np.arange(start, LIGHT_SPEED * np.log(lines.max()) + _REDDEST + 30, _STEP)
    offset = speed[:, None] - LIGHT_SPEED * np.log(lines)
    # Pressure gives the lines wings, which is how the saturated ones still differ in strength.
    absorbed = 1 - np.exp(-(depth / (1 + (offset / 0.8) ** 2)).sum(axis=1))
    reach = np.arange(-20, 21) * _STEP
    blurred = [np.convolve(absorbed, np.exp(-0.5 * (reach / w) ** 2), "same") for w in _WIDTHS]
    details = np.array([_detail(values) for values in blurred])
    # As every shift has room, a correlation cannot wrap the band round.
    size = -(-(speed.size + 64) // 512) * 512
    transforms = np.fft.rfft(np.stack([details, details**2], axis=1), size).conj()
    return np.exp(speed / LIGHT_SPEED), transforms, np.sum(details**2, axis=1)


def _detail(values: Floats) -> Floats:
    """The values less their mean over about 100 km/s."""
    sums = np.cumsum(np.concatenate([values[33:0:-1], values, values[-2:-34:-1]]))
    return values - (sums[65:] - sums[:-65]) / 65


def _match(
    wavelength: Floats, flux: Floats, grid: Floats, transforms: NDArray, totals: Floats
) -> Oxygen | None:
    good = np.isfinite(flux) & (flux != 0) & (wavelength >= grid[0]) & (wavelength <= grid[-1])
    wavelength, flux = wavelength[good], flux[good]
    if wavelength.size < 100:
        return None
    rising = np.argsort(wavelength, kind="stable")
    wavelength, flux = wavelength[rising], flux[rising]
    covered = (grid >= wavelength[0]) & (grid <= wavelength[-1])
    if covered.sum() * _STEP < _LEAST_COVERED:
        return None
    values = np.interp(grid[covered], wavelength, flux)
    cells = np.sort(values[: values.size // 100 * 100].reshape(-1, 100), axis=1)
    level = np.interp(np.arange(values.size), 50 + 100 * np.arange(len(cells)), cells[:, 85])
    if not (level > 0).all():
        return None
    data = np.zeros(grid.size)
    data[covered] = _detail(np.clip(1 - values / level, -0.2, 1))
    shifts = np.arange(round(_BLUEST / _STEP), round(_REDDEST / _STEP) + 1)
    size = 2 * (transforms.shape[-1] - 1)

    def correlated(values: NDArray, power: int) -> Floats:
        """(widths, shifts), with that power of the template."""
        return np.fft.irfft(np.fft.rfft(values, size) * transforms[:, power - 1], size)[:, shifts]

    powers = totals[:, None]
    # The grid's ends have no lines at any shift.
    if not covered[_SPARE:-_SPARE].all():
        # A band that is mostly off the spectrum's end cannot be told from a few stellar lines.
        powers = np.maximum(correlated(covered, 2), 0.3 * powers)
    best = None
    for width, overlap, power in zip(_WIDTHS, correlated(data, 1), powers, strict=True):
        likeness = overlap / np.sqrt(power * (data @ data) + 1e-300)
        peak = int(np.argmax(likeness))
        others = likeness[np.abs(shifts - shifts[peak]) * _STEP > 4 * width + 10].max()
        clear = likeness[peak] > max(_LIKENESS, _LEAD * others) and 0 < peak < shifts.size - 1
        if clear and (best is None or likeness[peak] > best[0]):
            left, middle, right = likeness[peak - 1 : peak + 2]
            shift = _STEP * (shifts[peak] + (right - left) / (2 * (2 * middle - left - right)))
            best = middle, Oxygen(float(shift), 0.3 * width, float(grid[grid.size // 2]))
    return best[1] if best else None
