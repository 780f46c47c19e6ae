"""Fit line depths by alternating least squares for the profiles and the depths."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jlsd.core import two_stage
from jlsd.deconvolution.blending.rules import RULES, TWO_STAGE, strengths
from jlsd.deconvolution.deconvolver import Deconvolver, deconvolver_from
from jlsd.deconvolution.problem import Problem
from jlsd.deconvolution.profiles import profiles_of
from jlsd.deconvolution.settings import Settings
from jlsd.deconvolution.solver import Solved
from jlsd.formats.masks.standard import standard_called
from jlsd.masks.components import ONLY
from jlsd.masks.computed import computed_called
from jlsd.measurement.window.find_line import line_window
from jlsd.records import LIGHT_SPEED, Flags, Floats, JlsdError, Mask, Message, Spectrum, unique
from jlsd.records.mask import TEMPLATE, with_depths
from jlsd.records.warnings import issues_warnings
from jlsd.runtime.devices import find_devices
from jlsd.runtime.threads import count_cores

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LINEAR_ROUNDS, _MOST_ROUNDS = 3, 25
# Lines too close to tell apart stay near their listed strengths, which are trusted to this much:
# in depth for linear LSD, and else in the logarithm of the opacity.
_DEPTH_TRUST, _OPACITY_TRUST = 0.2, 1.5
# No logarithm moves by more than this at once. A smaller relative gain in χ² ends the fit.
_LONGEST_STEP, _SETTLED = 1.0, 2e-3
# Of the sparse matrix of pixels by lines, this many entries are held at a time.
_ENTRIES = 2_000_000
_MARGIN = 15.0  # km/s of continuum on each side of the line


class _Round(NamedTuple):
    """A mask, and each spectrum solved with it."""

    mask: Mask
    solved: list[Solved]

    @property
    def noise(self) -> Floats:
        """Each spectrum's variance about its model, in units of its errors."""
        return np.array([max(s.solution.chi2[0] / s.problem.used, 1.0) for s in self.solved])

    def cost(self, noise: Floats) -> float:
        return float(np.sum([s.solution.chi2[0] for s in self.solved] / noise))


@issues_warnings
def fit_depths(
    spectrum: Spectrum | Sequence[Spectrum],
    mask: Mask | str,
    *,
    lines: ArrayLike | None = None,
    **options: Any,
) -> Mask:
    """The mask with depths, between 0 and 1, that fit the intensity of one star.

    Every line is in the model. With a ``blending``, the lines' opacities are fitted, and the mask
    records that method.

    Args:
        spectrum: One, or several that each have a profile of their own.
        lines: (lines,), True for those that may change; by default all.
        options: Those of ``deconvolve``; ``velocity`` should cover the line and little more.
    """
    spectra = list(spectrum) if isinstance(spectrum, Sequence) else [spectrum]
    if not spectra:
        raise JlsdError("No spectrum was given to fit the depths to.")
    asked = deconvolver_from(mask, options)
    prepared = [asked.settings.prepare(one) for one in spectra]
    first = asked.for_spectrum(prepared[0])
    listed = mask if isinstance(mask, Mask) else first.masks[ONLY]
    settings, prepared = first.settings, [first.match(one) for one in prepared]
    if settings.strength != "depth" or "I" in listed.weights or listed.blending == TEMPLATE:
        raise JlsdError("Depths can be fitted only where they are the weights of Stokes I.")
    free = np.ones(len(listed), dtype=bool) if lines is None else np.asarray(lines)
    if free.dtype != bool or free.shape != (len(listed),):
        raise JlsdError(f"lines must hold True or False for each of the {len(listed):,} lines.")
    intensities = [replace(one, channels={"I": one["I"]}) for one in prepared]
    method = settings.blending or "linear"
    if method == "linear" or options.get("velocity") is not None:
        each = [settings] * len(spectra)
    else:
        each = [_about_the_line(one, listed, settings) for one in intensities]

    def solved_with(trial: Mask) -> _Round:
        return _Round(
            trial, [_solve(one, trial, own) for one, own in zip(intensities, each, strict=True)]
        )

    start = listed
    if method != "linear":
        start = with_depths(listed, RULES[method].depth(strengths(listed, method)))
    now = solved_with(replace(start, blending=method))
    free = free & np.any([s.problem.seen[0] for s in now.solved], axis=0)
    fit = _fit_depths if method == "linear" else _fit_opacities
    fitted = fit(now, free, solved_with) if free.any() else now.mask
    to = "a spectrum" if len(spectra) == 1 else f"{len(spectra)} spectra"
    note = f"The depths of {free.sum():,} lines were fitted to {to}."
    named = standard_called(listed.source) or computed_called(listed.source)
    return replace(
        fitted,
        source=f"fitted {listed.source}" if named else listed.source,
        notes=unique(
            *(one.notes for one in prepared), listed.notes, [Message("depths-fitted", note)]
        ),
        warnings=unique(*(one.warnings for one in prepared), listed.warnings),
    )


