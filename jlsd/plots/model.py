"""A spectrum against its LSD model: all of it, and a stretch where single lines show."""

import numpy as np
from matplotlib.figure import Figure

from jlsd.plots.canvas import COLORS, new_figure
from jlsd.records import Spectrum

_CLOSE_UP = 0.004  # of the wavelength: 1200 km/s


def plot_model(spectrum: Spectrum, model: Spectrum) -> Figure:
    """``spectrum`` is normalised, and ``model`` is on its pixels."""
    names = list(dict.fromkeys(("I", model.stokes)))
    figure = new_figure(13, 4 * len(names))
    panels = figure.subplots(2 * len(names), 2, sharex="col", height_ratios=[2, 1] * len(names))
    known = np.flatnonzero(np.isfinite(spectrum.wavelength + spectrum["I"]))
    order = known[np.argsort(spectrum.wavelength[known], kind="stable")]
    wavelength = spectrum.wavelength[order]
    lined = wavelength[model["I"][order] != 1]
    middle = lined[lined.size // 2] if lined.size else wavelength[wavelength.size // 2]
    close = np.abs(wavelength / middle - 1) < _CLOSE_UP / 2
    for k, name in enumerate(names):
        seen, fitted = spectrum[name][order], model[name][order]
        for column, part in enumerate((slice(None), close)):
            top, bottom = panels[2 * k : 2 * k + 2, column]
            x, width = wavelength[part], 0.8 if column else 0.3
            top.plot(x, seen[part], color="0.6", linewidth=width, label="observed")
            top.plot(x, fitted[part], color=COLORS[name], linewidth=width, label="model")
            bottom.plot(x, (seen - fitted)[part], color="0.3", linewidth=width)
        panels[2 * k, 0].set_ylabel(f"{name} / Ic")
        panels[2 * k + 1, 0].set_ylabel("residual")
    panels[0, 1].legend(loc="lower right", frameon=False)
    for axes in panels[-1]:
        axes.set_xlabel("Wavelength (nm)")
    return figure
