"""Solve the normal equations, with sigma clipping, and diagnose a singular system."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jlsd.core import channels, native
from jlsd.core.cross_validation import cross_validated
from jlsd.core.layout import Buffer
from jlsd.deconvolution.problem import RESPONSE, Problem, failure, without_rows
from jlsd.records import Flags, Floats, JlsdError
from jlsd.records.frozen import with_warning
from jlsd.runtime.devices import Device, computing_on

# χ² comes as a difference of sums, and below this share of them it has too few digits left.
RESOLVED_CHI2 = 1e-7

# A thread must have this many pairs per bin² to repay its start and, in XLA, its own copy of A.
_PAIRS_PER_THREAD = 12
_UNKNOWNS_PER_THREAD = 300  # with fewer, a factorisation ends before another thread has begun

_NOTABLE_CHANGE = 0.01  # clipping is warned of if it changes the area of the line by this share


class Solved(NamedTuple):
    problem: Problem
    solution: channels.Solution[NDArray]
    regularize: Floats  # Λ of each group
    sums: Buffer  # A, which is left on its device; empty after a stack

    @property
    def a(self) -> Floats:
        """MᵀS²M of each group, on the host."""
        return np.asarray(self.sums)


def uses_native(problem: Problem, device: Device) -> bool:
    return device.platform == "cpu" and native.serves(problem.system.layout)


def normal_equations(
    problem: Problem, device: Device, threads: int, single: bool = False
) -> tuple[Array, Array]:
    """A = MᵀS²M for each group, and b = MᵀS²Y for each channel, on the device.

    Args:
        single: Whether XLA's kernel sums in float32. The native one gains nothing by that.
    """
    pairs = int(np.dot(problem.coverage.length, problem.coverage.count**2)) // 2
    parts = min(threads, pairs // (_PAIRS_PER_THREAD * max(problem.velocity.size, 200) ** 2))
    parts = 1 if problem.system.layout.loops else max(parts, 1)

    def share(part: int) -> tuple[Array, Array]:
        with computing_on(device):
            arguments = np.int32(part), np.int32(parts), problem.groups, single
            sums = channels.assemble_share(problem.system, *arguments)
            return jax.block_until_ready(sums)

    with computing_on(device):
        if uses_native(problem, device):
            return channels.assemble_natively(problem.system, np.int32(parts), problem.groups)
        if parts == 1:
            return share(0)
        # XLA's CPU scatter runs on one core, so threads each take a share of the pixels.
        with ThreadPoolExecutor(parts) as pool:
            a, b = map(sum, zip(*jax.device_get(list(pool.map(share, range(parts)))), strict=True))
        return jax.device_put((a, b))


def solve(problem: Problem, device: Device, threads: int = 1) -> Solved:
    """A stays on the device, and only the last turn's other matrices come to the host."""
    settings = problem.settings
    with computing_on(device):
        solved = whole = _solve_once(problem, device, threads)
        for _ in range(settings.clip_iterations if settings.clips else 0):
            outliers = _outliers(solved)
            if not outliers.any():
                break
            solved = _solve_once(without_rows(solved.problem, outliers), device, threads)
    if solved is not whole:
        solved = _with_bias_noted(solved, whole)
    return solved._replace(solution=jax.device_get(solved.solution))


def _with_bias_noted(clipped: Solved, whole: Solved) -> Solved:
    """Warn if clipping changed the line's area: the model misses most in line cores."""
    after, before = (
        s.solution.profile[0] - np.median(s.solution.profile[0]) for s in (clipped, whole)
    )
    change = np.abs(after).sum() / max(np.abs(before).sum(), 1e-300) - 1
    if abs(change) < _NOTABLE_CHANGE:
        return clipped
    warning = (
        f"Clipping changed the area of the I profile by {change:+.0%}. Unless spikes account for "
        "that, it has taken real line cores, which biases widths and ⟨Bz⟩; raise the limit."
    )
    return clipped._replace(problem=with_warning(clipped.problem, "clipping-changed-area", warning))


def cross_correlation(problem: Problem, device: Device, threads: int = 1) -> Solved:
    """The cross-correlation MᵀS²Y, scaled to equal Z if no lines were blended. χ² is NaN."""
    a, b = map(np.asarray, normal_equations(problem, device, threads))
    with computing_on(device):
        scale = np.asarray(channels.isolated_weight(problem.system)).reshape(len(a), -1)
    sound = ((scale > 0) & np.isfinite(scale)).all(axis=1)
    if not sound.all():
        raise unsolvable(problem, a, int(np.argmin(sound)))
    values, covariance = b / scale[list(problem.groups)], a / scale[:, None] / scale[..., None]
    zeros, no_chi2 = np.zeros(len(a)), np.full(len(b), np.nan)
    none = np.empty(0)
    solution = channels.Solution(values, no_chi2, none, covariance, zeros, sound, scale > 0, none)
    return Solved(problem, solution, zeros, a)


def sums_of_squares(problem: Problem) -> Floats:
    """Σ(y/σ)² of each channel."""
    return np.array([y @ y for y in problem.system.y])


