"""Rows that a spectrum holds more than once, as after joining a file to itself."""

import numpy as np

from jlsd.records import Floats, Indices, Spectrum

_STRIDE = 37  # this runs on every spectrum, so it looks at a sample; a few repeats change nothing
_MOST_RUNS = 400  # more runs of wavelength than this are not orders, and are simply sorted
_COMPARED = 16  # pixels of an overlap


def repeated_pixels(spectrum: Spectrum) -> Indices:
    """The pixels whose wavelength and every value are those of an earlier one."""
    wavelength = spectrum.wavelength
    if not _may_repeat(wavelength, spectrum["I"]):
        return np.empty(0, np.intp)
    order = np.lexsort((spectrum["I"], wavelength))
    same = wavelength[order[1:]] == wavelength[order[:-1]]
    for values in spectrum.channels.values():
        same &= values[order[1:]] == values[order[:-1]]
    return order[1:][same]


def _may_repeat(wavelength: Floats, flux: Floats) -> bool:
    """A repeat begins where the wavelengths step back, or stand still, to one that has occurred."""
    sample = wavelength[:-1:_STRIDE].copy()
    if (sample == wavelength[1::_STRIDE]).any():
        return True
    near = _STRIDE * np.flatnonzero(sample[1:] <= sample[:-1])[:, None] + np.arange(_STRIDE)
    starts = 1 + near[wavelength[near + 1] <= wavelength[near]]
    if not starts.size:
        return False
    edges = [0, *starts.tolist()]
    if starts.size > _MOST_RUNS or len(set(wavelength[edges].tolist())) < len(edges):
        return True
    edges.append(wavelength.size)
    # Pieces that overlap do so at every join, so a few joins tell.
    for k in range(0, starts.size, starts.size // 4 + 1):
        earlier, later = slice(edges[k], edges[k + 1]), slice(edges[k + 1], edges[k + 2])
        if _overlap_repeats(wavelength[earlier], flux[earlier], wavelength[later], flux[later]):
            return True
    return False


def _overlap_repeats(run: Floats, flux: Floats, next_run: Floats, next_flux: Floats) -> bool:
    """Orders with rounded wavelengths often meet on one by chance, but differ in flux."""
    if run[min(run.searchsorted(next_run[0]), run.size - 1)] != next_run[0]:
        return False
    own = np.arange(_COMPARED) * next_run.searchsorted(run[-1], "right") // _COMPARED
    own = np.minimum(own, next_run.size - 1)
    other = np.minimum(run.searchsorted(next_run[own]), run.size - 1)
    differs = (flux[other] < next_flux[own]) | (flux[other] > next_flux[own])
    return bool(np.any((run[other] == next_run[own]) & ~differs))
