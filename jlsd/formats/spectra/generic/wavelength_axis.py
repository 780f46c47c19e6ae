"""The wavelengths that a header's world coordinates give to an image's first axis."""

import re

import numpy as np

from jlsd.formats.files.wavelength_units import known_unit
from jlsd.formats.fits.hdus import Hdu, open_fits
from jlsd.formats.fits.header import Header
from jlsd.formats.spectra.columns.names import WAVELENGTH
from jlsd.formats.spectra.columns.roles import Column
from jlsd.formats.spectra.headers import stated_medium
from jlsd.records import LIGHT_SPEED, Floats, JlsdError, Message

_NOT_SPECTRAL = re.compile(r"VRAD|VOPT|VELO|ZOPT|RA--|GLON")
_BY_WCSLIB = re.compile(r"FREQ|ENER|WAVN|(WAVE|AWAV)-(?!LOG|WAV)...$")
# λ in metres is this over a frequency (Hz), an energy (J) or a wavenumber (1/m).
_INVERSES = {"FREQ": 1e3 * LIGHT_SPEED, "ENER": 1e3 * LIGHT_SPEED * 6.62607015e-34, "WAVN": 1.0}
# What CRVAL1 is if it holds the logarithm of 1,800 to 60,000 Å, by base.
_LOGARITHMS = {np.e: (7.5, 11.0), 10.0: (3.25, 4.8)}

NO_REFERENCE = Message(
    "reference-pixel-assumed",
    "There is no CRPIX1, so CRVAL1 is taken for pixel 0, as FITS prescribes. Some writers mean "
    "pixel 1; velocities are then one pixel too high.",
)


def wavelength_axis(hdu: Hdu, unit: str | None, reference: float = 0.0) -> Column | None:
    """None if the header gives no axis.

    Args:
        unit: The user's, which if it is a logarithm leaves the values as they are.
        reference: The pixel that CRVAL1 belongs to, if the header does not say.
    """
    header, kind = hdu.header, hdu.header.text("CTYPE1").upper()
    if _NOT_SPECTRAL.match(kind):
        raise JlsdError(
            f"its axis is of type {kind}, which is no wavelength; give an extracted spectrum."
        )
    if _BY_WCSLIB.match(kind):
        return Column(_by_wcslib(hdu, kind), WAVELENGTH, "m", _medium(header, kind) or "vacuum")
    start, step = header.number("CRVAL1"), _step(header)
    if start is None or not step or (start in (0, 1) and step == 1):
        return None
    if (stated := header.number("CRPIX1")) is not None:
        reference = stated
    values = np.arange(1.0, hdu.shape[-1] + 1)
    values -= reference
    values *= step
    values += start
    spellings = (header.text("CUNIT1"), iraf_unit(header), kind)
    own = next(filter(known_unit, spellings), spellings[0] or None)
    base = _base(kind, start, step, own)
    if "-" in (unit or ""):
        pass
    elif header.number("DC-FLAG") == 1 and start < 10:
        values = 10.0**values
    elif base:
        values, own = base**values, "angstrom"
    elif kind.endswith("-LOG") and start:
        values = start * np.exp(values / start - 1)
    return Column(values, WAVELENGTH, own, _medium(header, kind))


def iraf_unit(header: Header) -> str:
    found = re.search(r"units=(\w+)", header.text("WAT1_001"))
    return found[1] if found else ""


def _medium(header: Header, kind: str) -> str | None:
    if stated := stated_medium(header):
        return stated
    if kind.startswith("AWAV"):
        return "air"
    return "vacuum" if kind == "WAVE" or kind.startswith("WAVE-") else None


def _step(header: Header) -> float | None:
    size, rotation = header.number("CDELT1"), header.number("PC1_1")
    if rotation is not None:
        return rotation * (1.0 if size is None else size)
    return header.number("CD1_1") or size


def _base(kind: str, start: float, step: float, unit: str | None) -> float | None:
    """Of the logarithm that CRVAL1 is. In FITS it is a wavelength, but few writers know that."""
    if not re.search(r"LOG|^LN", kind) or known_unit(unit) == "um" or abs(step) > 1e-3:
        return None
    return next((base for base, (low, high) in _LOGARITHMS.items() if low < start < high), None)


def _by_wcslib(hdu: Hdu, kind: str) -> Floats:
    from astropy.wcs import WCS

    with open_fits(hdu.source) as hdus:
        try:
            axis = WCS(hdus[hdu.index].header, hdus).sub([1])
            values = axis.wcs_pix2world(np.arange(hdu.shape[-1]), 0)[0]
        except Exception as error:
            cause = " ".join(str(error).split())[-80:]
            raise JlsdError(
                f"its axis of type {kind} is not fully described ({cause}); resample it to a "
                "linear or logarithmic wavelength axis."
            ) from None
    return _INVERSES[kind[:4]] / values if kind[:4] in _INVERSES else values
