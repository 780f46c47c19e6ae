"""Masks and settings together: all that is needed to deconvolve any spectrum."""

from collections.abc import Mapping
from typing import Any

from jlsd.deconvolution.lines import Lines, arrange_lines, checked_masks
from jlsd.deconvolution.problem import Problem, pose
from jlsd.deconvolution.report import profiles_of
from jlsd.deconvolution.settings import Settings
from jlsd.deconvolution.solver import correlation, solve
from jlsd.preparation import prepare
from jlsd.records import JlsdError, Mask, Profile, Spectrum
from jlsd.records.observation import stokes_of

ONLY = ""
"""The name of the component when there is one mask."""


class Recipe:
    """Keeps the sorted, weighted lines from one spectrum to the next. Threads may share it."""

    def __init__(
        self, masks: Mapping[str, Mask], settings: Settings, correlate: bool = False
    ) -> None:
        self.masks, self.settings, self.correlate = checked_masks(masks), settings, correlate
        if correlate and (settings.clips or settings.regularize):
            raise JlsdError("A cross-correlation fits no model, so leave out clip and regularize.")
        self._lines: dict[tuple[str, tuple[str, ...]], Lines] = {}

    def prepare(self, spectrum: Spectrum) -> Spectrum:
        return prepare(spectrum, fit_continuum=self.settings.fit_continuum)

    def lines(self, spectrum: Spectrum) -> Lines:
        stokes = tuple(dict.fromkeys(stokes_of(c, spectrum.channels) for c in spectrum.channels))
        key = (spectrum.medium, stokes)
        if key not in self._lines:
            self._lines[key] = arrange_lines(self.masks, *key, self.settings)
        return self._lines[key]

    def pose(self, prepared: Spectrum, device: Any) -> Problem:
        return pose(prepared, self.lines(prepared), self.settings, is_accelerator(device))

    def run(self, prepared: Spectrum, device: Any, threads: int = 1) -> dict[str, Profile]:
        method = correlation if self.correlate else solve
        return profiles_of(method(self.pose(prepared, device), device, threads))

    @property
    def one_pass(self) -> bool:
        """Whether the solution needs no decision on the host, so that spectra can go together."""
        return not (self.correlate or self.settings.clips or self.settings.regularize == "auto")


def is_accelerator(device: Any) -> bool:
    return device.platform != "cpu"