def _about_the_line(spectrum: Spectrum, mask: Mask, settings: Settings) -> Settings:
    """The settings with a grid cut to the line, as the cost grows with its square."""
    linear = Deconvolver({ONLY: mask}, replace(settings, blending="linear"))
    profile = profiles_of(linear.solve(spectrum, find_devices()[0], count_cores()))[ONLY]
    if (window := line_window(profile)) is None:
        raise JlsdError(
            f"{spectrum.observation.source or 'The spectrum'}: shows no line with this mask; check "
            "the mask, or give the line's velocity range."
        )
    start, stop = np.clip(window, *profile.velocity[[0, -1]])
    return replace(settings, velocity=(start - _MARGIN, stop + _MARGIN))


def _solve(spectrum: Spectrum, mask: Mask, settings: Settings) -> Solved:
    deconvolver = Deconvolver({ONLY: mask}, settings)
    return deconvolver.solve(spectrum, find_devices()[0], count_cores(), linearized=True)


def _normal_equations(now: _Round, method: str) -> tuple["csr_array", Floats]:
    """JᵀJ, which is sparse, and Jᵀr, for the derivative J of the model by each line."""
    normal: csr_array = 0
    pull = np.zeros(len(now.mask))
    for (problem, solution, *_), noise in zip(now.solved, now.noise, strict=True):
        by_line = _weights_by_line(problem, method)
        weights, y = problem.system.weights[0, 0, : by_line.shape[0]], problem.system.y[0]
        for rows, shapes in _shapes(problem, solution.profile[0], weights.size):
            jacobian = shapes @ by_line
            normal = normal + jacobian.T @ jacobian / noise
            pull += jacobian.T @ (y[rows] - shapes @ weights) / noise
    return normal, pull


def _weights_by_line(problem: Problem, method: str) -> "csr_array":
    """(terms, lines): the derivative of the kernel's weights by depth, or by log opacity."""
    from scipy.sparse import csr_array, diags_array

    component = problem.lines.components[0]
    size = component.place.size
    order = csr_array((np.ones(size), (component.place, np.arange(size))))
    if method == "linear":
        return order / problem.norms[0].depth
    weights = problem.system.weights[0, 0].astype(float)
    if method != TWO_STAGE:
        return diags_array(weights[:size]) @ order
    opacity = order @ strengths(component.mask, method)
    samples = two_stage.Template(problem.lines.wavelength, opacity)
    total = two_stage.summed(samples, opacity)
    by_total = np.divide(weights[: total.size], total * (1 + total), out=0 * total, where=total > 0)
    by_opacity = diags_array(by_total) @ csr_array(two_stage.entries_of(samples))
    return by_opacity @ diags_array(opacity) @ order


