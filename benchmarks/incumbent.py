"""LSDpy 1.0.0, timed in memory and as a command."""

import contextlib
import io
import statistics
import sys
import time
from types import SimpleNamespace

import numpy as np
from LSDpy import lsdpFunc

from benchmarks.workloads import GRID, NORM

CONTROL = "\n".join(
    ["none", "star.mask", "-200 200", "1.8", "0.4 1.2 600", "0", "0", "500 0", "1", "0", "0 0", ""]
)
COMMAND = [sys.executable, "-c", "from LSDpy.lsdpy import lsd_cli; lsd_cli()"]


def _fit(spectrum, mask, velocity):
    """What ``LSDpy.lsd`` does between reading its files and writing the profile."""
    settings = SimpleNamespace(
        **dict(zip(("velStart", "velEnd", "pixVel"), velocity, strict=True)),
        normDepth=NORM.depth,
        normLande=NORM.lande,
        normWave=NORM.wavelength,
        sigmaClipIter=0,
        interpMode=1,
        fSaveModelSpec=0,
    )
    order = np.argsort(spectrum.wavelength)
    order = order[spectrum["I"][order] > 0]
    seen, lines = object.__new__(lsdpFunc.observation), object.__new__(lsdpFunc.mask)
    seen.wl, seen.specSig = spectrum.wavelength[order], spectrum.sigma["I"][order]
    seen.specI, seen.specV = 1 - spectrum["I"][order], spectrum["V"][order]
    seen.specN1 = seen.specN2 = spectrum.channels.get("N1", spectrum["V"])[order]
    lines.wl, lines.depth, lines.lande = mask.wavelength, mask.depth, mask.lande

    start = time.perf_counter()
    lines.setWeights(settings)
    profile = lsdpFunc.prof(settings)
    seen.setInRange(lines, profile)
    chi2 = lsdpFunc.lsdFitSigmaClip(seen, lines, profile, settings)[:3]
    errors = (profile.specSigI, profile.specSigV, profile.specSigN1)
    for error, value in zip(errors, chi2, strict=True):
        lsdpFunc.scaleErr(error, value, seen.wl.size, profile.npix)
    values = (1 - profile.specI, profile.specV, profile.specN1)
    channels = dict(zip(("I", "V", "N1"), zip(values, errors, strict=True), strict=True))
    return time.perf_counter() - start, channels


def seconds_if_agreed(profile, spectrum, mask, velocity=GRID, rounds=3):
    """LSDpy's median time for a spectrum, after checking that it gives the same profile."""
    with contextlib.redirect_stdout(io.StringIO()):
        times, results = zip(*(_fit(spectrum, mask, velocity) for _ in range(rounds)), strict=True)
    for name, channel in profile.channels.items():
        np.testing.assert_allclose(channel.value, results[0][name][0], rtol=0, atol=1e-9)
        np.testing.assert_allclose(channel.error, results[0][name][1], rtol=0.01)
    return statistics.median(times)
