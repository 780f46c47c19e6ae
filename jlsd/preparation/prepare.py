"""``prepare_spectrum``: normalise a spectrum and estimate its errors, where it needs that."""

from dataclasses import replace
from pathlib import PurePath

import numpy as np

from jlsd.native.arrays import POSITIVE, outside
from jlsd.preparation.continuum import is_normalized
from jlsd.preparation.continuum.envelope import Envelope, fit_envelope, flat_envelope
from jlsd.preparation.dark_stretches import find_dark_stretches
from jlsd.preparation.dropouts import find_dropouts
from jlsd.preparation.noise.between_lines import checked_noise
from jlsd.preparation.noise.estimate import Scatter, local_noise, measure_scatter, steady_errors
from jlsd.preparation.noise.pixel_correlation import correlation_of, summed_correlation
from jlsd.preparation.noise.power_spectrum import noise_spectrum
from jlsd.preparation.orders import Orders, find_orders
from jlsd.preparation.repeats import repeated_pixels
from jlsd.preparation.spikes import find_spikes
from jlsd.records import (
    Flags,
    Floats,
    Indices,
    JlsdError,
    Log,
    Message,
    Spectrum,
    check_choice,
    option,
)
from jlsd.records.frozen import with_note, with_warning
from jlsd.records.observation import NULLS
from jlsd.records.warnings import issues_warnings

FIT_CONTINUUM = ("auto", "always", "never")

_AT_ONE = "The continuum is near 1, so the spectrum was taken as normalised."
# The error given to a channel that shows no noise, as a share of the continuum.
_NOMINAL_ERROR = 1e-3
STRONG_EMISSION = 2.0
"""Times the continuum."""
# Values beyond this, or below its inverse, are fill values; sums of them would overflow.
_LARGEST = 1e100
_LEAST_LIGHT = 0.05  # pure noise passes for light in up to this share of its pixels


@issues_warnings
def prepare_spectrum(spectrum: Spectrum, *, fit_continuum: str = "auto") -> Spectrum:
    """Return the spectrum normalised and with errors, as `deconvolve` uses it.

    A fitted continuum divides every channel and its errors, and is kept in ``continuum``.
    Missing errors are estimated from the scatter of the data. Either step sets
    pixels that cannot be trusted to NaN, and the ``notes`` say what was done. Pixels keep their
    number and order. Preparing a spectrum twice changes nothing.

    Args:
        spectrum: Its arrays are never changed.
        fit_continuum: "auto" fits one unless the spectrum is normalised, by its own word or
            else by the look of the data; "always" and "never" do as they say.
    """
    check_choice("fit_continuum", fit_continuum, FIT_CONTINUUM)
    if not isinstance(spectrum, Spectrum):
        raise JlsdError(f"Expected a Spectrum, not {type(spectrum).__name__}; use read_spectrum.")
    spectrum = _without_repeats(spectrum)
    fit = fit_continuum == "always" and spectrum.continuum is None
    if not fit and not spectrum.normalized:
        unstated = spectrum.normalized is None
        if unstated and is_normalized.is_plainly_at_one(spectrum["I"]):
            spectrum = with_note(spectrum, "taken-as-normalized", _AT_ONE, normalized=True)
        elif unstated and is_normalized.looks_normalized(spectrum["I"]):
            spectrum = _taken_as_normalized(spectrum, may_scale=fit_continuum == "auto")
        elif fit_continuum == "never":
            warning = (
                "The spectrum does not seem normalised, but no continuum was fitted, as asked; "
                "the profile is wrong unless the continuum is at 1, so normalise it first."
            )
            spectrum = with_warning(spectrum, "not-normalized", warning, normalized=True)
        else:
            fit = True
    errors = _usable_errors(spectrum)
    if fit or len(errors) < len(spectrum.channels):
        spectrum = _complete(spectrum, errors, fit)
    if spectrum.correlation is None and (correlation := correlation_of(spectrum)) is not None:
        spectrum = _with_correlation(spectrum, correlation)
    return spectrum


def _without_repeats(spectrum: Spectrum) -> Spectrum:
    """They would count as independent measurements."""
    if not (repeats := repeated_pixels(spectrum)).size:
        return spectrum
    kept = np.ones(len(spectrum))
    kept[repeats] = np.nan
    note = f"{repeats.size:,} pixels repeat earlier ones exactly, and were set to NaN."
    channels = {name: values * kept for name, values in spectrum.channels.items()}
    return with_note(spectrum, "pixels-repeated", note, channels=channels)


