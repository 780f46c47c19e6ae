"""A mean line profile."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jlsd._version import __version__
from jlsd.records.errors import JlsdError
from jlsd.records.frozen import set_fields
from jlsd.records.messages import Message, unique
from jlsd.records.norm import Norm, unit_weight
from jlsd.records.observation import Observation, main_polarization, ordered_channels, stokes_of
from jlsd.records.units import Floats, as_column, as_floats
from jlsd.records.warnings import issue_warnings

STATISTICS = ("chi2", "reduced_chi2", "regularize", "snr_gain")
"""What a channel records of its fit."""

PIPELINE_CCF = "pipeline's cross-correlation"
"""The ``method`` of a function that an instrument's pipeline made."""


class Scaled(NamedTuple):
    """Profiles with equal weights and errors share one matrix, and differ by a factor."""

    matrix: Floats
    factor: float
    is_finite: bool = False  # whether the matrix is known to be, as one fresh from the solver is


_Scaled = Scaled  # the name by which earlier releases pickled it


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Channel:
    """One Stokes parameter or null of a profile. What a file did not hold is None.

    Attributes:
        value: (bins,), in units of the continuum. I has its continuum at 1.
        error: (bins,), one standard deviation.
        chi2: Of the model spectrum, with the spectrum's own errors.
        reduced_chi2: χ² per degree of freedom.
        regularize: The Λ that was used.
        snr_gain: The median error of a pixel over the median error of a bin, before rescaling.
    """

    value: Floats
    error: Floats
    chi2: float | None
    reduced_chi2: float | None
    regularize: float | None
    snr_gain: float | None
    _covariance: Scaled | None

    def __init__(
        self,
        value: ArrayLike,
        error: ArrayLike,
        covariance: ArrayLike | Scaled | None = None,
        *,
        chi2: float | None = None,
        reduced_chi2: float | None = None,
        regularize: float | None = None,
        snr_gain: float | None = None,
    ) -> None:
        bins = as_floats(value, "value").size
        if covariance is None or isinstance(covariance, Scaled):
            scaled = covariance
        else:
            scaled = Scaled(as_floats(covariance, "covariance"), 1.0)
        if scaled is not None and scaled.matrix.shape != (bins, bins):
            raise JlsdError(f"covariance has shape {scaled.matrix.shape}; give ({bins}, {bins}).")
        value, error = as_column(value, "value", bins), as_column(error, "error", bins)
        set_fields(self, value=value, error=error, _covariance=scaled, chi2=chi2)
        set_fields(self, reduced_chi2=reduced_chi2, regularize=regularize, snr_gain=snr_gain)

    @property
    def covariance(self) -> Floats | None:
        """(bins, bins), scaled like ``error``."""
        scaled = self._covariance
        return None if scaled is None else scaled.matrix * scaled.factor

    def __repr__(self) -> str:
        return f"<Channel: {self.value.size} bins, median error {np.median(self.error):.3g}>"


def changed(channel: Channel, **changes: Any) -> Channel:
    """The channel with some of its constructor's arguments replaced."""
    kept = {name: getattr(channel, name) for name in ("value", "error", *STATISTICS)}
    return Channel(**{**kept, "covariance": channel._covariance, **changes})


def scaled_covariance(channel: Channel) -> Scaled | None:
    """The covariance as it is kept, which spares a copy."""
    return channel._covariance


