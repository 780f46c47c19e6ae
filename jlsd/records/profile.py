"""A mean line profile."""

from collections.abc import Mapping
from copy import copy
from dataclasses import KW_ONLY, dataclass, field, replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jlsd._version import __version__
from jlsd.records.errors import JlsdError
from jlsd.records.norm import Norm, unit_weight
from jlsd.records.observation import Observation, main_polarization, ordered_channels, stokes_of
from jlsd.records.units import Floats, as_column, as_floats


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
    # Profiles with equal weights and errors share one matrix and differ by a factor.
    _matrix: Floats | None
    _factor: float

    def __init__(
        self,
        value: ArrayLike,
        error: ArrayLike,
        covariance: ArrayLike | None = None,
        *,
        chi2: float | None = None,
        reduced_chi2: float | None = None,
        regularize: float | None = None,
        snr_gain: float | None = None,
    ) -> None:
        bins = as_floats(value, "value").size
        matrix = None if covariance is None else as_floats(covariance, "covariance")
        if matrix is not None and matrix.shape != (bins, bins):
            raise JlsdError(f"covariance has shape {matrix.shape}; give ({bins}, {bins}).")
        vars(self).update(
            value=as_column(value, "value", bins),
            error=as_column(error, "error", bins),
            chi2=chi2,
            reduced_chi2=reduced_chi2,
            regularize=regularize,
            snr_gain=snr_gain,
            _matrix=matrix,
            _factor=1.0,
        )

    @property
    def covariance(self) -> Floats | None:
        """(bins, bins), scaled like ``error``."""
        return None if self._matrix is None else self._matrix * self._factor

    def __repr__(self) -> str:
        return f"<Channel: {self.value.size} bins, median error {np.median(self.error):.3g}>"


def rescaled(channel: Channel, value: Floats, scale: float = 1.0) -> Channel:
    """The channel with new values, and with its errors multiplied by ``scale``."""
    result = copy(channel)
    vars(result).update(
        value=value, error=channel.error * abs(scale), _factor=channel._factor * scale**2
    )
    return result


def amplified(name: str, channel: Channel, scale: float) -> Channel:
    """The channel with its departure from the continuum multiplied by ``scale``."""
    level = float(name == "I")
    return rescaled(channel, level + (channel.value - level) * scale, scale)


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
        version: Of the jlsd that computed it; None for another code's file.
        notes: What was assumed or done on the way.
        warnings: The same, where it may change the result.
    """

    velocity: Floats
    channels: Mapping[str, Channel]
    _: KW_ONLY
    norm: Norm | None = None
    observation: Observation = field(default_factory=Observation)
    settings: Mapping[str, Any] = field(default_factory=dict)
    counts: Mapping[str, int] = field(default_factory=dict)
    mean_lines: Mapping[str, Mapping[str, float | None]] = field(default_factory=dict)
    version: str | None = __version__
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        velocity = as_floats(self.velocity, "velocity", "km/s")
        rising = velocity.ndim == 1 and velocity.size > 1 and (np.diff(velocity) > 0).all()
        if not (rising and np.isfinite(velocity).all()):
            raise JlsdError("A profile needs two or more finite velocities, in ascending order.")
        channels = {name: self.channels[name] for name in ordered_channels(self.channels)}
        for name, channel in channels.items():
            if channel.value.shape != velocity.shape:
                raise JlsdError(f"{name} has {channel.value.size} values for {velocity.size} bins.")
        vars(self).update(velocity=velocity, channels=channels)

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
            factor = scale[stokes_of(name, self.channels)]
            channels[name] = amplified(name, channel, factor)
            if channel.regularize:
                vars(channels[name])["regularize"] = channel.regularize / factor**2
            if channel.snr_gain:
                vars(channels[name])["snr_gain"] = channel.snr_gain / factor
        means = dict(self.mean_lines)
        if "weight" in means:
            means["weight"] = {s: w and w / scale[s] for s, w in means["weight"].items()}
        return replace(self, channels=channels, norm=norm, mean_lines=means)

    def write(self, path: str | PathLike[str]) -> None:
        """Write FITS, which keeps everything, if the name ends in .fits; otherwise Donati text."""
        from jlsd.formats.profiles import write_profile

        write_profile(self, path)
