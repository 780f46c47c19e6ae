"""Build profiles from a solution: error scaling, counts and recorded settings."""

import math

import numpy as np

from jlsd.deconvolution.checks import check_solution
from jlsd.deconvolution.continuum_polarization import without_continuum_polarization
from jlsd.deconvolution.problem import RESPONSE, Problem, errors_of
from jlsd.deconvolution.regularization import smoothing_length
from jlsd.deconvolution.solver import Solved
from jlsd.deconvolution.template_noise import template_noise_ratio, with_template_noise
from jlsd.native.arrays import POSITIVE, outside
from jlsd.preparation.noise.pixel_correlation import informative_share, summed_correlation
from jlsd.records import (
    Channel,
    Floats,
    Indices,
    Profile,
    Profiles,
    Spectrum,
    median,
    row_median,
    unique,
)
from jlsd.records.mask import TEMPLATE
from jlsd.records.profile import Scaled

_SAMPLED = 1000  # the S/N is the median of about this many pixels


class ProfileBuilder:
    """Builds the profiles of any spectrum that shares one solved system."""

    def __init__(self, solved: Solved) -> None:
        problem, solution = solved.problem, solved.solution
        self._problem, self._regularize = problem, solved.regularize.tolist()
        self._freedom = (problem.used - solution.freedom.astype(float)).tolist()
        bins = problem.velocity.size
        self._parts = [slice(k * bins, (k + 1) * bins) for k in range(len(problem.norms))]
        covariance = solution.covariance.astype(float, copy=False)
        self._covariance = [[whole[part, part] for part in self._parts] for whole in covariance]
        self._error = np.sqrt(np.diagonal(covariance, 0, 1, 2)).reshape(len(covariance), -1, bins)
        noise = [_typical_sigma(scale[: problem.coverage.size]) for scale in problem.system[2]]
        self._noise_factor = summed_correlation(problem.spectrum.correlation)
        typical = row_median(self._error.reshape(-1, bins)).reshape(len(covariance), -1)
        typical *= self._noise_factor**0.5
        self._gain = (np.array(noise)[:, None] / typical).tolist()
        self._counts = [self._count(k) for k in range(len(self._parts))]
        self._log = check_solution(solved, self._counts[0]["pixels_dropped"])
        # Residuals are at least the noise, so they can show that estimated errors are too large.
        codes = {note.code for note in problem.spectrum.notes}
        self._is_estimated = problem.channels == ("I",) and "errors-estimated" in codes
        self._sample = _sample_in_use(problem)
        self._settings = [self._record(k) for k in range(len(self._parts))]
        for k, record in enumerate(self._settings):
            record.update(_smoothing_lengths(solved, k))
        if np.isnan(solution.chi2).all():
            for record in self._settings:
                record.update(method="cross-correlation", errors="formal")

    def __call__(self, spectrum: Spectrum, values: Floats, chi2: Floats) -> Profiles:
        """``values`` is Z, (channels, unknowns), and ``chi2`` is (channels,)."""
        problem, lines = self._problem, self._problem.lines
        profiles, sums = {}, [None if math.isnan(value) else value for value in chi2.tolist()]
        ratios = np.sort(spectrum["I"][self._sample] / errors_of(spectrum)["I"][self._sample])
        for k, component in enumerate(lines.components):
            channels = {
                name: self._channel(name, group, k, values[index], sums[index])
                for index, (name, group) in enumerate(
                    zip(problem.channels, problem.groups, strict=True)
                )
            }
            response = channels.pop(RESPONSE, None)
            profile = Profile(
                problem.velocity.copy(),
                channels,
                response=response.value if response else None,
                norm=problem.norms[k],
                observation=spectrum.observation,
                settings=dict(self._settings[k]),
                counts=dict(self._counts[k]),
                mean_lines=problem.means[k],
                snr=float(ratios[ratios.size // 2]),
                notes=unique(spectrum.notes, lines.log.notes, self._log.notes),
                warnings=unique(spectrum.warnings, lines.log.warnings, self._log.warnings),
            )
            profiles[component.name] = without_continuum_polarization(profile, problem.settings)
        return profiles

    def _channel(self, name: str, group: int, k: int, z: Floats, chi2: float | None) -> Channel:
        value, freedom = z[self._parts[k]].astype(float), self._freedom[group]
        reduced = chi2 / freedom if chi2 is not None and freedom >= 1 else None
        rule = self._problem.settings.errors
        if reduced is None or rule == "formal":
            variance = self._noise_factor
        elif rule == "rescale" or self._is_estimated:
            variance = self._noise_factor * reduced
        else:
            variance = max(self._noise_factor * reduced, 1.0)

        def with_errors(scale: float) -> Channel:
            return Channel(
                1 - value if name == "I" else value,
                self._error[group, k] * scale,
                Scaled(self._covariance[group][k], scale**2, is_finite=True),
                chi2=chi2,
                reduced_chi2=reduced,
                regularize=self._regularize[group],
                snr_gain=self._gain[group][k],
            )

        channel = with_errors(variance**0.5)
        if noise := template_noise_ratio(self._problem, group, k):
            return with_template_noise(channel, with_errors(1), self._problem.velocity, noise)
        return channel

    def _count(self, k: int) -> dict[str, int]:
        problem = self._problem
        mask, seen = problem.lines.components[k].mask, problem.seen[k]
        wavelength = problem.spectrum.wavelength
        dropped = problem.dropped.size + outside(wavelength, -POSITIVE[1], POSITIVE[1]).size
        return {
            "lines_used": int(seen.sum()),
            "lines_outside": int((~seen).sum()),
            "lines_excluded": len(mask.unused) if mask.unused else 0,
            "lines_without_lande": int((np.isnan(mask.lande) & seen).sum()),
            "pixels_used": problem.used,
            "pixels_outside": wavelength.size - problem.used - dropped - problem.clipped,
            "pixels_dropped": dropped,
            "pixels_clipped": problem.clipped,
        }

    def _record(self, k: int) -> dict[str, object]:
        components = self._problem.lines.components
        record: dict[str, object] = {"method": "lsd", "mask": components[k].mask.source}
        if components[k].mask.blending == TEMPLATE:
            record["method"] = "broadening function"
        record.update(self._problem.settings.recorded(), medium=self._problem.spectrum.medium)
        if (correlation := self._problem.spectrum.correlation) is not None:
            step = float(np.diff(self._problem.velocity).mean())
            share = informative_share(correlation, step / self._problem.pixel)
            record.update(noise_factor=self._noise_factor, informative_share=share)
        if len(components) > 1:
            record.update(component=components[k].name, components=[c.name for c in components])
        return record


def profiles_of(solved: Solved) -> Profiles:
    return ProfileBuilder(solved)(
        solved.problem.spectrum, solved.solution.profile, solved.solution.chi2
    )


def _smoothing_lengths(solved: Solved, k: int) -> dict[str, float]:
    """km/s, for each regularised polarization. The moments undo this smoothing."""
    problem, lengths = solved.problem, {}
    for name, group in zip(problem.channels, problem.groups, strict=True):
        if name not in ("I", RESPONSE) and solved.regularize[group]:
            bins = smoothing_length(solved.solution.bands[group, k], solved.regularize[group])
            lengths[f"smoothing_{name}"] = bins * float(np.diff(problem.velocity).mean())
    return lengths


def _sample_in_use(problem: Problem) -> Indices:
    """Pixels of the spectrum, evenly spaced among those that were not dropped or clipped."""
    size, unused = problem.coverage.size, problem.dropped
    if problem.clipped:
        unused = outside(np.asarray(problem.system.inverse_sigma)[0, :size], *POSITIVE)
    used = size - unused.size
    ranks = np.arange(0, used, used // _SAMPLED + 1)
    rows = ranks + (unused - np.arange(unused.size)).searchsorted(ranks, "right")
    return problem.coverage.pixels_at(rows)


def _typical_sigma(inverse_sigma: Floats) -> float:
    sample = inverse_sigma[:: max(1, inverse_sigma.size // 2000)]
    sample = sample if sample.any() else inverse_sigma
    return 1 / median(sample[sample > 0])