def rescaled(channel: Channel, value: Floats, scale: float = 1.0) -> Channel:
    """The channel with new values, and with its errors multiplied by ``scale``."""
    old = channel._covariance
    covariance = old and old._replace(factor=old.factor * scale**2)
    return changed(channel, value=value, error=channel.error * abs(scale), covariance=covariance)


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """The result of a deconvolution. ``profile["V"]`` is short for ``profile.channels["V"]``.

    Attributes:
        velocity: (bins,), km/s, ascending.
        channels: "I" and whichever of "V", "Q", "U", "N1", "N2" the spectrum had.
        norm: The normalisation of the weights; None if a file did not state it.
        observation: Target, time, frame and source file of the spectrum.
        settings: The options of the deconvolution and the mask's name, as plain values.
        counts: Lines and pixels used and dropped.
        mean_lines: Mean parameters of the lines used, which are not the normalisation.
            ``mean_lines["plain"]`` weights lines by 1/σ², and ``mean_lines[stokes]`` by w/σ².
            Each holds "depth", "wavelength", "lande", "second_order_lande" and
            "equivalent_width". ``mean_lines["weight"][stokes]`` is the plain mean of w.
        response: (bins,), the V profile that a field of 1 G would give, if ``calibrate_bz`` was
            asked for.
        snr: The median of I/σ over the pixels used.
        version: Of the jlsd that computed it; None for another code's file.
        notes: What was assumed or done on the way.
        warnings: What may change the result, and what to do.
    """

    velocity: Floats
    channels: Mapping[str, Channel]
    _: KW_ONLY
    norm: Norm | None = None
    observation: Observation = field(default_factory=Observation)
    settings: Mapping[str, Any] = field(default_factory=dict)
    counts: Mapping[str, int] = field(default_factory=dict)
    mean_lines: Mapping[str, Mapping[str, float | None]] = field(default_factory=dict)
    response: Floats | None = None
    snr: float | None = None
    version: str | None = __version__
    notes: tuple[Message, ...] = ()
    warnings: tuple[Message, ...] = ()

    def __post_init__(self) -> None:
        velocity = as_floats(self.velocity, "velocity", "km/s")
        rising = velocity.ndim == 1 and velocity.size > 1 and (np.diff(velocity) > 0).all()
        if not (rising and np.isfinite(velocity).all()):
            raise JlsdError("A profile needs two or more finite velocities, in ascending order.")
        channels = {name: self.channels[name] for name in ordered_channels(self.channels)}
        for name, channel in channels.items():
            if channel.value.shape != velocity.shape:
                raise JlsdError(f"{name} has {channel.value.size} values for {velocity.size} bins.")
        if self.response is not None:
            set_fields(self, response=as_column(self.response, "response", velocity.size))
        set_fields(self, velocity=velocity, channels=channels)
        set_fields(self, notes=unique(self.notes), warnings=unique(self.warnings))

    @property
    def stokes(self) -> str:
        """The first of "V", "Q" and "U" that is present, which owns the nulls; else "I"."""
        return main_polarization(self.channels) or "I"

    def __getitem__(self, name: str) -> Channel:
        return self.channels[name]

    def __contains__(self, name: str) -> bool:
        return name in self.channels

    def __repr__(self) -> str:
        return f"<Profile: {self.velocity.size} bins, {' '.join(self.channels)}>"

    def renormalize(self, norm: Norm) -> "Profile":
        """The profile that the same lines give with another normalisation."""
        if self.norm is None:
            raise JlsdError(
                "The profile does not state its normalisation; read it with "
                "read_profile(path, norm=Norm(...)) before renormalising."
            )
        strength = self.settings.get("strength", "depth")
        scale = {
            stokes: unit_weight(norm, stokes, strength) / unit_weight(self.norm, stokes, strength)
            for stokes in "IVQU"
        }
        channels = {}
        for name, channel in self.channels.items():
            factor, level = scale[stokes_of(name, self.channels)], float(name == "I")
            channels[name] = changed(
                rescaled(channel, level + (channel.value - level) * factor, factor),
                regularize=channel.regularize and channel.regularize / factor**2,
                snr_gain=channel.snr_gain and channel.snr_gain / factor,
            )
        means = dict(self.mean_lines)
        if "weight" in means:
            means["weight"] = {s: w and w / scale[s] for s, w in means["weight"].items()}
        response = scaled_response(self, scale["V"])
        return replace(self, channels=channels, norm=norm, mean_lines=means, response=response)

    def write(self, path: str | PathLike[str]) -> None:
        """Write FITS, which keeps everything, if the name ends in .fits; otherwise Donati text."""
        from jlsd.formats.write import write_profile

        issue_warnings(write_profile(self, path))


def scaled_response(profile: Profile, factor: float | Floats) -> Floats | None:
    """What the response becomes when V is multiplied by a factor."""
    return None if profile.response is None else profile.response * factor


Profiles = dict[str, Profile]
"""The result of one solution, by component."""
