"""The usable bins of a channel, and linear error propagation from them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jlsd.measurement.options import bins_inside
from jlsd.native.arrays import quadratic_form
from jlsd.records import Flags, Floats, Profile
from jlsd.records.profile import PIPELINE_CCF, Scaled, scaled_covariance

# Stands in for the errors of a noise-free model, so that its bins weigh the same.
_MODEL_ERROR = 1e-9
# Nothing in units of the continuum is this large, and sums of squares stay finite below it.
_LARGEST = 1e30


class Estimate(NamedTuple):
    """A number derived from a channel, and its derivative by each bin."""

    value: float
    gradient: Floats


@dataclass(frozen=True)
class Bins:
    """One channel where it is finite. Without a covariance, the bins are independent."""

    velocity: Floats
    value: Floats
    error: Floats
    scaled: Scaled | None  # the covariance
    has_errors: bool
    informative: float = 1.0  # the share of frequencies, from the lowest, that have their noise
    smoothing: float = 0.0  # km/s, the length over which regularisation has smoothed it

    @cached_property
    def covariance(self) -> Floats | None:
        return None if self.scaled is None else self.scaled.matrix * self.scaled.factor

    def error_of(self, gradient: Floats) -> float:
        """The standard deviation of a quantity with this derivative by each bin."""
        if self.scaled is None:
            return float(np.linalg.norm(gradient * self.error))
        return max(self.scaled.factor * quadratic_form(self.scaled.matrix, gradient), 0.0) ** 0.5

    def is_significant(self, estimate: Estimate, errors: float) -> bool:
        """Whether it is more than so many of its errors above zero."""
        # No correlation can make the error larger than this, which spares reading the covariance.
        if estimate.value > errors * (np.abs(estimate.gradient) @ self.error):
            return True
        return bool(estimate.value > errors * self.error_of(estimate.gradient))

    def unsmoothed(self) -> "Bins":
        """Nearly as they would be without regularisation: Z − ℓ² Z″."""
        if not self.smoothing:
            return self
        slopes = np.diff(np.eye(self.value.size), axis=0) / np.diff(self.velocity)[:, None]
        matrix = np.eye(self.value.size) + self.smoothing**2 * slopes.T @ slopes
        if self.covariance is None:
            # The errors of independent bins that would be smoothed to these.
            scaled, error = None, self.error / np.linalg.norm(np.linalg.inv(matrix), axis=1)
        else:
            covariance = matrix @ self.covariance @ matrix.T
            scaled, error = Scaled(covariance, 1.0), np.sqrt(np.abs(np.diagonal(covariance)))
        value = matrix @ self.value
        return replace(self, value=value, error=error, scaled=scaled, smoothing=0.0)

    def inside(self, window: tuple[float, float]) -> Flags:
        return bins_inside(self.velocity, window)

    def trapezoid(self, window: tuple[float, float]) -> Floats:
        """Each bin's weight, km/s, in the integral over a window of the lines that join them."""
        steps = np.diff(self.velocity)
        start, stop = (np.clip((limit - self.velocity[:-1]) / steps, 0, 1) for limit in window)
        to_next = steps * (stop**2 - start**2) / 2
        return np.append(steps * (stop - start) - to_next, 0.0) + np.append(0.0, to_next)


def usable_bins(profile: Profile, name: str, independent: bool = False) -> Bins | None:
    """A channel without its bad bins, or None if fewer than three are left."""
    channel = profile[name]
    has_errors = bool((channel.error > 0).any())
    error = channel.error if has_errors else np.full(channel.error.size, _MODEL_ERROR)
    good = (np.abs(channel.value) < _LARGEST) & (error > 1 / _LARGEST) & (error < _LARGEST)
    if good.sum() < 3:
        return None
    scaled = scaled_covariance(channel) if has_errors and not independent else None
    if scaled and not good.all():
        scaled = scaled._replace(matrix=scaled.matrix[np.ix_(good, good)])
    if scaled and not (
        np.isfinite(scaled.factor) and (scaled.is_finite or np.isfinite(scaled.matrix).all())
    ):
        scaled = None
    share = float(profile.settings.get("informative_share", 1.0))
    # Independent bins are asked for to compare with other codes, which leave the smoothing in.
    smoothing = 0.0 if independent else float(profile.settings.get(f"smoothing_{name}", 0.0))
    velocity, value = profile.velocity[good], channel.value[good]
    return Bins(velocity, value, error[good], scaled, has_errors, share, smoothing)


def response_bins(profile: Profile, independent: bool = False) -> Bins | None:
    """The response to a field of 1 G, with its smoothing undone as that of V is."""
    if profile.response is None:
        return None
    smoothing = 0.0 if independent else float(profile.settings.get("smoothing_V", 0.0))
    error = np.ones(profile.velocity.size)
    bins = Bins(profile.velocity, profile.response, error, None, False, smoothing=smoothing)
    return bins.unsmoothed()


def error_inflation(profile: Profile) -> float | None:
    """The errors of I over their photon noise; None if the profile does not say."""
    settings, reduced = profile.settings, profile["I"].reduced_chi2
    if settings.get("errors") == "formal" or settings.get("method") == PIPELINE_CCF:
        return 1.0
    return None if reduced is None else max(reduced, 1.0) ** 0.5
