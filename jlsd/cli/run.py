"""``jlsd run``: one spectrum."""

from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import click

from jlsd.cli import method
from jlsd.cli.guard import check_outputs
from jlsd.cli.measure import measurement_rows
from jlsd.cli.output import print_json, print_notes, print_rows
from jlsd.cli.runtime import describe, start_jax
from jlsd.records import JlsdError, Mask, Profile, Spectrum

if TYPE_CHECKING:
    from jlsd.measurement import Measurement

_PICTURES = ("plot", "plot_model", "plot_continuum")
_TABLES = ("model", "residuals")


@click.command()
@click.argument("spectrum", required=False)
@click.option("-o", "--output", metavar="FILE", help="The profile: .fits, or else Donati text.")
@click.option("--plot", metavar="FILE", help="Draw the profile (.png, .pdf or .svg).")
@click.option("--model", metavar="FILE", help="Write the model spectrum.")
@click.option("--residuals", metavar="FILE", help="Write the spectrum minus the model.")
@click.option("--plot-model", metavar="FILE", help="Draw the spectrum, model and residuals.")
@click.option("--plot-continuum", metavar="FILE", help="Draw the fitted continuum and errors.")
@method.method_options
def command(**options: Any) -> None:
    """Deconvolve one spectrum, and print its measurements."""
    from jlsd.archive.summary import component_path
    from jlsd.formats.spectra import load_spectrum
    from jlsd.measurement import take_measurement

    options = method.with_control_file(options)
    if not options["spectrum"]:
        raise JlsdError("No spectrum was given; use: jlsd run SPECTRUM --mask MASK -o FILE")
    settings, masks = method.settings_from(options), method.masks_from(options)
    output = options["output"]
    paths = {name: output and component_path(output, name) for name in masks}
    _check_outputs(options, list(paths.values()))
    spectrum = load_spectrum(options["spectrum"], **method.reading_from(options))

    device = start_jax(options["device"])
    from jlsd.deconvolution.recipe import Recipe

    recipe = Recipe(masks, settings, options["ccf"])
    spectrum = recipe.prepare(spectrum)
    # One thread, as in a batch, so that the two agree to the last digit.
    profiles = recipe.run(spectrum, device)
    measuring = method.measuring_from(options)
    results = {name: take_measurement(profile, **measuring) for name, profile in profiles.items()}
    _write_extras(options, spectrum, masks, profiles, results)
    for name, path in paths.items():
        if path:
            profiles[name].write(path)

    records: list[Any] = [*profiles.values(), *results.values()]
    notes = [text for record in records for text in record.notes]
    warnings = [text for record in records for text in record.warnings]
    if options.get("show_plot") and not options["plot"]:
        notes.append("jlsd opens no window; draw the profile to a file with --plot.")
    print_notes(warnings, "warning")
    print_notes(text for text in notes if text not in warnings)
    where = describe(device)
    if options["as_json"]:
        parts = {name: _as_json(profiles[name], results[name], paths[name]) for name in profiles}
        first = {**next(iter(parts.values())), "device": where}
        print_json({**first, "components": parts if len(parts) > 1 else None})
        return
    for name, profile in profiles.items():
        print_rows([("component", name or None), *summary_rows(profile, where)])
        print_rows([*measurement_rows(results[name]), ("wrote", paths[name])])
        click.echo("\n" * (name != list(profiles)[-1]), nl=False)


def _check_outputs(options: dict[str, Any], profiles: list[str | None]) -> None:
    from jlsd.formats.spectra import companions

    outputs = [(path, "profile") for path in profiles]
    outputs += [(options[key], "spectrum") for key in _TABLES]
    outputs += [(options[key], "picture") for key in _PICTURES]
    named = (options["spectrum"], options["inlsd"], options["blaze"])
    others = (*options["masks"], *options["exclude"], *companions(options["spectrum"]))
    check_outputs(outputs, (*named, *others))