def _shapes(problem: Problem, shape: Floats, terms: int) -> Iterator[tuple[slice, "csr_array"]]:
    """Blocks of rows, each with its sparse matrix (rows, terms) of a term at unit weight over σ."""
    from scipy.sparse import csr_array

    layout, size = problem.system.layout, problem.coverage.size
    ends = np.cumsum(layout.count[:size], dtype=np.int64)
    edges = np.unique([0, *ends.searchsorted(np.arange(_ENTRIES, ends[-1], _ENTRIES)), size])
    for rows in map(slice, edges[:-1], edges[1:]):
        count = layout.count[rows]
        starts = np.append(0, np.cumsum(count))
        term = np.repeat(layout.first[rows] - starts[:-1], count) + np.arange(starts[-1])
        speed = (
            np.repeat(layout.wavelength[rows], count) / layout.line_wavelength[term] - 1
        ) * LIGHT_SPEED
        values = np.interp(speed, problem.velocity, shape)
        values *= np.repeat(problem.system.inverse_sigma[0, rows], count)
        yield rows, csr_array((values, term, starts), shape=(count.size, terms))


def _fit_depths(now: _Round, free: Flags, solved_with: Callable[[Mask], _Round]) -> Mask:
    """Bounded linear least squares, with a Gaussian prior at the listed depths."""
    from scipy.optimize import Bounds, minimize

    listed = now.mask
    for turn in range(_LINEAR_ROUNDS):
        normal, pull = _normal_equations(now, "linear")
        gradient = (normal @ (listed.depth - now.mask.depth) - pull)[free]
        normal = normal.tocsr()[free][:, free]
        # In units of each depth's own error, which is what lets the optimiser converge quickly.
        unit = 1 / np.sqrt(normal.diagonal() + _DEPTH_TRUST**-2)

        def cost(
            scaled: Floats, normal: "csr_array", gradient: Floats, unit: Floats
        ) -> tuple[float, Floats]:
            change = scaled * unit
            curved = normal @ change + change / _DEPTH_TRUST**2
            return float(np.sum(change * (curved / 2 + gradient))), (curved + gradient) * unit

        bounds = Bounds(-listed.depth[free] / unit, (1 - listed.depth[free]) / unit)
        stop = {"ftol": 1e-13, "gtol": 1e-3, "maxiter": 3000}
        start, terms = np.zeros(unit.size), (normal, gradient, unit)
        best = minimize(cost, start, terms, jac=True, bounds=bounds, options=stop)
        depth = listed.depth.copy()
        depth[free] = np.clip(depth[free] + best.x * unit, 0, 1)
        fitted = with_depths(listed, depth)
        if turn < _LINEAR_ROUNDS - 1:
            now = solved_with(fitted)
    return fitted


def _fit_opacities(now: _Round, free: Flags, solved_with: Callable[[Mask], _Round]) -> Mask:
    """Gauss-Newton in the logarithms of the opacities, with a backtracking line search."""
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import spsolve

    listed, method = now.mask, now.mask.blending
    rule, free = RULES[method], free & (listed.depth > 0)
    start = np.log(strengths(listed, method)[free])
    highest, moved = np.log(rule.additive(np.array(rule.deepest))) - start, np.zeros(start.size)
    for _ in range(_MOST_ROUNDS):
        normal, pull = _normal_equations(now, method)
        normal = normal.tocsr()[free][:, free] + eye_array(start.size) / _OPACITY_TRUST**2
        step = spsolve(normal.tocsc(), pull[free] - moved / _OPACITY_TRUST**2)
        noise = now.noise
        before = now.cost(noise) + moved @ moved / _OPACITY_TRUST**2
        for share in (1, 0.5, 0.2):
            trial = np.minimum(
                moved + share * np.clip(step, -_LONGEST_STEP, _LONGEST_STEP), highest
            )
            depth = listed.depth.copy()
            depth[free] = rule.depth(np.exp(start + trial))
            tried = solved_with(with_depths(listed, depth))
            if (gain := before - tried.cost(noise) - trial @ trial / _OPACITY_TRUST**2) > 0:
                now, moved = tried, trial
                break
        if gain < _SETTLED * before:
            break
    return now.mask
