"""The builder of a Measurement, with the field moments and the detection."""

import sys
from typing import Any

import numpy as np

from jlsd.measurement import moments
from jlsd.measurement.bins import Bins, Estimate, error_inflation, response_bins, usable_bins
from jlsd.measurement.bisectors import Flanks
from jlsd.measurement.detection import log10_false_alarm, verdict
from jlsd.measurement.fitting.least_squares import Model
from jlsd.measurement.options import Window
from jlsd.measurement.result import WITH_NOISE, star_key
from jlsd.records import Log, Norm, Profile
from jlsd.records.norm import NORM_OPTIONS
from jlsd.records.observation import NULLS
from jlsd.records.units import LIGHT_SPEED, REDDEST, ZEEMAN_CONSTANT

# Masks that suit their stars have responses from 0.7 to 1.3.
_RESPONSES = (0.3, 3.0)
# Of the FWHM. At this splitting by ⟨Bz⟩, a cool star's calibrated field is off by 5%.
_WEAK_SPLITTING = 0.1


class MeasurementBuilder(Log):
    """Collects the values of a Measurement. A picture of it shows ``model`` and ``flanks``."""

    def __init__(self, profile: Profile) -> None:
        super().__init__()
        self.profile = profile
        self.channels: dict[str, Bins] = {}
        self.response: Bins | None = None
        self.values: dict[str, Any] = {}
        self.model: Model | None = None
        self.flanks: Flanks | None = None

    @property
    def _is_smoothed(self) -> bool:
        """Whether its bins are finer than a template's samples."""
        settings, step = self.profile.settings, np.diff(self.profile.velocity).min()
        two_stage = settings.get("blending") == "two-stage" and step < 1.4
        return bool(two_stage or settings.get("method") == "broadening function")

    def take_channels(self, independent: bool) -> None:
        self.response = response_bins(self.profile, independent)
        for name, channel in self.profile.channels.items():
            bins = usable_bins(self.profile, name, independent)
            if bins is None:
                self.warn(
                    "channel-unusable",
                    f"{name} has under three usable bins, and is not measured; check the file.",
                )
                continue
            self.channels[name] = bins
            if lost := channel.value.size - bins.value.size:
                note = f"{lost} bins of {name} lack a value or an error; left out."
                self.note("bins-missing", note)
            if not bins.has_errors:
                self.note("no-errors", f"{name} has no errors, so what is measured on it has none.")
            elif bins.scaled is None and (channel.regularize or self._is_smoothed):
                self.warn(
                    "covariance-needed",
                    f"The profile is {'regularised' if channel.regularize else 'smoothed'} but its "
                    "bins are taken as independent, so errors and false-alarm probabilities are "
                    "wrong; a .fits profile keeps the covariance.",
                )
        known = [bins.scaled is not None for bins in self.channels.values() if bins.has_errors]
        if not independent and not all(known):
            note = "The profile has no covariance, so bins are taken as independent."
            self.note("no-covariance", note)

    def detect(self, window: Window) -> None:
        for name, bins in self.channels.items():
            logarithm = None if name == "I" else log10_false_alarm(bins, window)
            if logarithm is None:
                continue
            prefixes = []
            if name == self.profile.stokes:
                prefixes.append("")
            if name != "V":
                prefixes.append(f"{name.lower()}_")
            for prefix in prefixes:
                self.values[f"{prefix}log10_fap"] = logarithm
                self.values[f"{prefix}fap"] = max(10**logarithm, sys.float_info.min)
        nulls = [self.values.get(f"{name.lower()}_fap") for name in NULLS]
        self.values["detection"] = verdict(self.values.get("fap"), nulls)

    def fields(self, window: Window, center: Estimate, area: Estimate, star: int = 0) -> None:
        if self.profile.stokes != "V":
            return
        if self.profile.norm is None:
            self.warn(
                "normalization-unknown",
                "⟨Bz⟩ needs the normalisation, which the profile does not state; give "
                f"{NORM_OPTIONS}.",
            )
            return
        # In jlsd's own profiles, any λ₀ gives the same field. In another code's, it must be true.
        if self.profile.norm.wavelength > REDDEST and self.profile.version is None:
            self.warn(
                "normalization-in-angstrom",
                f"The normalising wavelength is taken as {self.profile.norm.wavelength:g} nm; "
                "if that is in Å, ⟨Bz⟩ is ten times too small.",
            )
        nulls = [] if star else [("N1", "n1_bz"), ("N2", "n2_bz")]
        for name, key in [("V", star_key("bz", star)), *nulls]:
            if bins := self.channels.get(name):
                value, error = moments.longitudinal_field(
                    bins.unsmoothed(), self.channels["I"], window, center, area, self.profile.norm
                )
                self._record(key, value, error if bins.has_errors else None)
        if not star and self.response and "V" in self.channels:
            self._calibrate(self.response, window, center, area, self.profile.norm)

    def _calibrate(
        self, response: Bins, window: Window, center: Estimate, area: Estimate, norm: Norm
    ) -> None:
        circular, intensity = self.channels["V"].unsmoothed(), self.channels["I"]
        ratio, _ = moments.longitudinal_field(response, intensity, window, center, area, norm)
        self.values["bz_response"] = ratio
        if not _RESPONSES[0] < ratio < _RESPONSES[1]:
            self.warn(
                "response-implausible",
                f"The response of ⟨Bz⟩ is {ratio:.2f}, too far from 1 to calibrate by; check that "
                "the mask suits the star, and that the window holds the whole line.",
            )
            return
        value, error = moments.calibrated_field(
            circular,
            response,
            intensity,
            error_inflation(self.profile) or 1.0,
            window,
            center.value,
            norm,
        )
        self._record("bz_calibrated", value, error if circular.has_errors else None)
        line = self.profile.mean_lines.get("V", {})
        splitting = (line.get("wavelength") or norm.wavelength) * (line.get("lande") or norm.lande)
        splitting *= ZEEMAN_CONSTANT * LIGHT_SPEED * max(abs(value) - 2 * error, 0)
        if splitting > _WEAK_SPLITTING * (self.values.get("fwhm") or np.inf):
            self.warn(
                "field-not-weak",
                f"This field splits the lines by {splitting:.1f} km/s, so the calibration, which "
                "assumes a weak one, may be 5 to 20% off; fit a model with a LocalTable.",
            )

    def net_polarizations(self, window: Window, area: Estimate) -> None:
        for name in "QU":
            if bins := self.channels.get(name):
                means = self.profile.mean_lines.get("weight", {})
                if (linear := means.get(name)) is None:
                    note = f"The mean line weight of {name} is unknown; taken as 1."
                    self.note("mean-weight-unknown", note)
                weight = 1.0 if linear is None else linear / (means.get("I") or 1.0)
                value, error = moments.net_polarization(
                    bins.unsmoothed(), self.channels["I"], window, area, weight
                )
                self._record(f"net_{name.lower()}", value, error if bins.has_errors else None)

    def record_intensity(self, key: str, estimate: Estimate) -> None:
        intensity = self.channels["I"]
        error = intensity.error_of(estimate.gradient) if intensity.has_errors else None
        self._record(key, estimate.value, error)

    def _record(self, key: str, value: float, error: float | None) -> None:
        self.values.update({key: float(value) + 0.0, f"{key}_error": error})

    def bisector_span(self, intensity: Bins, window: Window, continuum: Estimate) -> None:
        if intensity.inside(window).sum() < 5:
            return
        flanks = Flanks(intensity, window, continuum)
        if flaw := flanks.flaw:
            self.note("no-bisector", f"The line is {flaw}, so it has no bisector.")
            return
        self.flanks = flanks
        self.record_intensity("bisector_span", flanks.span())

    def photon_noise(self) -> None:
        """The errors without their scaling by √(reduced χ²)."""
        inflation = error_inflation(self.profile)
        for key in WITH_NOISE:
            if (error := self.values.get(f"{key}_error")) is not None and inflation is not None:
                self.values[f"{key}_noise"] = error / inflation
