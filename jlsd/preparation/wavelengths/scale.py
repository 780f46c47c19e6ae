"""The evidence about a spectrum's wavelengths: its header's, and that of the telluric lines."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

from jlsd.preparation.wavelengths.barycentre import Pointing, barycentric_correction
from jlsd.preparation.wavelengths.cross_check import (
    SAME_CORRECTION,
    Evidence,
    Moment,
    Verdict,
    cross_check,
    times_agree,
)
from jlsd.preparation.wavelengths.oxygen_bands import Oxygen, find_oxygen
from jlsd.records import Floats, Log, Observation
from jlsd.records.units import LARGEST_BERV


@dataclass(eq=False)
class WavelengthScale:
    """What is stated or None, as ``Draft`` has it. Settling the frame changes the first two."""

    # wavelength and flux: (pixels,), nm and any unit.
    wavelength: Floats
    observation: Observation
    flux: Floats
    log: Log  # receives what is assumed
    medium: str | None = None
    medium_basis: str = "stated"
    usual_medium: str | None = None
    berv: float | None = None
    shifted: str | None = None
    geocentric: bool = False
    times: Evidence = field(default_factory=Evidence)
    # Adds the coordinates and their witnesses, which is slow and seldom needed.
    with_sky: Callable[[Evidence], Evidence] = lambda known: known

    @cached_property
    def verdict(self) -> Verdict | None:
        """The time and the pointing, checked against each other; None without a time."""
        if not self.times.moments:
            return None
        return cross_check(replace(self.with_sky(self.times), correction=self.stated))

    @cached_property
    def moment(self) -> Moment | None:
        """The time, for which the coordinates are consulted only if it needs them."""
        if not self.times.moments:
            return None
        first = self.times.moments[0]
        if first.kind != "JD" and times_agree(self.times):
            return first
        return self.verdict and self.verdict.moment

    @property
    def pointing(self) -> Pointing | None:
        return self.verdict and self.verdict.pointing

    def report_verdict(self) -> None:
        """To be called where a result rests on the header's time or coordinates."""
        if self.verdict and self.verdict.doubt:
            self.log.warnings.append(self.verdict.doubt)
        elif self.verdict and self.verdict.note and self.verdict.note not in self.log.notes:
            self.log.notes.append(self.verdict.note)

    @property
    def stated(self) -> float | None:
        """The header's barycentric correction, km/s, if it can be one."""
        usable = self.berv is not None and abs(self.berv) <= LARGEST_BERV
        return self.berv if usable and not self.geocentric else None

    @cached_property
    def computed(self) -> float | None:
        """The barycentric correction from the time and the coordinates, km/s."""
        if self.moment is None or self.pointing is None:
            return None
        pointing = replace(self.pointing, site=None) if self.geocentric else self.pointing
        return barycentric_correction(pointing, self.moment.time, self.moment.kind)

    @cached_property
    def correction(self) -> float | None:
        """The header's, with its sign put right if it is the computed one's opposite."""
        stated, computed = self.stated, self.computed
        if stated is None or computed is None:
            return computed if stated is None else stated
        if stated == 0:
            return computed  # a placeholder
        opposite = abs(stated + computed) < SAME_CORRECTION < abs(stated - computed)
        return -stated if opposite else stated

    @cached_property
    def oxygen(self) -> Oxygen | None:
        return find_oxygen(self.wavelength, self.flux)

    def oxygen_medium(self) -> str | None:
        """The medium in which the telluric lines are at rest, or are shifted by the correction."""
        if self.oxygen is None:
            return None
        # Lines that bear out the header's correction spare the check of its time and coordinates.
        shown = self.oxygen.medium([0.0, self.stated or 0.0])
        return shown or self.oxygen.medium([self.correction or 0.0])

    def oxygen_frame(self, medium: str) -> str | None:
        """The frame that the telluric lines show; None if they show neither, or could be either."""
        if self.oxygen is None:
            return None
        velocity, tolerance = self.oxygen.velocity(medium), self.oxygen.tolerance
        if self.correction is None:
            return "observer" if abs(velocity) <= tolerance else None
        at_rest, moved = abs(velocity), abs(velocity - self.correction)
        if min(at_rest, moved) > tolerance or abs(at_rest - moved) < tolerance / 2:
            return None
        return "observer" if at_rest < moved else "barycentric"
