"""The options that read a mask and choose its lines, for every command that takes one."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import click
import numpy as np

from jlsd.cli.options import option_group
from jlsd.records import JlsdError, Mask
from jlsd.records.atoms import atomic_number, matches_species
from jlsd.records.regions import NAMED_REGIONS
from jlsd.records.units import MEDIA, REDDEST

_RANGES = ("depth", "wavelength", "lande")
_OPTIONS: dict[str, dict[str, Any]] = {
    "min_depth": {"type": float, "metavar": "D", "help": "Keep lines at least this deep."},
    "max_depth": {"type": float, "metavar": "D", "help": "Keep lines at most this deep."},
    "min_wavelength": {"type": float, "metavar": "NM", "help": "Keep lines from here on."},
    "max_wavelength": {"type": float, "metavar": "NM", "help": "Keep lines up to here."},
    "min_lande": {"type": float, "metavar": "G", "help": "Keep Landé factors from this up."},
    "max_lande": {"type": float, "metavar": "G", "help": "Keep Landé factors up to this."},
    "species": {"multiple": True, "metavar": "LIST", "help": "Keep these only, like Fe,Cr2."},
    "without": {"multiple": True, "metavar": "LIST", "help": "Drop these, like He,molecules."},
    "exclude": {
        "multiple": True,
        "metavar": "REGION",
        "help": "Switch off lines in: telluric, balmer, START:STOP (nm), or a file of regions. "
        "Can be repeated.",
    },
    "merge": {
        "type": click.FloatRange(min=0),
        "metavar": "KM/S",
        "help": "Merge lines closer than this into the deepest.",
    },
    "keep": {
        "multiple": True,
        "type": click.Choice(["hydrogen", "molecules"]),
        "help": "Keep these lines of a VALD list too.",
    },
    "mask_medium": {
        "type": click.Choice(MEDIA),
        "help": "What the mask's wavelengths are in [as it states or suggests].",
    },
    "mask_unit": {"metavar": "UNIT", "help": "Of the mask's wavelengths: nm, angstrom or um."},
}
SELECTION_KEYS = tuple(_OPTIONS)
"""The keywords that ``selection_options`` gives a command and that ``load_selected`` takes."""


selection_options = option_group(
    *(click.option(f"--{key.replace('_', '-')}", **settings) for key, settings in _OPTIONS.items())
)


def _names(lists: Iterable[str] | None) -> list[str]:
    return [name.strip() for text in lists or () for name in text.split(",") if name.strip()]


def _regions(given: Iterable[str], notes: list[str]) -> list[Any]:
    """What ``Mask.exclude`` takes, from names, ranges and files."""
    from jlsd.formats.masks.lines import guess_unit, in_nanometres
    from jlsd.formats.masks.regions import parse_region, read_regions

    regions: list[Any] = []
    for text in given:
        names = _names([text.lower()])
        if names and all(name in NAMED_REGIONS for name in names):
            regions += names
            continue
        if os.path.exists(os.path.expanduser(text)):
            ends = np.array(read_regions(text))
        elif (region := parse_region(text)) and not any(map(str.isalpha, text)):
            ends = np.array([region])
            if min(region) < REDDEST < max(region) and max(region) > 5 * min(region):
                raise JlsdError(f"--exclude {text}: seems to mix nm and Å; give both ends in nm.")
        else:
            raise JlsdError(
                f"--exclude {text}: no such region or file; give telluric, balmer, "
                "START:STOP in nm, or a file with a start and a stop in each row."
            )
        if guess_unit(ends[:, 0]) == "Å":
            ends = in_nanometres(ends, "Å")
            notes.append(f"--exclude {text} is taken as Å, from its size.")
        regions += map(tuple, ends.tolist())
    return regions


def _implied(species: list[str]) -> list[str]:
    """The kinds of line that a VALD list must keep because they were asked for by name."""
    codes = np.array([1.0, 0.0])
    asked = {int(z) for name in species for z in atomic_number(codes[matches_species(codes, name)])}
    return [kind for kind, number in (("hydrogen", 1), ("molecules", 0)) if number in asked]


def _extent(mask: Mask) -> str:
    if not len(mask):
        return "all of its lines are switched off; set some flags to 1"
    return (
        f"its {len(mask):,} lines span {mask.wavelength.min():g} to {mask.wavelength.max():g} nm "
        f"and depths {mask.depth.min():g} to {mask.depth.max():g}; loosen the selection"
    )


def load_selected(
    path: str | os.PathLike[str], *, need_lande: bool = False, **selection: Any
) -> Mask:
    """Read a mask, then select, exclude and merge lines. Keys that are left out do nothing."""
    from jlsd.formats.masks import load_mask

    if unknown := selection.keys() - _OPTIONS.keys():
        raise TypeError(f"Not selection options: {sorted(unknown)}")
    option = selection.get
    species = _names(option("species"))
    whole = load_mask(
        path,
        medium=option("mask_medium"),
        wavelength_unit=option("mask_unit"),
        keep=[*(option("keep") or ()), *_implied(species)],
        need_lande=need_lande,
    )
    notes, doubts = list(whole.notes), list(whole.warnings)
    ranges = {name: (option(f"min_{name}"), option(f"max_{name}")) for name in _RANGES}
    mask = whole.select(**ranges, species=species or None, without=_names(option("without")))
    if len(mask) < len(whole):
        notes.append(f"The selection keeps {len(mask):,} of the mask's {len(whole):,} lines.")
    doubts += [
        f"{path}: no line of {name} is selected."
        for name in species
        if not matches_species(mask.species, name).any()
    ]
    if len(whole) and (option("max_wavelength") or 0) > REDDEST > whole.wavelength.max():
        doubts.append("--max-wavelength is in nm, and lies beyond every line; is it in Å?")
    if regions := _regions(option("exclude") or (), notes):
        count, mask = len(mask), mask.exclude(*regions)
        notes.append(f"{count - len(mask):,} lines in excluded regions are switched off.")
        reddest = NAMED_REGIONS["telluric"][-1][1]
        if "telluric" in regions and (mask.wavelength > 1.1 * reddest).any():
            doubts.append(
                f"--exclude telluric knows no bands beyond {reddest:g} nm; "
                "give infrared ones as START:STOP or in a file."
            )
    if option("merge") and len(mask):
        count, mask = len(mask), mask.merge(option("merge"))
        notes.append(f"{count - len(mask):,} lines are merged into deeper neighbours.")
    if not len(mask):
        raise JlsdError(f"{path}: no line is left to use: {_extent(whole)}.")
    return replace(mask, notes=tuple(notes), warnings=tuple(doubts))
