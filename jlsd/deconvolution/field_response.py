"""The Stokes V that a longitudinal field of one gauss would give, from the observed I.

Deconvolved beside V, it shows how the mask, blends and saturation scale ⟨Bz⟩.

Where lines of opacities ηₗ blend, the depth is D = η / (1 + η), and a weak field gives
V ∝ (Σ gₗ ηₗ)′ / (1 + η)². With g the mean Landé factor by opacity, that is g D′ + D (1 − D) g′.
Without the second term, calibrated fields are 3 to 5% too high, and 10% in a rotating star.
"""

import numpy as np

from jlsd.deconvolution.solver import Solved
from jlsd.measurement.window.matched_filter import dip_moments, strongest_dip
from jlsd.native.arrays import convolve_valid
from jlsd.preparation.orders import find_orders
from jlsd.records import LIGHT_SPEED, Floats
from jlsd.records.mask import concatenate
from jlsd.records.units import ZEEMAN_CONSTANT, convert_medium

# A line's opacity is d / (this − d). Above 1, so that no one line outweighs all its neighbours.
_SATURATED = 1.02
# The height of a line's Lorentzian wings, through which g is known between the lines too.
_WINGS = 0.02
_REACH = 30  # of those wings, in standard deviations of the core


def unit_field_signal(first: Solved) -> Floats:
    """(pixels,), 0 where I is unknown. ``first`` is a solution of I, for the lines' shape."""
    spectrum = first.problem.spectrum
    intensity, wavelength = spectrum["I"], spectrum.wavelength
    orders = find_orders(
        wavelength, np.isfinite(intensity) & np.isfinite(wavelength) & (wavelength > 0)
    )
    pixels, signal = orders.index(np.arange(orders.position.size)), np.zeros(len(spectrum))
    depth, factor = 1 - intensity[pixels], _mean_splitting(first, wavelength[pixels])
    for start, stop in zip(orders.edges[:-1], orders.edges[1:], strict=True):
        if stop - start > 2:
            own, x = slice(start, stop), orders.position[start:stop]
            d, g = depth[own], factor[own]
            signal[pixels[own]] = g * _slope(d, x) + d * (1 - d) * _slope(g, x)
    return ZEEMAN_CONSTANT * LIGHT_SPEED * signal


def _slope(values: Floats, position: Floats) -> Floats:
    """By central differences, which keep their noise where pixels are spaced unevenly."""
    return np.gradient(values) / np.gradient(position)


def _mean_splitting(first: Solved, wavelength: Floats) -> Floats:
    """λḡ in nm at these wavelengths: the mean of the lines there, weighted by their opacity."""
    problem = first.problem
    velocity, bins = problem.velocity, problem.velocity.size
    step = max(problem.pixel, float(np.diff(velocity).min()) / 2)
    position = LIGHT_SPEED * np.log(wavelength)
    origin = position.min() - 2 * step
    size = int((position.max() - origin) / step) + 3
    sums = np.zeros((2, size))
    for k, component in enumerate(problem.lines.components):
        mask = component.mask
        # Lines that are switched off still blend with the others.
        lines = concatenate(mask, mask.unused) if mask.unused else mask
        lines = lines[np.isfinite(lines.lande) & (lines.depth > 0)]
        centre, width = _line(velocity, first.solution.profile[0, k * bins : (k + 1) * bins])
        reach = min(int(_REACH * width / step) + 1, size)
        x = np.arange(-reach, reach + 1) * step / width
        shape = np.exp(-(x**2) / 2) + _WINGS * (1 / (1 + x**2) - 1 / (1 + x[0] ** 2))
        rest = convert_medium(lines.wavelength, lines.medium, problem.spectrum.medium)
        place = (LIGHT_SPEED * np.log(rest) + centre - origin) / step + reach
        depth = np.minimum(lines.depth, 1)
        opacity, splitting = depth / (_SATURATED - depth), lines.wavelength * lines.lande
        for row, weights in zip(sums, (opacity, opacity * splitting), strict=True):
            row += convolve_valid(_deposit(place, weights, size + 2 * reach), shape)
    known = np.flatnonzero(sums[0] > 1e-6)
    if not known.size:
        return np.zeros(wavelength.size)
    return np.interp((position - origin) / step, known, sums[1, known] / sums[0, known])


def _line(velocity: Floats, depth: Floats) -> tuple[float, float]:
    """The centre and the standard deviation, km/s, of the strongest line in a profile."""
    value, step = 1 - depth.astype(float), float(np.diff(velocity).mean())
    if value.size < 3:
        return float(velocity.mean()), step
    _, centre, fwhm = dip_moments(value, strongest_dip(value, np.ones(value.size)))
    return float(np.interp(centre, np.arange(value.size), velocity)), max(fwhm / 2.355, 1) * step


def _deposit(place: Floats, weights: Floats, size: int) -> Floats:
    """Share each weight between the two nodes around its place."""
    inside = (place >= 0) & (place < size - 1)
    below, share, weights = place[inside].astype(np.intp), place[inside] % 1, weights[inside]
    nodes = np.zeros(size)
    np.add.at(nodes, below, weights * (1 - share))
    np.add.at(nodes, below + 1, weights * share)
    return nodes
