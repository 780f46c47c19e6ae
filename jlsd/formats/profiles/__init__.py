"""Profile files: Donati text, and our own FITS."""

from dataclasses import replace

from jlsd.formats.container import FilePath, is_fits_name, naming_damage
from jlsd.formats.profiles import fits, text
from jlsd.formats.source import open_source
from jlsd.records import JlsdError, Norm, Profile
from jlsd.records.errors import announce, check_choice
from jlsd.records.observation import POLARIZATIONS

__all__ = ["load_profile", "read_profile", "write_profile"]


def read_profile(path: FilePath, *, norm: Norm | None = None, stokes: str | None = None) -> Profile:
    """Read a profile from jlsd's FITS or from any code's Donati text, gzipped or not.

    Args:
        path: The file. Its format is recognised by content.
        norm: The normalisation that the profile was computed with, for a file that does not
            state it. Nothing is rescaled: see ``Profile.renormalize``.
        stokes: "V" (the default), "Q" or "U", for a file that does not name its polarization.
    """
    profile = load_profile(path, norm=norm, stokes=stokes)
    announce(profile.warnings)
    return profile


def load_profile(path: FilePath, *, norm: Norm | None = None, stokes: str | None = None) -> Profile:
    """:func:`read_profile`, with the warnings only collected."""
    if stokes is not None:
        check_choice("stokes", stokes, ("I", *POLARIZATIONS))
    if not isinstance(norm, Norm | None):
        raise JlsdError(f"norm must be a jlsd.Norm, not {norm!r}.")
    source = open_source(path)
    with naming_damage(source.name, "profile"):
        profile = fits.read(source) if source.is_fits else text.read(source, stokes)
    doubts = []
    if stokes and stokes not in profile and profile.stokes != "I":
        doubts.append(f"{source.name}: states Stokes {profile.stokes}, so is not read as {stokes}.")
    if norm and profile.norm and norm != profile.norm:
        doubts.append(
            f"{source.name}: states its normalisation, {text.format_norm(profile.norm)}, "
            "which is used instead of the one given."
        )
    return replace(profile, norm=profile.norm or norm, warnings=(*profile.warnings, *doubts))


def write_profile(profile: Profile, path: FilePath) -> None:
    """Write FITS, which keeps everything, if the name ends in .fits; otherwise Donati text."""
    if is_fits_name(path):
        fits.write(profile, path)
    else:
        announce(text.write(profile, path))