def _taken_as_normalized(spectrum: Spectrum, may_scale: bool) -> Spectrum:
    """A continuum that is level, but a few per cent from 1, is brought to 1."""
    offset = is_normalized.continuum_offset(spectrum["I"])
    if offset is None:
        return with_note(spectrum, "taken-as-normalized", _AT_ONE, normalized=True)
    if not (offset.even and may_scale):
        warning = (
            f"The spectrum is taken as normalised, but its continuum reaches {offset.level:.2f}, "
            f"which changes equivalent widths as much; {option('--fit-continuum always')} fits it "
            "anew."
        )
        return with_warning(spectrum, "continuum-offset", warning, normalized=True)
    errors = spectrum.sigma or {}
    divided = {id(values): values / offset.level for values in errors.values()}
    return with_note(
        spectrum,
        "continuum-scaled",
        f"The continuum is level at {offset.level:.3f}; divided by that.",
        channels={name: values / offset.level for name, values in spectrum.channels.items()},
        sigma={name: divided[id(values)] for name, values in errors.items()} or None,
        normalized=True,
        continuum=np.full(len(spectrum), offset.level),
    )


def _with_correlation(spectrum: Spectrum, correlation: Floats) -> Spectrum:
    note = (
        "Neighbouring pixels share their noise, as after resampling, which makes the errors of "
        f"a profile {summed_correlation(correlation) ** 0.5:.2f} times larger."
    )
    return with_note(spectrum, "noise-correlated", note, correlation=correlation)


