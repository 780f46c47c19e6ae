"""The options that ``run`` and ``batch`` share: masks, grid, normalisation and method."""

from collections.abc import Mapping
from dataclasses import fields
from itertools import pairwise
from pathlib import Path
from typing import Any

import click
import numpy as np

from jlsd.cli.measure_options import measuring_options
from jlsd.cli.options import option_group
from jlsd.cli.output import json_option
from jlsd.cli.reading import READING_KEYS, reading_options
from jlsd.cli.runtime import device_option
from jlsd.cli.selection import SELECTION_KEYS, load_selected, selection_options
from jlsd.deconvolution.settings import CHOICES, MEAN_NORMS, Settings
from jlsd.records import JlsdError, Mask, Norm

_NORM_KEYS = tuple(field.name for field in fields(Norm))


def _choice(name: str, text: str) -> Any:
    flag, choices = f"--{name.replace('_', '-')}", CHOICES[name]
    return click.option(flag, type=click.Choice(choices), help=f"{text} [{choices[0]}].")


method_options = option_group(
    click.option(
        "--mask",
        "masks",
        multiple=True,
        metavar="FILE",
        help="A mask or VALD list. Repeat it to solve for several components together.",
    ),
    click.option(
        "--velocity",
        nargs=3,
        type=float,
        metavar="START STOP STEP",
        help="The grid, km/s [-200 to 200 by one pixel].",
    ),
    click.option("--norm-depth", type=float, metavar="D", help="Normalising depth [0.2]."),
    click.option("--norm-wavelength", type=float, metavar="NM", help="Its wavelength [500]."),
    click.option("--norm-lande", type=float, metavar="G", help="Its Landé factor [1.2]."),
    click.option("--norm-second-order-lande", type=float, metavar="G2", help="For Q and U [g²]."),
    click.option("--norm-equivalent-width", type=float, metavar="KM/S", help="Its width [1]."),
    click.option("--norm", type=click.Choice(MEAN_NORMS), help="Normalise to the mean line."),
    _choice("errors", "Scale errors by √(reduced χ²): if above 1, always or never"),
    click.option("--regularize", metavar="Λ|auto", help="Tikhonov regularisation [0]."),
    _choice("strength", "What weights a line"),
    _choice("linear_lande", "The Landé factor in the weights of Q and U"),
    click.option("--split-element", multiple=True, metavar="LIST", help="Components, like Fe,Cr2."),
    click.option(
        "--split-depth", multiple=True, type=float, metavar="D", help="Components above and below."
    ),
    click.option("--ccf", is_flag=True, help="Cross-correlate; do not deconvolve."),
    click.option("--clip", type=float, metavar="SIGMA", help="Drop outlying pixels and refit."),
    click.option("--clip-iterations", type=int, metavar="N", help="At most this often [3]."),
    _choice("clip_rule", "Test every channel against its scatter, or I against σ"),
    _choice("continuum_polarization", "Remove the mean outside the line, or over all (lsdpy)"),
    _choice("interpolation", "How a pixel is shared between bins"),
    _choice("fit_continuum", "Whether to normalise the spectrum"),
    _choice("precision", "Of the sums; the geometry is always float64"),
    click.option("--inlsd", metavar="FILE", help="Take options not given from LSDpy's inlsd.dat."),
    selection_options,
    reading_options,
    measuring_options,
    device_option,
    json_option,
)


def with_control_file(options: dict[str, Any]) -> dict[str, Any]:
    """The options, with those that were not given taken from --inlsd."""
    if not options["inlsd"]:
        return options
    from jlsd.formats.inlsd import read_inlsd

    stated = read_inlsd(options["inlsd"])
    if options["norm"]:
        stated = {key: value for key, value in stated.items() if not key.startswith("norm_")}
    return {**options, **{k: v for k, v in stated.items() if options.get(k) in (None, ())}}


def settings_from(options: Mapping[str, Any]) -> Settings:
    given = {f.name: options[f.name] for f in fields(Settings) if options[f.name] is not None}
    norm = {key: value for key in _NORM_KEYS if (value := options[f"norm_{key}"]) is not None}
    if norm and "norm" in given:
        raise JlsdError("--norm finds the normalisation; leave out the other --norm-* options.")
    return Settings(**{"norm": Norm(**norm), **given})


def reading_from(options: Mapping[str, Any]) -> dict[str, Any]:
    return {key: options[key] for key in READING_KEYS}


def measuring_from(options: Mapping[str, Any]) -> dict[str, Any]:
    return {key: options[key] for key in ("window", "center", "continuum", "independent_bins")}


def masks_from(options: Mapping[str, Any], instead: str | None = None) -> dict[str, Mask]:
    """The components by name; a lone mask has the name "". ``instead`` replaces --mask."""
    paths = (instead,) if instead else options["masks"]
    if not paths:
        raise JlsdError("No mask was given; name one with --mask.")
    selection = {key: options[key] for key in SELECTION_KEYS}
    masks = [load_selected(path, **selection) for path in paths]
    elements = [name.strip() for text in options["split_element"] for name in text.split(",")]
    depths = sorted(set(options["split_depth"]))
    if (len(masks) > 1) + bool(elements) + bool(depths) > 1:
        raise JlsdError("Choose one of several masks, --split-element and --split-depth.")
    if elements:
        return _by_element(masks[0], elements)
    if depths:
        return _by_depth(masks[0], depths)
    if len(masks) == 1:
        return {"": masks[0]}
    stems = [Path(path).stem for path in paths]
    distinct = len({stem.casefold() for stem in stems}) == len(stems)
    return dict(zip(stems if distinct else map(str, range(1, len(stems) + 1)), masks, strict=True))


def _by_element(rest: Mask, names: list[str]) -> dict[str, Mask]:
    parts = {}
    for name in dict.fromkeys(filter(None, names)):
        parts[name], rest = rest.select(species=name), rest.select(without=name)
    return {**parts, "rest": rest} if len(rest) else parts


def _by_depth(mask: Mask, depths: list[float]) -> dict[str, Mask]:
    """The deepest lines first."""
    ranges = list(pairwise([-np.inf, *depths, np.inf]))[::-1]
    return {
        f"depth{max(low, 0):g}-{min(high, 1):g}": mask[(mask.depth >= low) & (mask.depth < high)]
        for low, high in ranges
    }
