"""Measure the lines of a binary or triple star together."""

from dataclasses import replace

import numpy as np

from jlsd.measurement import moments, one_star
from jlsd.measurement.bins import Bins, Estimate
from jlsd.measurement.builder import MeasurementBuilder
from jlsd.measurement.fitting.least_squares import Data, Estimates
from jlsd.measurement.fitting.multiple_lines import fit_stars
from jlsd.measurement.locate import warn_of_spike
from jlsd.measurement.options import MeasureOptions, Window, check_window_fits
from jlsd.measurement.result import star_key
from jlsd.measurement.window.continuum import rough_continuum
from jlsd.measurement.window.find_line import Line
from jlsd.measurement.window.spike import find_spike
from jlsd.records import Floats, option

_CLEAR = 0.8  # A line stands apart if no other comes within this share of its reach


def measure_several(builder: MeasurementBuilder, options: MeasureOptions) -> None:
    intensity, count = builder.channels["I"], options.stars or 1
    if options.window:
        check_window_fits(intensity.velocity, options.window)
    level, held = rough_continuum(intensity.value, 70), None
    if options.continuum is not None:
        level, held = options.continuum, Estimate(options.continuum, np.zeros(intensity.value.size))
    data = Data.of(intensity, options.window, held)
    enough = level > 0 and data.weight.size > 5 * count
    found = fit_stars(one_star.line_shape(builder, options), data, level, count) if enough else None
    lines = found.model.count if found else 0
    if found is None or lines == 1:
        one_star.measure_one(builder, options)
        lines = int("rv" in builder.values)
    else:
        _record_several(builder, options, found)
    if 0 < lines < count:
        builder.warn(
            "stars-unresolved",
            f"Only {lines} of the {count} lines can be told apart, so the others are null; if they "
            "are blended, these values mix the stars. Look at the "
            f"profile{option(' with --plot', '')}.",
        )


def _record_several(builder: MeasurementBuilder, options: MeasureOptions, found: Estimates) -> None:
    model, whole = found.model, builder.channels["I"]
    reach = np.array([model.shape.reach(own) for own in model.stars])
    centers = np.array([own[1] for own in model.stars])
    windows = [_own_window(whole, centers, reach, star) for star in range(model.count)]
    for star, window in enumerate(windows):
        one_star.record_star(builder, options, found, star)
        builder.record_intensity(star_key("ew", star), found.derived(star, model.shape.area))
        span = centers[star] - reach[star], centers[star] + reach[star]
        if (spike := find_spike(whole, window or span, model.level)) is not None:
            warn_of_spike(builder, spike, None)
        if window:
            _record_moments(builder, options, found, star, window)
        elif builder.profile.stokes == "V":
            builder.note(
                "star-overlaps",
                f"The line at {centers[star]:z.0f} km/s overlaps another or the end of the grid, "
                "so it has no ⟨Bz⟩ of its own.",
            )
    low, high = whole.velocity[[0, -1]]
    together = max((centers - reach).min(), low), min((centers + reach).max(), high)
    start, stop = windows[0] or together
    builder.values.update(window_start=float(start), window_stop=float(stop), continuum=model.level)
    builder.detect((start, stop))


def _own_window(intensity: Bins, centers: Floats, reach: Floats, star: int) -> Window | None:
    """As far as a line reaches, or to where it meets another; None if that is too soon."""
    share = np.abs(centers - centers[star]) / (reach + reach[star])
    ends = np.abs(intensity.velocity[[0, -1]] - centers[star]) / reach[star]
    clear = min(*np.delete(share, star), *ends, 1.0)
    if clear < _CLEAR:
        return None
    return float(centers[star] - clear * reach[star]), float(centers[star] + clear * reach[star])


def _record_moments(
    builder: MeasurementBuilder,
    options: MeasureOptions,
    found: Estimates,
    star: int,
    window: Window,
) -> None:
    """Those of one line, with the others' fits taken out of I."""
    model, whole = found.model, builder.channels["I"]
    others = (own for k, own in enumerate(model.stars) if k != star)
    filled = sum(model.shape.evaluate(own, whole.velocity)[0] for own in others)
    intensity = replace(whole, value=whole.value + model.level * filled)
    line = Line(window, np.zeros((2, whole.value.size)))
    area = moments.line_area(intensity, line, found.level)
    if not intensity.is_significant(area, one_star.AREA_SIGNIFICANCE):
        return
    centroid = moments.line_centroid(intensity, line, found.level, area)
    builder.fields(window, centroid, area, star)
    if star == 0:
        builder.record_intensity("centroid", centroid)
        builder.values["center"] = centroid.value
        builder.net_polarizations(window, area)
        builder.bisector_span(intensity, window, found.level)
        one_star.record_fourier_vsini(builder, options, intensity, window, found)
