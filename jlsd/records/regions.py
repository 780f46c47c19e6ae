"""Wavelength regions that are usually kept out of a mask."""

from jlsd.records.units import LIGHT_SPEED

_BALMER_LINES = (656.281, 486.14, 434.05, 410.17, 397.01)
_BALMER_REACH = 500.0 / LIGHT_SPEED

NAMED_REGIONS: dict[str, tuple[tuple[float, float], ...]] = {
    "telluric": (
        (587.5, 592.0),
        (627.5, 632.5),
        (684.0, 705.3),
        (717.0, 735.0),
        (757.0, 771.0),
        (790.0, 795.0),
        (809.0, 990.0),
    ),
    "balmer": (
        (360.0, 392.0),
        *((line * (1 - _BALMER_REACH), line * (1 + _BALMER_REACH)) for line in _BALMER_LINES),
    ),
}
"""(start, stop) in nm, in air."""
