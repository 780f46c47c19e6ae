"""jlsd's FITS profile: a table, a covariance image per channel, and the rest as JSON."""

import json
from dataclasses import asdict

import numpy as np

from jlsd.formats.container import Card, FilePath, check_kind, image_hdu, table_hdu, write_fits
from jlsd.formats.fits import Hdu, read_hdus
from jlsd.formats.source import Source
from jlsd.records import Channel, Norm, Observation, Profile
from jlsd.records.units import Floats

VERSION = 1

_STATISTICS = ("chi2", "reduced_chi2", "regularize", "snr_gain")


def _cards(profile: Profile) -> list[Card]:
    """A summary for people and for header searches; the reader does not use it."""
    seen, norm = profile.observation, profile.norm
    return [
        ("OBJECT", seen.object, ""),
        ("INSTRUME", seen.instrument, ""),
        ("STOKES", profile.stokes, ""),
        ("TIME", seen.time, "mid-exposure Julian date"),
        ("TIMEKIND", seen.time_kind, ""),
        ("FRAME", seen.frame, "of the velocities"),
        ("SPECTRUM", seen.source, ""),
        ("MASK", profile.settings.get("mask"), ""),
        ("NORMDEP", norm and norm.depth, "normalising depth"),
        ("NORMWAVE", norm and norm.wavelength, "[nm] normalising wavelength"),
        ("NORMLAND", norm and norm.lande, "normalising Lande factor"),
    ]


def write(profile: Profile, path: FilePath) -> None:
    columns = {"VELOCITY": profile.velocity}
    images = []
    for name, channel in profile.channels.items():
        columns |= {name: channel.value, f"{name}_ERR": channel.error}
        if (covariance := channel.covariance) is not None:
            images.append(image_hdu(f"{name}_COV", covariance))
    metadata = {
        "channels": {
            name: {key: getattr(channel, key) for key in _STATISTICS}
            for name, channel in profile.channels.items()
        },
        "norm": profile.norm and asdict(profile.norm),
        "observation": asdict(profile.observation),
        "settings": profile.settings,
        "counts": profile.counts,
        "mean_lines": profile.mean_lines,
        "version": profile.version,
        "notes": profile.notes,
        "warnings": profile.warnings,
    }
    table = table_hdu("PROFILE", columns, {"VELOCITY": "km/s"})
    write_fits(path, "profile", VERSION, _cards(profile), [table, *images], metadata)


def _columns(hdu: Hdu) -> dict[str, Floats]:
    """A table's columns; astropy is imported only if another program has changed its layout."""
    header = hdu.header
    forms = header.starting("TFORM")
    if {header.text(key) for key in forms} != {"D"} or header.starting("TSCAL"):
        return hdu.columns()
    rows = int(header.text("NAXIS2"))
    values = np.frombuffer(hdu.source.data, ">f8", rows * len(forms), hdu.offset)
    columns = values.reshape(rows, len(forms)).T.astype(np.float64, order="C")
    return {header.text(f"TTYPE{k}"): column for k, column in enumerate(columns, 1)}


def read(source: Source) -> Profile:
    primary, *extensions = read_hdus(source)
    version = primary.header.text("JLSDFMT")
    found = int(version) if version.isdecimal() else version
    check_kind(source.name, "profile", primary.header.text("JLSDFILE"), found, VERSION)
    hdus = {hdu.name: hdu for hdu in extensions}
    meta = json.loads(hdus["META"].image().astype(np.uint8).tobytes())
    columns = _columns(hdus["PROFILE"])
    channels = {
        name: Channel(
            columns[name],
            columns[f"{name}_ERR"],
            hdus[f"{name}_COV"].image() if f"{name}_COV" in hdus else None,
            **statistics,
        )
        for name, statistics in meta["channels"].items()
    }
    return Profile(
        columns["VELOCITY"],
        channels,
        norm=meta["norm"] and Norm(**meta["norm"]),
        observation=Observation(**meta["observation"]),
        settings=meta["settings"],
        counts=meta["counts"],
        mean_lines=meta["mean_lines"],
        version=meta["version"],
        notes=tuple(meta["notes"]),
        warnings=tuple(meta["warnings"]),
    )
