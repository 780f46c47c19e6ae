"""The steps that every format shares: the user's options, units, frame and the Stokes name."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jlsd.formats.files.wavelength_units import guess_unit, known_unit, to_nm
from jlsd.formats.fits.times import notes_on
from jlsd.formats.spectra.draft import UNNAMED, Draft, ReadOptions
from jlsd.formats.spectra.pointing import with_sky
from jlsd.native.arrays import POSITIVE, outside
from jlsd.preparation.wavelengths.cross_check import Evidence, Moment
from jlsd.preparation.wavelengths.frame import settle_frame, settle_time
from jlsd.preparation.wavelengths.scale import WavelengthScale
from jlsd.preparation.wavelengths.spectrum_medium import settle_medium
from jlsd.records import POLARIZATIONS, Floats, JlsdError, Spectrum, option, unique
from jlsd.records.messages import naming
from jlsd.records.observation import NULLS, main_polarization

# Days. A pipeline's own time may be the middle of a polarimetric sequence this long.
_SEQUENCE = 0.1


def finish(draft: Draft, options: ReadOptions, name: str | None) -> Spectrum:
    """Make the record. ``name`` is the file's, and goes before each warning."""
    for key in ("columns", "blaze"):
        if getattr(options, key) is not None and key not in draft.heeded:
            warning = f"{option(f'--{key}')} does not apply to {draft.format}; leave it out."
            draft.warn("option-ignored", warning)
    _keep_pixels(draft)
    _set_unit(draft, options.unit)
    _set_stokes(draft, options.stokes)
    _drop_empty_errors(draft)
    scale = _scale_of(draft)
    medium, basis = settle_medium(scale, options.medium)
    settle_frame(scale, medium, options.frame == "as-given", options.berv)
    settle_time(scale)
    if scale.moment:
        draft.notes += notes_on(scale.moment)
    return Spectrum(
        scale.wavelength,
        draft.channels,
        draft.sigma or None,
        medium=medium,
        medium_basis=basis,
        normalized=draft.normalized,
        observation=replace(scale.observation, source=name, format=draft.format),
        notes=draft.notes,
        warnings=[naming(name, warning) for warning in unique(draft.warnings)],
    )


def _scale_of(draft: Draft) -> WavelengthScale:
    names = ("medium", "medium_basis", "usual_medium", "berv", "shifted", "geocentric")
    seen, times = draft.observation, Evidence(draft.moments, draft.duration)
    if seen.time and not (draft.moments and draft.moments[0].time == seen.time):
        own = Moment(seen.time, seen.time_kind or "", "the pipeline's time", "UTC")
        times = Evidence([own] if seen.time_kind else [], _SEQUENCE)
    return WavelengthScale(
        draft.wavelength,
        draft.observation,
        draft.channels["I"],
        log=draft,
        times=times,
        with_sky=lambda known: with_sky(known, draft.header) if draft.header else known,
        **{name: getattr(draft, name) for name in names},
    )


def _transform(draft: Draft, change: Callable[[Floats], Floats]) -> None:
    draft.wavelength = change(draft.wavelength)
    draft.change_data(change)


def _mismatch(wavelengths: int, pixels: int) -> str:
    if 20 * wavelengths < pixels:
        return (
            f"has {wavelengths:,} wavelengths for {pixels:,} pixels, so they seem to be the "
            "coefficients of a polynomial, as REDUCE can write them; have the pipeline save a "
            "wavelength for each pixel."
        )
    return (
        f"its {wavelengths:,} wavelengths do not match its {pixels:,} pixels in number or "
        f"arrangement; name columns that belong together with {option('--columns')}."
    )


def _keep_pixels(draft: Draft) -> None:
    """Put orders end to end, without the pixels that have no wavelength, in rising order."""
    shape = draft.wavelength.shape
    for values in (*draft.channels.values(), *draft.sigma.values()):
        if values.shape != shape:
            raise JlsdError(_mismatch(draft.wavelength.size, values.size))
    _transform(draft, np.ravel)
    lost = outside(draft.wavelength, *POSITIVE)
    if lost.size == draft.wavelength.size:
        raise JlsdError(
            f"has no pixel with a positive wavelength; check the file and {option('--columns')}."
        )
    if lost.size:
        note = f"Dropped {lost.size:,} pixels that have no wavelength (NaN or padding)."
        draft.note("pixels-without-wavelength", note)
        _transform(draft, lambda values: np.delete(values, lost))
    grid = draft.wavelength
    if 2 * np.count_nonzero(grid[1:] < grid[:-1]) >= grid.size:
        note = "The wavelengths descend, so the pixels were put in reverse order."
        draft.note("pixels-reversed", note)
        _transform(draft, lambda values: values[::-1].copy())


def _set_unit(draft: Draft, given: str | None) -> None:
    unit = known_unit(given or draft.unit)
    if unit is None:
        unit = guess_unit(draft.wavelength)
        unknown = f", as {draft.unit!r} is none that jlsd knows" if draft.unit else ""
        note = f"The wavelength unit is taken as {unit}, from the values{unknown}."
        draft.note("unit-assumed", note)
    stated = draft.wavelength
    draft.wavelength = to_nm(stated, unit)
    if outside(draft.wavelength, 1e-3, 1e7).size:
        raise JlsdError(
            f"wavelengths from {stated.min():.6g} to {stated.max():.6g} cannot be in {unit}; check "
            f"the file, {option('--wavelength-unit')} and {option('--columns')}."
        )


def _rename(draft: Draft, names: dict[str, str]) -> None:
    """Keep just the channels in ``names``, each under its new name."""
    draft.channels = {names[key]: draft.channels[key] for key in names if key in draft.channels}
    draft.sigma = {names[key]: draft.sigma[key] for key in names if key in draft.sigma}


def _set_stokes(draft: Draft, given: str | None) -> None:
    present = [key for key in (*POLARIZATIONS, UNNAMED) if key in draft.channels]
    kept = {key: key for key in ("I", *NULLS)}
    if given == "I":
        _rename(draft, {"I": "I"})
    elif given and not present:
        raise JlsdError(
            f"holds no polarization, so it cannot be Stokes {given}; drop {option('--stokes')}."
        )
    elif len(present) == 1:
        stated = draft.stokes if present == [UNNAMED] else present[0]
        if given and stated and given != stated:
            draft.warn(
                "stokes-overridden",
                f"the file says Stokes {stated}, but {option(f'--stokes {given}')} overrides that; "
                "leave it out unless the file is wrong.",
            )
        if not (given or stated):
            note = f"The polarization is assumed to be Stokes V; {option('--stokes')} overrides."
            draft.note("stokes-assumed", note)
        _rename(draft, {**kept, present[0]: given or stated or "V"})
    elif UNNAMED in present:
        raise JlsdError(
            f"has named and unnamed polarization columns; choose with {option('--columns')}."
        )
    elif given:
        if given not in present:
            raise JlsdError(
                f"holds Stokes {' and '.join(present)}, not {given}; fix {option('--stokes')}."
            )
        owns_nulls = given == main_polarization(present)
        _rename(draft, {**(kept if owns_nulls else {"I": "I"}), given: given})


def _drop_empty_errors(draft: Draft) -> None:
    distinct = {id(values): key for key, values in draft.sigma.items()}
    if distinct and not any((draft.sigma[key] > 0).any() for key in distinct.values()):
        draft.sigma = {}
        draft.note("errors-ignored", "The file's errors hold no positive value, and are ignored.")