def _usable_errors(spectrum: Spectrum) -> dict[str, Floats]:
    """The errors of each channel that has any: a column of zeros or NaN is none."""

    def has_any(sigma: Floats) -> bool:
        return 0 < sigma[sigma.size // 2] < np.inf or outside(sigma, *POSITIVE).size < sigma.size

    errors = (spectrum.sigma or {}).items()
    return {name: s for name, s in errors if has_any(s)}


def _complete(spectrum: Spectrum, given: dict[str, Floats], fit: bool) -> Spectrum:
    """Fit the continuum if asked, estimate the missing errors, and drop untrusted pixels."""
    orders, flux, dark = _arrange(spectrum, given)
    kind = noise_spectrum(flux, flux, orders.step)
    scatter = measure_scatter(orders, flux, flux, kind)
    log = Log()
    if "I" not in given:
        kind, scatter = checked_noise(orders, flux, kind, scatter, log)
    noise = np.zeros(flux.size) if scatter is None else local_noise(orders, scatter)
    if "I" in given:
        # Lines can only add to the scatter, and a file's errors may be in another unit.
        noise = np.fmin(noise, orders.take(given["I"]))
    envelope = fit_envelope(orders, flux, noise) if fit else flat_envelope(orders)
    level = envelope(1)
    intensity = np.divide(flux, level, out=flux)
    noise /= level
    untrusted, notes = _untrusted_pixels(spectrum, orders, intensity, noise, fit, dark)
    emission = _emission_notes(spectrum, orders, intensity, noise, untrusted) if fit else []
    # An array that is freed early is used again while it is still in the cache.
    del noise, flux
    estimated, nominal = _estimate_errors(spectrum, orders, given, scatter, envelope, level)
    continuum, dropped = orders.place(level, len(spectrum)), orders.index(untrusted)
    del level

    def normalized(values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return values / continuum

    channels = {"I": orders.place(intensity, len(spectrum))}
    del intensity
    channels |= {name: normalized(spectrum[name]) for name in spectrum.channels if name != "I"}
    # Channels that share one array of errors go on sharing it, which saves the solver work.
    divided = {key: normalized(values) for key, values in _by_identity(given).items()}
    for key, values in _by_identity(estimated).items():
        divided[key] = orders.place(values, len(spectrum))
    for values in (*channels.values(), *divided.values()):
        values[dropped] = np.nan
    measured = [name for name in estimated if name not in nominal]
    notes += _preparation_notes(len(orders) if fit else 0, measured, nominal)
    completed = replace(
        spectrum,
        channels=channels,
        sigma={name: divided[id(values)] for name, values in (given | estimated).items()},
        normalized=True,
        continuum=continuum if fit else spectrum.continuum,
        notes=(*spectrum.notes, *notes, *emission),
        warnings=(*spectrum.warnings, *log.warnings),
    )
    # With polarization, the correlation is measured there instead, as it has no lines.
    unknown = list(channels) == measured == ["I"] and spectrum.correlation is None
    if unknown and kind.correlation is not None:
        return _with_correlation(completed, kind.correlation)
    return completed


def _emission_notes(
    spectrum: Spectrum, orders: Orders, intensity: Floats, noise: Floats, untrusted: Indices
) -> list[Message]:
    bright = outside(intensity, high=STRONG_EMISSION)
    bright = bright[intensity[bright] > STRONG_EMISSION + 5 * noise[bright]]
    emission = bright[untrusted.searchsorted(bright) == untrusted.searchsorted(bright, "right")]
    if not emission.size:
        return []
    peak = spectrum.wavelength[orders.index(emission)[np.argmax(intensity[emission])]]
    note = f"{emission.size:,} pixels in strong emission were kept, the highest at {peak:.1f} nm."
    return [Message("emission-kept", note)]


def _by_identity(arrays: dict[str, Floats]) -> dict[int, Floats]:
    return {id(values): values for values in arrays.values()}


def _arrange(spectrum: Spectrum, given: dict[str, Floats]) -> tuple[Orders, Floats, int]:
    """The orders and their flux, and how many pixels were left out for having no light."""
    usable = _usable_pixels(spectrum, given)
    orders = find_orders(spectrum.wavelength, usable)
    flux = orders.take(spectrum["I"])
    if (dark := find_dark_stretches(orders, flux)).size:
        usable[orders.index(dark)] = False
        orders = find_orders(spectrum.wavelength, usable)
        flux = orders.take(spectrum["I"])
    return orders, flux, dark.size


def _untrusted_pixels(
    spectrum: Spectrum, orders: Orders, intensity: Floats, noise: Floats, fitted: bool, dark: int
) -> tuple[Indices, list[Message]]:
    """The arranged pixels to drop, and a note that counts all that are lost."""
    noisy = outside(noise, high=1)
    reasons = {"in stretches filled with a constant": noisy[np.isnan(noise[noisy])]}
    if fitted:
        reasons["where the noise exceeds the continuum"] = noisy
    if fitted or is_normalized.looks_normalized(intensity):
        reasons["in spikes"] = find_spikes(orders, intensity, noise)
        reasons["in abrupt drops of the flux"] = find_dropouts(orders, intensity, noise)
    counts = {
        "with no valid value": len(spectrum) - intensity.size - dark,
        "in stretches without light": dark,
    }
    flags, total = np.zeros(intensity.size, dtype=bool), 0
    for reason, pixels in reasons.items():
        flags[pixels] = True
        counts[reason] = int(np.count_nonzero(flags)) - total
        total += counts[reason]
    untrusted = np.flatnonzero(flags)
    lit = np.count_nonzero(intensity > 0) - np.count_nonzero(intensity[untrusted] > 0)
    if lit <= _LEAST_LIGHT * intensity.size:
        raise _refusal(spectrum, "almost none of the intensity rises above the noise")
    parts = [f"{count:,} {reason}" for reason, count in counts.items() if count]
    return untrusted, [
        Message("pixels-dropped", f"Pixels set to NaN: {', '.join(parts)}.")
    ] if parts else []


def _preparation_notes(
    fitted_orders: int, measured: list[str], nominal: list[str]
) -> list[Message]:
    log = Log()
    if fitted_orders:
        where = f" to each of {fitted_orders:,} orders or pieces" if fitted_orders > 1 else ""
        log.note("continuum-fitted", f"A continuum was fitted{where} and divided out.")
    if measured:
        note = f"{', '.join(measured)} had no errors; they were estimated from the scatter."
        log.note("errors-estimated", note)
    if nominal:
        log.note(
            "errors-nominal",
            f"{', '.join(nominal)} had no errors and no measurable noise; every pixel was given "
            f"an error of {_NOMINAL_ERROR:g} of the continuum.",
        )
    return log.notes


def _usable_pixels(spectrum: Spectrum, given: dict[str, Floats]) -> Flags:
    """Exact zeros are padding. Negative values stay, as they are half of the noise."""
    usable, doubtful = np.ones(len(spectrum), bool), outside(spectrum["I"], 1 / _LARGEST, _LARGEST)
    size = np.abs(spectrum["I"][doubtful])
    usable[doubtful] = (size > 1 / _LARGEST) & (size < _LARGEST)
    usable[outside(spectrum.wavelength, *POSITIVE)] = False
    if "I" in given:
        usable[outside(given["I"], *POSITIVE)] = False
    if not usable.any():
        raise _refusal(spectrum, "no pixel has a valid wavelength and intensity")
    return usable


def _estimate_errors(
    spectrum: Spectrum,
    orders: Orders,
    given: dict[str, Floats],
    scatter: Scatter | None,
    envelope: Envelope,
    level: Floats,
) -> tuple[dict[str, Floats], list[str]]:
    """Arranged, normalised errors of the channels that have none, and those that show no noise."""
    estimated: dict[str, Floats] = {}
    nominal = []
    for name in spectrum.channels:
        if name in given:
            continue
        owner = spectrum.stokes
        if name in NULLS and owner != "I" and owner in estimated and owner not in nominal:
            estimated[name] = estimated[owner]
            continue
        noise = scatter
        if name != "I":
            values = orders.take(spectrum[name])
            values[~(np.abs(values) < _LARGEST)] = np.nan
            flux = orders.take(spectrum["I"])
            noise = measure_scatter(orders, values, flux, noise_spectrum(values, flux, orders.step))
        if noise is None:
            nominal.append(name)
            estimated[name] = np.full(orders.position.size, _NOMINAL_ERROR)
        else:
            estimated[name] = steady_errors(orders, noise, envelope, level)
    return estimated, nominal


def _refusal(spectrum: Spectrum, cause: str) -> JlsdError:
    name = PurePath(spectrum.observation.source or "The spectrum").name
    return JlsdError(
        f"{name} cannot be used: {cause}. Check that the columns read as wavelength and "
        "intensity are the right ones."
    )
