"""What a batch does with one file. All of it can be sent to a worker."""

import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

from jlsd.archive import fingerprints
from jlsd.archive.summary import result_row
from jlsd.deconvolution.settings import Settings
from jlsd.formats.manifest import Entry
from jlsd.formats.spectra import companions, load_spectrum
from jlsd.measurement import take_measurement
from jlsd.records import Mask, Profile, Spectrum


@dataclass(frozen=True, kw_only=True)
class Request:
    """Everything about a batch but its inputs and where it runs.

    Attributes:
        masks: Gives the components for a manifest's mask file, or for None the default ones.
        reading: Keywords of ``load_spectrum``.
        measuring: Keywords of ``measure``.
    """

    masks: Callable[[str | None], Mapping[str, Mask]]
    settings: Settings
    reading: Mapping[str, Any] = field(default_factory=dict)
    measuring: Mapping[str, Any] = field(default_factory=dict)
    correlate: bool = False
    suffix: str = ".fits"
    plot: bool = False

    def fingerprint(self, masks: Mapping[str, Mask], settings: Settings) -> str:
        """Defaults are left out, so that an option added later does not outdate old results."""
        default = asdict(Settings())
        chosen = {key: value for key, value in asdict(settings).items() if value != default[key]}
        given = {**self.reading, **self.measuring, "correlate": self.correlate, "plot": self.plot}
        chosen |= {key: v for key, v in given.items() if v is not None and v is not False}
        return fingerprints.of_values(
            fingerprints.of_masks(masks), sorted(chosen.items()), self.suffix
        )


class Finished(NamedTuple):
    profiles: Mapping[str, Profile]
    rows: list[dict[str, Any]]
    digest: str | None


@dataclass(frozen=True, slots=True)
class Task:
    entry: Entry
    paths: list[str]  # absolute: the spectrum, then the other files that reading it uses
    status: list[list[int]] | None
    reading: Mapping[str, Any]
    measuring: Mapping[str, Any]

    def load(self) -> Spectrum:
        spectrum, entry = load_spectrum(self.paths[0], **self.reading), self.entry
        changes: dict[str, Any] = {"source": entry.file}
        if entry.time is not None:
            changes.update(time=entry.time, time_kind=entry.time_kind)
        if entry.target is not None:
            changes["object"] = entry.target
        return replace(spectrum, observation=replace(spectrum.observation, **changes))

    def finish(self, profiles: Mapping[str, Profile]) -> Finished:
        rows = [result_row(p, take_measurement(p, **self.measuring)) for p in profiles.values()]
        return Finished(profiles, rows, fingerprints.of_contents(self.paths, self.status))


def make_task(entry: Entry, request: Request) -> Task:
    reading = dict(request.reading)
    if entry.stokes:
        reading["stokes"] = entry.stokes
    others: list[Any] = [*companions(entry.file)] if os.path.isfile(entry.file) else []
    if reading.get("blaze"):
        reading["blaze"] = os.path.abspath(reading["blaze"])
        others.append(reading["blaze"])
    paths = [os.path.abspath(path) for path in (entry.file, *others)]
    return Task(entry, paths, fingerprints.of_status(paths), reading, request.measuring)
