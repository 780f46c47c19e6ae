"""Deconvolve many files into a folder, carrying on from whatever is finished there."""

import ctypes
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jlsd.archive.agenda import Item, make_items, reconcile
from jlsd.archive.cluster import run_works
from jlsd.archive.inputs import find_entries
from jlsd.archive.journal import Journal, open_journal
from jlsd.archive.stream import Work, check_jobs
from jlsd.archive.summary import SUMMARY_NAME, component_path, write_summary
from jlsd.archive.tasks import Finished, Request
from jlsd.deconvolution.recipe import ONLY
from jlsd.deconvolution.settings import Settings
from jlsd.formats.masks import read_mask
from jlsd.records import JlsdError, Mask
from jlsd.records.errors import announce

FilePath = str | os.PathLike[str]

_TRIM_EVERY = 50


@dataclass(frozen=True)
class BatchResult:
    """What a batch did.

    Attributes:
        summary: The table with a row for each input.
        computed: How many inputs were deconvolved in this run.
        reused: How many were already finished.
        failed: The reason for each input that failed, by its name.
    """

    summary: Path
    computed: int
    reused: int
    failed: dict[str, str]


def run_batch(
    inputs: FilePath | Iterable[FilePath],
    mask: Mask | Mapping[str, Mask] | None,
    output: FilePath,
    *,
    jobs: int | None = None,
    device: str | None = None,
    client: Any = None,
    **options: Any,
) -> BatchResult:
    """What ``jlsd batch`` does: a FITS profile for each spectrum, and summary.ecsv.

    Args:
        inputs: Files, folders, globs or manifests.
        mask: One mask or named components; None if a manifest gives every file its own.
        output: The folder to write, or to carry on in.
        jobs, device, client, options: As for ``deconvolve_many``.
    """

    def masks(path: str | None) -> Mapping[str, Mask]:
        chosen = read_mask(path) if path else mask
        if chosen is None:
            raise JlsdError("No mask was given; pass one, or name one in each manifest row.")
        return chosen if isinstance(chosen, Mapping) else {ONLY: chosen}

    names = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    request = Request(masks=masks, settings=Settings(**options))
    warnings: list[str] = []
    where = {"jobs": jobs, "device": device, "client": client}
    result = process(names, request, Path(output), where, warnings.append)
    announce(warnings)
    return result


def process(
    inputs: list[FilePath],
    request: Request,
    folder: Path,
    where: Mapping[str, Any],
    warn: Callable[[str], None],
    track: Callable[[list[Item]], Iterable[Item]] = iter,
    ignored: Iterable[str] = (),
) -> BatchResult:
    """``where`` holds jobs, device and client. ``track`` may wrap the work in a progress bar."""
    check_jobs(where["jobs"])
    entries = find_entries(inputs, [*ignored, str(folder / SUMMARY_NAME)], warn)
    items = make_items(entries, request)
    failed: dict[str, str] = {}
    with open_journal(folder) as journal:
        pending = reconcile(items, journal, warn)
        journal.rewrite()

        def summarise(complete: bool) -> None:
            write_summary(folder / SUMMARY_NAME, _rows(items, journal), complete)

        summarise(not pending)
        works = (Work(item.task.load, item.group.recipe, item.task.finish) for item in pending)
        computed = doubted = 0
        try:
            # Unshared, so that no digit depends on where an earlier run stopped.
            results: Any = run_works(works, **where, share=False)
            with closing(results):
                for item, result in zip(track(pending), results, strict=False):
                    if isinstance(result, Exception):
                        result = failed[item.task.entry.file] = _reason(result)
                    else:
                        computed += 1
                        doubted += any(row["warnings"] for row in result.rows)
                    _store(item, result, request, journal)
                    if computed % _TRIM_EVERY == 0:
                        _return_free_memory()
        except BaseException:
            with suppress(JlsdError):
                summarise(False)
            raise
        if pending:
            summarise(True)
    if doubted:
        warn(f"The summary's warnings column has something to say of {doubted:,} of these spectra.")
    return BatchResult(folder / SUMMARY_NAME, computed, len(items) - len(pending), failed)


def _return_free_memory() -> None:
    """glibc keeps freed arrays in each thread's heap, so a long run's memory would creep up."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def _reason(error: Exception) -> str:
    if isinstance(error, JlsdError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory; use fewer velocity bins, components or jobs."
    return f"Unexpected {type(error).__name__}: {error}. Please report it with this file."


def _rows(items: list[Item], journal: Journal) -> Iterator[dict[str, Any]]:
    for item in items:
        yield from (journal.get(item.key) or {}).get("rows", ())


def _store(item: Item, result: Finished | str, request: Request, journal: Journal) -> None:
    """Write an input's profiles, and only then its record."""
    entry, outputs, rows = item.task.entry, [], []
    if isinstance(result, str):
        known = {"time": entry.time, "time_kind": entry.time_kind, "object": entry.target}
        rows.append({"file": entry.file, "status": "failed", "message": result, **known})
    else:
        for (component, profile), row in zip(result.profiles.items(), result.rows, strict=True):
            name = component_path(f"profiles/{item.name}{request.suffix}", component)
            profile.write(journal.folder / name)
            outputs.append(name)
            rows.append({"file": entry.file, "status": "ok", "profile": name, **row})
        if request.plot:
            from jlsd.plots.canvas import save
            from jlsd.plots.profile import plot_profiles

            outputs.append(f"profiles/{item.name}.png")
            save(plot_profiles(result.profiles), journal.folder / outputs[-1])
    journal.append(
        {
            "key": item.key,
            "name": item.name,
            "asked": item.group.asked,
            "common": item.group.common,
            "made": item.made,
            "stat": item.task.status,
            "digest": None if isinstance(result, str) else result.digest,
            "outputs": {name: (journal.folder / name).stat().st_size for name in outputs},
            "rows": rows,
        }
    )
