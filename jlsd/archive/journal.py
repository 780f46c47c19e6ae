"""A batch's folder: its lock, and the journal of what has been finished.

The journal is JSON lines. The first names the format and version. Each other is the record of
one input, and replaces earlier records with its key. A record is appended only after its
profiles are whole, so a run that stops at any point loses no more than the work in hand.
"""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from jlsd.formats.atomic import PARTIAL_SUFFIX, WriteError, atomic_write
from jlsd.formats.container import check_kind, to_json
from jlsd.records import JlsdError

JOURNAL_NAME = "jlsd-journal.jsonl"
_KIND, _VERSION = "batch journal", 1
_FIELDS = {"key", "name", "asked", "made", "common", "stat", "digest", "outputs", "rows"}

Record = dict[str, Any]


class Journal:
    """The latest record of each input. They are kept as text, which takes far less memory."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._path = folder, folder / JOURNAL_NAME
        self._lines: dict[str, bytes] = {}
        if not self._path.exists():
            return
        with open(self._path, "rb") as stream:
            head = _parse(stream.readline())
            if head:
                check_kind(
                    str(self._path), _KIND, head.get("format"), head.get("version"), _VERSION
                )
            for line in stream:
                # A line that was cut short is work to do again.
                if (record := _parse(line)).keys() >= _FIELDS:
                    self._lines[record["key"]] = line.rstrip() + b"\n"

    def keys(self) -> list[str]:
        return list(self._lines)

    def get(self, key: str) -> Record | None:
        return json.loads(self._lines[key]) if key in self._lines else None

    def revise(self, record: Record) -> bytes:
        """Change a record in memory; ``rewrite`` stores it."""
        line = self._lines[record["key"]] = to_json(record).encode() + b"\n"
        return line

    def rewrite(self) -> None:
        with atomic_write(self._path) as stream:
            stream.write(to_json({"format": _KIND, "version": _VERSION}).encode() + b"\n")
            stream.writelines(self._lines.values())

    def append(self, record: Record) -> None:
        with open(self._path, "ab") as stream:
            stream.write(self.revise(record))

    def set_aside(self, record: Record) -> int:
        """Move a record's outputs to superseded/, and count the profiles that there were."""
        moved = 0
        for name in record["outputs"]:
            path = self.folder / "profiles" / Path(name).name
            if path.exists():
                (self.folder / "superseded").mkdir(exist_ok=True)
                os.replace(path, self.folder / "superseded" / path.name)
                moved += path.suffix != ".png"
        self.revise({**record, "made": None, "outputs": {}, "rows": []})
        return moved


def _parse(line: bytes) -> Record:
    with suppress(ValueError):
        if isinstance(value := json.loads(line), dict):
            return value
    return {}


@contextmanager
def open_journal(folder: Path) -> Iterator[Journal]:
    """Take the folder for this run alone. The lock ends with the process, however that ends."""
    from filelock import FileLock, Timeout

    try:
        (folder / "profiles").mkdir(parents=True, exist_ok=True)
        with FileLock(folder / ".jlsd-lock", blocking=False):
            for place in (folder, folder / "profiles"):
                for partial in place.glob(f".*{PARTIAL_SUFFIX}"):
                    partial.unlink()
            yield Journal(folder)
    except Timeout:
        raise JlsdError(
            f"{folder}: another batch is writing there; wait for it, or name another folder."
        ) from None
    except OSError as error:
        raise WriteError(
            f"{folder}: cannot be written ({error.strerror or error}); name a writable folder "
            "with free space. The same command carries on from what is finished."
        ) from None
