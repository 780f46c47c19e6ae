"""The notes and warnings that follow from a solution alone."""

import numpy as np

from jlsd.core.native import cpu_kernel
from jlsd.deconvolution.problem import Problem
from jlsd.deconvolution.solver import Solved, unreached
from jlsd.masks.similarity import similarity_warnings
from jlsd.masks.weights import field_warnings
from jlsd.native.arrays import outside
from jlsd.preparation.prepare import STRONG_EMISSION
from jlsd.records import Log, option

# test_profiles.py pins _FINEST_STEP.
# Below this many pixels per step, neighbouring bins are too alike for the data to tell apart.
_FINEST_STEP = 0.7
# Clipping more than this share of the pixels takes more than outliers.
_MOST_CLIPPED = 0.1
# Emission changes nothing while it is under this share of the absorption of all the lines.
_NOTABLE_EMISSION = 0.01


def check_solution(solved: Solved, dropped: int) -> Log:
    """``dropped`` counts the pixels that had no usable value."""
    problem, log = solved.problem, Log(warnings=solved.problem.warnings)
    _check_grid(log, solved)
    log.warnings += similarity_warnings(problem.lines, problem.seen)
    if "V" in problem.channels:
        for component, norm in zip(problem.lines.components, problem.norms, strict=True):
            log.warnings += field_warnings(component.mask, norm, problem.settings.strength)
    if problem.spectrum.continuum is not None:
        _check_emission(log, problem)
    if (share := problem.clipped / (problem.used + problem.clipped)) > _MOST_CLIPPED:
        log.warn(
            "clipped-many",
            f"Clipping removed {share:.0%} of the pixels, which biases the profile; raise the "
            "limit.",
        )
    lost = (
        f"{dropped:,} pixels that the mask could have used were dropped, for a value that is not "
        "finite, σ ≤ 0 or I ≤ 0"
    )
    if problem.dropped.size >= 2 * problem.used:
        cure = option("--plot-continuum", "prepare_spectrum")
        warning = f"{lost}, which leaves {problem.used:,}; check the file with {cure}."
        log.warn("most-pixels-dropped", warning)
    elif dropped:
        log.note("pixels-dropped", f"{lost}.")
    if not problem.system.layout.loops:
        log.notes += cpu_kernel().notes
    return log


def _check_grid(log: Log, solved: Solved) -> None:
    problem = solved.problem
    step = float(np.diff(problem.velocity).min())
    if step < _FINEST_STEP * problem.pixel and not problem.settings.regularize:
        warning = (
            f"The velocity step ({step:.3g} km/s) is well below the pixel size "
            f"({problem.pixel:.3g} km/s), so the profile may ring; use a larger step or regularise."
        )
        log.warn("step-too-fine", warning)
    reached = np.logical_and.reduce(solved.solution.reached.reshape(-1, problem.velocity.size))
    if not reached.all():
        bins = unreached(problem.velocity, reached)
        warning = f"No pixel reaches {bins}; regularisation filled them in, so ignore them."
        log.warn("bins-unreached", warning)
    if problem.used - solved.solution.freedom.max() < 1:
        log.warn(
            "no-degrees-of-freedom",
            "There are no more pixels than bins, so there is no χ² to check errors by; use more "
            "lines or a larger step.",
        )


def _check_emission(log: Log, problem: Problem) -> None:
    scale, depth = problem.system.inverse_sigma[0], np.asarray(problem.system.y)[0]
    bright = outside(depth, low=-5)
    bright = bright[depth[bright] < (1 - STRONG_EMISSION) * scale[bright] - 5]
    if not bright.size or -depth[bright] @ scale[bright] < _NOTABLE_EMISSION * abs(depth @ scale):
        return
    peak = problem.coverage.pixels[bright[np.argmin(depth[bright] / scale[bright])]]
    log.warn(
        "strong-emission",
        f"{bright.size:,} pixels near the mask's lines are in strong emission, the highest at "
        f"{problem.spectrum.wavelength[peak]:.1f} nm; leave those lines out with "
        f"{option('--exclude', 'Mask.exclude')}.",
    )
