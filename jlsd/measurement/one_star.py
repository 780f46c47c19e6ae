"""Measure the line of one star: moments, fit, bisector and field."""

import numpy as np

from jlsd.measurement import moments
from jlsd.measurement.bins import Bins, Estimate
from jlsd.measurement.builder import MeasurementBuilder
from jlsd.measurement.fitting import rotation, shapes
from jlsd.measurement.fitting.least_squares import Data, Estimates, Model, estimate
from jlsd.measurement.locate import locate
from jlsd.measurement.options import MeasureOptions, Window
from jlsd.measurement.result import star_key
from jlsd.records import median, option
from jlsd.records.profile import PIPELINE_CCF

# A ratio to the line's area means nothing unless the area is this many errors above zero.
AREA_SIGNIFICANCE = 2.0


def measure_one(builder: MeasurementBuilder, options: MeasureOptions) -> None:
    if (located := locate(builder, options.window, options.continuum)) is None:
        return
    (line, continuum), intensity = located, builder.channels["I"]
    builder.detect(line.window)
    if continuum.value <= 1e-30:
        warning = "The continuum of I is not above zero, so no moment is taken; check I."
        builder.warn("continuum-not-positive", warning)
        return
    area = moments.line_area(intensity, line, continuum)
    ew = moments.equivalent_width(area, continuum)
    builder.record_intensity("ew", ew)
    if not intensity.is_significant(area, AREA_SIGNIFICANCE):
        builder.warn(
            "no-absorption",
            "The window holds no significant absorption, so there is no velocity, "
            "⟨Bz⟩ or net polarization; check the window and the continuum.",
        )
        return
    centroid = moments.line_centroid(intensity, line, continuum, area)
    builder.record_intensity("centroid", centroid)
    data = Data.of(intensity, line.window, continuum)
    if builder.profile.settings.get("method") == PIPELINE_CCF and options.continuum is None:
        # As the pipelines do it, on a grid too short to hold much continuum.
        data = Data.of(intensity, options.window, None)
    if found := _fit_one(line_shape(builder, options), data, line.window, continuum, centroid, ew):
        record_star(builder, options, found, 0)
        record_fourier_vsini(builder, options, intensity, line.window, found)
        continuum = found.level
    else:
        builder.record_intensity("rv", centroid)
        note = "No resolved Gaussian fits the line, so rv is its centroid."
        builder.note("rv-from-centroid", note)
    builder.bisector_span(intensity, line.window, continuum)
    origin = centroid
    if options.center is not None:
        origin = Estimate(options.center, np.zeros(intensity.value.size))
    builder.values["center"] = float(origin.value)
    if not line.window[0] <= origin.value <= line.window[1]:
        builder.warn(
            "center-outside-window",
            f"The centre, {origin.value:g} km/s, is outside the line's window; check "
            f"{option('--center')}.",
        )
    builder.fields(line.window, origin, area)
    builder.net_polarizations(line.window, area)


def _resolution(builder: MeasurementBuilder, options: MeasureOptions) -> float | None:
    return options.resolution or rotation.known_resolution(builder.profile.observation.instrument)


def line_shape(builder: MeasurementBuilder, options: MeasureOptions) -> shapes.Shape:
    step = median(np.diff(builder.channels["I"].velocity))
    if options.fit != "rotation":
        return shapes.Gaussian(step / 8)
    resolution = _resolution(builder, options)
    darkening = shapes.LIMB_DARKENING if options.limb_darkening is None else options.limb_darkening
    builder.note(
        "rotation-assumptions",
        f"Rotation is fitted with a limb darkening of {darkening:g}, and "
        f"{f'a resolution of {resolution:,.0f}' if resolution else 'no known resolution'}.",
    )
    return shapes.Rotation(max(rotation.instrument_sigma(resolution), step / 3), darkening)


def _fit_one(
    asked: shapes.Shape, data: Data, window: Window, level: Estimate, center: Estimate, ew: Estimate
) -> Estimates | None:
    """Of the shape that is asked for, or else of a Gaussian; None if the line is unresolved."""
    intensity, width = data.intensity, window[1] - window[0]
    step = median(np.diff(intensity.velocity))
    deepest = 1 - intensity.value[data.used].min() / level.value
    sigma = float(np.clip(ew.value / deepest / 2, step / 2, width / 3))
    guess = (ew.value / (sigma * np.sqrt(2 * np.pi)), center.value, sigma * shapes.FWHM_PER_SIGMA)
    for shape in dict.fromkeys([asked, shapes.Gaussian(step / 8)]):
        found = estimate(Model.of(shape, [shape.start(*guess)], level.value), data)
        if found:
            depth, middle, sigma = found.model.stars[0][:3]
            if depth > 0 and window[0] < middle < window[1] and step / 4 < sigma < width:
                return found
    return None


def record_star(
    builder: MeasurementBuilder, options: MeasureOptions, found: Estimates, star: int
) -> None:
    shape, builder.model = found.model.shape, found.model
    builder.record_intensity(star_key("depth", star), found.parameter(star, 0))
    builder.record_intensity(star_key("rv", star), found.parameter(star, 1))
    builder.record_intensity(star_key("fwhm", star), found.derived(star, shape.fwhm))
    if options.fit != "rotation":
        return
    own = found.model.stars[star]
    least = rotation.least_resolved(own[2], _resolution(builder, options))
    if isinstance(shape, shapes.Rotation):
        vsini = found.parameter(star, 3)
        if vsini.value > max(least, 3 * builder.channels["I"].error_of(vsini.gradient)):
            builder.record_intensity(star_key("vsini", star), vsini)
            return
    builder.warn(
        "rotation-unresolved",
        f"Rotation is not resolved in the line at {own[1]:z.0f} km/s, so it has no v sin i; take "
        f"{shape.fwhm(own) / 1.6:.1f} km/s as an upper limit.",
    )


def record_fourier_vsini(
    builder: MeasurementBuilder,
    options: MeasureOptions,
    intensity: Bins,
    window: Window,
    found: Estimates,
) -> None:
    shape, own = found.model.shape, found.model.stars[0]
    if isinstance(shape, shapes.Rotation) and builder.values.get("vsini"):
        depth = found.model.level - intensity.value
        vsini = rotation.fourier_vsini(
            intensity, depth, window, own[1], own[3], shape.limb_darkening
        )
        builder.values["vsini_fourier"] = vsini
        if vsini is None:
            note = "The first zero of the Fourier transform is lost in noise."
            builder.note("fourier-zero-lost", note)
