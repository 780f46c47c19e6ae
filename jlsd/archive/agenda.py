"""Compare a batch's inputs with its journal: what is finished, outdated, or still to do."""

import os
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from jlsd.archive import fingerprints
from jlsd.archive.journal import Journal, Record
from jlsd.archive.tasks import Request, Task, make_task
from jlsd.deconvolution.problem import pose
from jlsd.deconvolution.recipe import Recipe
from jlsd.formats.manifest import Entry
from jlsd.records import JlsdError, Norm


@dataclass(eq=False)
class Group:
    """Inputs with one mask and one set of options, which get one grid and normalisation."""

    recipe: Recipe
    asked: str
    common: dict[str, Any] | None = None

    def adopt(self, common: dict[str, Any]) -> None:
        self.common = common
        settings = replace(
            self.recipe.settings, velocity=common["velocity"], norm=Norm(**common["norm"])
        )
        self.recipe = Recipe(self.recipe.masks, settings, self.recipe.correlate)

    def settle(self, task: Task) -> None:
        """Take what the options leave open from a spectrum, if it can be used."""
        settings = self.recipe.settings
        velocity, norm = settings.velocity, settings.norm
        if settings.needs_step or not isinstance(norm, Norm):
            try:
                spectrum = self.recipe.prepare(task.load())
                problem = pose(spectrum, self.recipe.lines(spectrum), settings, accelerator=False)
            except Exception:
                return  # it fails again in its turn, where the reason is recorded
            velocity, norm = settings.grid(problem.pixel), problem.norms[0]
        self.adopt({"velocity": list(velocity), "norm": asdict(norm)})


@dataclass(slots=True)
class Item:
    key: str
    task: Task
    group: Group
    name: str = ""

    @property
    def made(self) -> str:
        """All that the result depends on, but for the files' contents."""
        entry = self.task.entry
        labels = (entry.time, entry.time_kind, entry.target, entry.stokes)
        return fingerprints.of_values(self.group.asked, self.group.common, labels)


def make_items(entries: Mapping[str, Entry], request: Request) -> list[Item]:
    """Load every mask and check every grid, before anything is written."""
    groups: dict[Any, Group] = {}
    alike: dict[str, Group] = {}
    masks: dict[str | None, Any] = {}
    items = []
    for key, entry in entries.items():
        if (choice := (entry.mask, entry.velocity)) not in groups:
            if entry.mask not in masks:
                masks[entry.mask] = request.masks(entry.mask)
            try:
                velocity = entry.velocity or request.settings.velocity
                settings = replace(request.settings, velocity=velocity)
            except JlsdError as error:
                raise JlsdError(f"The manifest's row for {entry.file}: {error}") from None
            asked = request.fingerprint(masks[entry.mask], settings)
            group = Group(Recipe(masks[entry.mask], settings, request.correlate), asked)
            groups[choice] = alike.setdefault(asked, group)
        items.append(Item(key, make_task(entry, request), groups[choice]))
    return items


def reconcile(items: list[Item], journal: Journal, warn: Callable[[str], None]) -> list[Item]:
    """Name the items, set aside outdated results, and return the items still to do."""
    _name(items, journal)
    for item in items:
        record = journal.get(item.key) if item.group.common is None else None
        if record and record["asked"] == item.group.asked and record["outputs"]:
            item.group.adopt(record["common"])
    for item in items:
        if item.group.common is None:
            item.group.settle(item.task)

    pending, outdated = [], 0
    for item in items:
        record = journal.get(item.key)
        if record and _holds(record, item, journal.folder):
            rows = [{**row, "file": item.task.entry.file} for row in record["rows"]]
            journal.revise({**record, "stat": item.task.status, "rows": rows})
            continue
        pending.append(item)
        outdated += journal.set_aside(record) if record else 0

    current = {item.key for item in items}
    allowed = {item.group.asked: item.group.common for item in items}
    others = 0
    for key in journal.keys():  # noqa: SIM118
        if key not in current and (record := journal.get(key)) and record["outputs"]:
            if allowed.get(record["asked"]) == record["common"]:
                others += 1
            else:
                outdated += journal.set_aside(record)
    if outdated:
        warn(
            f"{outdated:,} earlier profiles came from other settings, masks or data, "
            f"and were moved to {journal.folder / 'superseded'}."
        )
    if others:
        warn(
            f"{others:,} earlier inputs are not in this run; the summary leaves out their profiles."
        )
    return pending


def _holds(record: Record, item: Item, folder: Path) -> bool:
    """Whether a recorded result is still the right one, and still there."""
    if not record["outputs"] or record["made"] != item.made:
        return False
    sizes = fingerprints.of_status(str(folder / name) for name in record["outputs"])
    if sizes is None or [size for size, *_ in sizes] != list(record["outputs"].values()):
        return False
    if record["stat"] == item.task.status:
        return True
    digest = fingerprints.of_contents(item.task.paths, item.task.status)
    return digest is not None and digest == record["digest"]


def _name(items: list[Item], journal: Journal) -> None:
    """An input keeps its name for good. A new one gets its stem, with a tag if that is shared."""
    known = {key: (journal.get(key) or {})["name"] for key in journal.keys()}  # noqa: SIM118
    stems = {item.key: _stem(item.task.entry.file) for item in items}
    uses = Counter(name.casefold() for name in (stems | known).values())
    for item in items:
        stem = stems[item.key]
        tag = "" if uses[stem.casefold()] == 1 else "-" + fingerprints.of_values(item.key)[:8]
        item.name = known.get(item.key) or stem + tag


def _stem(path: str) -> str:
    """The file's name without its suffix, as letters, digits and harmless marks."""
    stem = os.path.splitext(os.path.basename(path).removesuffix(".gz"))[0]
    return "".join(c if c.isalnum() or c in "+-_." else "_" for c in stem)[:60].lstrip(".") or "_"
