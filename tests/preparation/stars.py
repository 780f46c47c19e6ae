"""Spectra whose true continuum and noise are known."""

import numpy as np

C = 299792.458


def grid(start=500.0, stop=560.0, step=1.8):
    return start * np.exp(np.arange(0, np.log(stop / start), step / C))


def gaussian(wavelength, center, width):
    return np.exp(-0.5 * (C * np.log(wavelength / center) / width) ** 2)


def lines(wavelength, width=4.0, spacing=80.0, depth=0.6):
    """A normalised spectrum of random lines; width (σ) and mean spacing are in km/s."""
    rng = np.random.default_rng(7)
    velocity = np.arange(C * np.log(wavelength.min()) - 500, C * np.log(wavelength.max()) + 500)
    sticks = (rng.random(velocity.size) < 1 / spacing) * rng.random(velocity.size) ** 2
    kernel = np.exp(-0.5 * (np.arange(-int(5 * width), int(5 * width) + 1) / width) ** 2)
    opacity = np.convolve(-np.log(1 - depth) * sticks, kernel, "same")
    return np.exp(-np.interp(C * np.log(wavelength), velocity, opacity))


def slope(wavelength):
    return 3e4 * (wavelength / 500) ** -4 * (1 + 0.1 * np.sin(wavelength / 9))


def echelle(count=8, pixels=4000, step=0.9, advance=0.85):
    """Wavelengths and blazed continuum of orders laid end to end, each with its own gain."""
    x = np.arange(pixels)
    wavelength = [500 * np.exp((advance * pixels * k + x) * step / C) for k in range(count)]
    blaze = [(1 + 0.3 * (-1) ** k) * np.sinc(1.3 * (x / pixels - 0.47)) ** 2 for k in range(count)]
    return np.concatenate(wavelength), 4e4 * np.concatenate(blaze)


def noisy(values, sigma, seed=1):
    return values + sigma * np.random.default_rng(seed).standard_normal(values.size)
