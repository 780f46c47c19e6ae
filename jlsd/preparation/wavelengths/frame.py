"""The rest frame and the time: apply the barycentric correction exactly once.

What the user says comes first, then the file, its pipeline, the telluric lines, and a default.
"""

from dataclasses import replace

from jlsd.preparation.wavelengths.barycentre import barycentric_date
from jlsd.preparation.wavelengths.cross_check import SAME_CORRECTION, times_agree
from jlsd.preparation.wavelengths.scale import WavelengthScale
from jlsd.records import LIGHT_SPEED, JlsdError, option

_CORRECTED = ("barycentric", "heliocentric")
# km/s. Telluric lines cannot tell a smaller correction from none, and it hardly matters.
_NEGLIGIBLE = 0.01
# km/s. Lines this far from rest are not explained by a poor wavelength scale.
_FAR = 6.0


def settle_frame(
    scale: WavelengthScale, medium: str, as_given: bool, berv: float | str | None
) -> None:
    """Label the frame, and shift the wavelengths if they are the observer's."""
    of_oxygen = scale.oxygen_medium() or medium
    if scale.observation.frame in _CORRECTED and berv is None:
        if not as_given:
            _check_corrected(scale, of_oxygen)
        return
    shown = scale.oxygen_frame(of_oxygen)
    if as_given:
        frame = "observer" if berv is not None else scale.observation.frame or shown
        scale.observation = replace(scale.observation, frame=frame)
    elif berv is not None:
        _correct_as_asked(scale, berv, shown)
    elif shown == "barycentric":
        scale.observation = replace(scale.observation, frame="barycentric")
        note = "The telluric O₂ lines show that the Earth's motion has been removed."
        scale.log.note("frame-from-oxygen", note)
    elif "observer" in (shown, scale.observation.frame):
        _correct_observer(scale, medium)
    elif not scale.shifted and abs(scale.correction or 0) > _NEGLIGIBLE:
        whence = "the header gives" if scale.stated else "its time and coordinates give"
        scale.log.warn(
            "frame-unknown",
            f"{whence} a correction of {scale.correction:+.3f} km/s for the Earth's motion, but "
            "nothing says whether the wavelengths include it, so they are used as they are; if "
            f"they do not, give {_cure(scale)}, and if they do, {option('--frame as-given')}.",
        )
    elif scale.shifted:
        scale.log.warn(
            "frame-shifted",
            f"{scale.shifted}, so velocities are on the file's own scale; "
            f"{option('--frame as-given')} accepts that.",
        )
    else:
        note = "The frame is not known, so velocities are on the file's own scale."
        scale.log.note("frame-not-stated", note)


def settle_time(scale: WavelengthScale) -> None:
    if (moment := scale.moment) is None:
        return
    time, kind = moment[:2]
    if kind == "JD" or not times_agree(scale.times):
        scale.report_verdict()
    if kind != "BJD" and scale.pointing:
        note = f"The BJD is computed from the {kind} and the coordinates."
        scale.log.note("bjd-computed", note)
        time, kind = barycentric_date(scale.pointing, time, kind), "BJD"
    scale.observation = replace(scale.observation, time=time, time_kind=kind)


def _cure(scale: WavelengthScale) -> str:
    return option("--berv header" if scale.stated else "--berv compute")


def _check_corrected(scale: WavelengthScale, medium: str) -> None:
    """Only telluric lines that are at rest call for the correction, which is slow to confirm."""
    if not (scale.oxygen and abs(scale.oxygen.velocity(medium)) <= scale.oxygen.tolerance):
        return
    if scale.oxygen_frame(medium) == "observer" and abs(scale.correction or 0) > _NEGLIGIBLE:
        warning = (
            f"is said to be {scale.observation.frame}, but its telluric lines are at rest; if "
            f"it lacks its correction of {scale.correction:+.3f} km/s, give {_cure(scale)}."
        )
        scale.log.warn("frame-doubtful", warning)


