"""jlsd's FITS series: images of time × velocity, correlation matrices, and the rest as JSON."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from jlsd.formats.container import (
    Card,
    FilePath,
    check_kind,
    image_hdu,
    is_fits_name,
    naming_damage,
    write_fits,
)
from jlsd.formats.fits import read_hdus
from jlsd.formats.source import Source
from jlsd.records import Channel, JlsdError, Norm, Observation, Profile
from jlsd.records.units import Floats
from jlsd.series.series import Series, restore

VERSION = 1

_STATISTICS = ("chi2", "reduced_chi2", "regularize", "snr_gain")
_PLAIN = ("settings", "counts", "mean_lines", "version")


def holds_series(source: Source) -> bool:
    return source.is_fits and read_hdus(source)[0].header.text("JLSDFILE") == "series"


def check_series_name(path: FilePath) -> None:
    if not is_fits_name(path):
        raise JlsdError(f"{path}: a series is saved as FITS; end the name in .fits.")


def _scale(error: Floats) -> Floats:
    safe = np.where(np.isfinite(error) & (error > 0), error, 1.0)
    return np.outer(safe, safe)


def _store(channel: Channel, planes: list[Floats]) -> int | None:
    """The index of the channel's correlation matrix. The nulls mostly share that of V."""
    if (covariance := channel.covariance) is None:
        return None
    correlation = covariance / _scale(channel.error)
    if not (planes and np.allclose(correlation, planes[-1], rtol=0, atol=1e-14)):
        planes.append(correlation)
    return len(planes) - 1


def _describe(profile: Profile, planes: list[Floats]) -> dict[str, Any]:
    channels = {
        name: {"plane": _store(channel, planes), **{k: getattr(channel, k) for k in _STATISTICS}}
        for name, channel in profile.channels.items()
    }
    facts = {key: getattr(profile, key) for key in (*_PLAIN, "notes", "warnings")}
    return {"channels": channels, "observation": asdict(profile.observation), **facts}


def write_series(series: Series, path: FilePath) -> None:
    check_series_name(path)
    norm = series.norm
    cards: list[Card] = [
        ("OBJECT", series.object, ""),
        ("STOKES", series.stokes, ""),
        ("TIMEKIND", series.time_kind, ""),
        ("NORMDEP", norm and norm.depth, "normalising depth"),
        ("NORMWAVE", norm and norm.wavelength, "[nm] normalising wavelength"),
        ("NORMLAND", norm and norm.lande, "normalising Lande factor"),
    ]
    images = [image_hdu("TIME", series.time, "d"), image_hdu("VELOCITY", series.velocity, "km/s")]
    for name in series.channels:
        value, error = series[name]
        images += [image_hdu(name, value), image_hdu(f"{name}_ERR", error)]
    planes: list[Floats] = []
    metadata = {
        "profiles": [_describe(profile, planes) for profile in series.profiles],
        "norm": norm and asdict(norm),
        "notes": series.notes,
        "warnings": series.warnings,
    }
    if planes:
        images.append(image_hdu("CORRELATION", np.array(planes)))
    write_fits(path, "series", VERSION, cards, images, metadata)


def read_saved(source: Source, covariance: bool = True) -> Series:
    with naming_damage(source.name, "series"):
        primary, *extensions = read_hdus(source)
        version = primary.header.text("JLSDFMT")
        found = int(version) if version.isdecimal() else version
        check_kind(source.name, "series", primary.header.text("JLSDFILE"), found, VERSION)
        hdus = {hdu.name: hdu for hdu in extensions}
        meta = json.loads(hdus.pop("META").image().astype(np.uint8).tobytes())
        images = {name: hdu.image() for name, hdu in hdus.items() if name != "CORRELATION"}
        norm = meta["norm"] and Norm(**meta["norm"])
        profiles = []
        for row, (time, facts) in enumerate(zip(images["TIME"], meta["profiles"], strict=True)):
            channels = {}
            for name, statistics in facts["channels"].items():
                error, plane = images[f"{name}_ERR"][row], statistics.pop("plane")
                matrix = None
                if covariance and plane is not None:
                    matrix = hdus["CORRELATION"].image(plane) * _scale(error)
                channels[name] = Channel(images[name][row], error, matrix, **statistics)
            profiles.append(
                Profile(
                    images["VELOCITY"],
                    channels,
                    norm=norm,
                    observation=Observation(**{**facts["observation"], "time": float(time)}),
                    notes=tuple(facts["notes"]),
                    warnings=tuple(facts["warnings"]),
                    **{key: facts[key] for key in _PLAIN},
                )
            )
        return restore(profiles, meta["notes"], meta["warnings"])
