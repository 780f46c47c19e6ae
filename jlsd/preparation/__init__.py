"""From a spectrum as it was read to one that can be deconvolved: normalised, with errors."""

from jlsd.preparation._prepare import FIT_CONTINUUM, prepare, prepare_spectrum

__all__ = ["FIT_CONTINUUM", "prepare", "prepare_spectrum"]
