"""``jlsd mask``: make a mask from a line list, or edit one."""

from collections import Counter
from dataclasses import replace
from typing import Any

import click
import numpy as np

from jlsd.cli.guard import check_outputs, kind_held
from jlsd.cli.output import json_option, print_json, print_notes, print_rows
from jlsd.cli.reading import READING_KEYS, reading_options
from jlsd.cli.runtime import device_option, start_jax
from jlsd.cli.selection import SELECTION_KEYS, load_selected, selection_options
from jlsd.records import JlsdError, Mask
from jlsd.records.atoms import ELEMENTS, atomic_number


def _check_output(output: str, options: dict[str, Any]) -> None:
    """A mask may be edited in place, but it cannot stand for the line list that it came from."""
    from jlsd.formats.masks import vald
    from jlsd.formats.source import open_source

    check_outputs(
        [(output, "mask")], (options["fit_depths"], options["blaze"], *options["exclude"])
    )
    if (
        kind_held(output)
        and not (source := open_source(output)).is_fits
        and vald.recognises(source)
    ):
        raise JlsdError(f"{output}: is a VALD list, which a mask would replace; name another file.")


def _fit(mask: Mask, path: str, options: dict[str, Any]) -> Mask:
    import jlsd
    from jlsd.formats.spectra import load_spectrum
    from jlsd.preparation import prepare

    spectrum = prepare(load_spectrum(path, **{key: options[key] for key in READING_KEYS}))
    start_jax(options["device"])
    grid = {"velocity": options["velocity"]} if options["velocity"] else {}
    shallowest = options["fit_min_depth"]
    lines = None if shallowest is None else mask.depth >= shallowest
    mask = jlsd.fit_depths(spectrum, mask, lines=lines, **grid)
    return replace(
        mask, notes=(*spectrum.notes, *mask.notes), warnings=(*spectrum.warnings, *mask.warnings)
    )


def _span(values: Any) -> list[float] | None:
    known = values[np.isfinite(values)]
    return [float(known.min()), float(known.max())] if known.size else None


def _summary(mask: Mask, output: str | None) -> dict[str, Any]:
    numbers = Counter(atomic_number(mask.species).tolist())
    return {
        "source": mask.source,
        "output": output,
        "lines": len(mask),
        "unused": len(mask.unused or ()),
        "without_lande": int(np.isnan(mask.lande).sum()),
        "medium": mask.medium,
        **{name: _span(getattr(mask, name)) for name in ("wavelength", "depth", "lande")},
        "elements": {ELEMENTS[z - 1] if z else "other": n for z, n in numbers.most_common()},
        "notes": mask.notes,
        "warnings": mask.warnings,
    }


def _rows(summary: dict[str, Any]) -> list[tuple[str, object]]:
    def span(name: str) -> str | None:
        return summary[name] and "{:.6g} to {:.6g}".format(*summary[name])

    elements = [f"{name} {count:,}" for name, count in summary["elements"].items()]
    return [
        ("Lines", f"{summary['lines']:,} in use, {summary['unused']:,} switched off"),
        ("Wavelengths", f"{span('wavelength')} nm, {summary['medium']}"),
        ("Depths", span("depth")),
        ("Landé factors", span("lande") or "none"),
        ("Elements", ", ".join(elements[:8]) + (", ..." if len(elements) > 8 else "")),
        ("Written", summary["output"]),
    ]


@click.command("mask")
@click.argument("linelist")
@click.option(
    "-o",
    "--output",
    metavar="MASK",
    help="A table if it ends in .ecsv or .fits, and otherwise a Donati mask.",
)
@selection_options
@click.option("--keep-no-lande", is_flag=True, help="Keep VALD lines with no Landé factor, for I.")
@click.option("--to-medium", type=click.Choice(["air", "vacuum"]), help="Convert the wavelengths.")
@click.option("--fit-depths", metavar="SPECTRUM", help="Fit the depths to this spectrum.")
@click.option("--fit-min-depth", type=float, metavar="D", help="Fit only lines this deep [all].")
@click.option(
    "--velocity", type=float, nargs=3, metavar="START STOP STEP", help="Grid of that fit, km/s."
)
@reading_options
@device_option
@json_option
def command(linelist: str, output: str | None, as_json: bool, **options: Any) -> None:
    """Make a mask from a VALD list, or edit a mask.

    Without -o, only says what the mask would hold. The options from --fit-min-depth to --device
    concern the spectrum of --fit-depths.
    """
    from jlsd.formats.masks import save_mask

    spectrum = options["fit_depths"]
    for key in ("fit_min_depth", "velocity", *READING_KEYS):
        if options[key] not in (None, ()) and not spectrum:
            raise JlsdError(
                f"--{key.replace('_', '-')} concerns the spectrum of --fit-depths, which is not "
                "given; for the mask itself there are --mask-medium, --mask-unit and --to-medium."
            )
    if output:
        _check_output(output, options)
    selection = {key: options[key] for key in SELECTION_KEYS}
    mask = load_selected(linelist, need_lande=not options["keep_no_lande"], **selection)
    if options["to_medium"]:
        if mask.medium == "unknown":
            raise JlsdError(f"{linelist}: its medium is not known; give --mask-medium as well.")
        mask = mask.to_medium(options["to_medium"])
    if spectrum:
        mask = _fit(mask, spectrum, options)
    if output:
        mask = replace(mask, warnings=(*mask.warnings, *save_mask(mask, output)))
    print_notes(mask.notes)
    print_notes(mask.warnings, "warning")
    summary = _summary(mask, output)
    if as_json:
        print_json(summary)
    else:
        print_rows(_rows(summary))
