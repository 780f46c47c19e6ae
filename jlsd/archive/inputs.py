"""The spectra of a batch, from files, folders, globs and manifests."""

import glob
import os
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

from jlsd.archive.journal import JOURNAL_NAME
from jlsd.formats.manifest import Entry, is_manifest, read_manifest
from jlsd.formats.spectra import is_companion
from jlsd.records import JlsdError

# In a folder or a glob, these are not spectra.
_PASSED_OVER = {
    *(".mask", ".vald", ".lin", ".lsd", ".prof", ".md", ".rst", ".log", ".json", ".jsonl"),
    *(".png", ".pdf", ".svg", ".jpg", ".eps", ".ps", ".html", ".py", ".ipynb", ".sh"),
}


def find_entries(
    inputs: Iterable[str | os.PathLike[str]], ignored: Iterable[str], warn: Callable[[str], None]
) -> dict[str, Entry]:
    """The entries, by a key that stays the same between runs."""
    entries: dict[str, Entry] = {}
    skipped: list[str] = []
    listed: Counter[str] = Counter()
    own = {os.path.abspath(path) for path in ignored}
    names = [os.path.expanduser(os.fspath(name)) for name in inputs]
    for name in names:
        if os.path.isfile(name) and is_manifest(name):
            for entry in read_manifest(name, warn):
                # A manifest may list one file several times, with different masks.
                path = os.path.abspath(entry.file)
                listed[path] += 1
                entries[path if listed[path] == 1 else f"{path}\n{listed[path]}"] = entry
            continue
        for path, named in _expand(name):
            # A shell's glob names every file, so sidecars are passed over even when named.
            wanted = len(names) == 1 and named
            if wanted or (os.path.abspath(path) not in own and _is_spectrum(path, named)):
                entries.setdefault(os.path.abspath(path), Entry(path))
            else:
                skipped.append(path)
    if not entries:
        raise JlsdError(f"{', '.join(names[:3])}: no spectra there; name spectra or their folder.")
    if len(entries) == 1 and not os.path.lexists(only := next(iter(entries.values())).file):
        raise JlsdError(f"{only}: no such file or folder; check the name.")
    if skipped:
        some = ", ".join(skipped[:3]) + (", ..." if len(skipped) > 3 else "")
        warn(f"Files passed over as not being spectra ({len(skipped):,}): {some}.")
    return entries


def _is_spectrum(path: str, named: bool) -> bool:
    if not os.path.isfile(path):
        return True  # it will be a failed row that says why
    name = Path(path.lower().removesuffix(".gz"))
    if not named and (name.suffix in _PASSED_OVER or name.stem in ("readme", "license", "inlsd")):
        return False
    return not (is_companion(path) or is_manifest(path))


def _expand(name: str) -> list[tuple[str, bool]]:
    """The files, and whether each was named itself."""
    if os.path.isdir(name):
        return [(path, False) for path in _walk(name)]
    if os.path.lexists(name) or not glob.has_magic(name):
        return [(name, True)]
    matches = sorted(glob.glob(name, recursive=True))
    if not matches:
        raise JlsdError(f"{name}: no file matches; check the pattern.")
    found = (
        path for match in matches for path in (_walk(match) if os.path.isdir(match) else [match])
    )
    return [(path, False) for path in found if not _in_results(path)]


def _in_results(path: str) -> bool:
    return any((folder / JOURNAL_NAME).exists() for folder in Path(path).parents[1:2])


def _walk(top: str) -> list[str]:
    """The files under a folder, less hidden ones and the results of batches."""

    def refuse(error: OSError) -> None:
        raise JlsdError(f"{error.filename}: cannot be listed ({error.strerror}); allow reading it.")

    found, visited = [], set()
    for folder, folders, files in os.walk(top, onerror=refuse, followlinks=True):
        if (real := os.path.realpath(folder)) in visited:
            folders.clear()
            continue
        visited.add(real)
        ours = {"profiles", "superseded"} if JOURNAL_NAME in files else set()
        folders[:] = sorted(name for name in folders if name[0] != "." and name not in ours)
        found += [os.path.join(folder, name) for name in sorted(files) if name[0] != "."]
    return found