def _correct_observer(scale: WavelengthScale, medium: str) -> None:
    if scale.observation.frame is None:
        note = "The telluric O₂ lines are at rest, so the frame is the observer's."
        scale.log.note("frame-from-oxygen", note)
    scale.observation = replace(scale.observation, frame="observer")
    oxygen = scale.oxygen
    off = oxygen.velocity(scale.oxygen_medium() or medium) if oxygen else 0.0
    if abs(off) > _FAR and oxygen and not oxygen.leans_to("vacuum" if medium == "air" else "air"):
        scale.observation = replace(scale.observation, frame=None)
        scale.log.warn(
            "frame-shifted",
            f"should be in the observer's frame, but its telluric lines lie at {off:+.1f} km/s, so "
            f"it has been shifted and is used as it is; {option('--berv')} shifts it all the same.",
        )
    elif scale.stated or (scale.stated == 0 and scale.computed is None):
        _shift_by_stated(scale)
    elif scale.computed is not None:
        _shift_by_computed(scale, scale.computed)
    else:
        scale.log.warn(
            "frame-uncorrected",
            "is in the observer's frame, and gives neither a barycentric correction nor the time "
            "and coordinates for one, so velocities include the Earth's motion; give "
            f"{option('--berv KM/S')}, or accept that with {option('--frame as-given')}.",
        )


def _correct_as_asked(scale: WavelengthScale, berv: float | str, shown: str | None) -> None:
    frame = shown or scale.observation.frame
    if not isinstance(berv, str):
        if frame in _CORRECTED and berv:
            scale.log.warn(
                "frame-corrected-twice",
                f"is {frame} already, so {option('--berv')} may remove the Earth's motion twice; "
                "leave it out unless the file is wrong.",
            )
        _shift(scale, berv, "the given")
    elif frame in _CORRECTED:
        scale.observation = replace(scale.observation, frame=frame)
        scale.log.warn(
            "option-ignored",
            f"is {frame} already, so {option(f'--berv {berv}')} is not applied a second time; to "
            "shift it all the same, give the number.",
        )
    elif berv == "header":
        if scale.stated is None:
            raise JlsdError(
                f"its header has no usable barycentric correction; give {option('--berv compute')} "
                "or KM/S."
            )
        _shift_by_stated(scale)
    elif scale.computed is None:
        lacking = "time" if scale.with_sky(scale.times).positions else "coordinates (RA, DEC)"
        raise JlsdError(
            f"gives no {lacking} to compute a correction from; give {option('--berv KM/S')}."
        )
    else:
        _shift_by_computed(scale, scale.computed)


def _shift_by_stated(scale: WavelengthScale) -> None:
    used, computed = 0.0, scale.computed
    if scale.stated and scale.correction:
        used = scale.correction
    _shift(scale, used, "the header's" if used == scale.stated else "the opposite of the header's")
    if computed is None or abs(used - computed) < SAME_CORRECTION:
        return
    if scale.verdict and scale.verdict.doubt:
        scale.report_verdict()
        return
    scale.log.warn(
        "correction-doubtful",
        f"the header's barycentric correction, {used:+.3f} km/s, is applied, but its time and "
        f"coordinates give {computed:+.3f}; if they are right, give {option('--berv compute')}.",
    )


def _shift_by_computed(scale: WavelengthScale, correction: float) -> None:
    scale.report_verdict()
    _shift(scale, correction, "the computed")
    if scale.pointing and scale.pointing.site is None:
        scale.log.warn(
            "site-unknown",
            "names no observatory, so the correction leaves out the Earth's spin, up to 0.46 km/s; "
            f"add OBSGEO-L and OBSGEO-B to its header, or give {option('--berv KM/S')}.",
        )


def _shift(scale: WavelengthScale, correction: float, whose: str) -> None:
    scale.wavelength = scale.wavelength * (1 + correction / LIGHT_SPEED)
    scale.observation = replace(
        scale.observation, frame="barycentric", barycentric_correction=correction
    )
    note = f"Applied {whose} barycentric correction, {correction:+.4f} km/s."
    scale.log.note("barycentric-correction", note)
