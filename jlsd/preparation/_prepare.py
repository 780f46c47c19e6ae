"""Decide what a spectrum lacks, supply it, and say so."""

from dataclasses import replace

import numpy as np

from jlsd.preparation._continuum import fit_envelope
from jlsd.preparation._level import looks_normalized
from jlsd.preparation._noise import estimate_noise
from jlsd.preparation._orders import find_orders
from jlsd.records import JlsdError, Spectrum
from jlsd.records.errors import announce, check_choice

FIT_CONTINUUM = ("auto", "always", "never")


def prepare_spectrum(spectrum: Spectrum, *, fit_continuum: str = "auto") -> Spectrum:
    """Return the spectrum normalised and with errors."""
    prepared = prepare(spectrum, fit_continuum=fit_continuum)
    announce(prepared.warnings[len(spectrum.warnings) :])
    return prepared


def prepare(spectrum: Spectrum, *, fit_continuum: str = "auto") -> Spectrum:
    """`prepare_spectrum`, with the warnings recorded but not announced."""
    check_choice("fit_continuum", fit_continuum, FIT_CONTINUUM)
    fit = spectrum.continuum is None and fit_continuum != "never"
    if fit and fit_continuum == "auto":
        known = spectrum.normalized
        fit = not (looks_normalized(spectrum["I"]) if known is None else known)
    if not fit and spectrum.sigma is not None:
        return spectrum if spectrum.normalized else replace(spectrum, normalized=True)
    flux, wavelength = spectrum["I"], spectrum.wavelength
    usable = np.isfinite(flux) & (flux != 0) & np.isfinite(wavelength) & (wavelength > 0)
    if not usable.any():
        raise JlsdError("The spectrum has no usable pixel; check its columns.")
    orders = find_orders(wavelength, usable)
    channels, sigma, continuum = spectrum.channels, spectrum.sigma, spectrum.continuum
    said = []
    if sigma is None:
        sigma = {name: np.full(flux.size, np.nan) for name in channels}
        for name, values in channels.items():
            noise = estimate_noise(orders, values[orders.index])
            sigma[name][orders.index] = np.maximum(noise, 1e-4 * np.median(flux[usable]))
        said.append("There are no errors, so they were estimated from the scatter.")
    if fit:
        continuum = np.full(flux.size, np.nan)
        continuum[orders.index] = fit_envelope(orders, flux[orders.index])
        continuum[continuum <= 0] = np.nan
        channels = {name: values / continuum for name, values in channels.items()}
        sigma = {name: values / continuum for name, values in sigma.items()}
        said.append("A continuum was fitted and divided out.")
    return replace(
        spectrum,
        channels=channels,
        sigma=sigma,
        continuum=continuum,
        normalized=True,
        warnings=(*spectrum.warnings, *said),
    )
