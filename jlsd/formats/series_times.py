"""Tables that give profile files their times, a batch's summary among them."""

import csv
import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jlsd.formats.container import FilePath, check_version
from jlsd.formats.fits import astropy_errors
from jlsd.formats.source import Source, open_source
from jlsd.records.units import MJD_ZERO
from jlsd.series.series import TIME_KINDS

_FILE_COLUMNS = ("profile", "file", "filename", "file_name", "path", "name")
_TIME_COLUMNS = ("bjd", "bjd_tdb", "hjd", "time", "jd", "mjd", "date")
SUMMARY_VERSION = 1

Rows = list[tuple[int | None, list[str]]]


@dataclass(frozen=True)
class Entry:
    """One row. ``path`` is its file as found from the table's folder."""

    path: Path
    time: float | None
    time_kind: str | None
    object: str | None


class TimeTable:
    """Rows of a file's name and its Julian date, with or without a row of column names."""

    def __init__(self, path: FilePath) -> None:
        source = open_source(path)
        if source.is_fits:
            raise source.error("is a FITS file; give the times as text, CSV or ECSV.")
        self.name = source.name
        self.entries: list[Entry] = []
        self.failed: list[str] = []
        ecsv = source.text.startswith("# %ECSV")
        rows, meta = _ecsv_rows(source) if ecsv else (list(_rows(source)), {})
        if meta.get("format") == "jlsd summary":
            check_version(source.name, "batch summary", meta.get("version"), SUMMARY_VERSION)
        self.complete = meta.get("complete") is not False
        start, names, file, time = _heading(rows)
        for line, fields in rows[start:]:
            row = dict(zip(names, fields, strict=False))
            after = names.index(time) + 1
            if len(fields) > len(names) and all(map(str.isdecimal, fields[after - 1 : after + 1])):
                raise source.error(
                    "the date seems to be split at a decimal comma; use a decimal point.", line
                )
            if row.get("status", "ok") != "ok" and file == "profile":
                self.failed.append(row.get("file", ""))
            else:
                self.entries.append(_entry(source, line, row, file, time))
        if self.failed and not self.entries:
            raise source.error("every spectrum of this batch failed; see its message column.")
        if not self.entries and not self.complete:
            raise source.error("its batch is unfinished; run the same jlsd batch command again.")
        if not self.entries:
            raise source.error("lists no profile; give rows of a file's name and its Julian date.")
        self._by_key: dict[str, list[Entry]] = {}
        for entry in self.entries:
            for key in (os.path.realpath(entry.path), entry.path.name):
                self._by_key.setdefault(key, []).append(entry)
        self._source = source

    def find(self, paths: Sequence[str]) -> Entry | None:
        """The row of the first of these files that has one, by its path or else its name."""
        for key in (*map(os.path.realpath, paths), *map(os.path.basename, paths)):
            found = self._by_key.get(key, [])
            if len({entry.time for entry in found}) > 1:
                raise self._source.error(
                    f"gives {os.path.basename(key)} more than one time; list each file once, "
                    "by its path from the table's folder."
                )
            if found:
                return found[0]
        return None


def _heading(rows: Rows) -> tuple[int, list[str], str, str]:
    """The first row of data, the columns' names, and those of the file and the time."""
    # A title may come before the row of names.
    for index, (_, fields) in enumerate(rows[:4]):
        names = [re.sub(r"\s*[(\[].*", "", field).casefold() for field in fields]
        file = next((name for name in _FILE_COLUMNS if name in names), None)
        time = next((name for name in _TIME_COLUMNS if name in names), None)
        if file and time:
            return index + 1, names, file, time
    return 0, ["file", "time"], "file", "time"


def _ecsv_rows(source: Source) -> tuple[Rows, dict[str, Any]]:
    from astropy.table import Table

    with astropy_errors(source, "ECSV"):
        table = Table.read(source.text.split("\n"), format="ascii.ecsv")
        columns = [
            column.jd.tolist() if hasattr(column, "jd") else column.tolist()
            for column in table.itercols()
        ]
        cells = [["" if x is None else str(x) for x in row] for row in zip(*columns, strict=True)]
        return [(None, fields) for fields in (table.colnames, *cells)], dict(table.meta)


def _rows(source: Source) -> Iterator[tuple[int, list[str]]]:
    lines = [(n, line.strip()) for n, line in enumerate(source.text.split("\n"), 1)]
    rows = [(n, line) for n, line in lines if line.strip(',;" \t') and not line.startswith("#")]
    if not rows:
        return
    # A row of names is often written as a comment, and may be all that tells BJD from MJD.
    first = rows[0][0]
    if first > 1 and re.match(rf"(?i)#\s*({'|'.join(_FILE_COLUMNS)})\b", lines[first - 2][1]):
        named = lines[first - 2][1].lstrip("# ")
        if set(re.findall(r"\w+", named.casefold())) & set(_TIME_COLUMNS):
            rows.insert(0, (first - 1, named))
    last = rows[-1][1]
    spaced = re.fullmatch(r"[^,;]+ \d+,\d+", last)
    delimiter = " " if spaced else next((mark for mark in "\t;," if mark in last), " ")
    for number, line in rows:
        try:
            (fields,) = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
        except csv.Error as error:
            raise source.error(f"cannot be split into fields ({error}).", number) from None
        yield number, [field.strip() for field in fields]


def _entry(source: Source, line: int | None, row: dict[str, str], file: str, time: str) -> Entry:
    if not row.get(file, "").isprintable() or not row.get(file) or time not in row:
        raise source.error("needs a file's name and its Julian date in each row.", line)
    try:
        date = float(row[time].lower().replace(",", ".").replace("d", "e") or "nan")
    except ValueError:
        raise source.error(
            f"{row[time][:40]!r} is not a Julian date; give columns named file and time "
            "(or bjd, hjd, jd, mjd) that hold names and numbers.",
            line,
        ) from None
    kind = row.get("time_kind", "").upper() or time.upper().removesuffix("_TDB")
    if kind == "MJD":
        date, kind = date + MJD_ZERO, "JD"
    path = Path(source.name).expanduser().parent / row[file]
    return Entry(
        path if os.path.exists(path) or not os.path.exists(row[file]) else Path(row[file]),
        date if math.isfinite(date) else None,
        kind if kind in TIME_KINDS else None,
        row.get("object") or None,
    )
