"""A table that lists the files of a batch, each with its own mask, grid, time or target."""

import csv
import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass

from jlsd.formats.source import Source, open_source
from jlsd.records.units import MJD_ZERO

_FILE = ("file", "path", "spectrum", "filename")
_TIMES = {"time": None, "bjd": "BJD", "hjd": "HJD", "jd": "JD", "mjd": "JD"}
_GRID = ("velocity_start", "velocity_stop", "velocity_step")
_ALIASES = {
    **dict.fromkeys(_FILE, "file"),
    **dict(zip(("start", "stop", "step"), _GRID, strict=True)),
    "object": "target",
}
_KNOWN = {*_ALIASES, *_TIMES, *_GRID, "time_kind", "mask", "velocity", "target", "stokes"}
_HEAD_BYTES = 16384


@dataclass(frozen=True, slots=True)
class Entry:
    """One spectrum of a batch. None leaves a choice to the options or to the file."""

    file: str
    mask: str | None = None
    velocity: tuple[float, ...] | None = None
    time: float | None = None
    time_kind: str | None = None
    target: str | None = None
    stokes: str | None = None


def _is_row(line: str) -> bool:
    return bool(line.strip(" \t,;")) and not line.lstrip(' \t"').startswith("#")


def _cells(line: str, delimiter: str) -> list[str]:
    text = line.strip().replace("\t", " ") if delimiter == " " else line
    row = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in row]


def _heading(lines: list[str]) -> tuple[int, str, list[str]] | None:
    """The row of names, among the first few so that a title may come before it."""
    for number, line in [row for row in enumerate(lines) if _is_row(row[1])][:3]:
        delimiter = next((mark for mark in "\t;," if mark in line), " ")
        try:
            names = [name.lower().replace(" ", "_") for name in _cells(line, delimiter)]
        except csv.Error:
            return None
        # A title such as "Spectrum of a star" is not a row of names.
        if {*names} & {*_FILE} and (delimiter != " " or 2 * len({*names} & _KNOWN) > len(names)):
            return number, delimiter, [_ALIASES.get(name, name) for name in names]
    return None


def is_manifest(path: str) -> bool:
    """Whether a file is a text table whose column of spectra holds names, not numbers."""
    try:
        with open(path, "rb") as stream:
            head = stream.read(_HEAD_BYTES)
    except OSError:
        return False
    if head.startswith((b"SIMPLE  =", b"\x1f\x8b")):
        return False
    wide = head.startswith((b"\xff\xfe", b"\xfe\xff"))
    lines = head.decode("utf-16" if wide else "utf-8-sig", "replace").replace("\0", "").splitlines()
    if not (heading := _heading(lines[:200])):
        return False
    number, delimiter, names = heading
    first = next((line for line in lines[number + 1 :] if _is_row(line)), "")
    name = dict(zip(names, _cells(first, delimiter), strict=False)).get("file", "")
    return not re.fullmatch(r"[-+.,\d\seE]+", name)


def read_manifest(path: str, warn: Callable[[str], None]) -> list[Entry]:
    """Its relative paths start from its own folder, or failing that from the working one."""
    source = open_source(path)
    lines = source.text.split("\n")
    if not (heading := _heading(lines)):
        raise source.error("has no row of names; start it with one, such as: file,mask,time.")
    start, delimiter, names = heading
    if unknown := [name for name in names if name and name not in _KNOWN]:
        warn(f"{path}: these columns mean nothing to jlsd and are ignored: {', '.join(unknown)}.")
    entries = []
    for number, line in enumerate(lines[start + 1 :], start + 2):
        if not _is_row(line):
            continue
        if line.count('"') % 2 or len(line) > _HEAD_BYTES:
            raise source.error("has an open quote or runs on; keep each row on a line.", number)
        cells = _cells(line, delimiter)
        if any(cells[len(names) :]) or (delimiter == " " and len(cells) < len(names)):
            raise source.error(
                f"has {len(cells)} fields for {len(names)} columns; put quotes around text "
                'that holds the separator, and write "" for an empty field.',
                number,
            )
        row = {
            name: cell for name, cell in zip(names, cells, strict=False) if cell not in ("", "--")
        }
        entries.append(_entry(source, number, row))
    if not entries:
        raise source.error("lists no spectra; add a row for each.")
    return entries


def _entry(source: Source, line: int, row: dict[str, str]) -> Entry:
    def number(name: str, text: str) -> float:
        try:
            value = float(text.replace(",", ".").replace("\u2212", "-").upper().replace("D", "E"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise source.error(f"{name} is {text!r}; give a number, or leave it empty.", line)
        return value

    def located(name: str) -> str:
        beside = os.path.join(os.path.dirname(source.name), os.path.expanduser(name))
        return name if os.path.lexists(name) and not os.path.lexists(beside) else beside

    if "file" not in row:
        raise source.error("names no file; fill it in, or remove the row.", line)
    grid = row.get("velocity", "").split() or [row[name] for name in _GRID if name in row]
    partial = "velocity" not in row and not {*_GRID[:2]} <= row.keys()
    if grid and (partial or len(grid) not in (2, 3)):
        raise source.error("its grid is incomplete; give a start, a stop and a step.", line)
    time, kind = None, None
    if column := next((name for name in _TIMES if name in row), None):
        time = number(column, row[column]) + (MJD_ZERO if column == "mjd" else 0)
        kind = _TIMES[column] or row.get("time_kind", "").upper() or None
        if kind not in (None, "BJD", "HJD", "JD"):
            raise source.error(f"time_kind is {kind!r}; give BJD, HJD or JD.", line)
    return Entry(
        located(row["file"]),
        mask=located(row["mask"]) if "mask" in row else None,
        velocity=tuple(number("velocity", text) for text in grid) or None,
        time=time,
        time_kind=kind,
        target=row.get("target"),
        stokes=row.get("stokes", "").upper() or None,
    )