def _solve_once(problem: Problem, device: Device, threads: int) -> Solved:
    if problem.settings.precision == "float32" and not uses_native(problem, device):
        solved = _solve_with(problem, device, threads, single=True)
        if solved.solution.ok.all():
            return solved
    solved = _solve_with(problem, device, threads, single=False)
    if not solved.solution.ok.all():
        raise unsolvable(problem, solved.a, int(np.argmin(solved.solution.ok)))
    return solved


def _solve_with(problem: Problem, device: Device, threads: int, single: bool) -> Solved:
    system, groups = problem.system, problem.groups
    (a, b), total = normal_equations(problem, device, threads, single), sums_of_squares(problem)
    regularize = _regularization(problem, a, b, total)
    given = regularize if regularize.any() else None
    shared_by = np.int32(min(threads, 1 + problem.size[0] // _UNKNOWNS_PER_THREAD))
    found = channels.solve_channels(a, b, given, groups, problem.velocity.size, single, shared_by)
    if single:
        found = channels.refine(system, found, given, groups)
    matrices = {"covariance": found.covariance, "inverse_factor": found.inverse_factor}
    solution = jax.device_get(found._replace(**dict.fromkeys(matrices)))
    chi2 = solution.chi2 if single else total + solution.chi2
    if not single and (chi2 < RESOLVED_CHI2 * total).any():
        chi2 = np.square(channels.residuals(system, solution.profile, groups)).sum(axis=1)
    return Solved(problem, solution._replace(chi2=chi2, **matrices), regularize, a)


def _regularization(problem: Problem, a: Array, b: Array, total: Floats) -> Floats:
    if problem.settings.regularize != "auto":
        return np.full(len(a), problem.settings.regularize, dtype=float)
    chosen = {}
    for stokes in dict.fromkeys(problem.group_stokes):
        # A Stokes parameter comes before its nulls, which take its Λ.
        group = problem.group_stokes.index(stokes)
        k = problem.groups.index(group)
        numbers = np.int32(group), np.int32(k), total[k], np.float64(problem.used)
        best = cross_validated(a, b, *numbers, problem.velocity.size)
        chosen[stokes] = float(best)
    return np.array([chosen[stokes] for stokes in problem.group_stokes])


def _outliers(solved: Solved) -> Flags:
    problem, solution = solved.problem, solved.solution
    left = np.abs(channels.residuals(problem.system, solution.profile, problem.groups))
    if problem.settings.clip_rule == "lsdpy":
        return left[0] >= problem.settings.clip
    freedom = np.maximum(problem.used - solution.freedom[list(problem.groups)], 1)
    scatter = np.sqrt(np.maximum(solution.chi2 / freedom, 1))
    observed = [name != RESPONSE for name in problem.channels]
    return (left >= problem.settings.clip * scatter[:, None])[observed].any(axis=0)


def unreached(velocity: Floats, reached: Flags) -> str:
    """The bins that are not reached, in words."""
    missing = np.flatnonzero(~reached)
    runs = np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1)
    spans = [" to ".join(f"{v:.6g}" for v in np.unique(velocity[run[[0, -1]]])) for run in runs[:3]]
    more = ", ..." if len(runs) > 3 else ""
    return f"{missing.size} of the {velocity.size} bins ({', '.join(spans)}{more} km/s)"


def unsolvable(problem: Problem, a: Floats, group: int) -> JlsdError:
    """Why a group's matrix has no Cholesky factor, and what to do."""
    velocity, components = problem.velocity, problem.lines.components
    stokes, step = problem.group_stokes[group], float(np.diff(velocity).min())
    reached = np.diagonal(a[group]).reshape(len(components), -1) > 0
    worst = int(np.argmin(reached.sum(axis=1)))
    mask = f"the component {components[worst].name!r}" if len(components) > 1 else "the mask"
    if not np.isfinite(a[group]).all():
        cause = "the sums overflow; check the scale of σ and of the line weights"
    elif problem.clipped > problem.used:
        cause = f"clipping left only {problem.used:,} pixels; raise the clipping limit"
    elif not reached[worst].any():
        cause = f"no line of {mask} with a weight has usable pixels; use lines in the spectrum"
    elif not reached[worst].all():
        cause = (
            f"no pixel reaches {unreached(velocity, reached[worst])} of {mask}; use more lines, "
            f"a shorter range or a step of at least a pixel ({problem.pixel:.3g} km/s)"
        )
    elif step < problem.pixel or problem.used < reached.size:
        cause = (
            f"{problem.used:,} pixels of {problem.pixel:.3g} km/s cannot fix {reached.size:,} bins "
            f"with a step of {step:.3g} km/s; use a larger step, more lines or regularisation"
        )
    elif len(components) > 1:
        cause = "the components cannot be told apart; give each its own lines or depths"
    elif problem.settings.regularize:
        cause = "Λ swamps the data; use a smaller one"
    else:
        cause = "the lines do not fix every bin; use a larger step, more lines or regularisation"
    return failure(problem.spectrum, f"The system for Stokes {stokes} is singular: {cause}.")
