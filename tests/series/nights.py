"""A star whose profile at each time is known."""

from dataclasses import replace

import numpy as np

import jlsd
from tests.measurement.lines import magnetic

START = 2460000.25
VELOCITY = np.arange(-60, 60.1, 1.5)


def exposure(day=0.0, bz=100.0, velocity=VELOCITY, *, seen=None, facts=None, **line):
    known = {"time": START + day, "time_kind": "BJD", "object": "HD 1", **(seen or {})}
    facts = {"observation": jlsd.Observation(**known), **(facts or {})}
    return magnetic(bz, velocity, facts=facts, **line)


def correlated(profile):
    """The profile with the negative covariance between neighbours that LSD gives."""
    index = np.arange(profile.velocity.size)
    matrix = (-0.3) ** np.abs(index[:, None] - index)
    channels = {
        name: jlsd.Channel(c.value, c.error, matrix * np.outer(c.error, c.error), chi2=3.0)
        for name, c in profile.channels.items()
    }
    return replace(profile, channels=channels)


def write_night(folder, count=4, suffix=".lsd", **options):
    folder.mkdir(exist_ok=True)
    paths = [folder / f"star {k}{suffix}" for k in range(count)]
    for k, path in enumerate(paths):
        exposure(0.1 * k, 100.0 * k, seed=k, **options).write(path)
    return paths
