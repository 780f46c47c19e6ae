"""Profiles whose moments are known."""

import numpy as np

import jlsd

GRID = np.arange(-200, 201, 1.8)
# The paper's constant, for a wavelength in Å.
PAPER_CONSTANT = 7.145e6


def gaussian(velocity, center=0.0, sigma=6.0):
    return np.exp(-0.5 * ((velocity - center) / sigma) ** 2)


def rotator(velocity, center=0.0, vsini=70.0):
    """Rotational broadening with a limb darkening of 0.6, and a peak of 1."""
    chord = np.clip(1 - ((velocity - center) / vsini) ** 2, 0, None)
    return (0.8 * np.sqrt(chord) + 0.3 * np.pi * chord) / (0.8 + 0.3 * np.pi)


def profile_of(depth, velocity=GRID, *, error=1e-4, continuum=1.0, seed=None, facts=None, **others):
    """I from a line depth, with the other channels as given, and noise if there is a seed."""
    values = {"I": continuum * (1 - depth), **others}
    random, noise = np.random.default_rng(seed), 0 if seed is None else error
    channels = {
        name: jlsd.Channel(value + noise * random.normal(size=velocity.size), error)
        for name, value in values.items()
    }
    return jlsd.Profile(velocity, channels, **{"norm": jlsd.Norm(), **(facts or {})})


def magnetic(bz, velocity=GRID, *, center=0.0, sigma=6.0, depth=0.1, **options):
    """A Gaussian line in a weak field, for the default normalisation."""
    line = depth * gaussian(velocity, center, sigma)
    circular = -bz * 5000 * 1.2 / PAPER_CONSTANT * line * (velocity - center) / sigma**2
    return profile_of(line, velocity, **{"V": circular, "N1": 0 * line, **options})