def _write_extras(
    options: dict[str, Any],
    spectrum: Spectrum,
    masks: dict[str, Mask],
    profiles: dict[str, Profile],
    results: dict[str, "Measurement"],
) -> None:
    figures = {}
    if options["plot_continuum"]:
        from jlsd.plots.continuum import plot_continuum

        figures["plot_continuum"] = plot_continuum(spectrum)
    if options["plot"]:
        from jlsd.plots.profile import plot_profiles

        figures["plot"] = plot_profiles(profiles, next(iter(results.values())))
    if any(options[key] for key in (*_TABLES, "plot_model")):
        from jlsd.deconvolution.model import model_spectrum

        model = model_spectrum(spectrum, masks, profiles)
        if options["model"]:
            model.write(options["model"])
        if options["residuals"]:
            left = {name: spectrum[name] - model[name] for name in model.channels}
            replace(model, channels=left).write(options["residuals"])
        if options["plot_model"]:
            from jlsd.plots.model import plot_model

            figures["plot_model"] = plot_model(spectrum, model)
    for key, figure in figures.items():
        from jlsd.plots.canvas import save

        save(figure, options[key])


def _as_json(profile: Profile, result: "Measurement", path: str | None) -> dict[str, Any]:
    from jlsd.archive.summary import result_row

    facts = ("chi2", "reduced_chi2", "regularize", "snr_gain")
    return {
        "file": profile.observation.source,
        "profile": path,
        **result_row(profile, result),
        **profile.counts,
        "channels": {
            name: {fact: getattr(channel, fact) for fact in facts}
            for name, channel in profile.channels.items()
        },
        "norm": profile.norm and asdict(profile.norm),
        "mean_lines": profile.mean_lines,
        "settings": profile.settings,
        "notes": [*profile.notes, *result.notes],
    }


def _by_channel(profile: Profile, fact: str, style: str) -> str | None:
    values = {name: getattr(channel, fact) for name, channel in profile.channels.items()}
    return ", ".join(f"{name} {value:{style}}" for name, value in values.items() if value) or None


def _line(values: Any, profile: Profile) -> str:
    labels = {"depth": "d {:.3g}", "wavelength": "λ {:.4g} nm", "lande": "g {:.3g}"}
    if "Q" in profile or "U" in profile:
        labels["second_order_lande"] = "G {:.3g}"
    if profile.settings["strength"] != "depth":
        labels["equivalent_width"] = "W {:.3g} km/s"
    return ", ".join(text.format(values[key]) for key, text in labels.items() if values[key])


def summary_rows(profile: Profile, device: str) -> list[tuple[str, str | None]]:
    """How a profile was made, for ``print_rows``."""
    n, v, means = profile.counts, profile.velocity, profile.mean_lines
    lines = f"{n['lines_used']:,} used, {n['lines_outside']:,} without data"
    lines += f", {n['lines_excluded']:,} switched off"
    pixels = f"{n['pixels_used']:,} used, {n['pixels_dropped']:,} dropped"
    pixels += f", {n['pixels_outside']:,} away from lines"
    share = n["pixels_clipped"] / (n["pixels_clipped"] + n["pixels_used"])
    clipped = f"{n['pixels_clipped']:,} pixels ({share:.2%})" if profile.settings["clip"] else None
    return [
        ("spectrum", profile.observation.source),
        ("lines", lines),
        ("pixels", pixels),
        ("clipped", clipped),
        ("grid", f"{v.size} bins, {v[0]:g} to {v[-1]:g} km/s by {v[1] - v[0]:g}"),
        ("reduced χ²", _by_channel(profile, "reduced_chi2", ".5g")),
        ("S/N gain", _by_channel(profile, "snr_gain", ".1f")),
        ("regularisation", _by_channel(profile, "regularize", ".3g")),
        ("normalisation", _line(asdict(profile.norm), profile) if profile.norm else None),
        ("mean line", _line(means["plain"], profile)),
        ("weighted mean", _line(means[profile.stokes], profile)),
        ("device", device),
    ]
