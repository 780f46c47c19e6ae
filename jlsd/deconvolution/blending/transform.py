"""Linearise a blending, so that the linear kernel solves it, and transform back."""

from dataclasses import dataclass, replace

import numpy as np

from jlsd.core import two_stage
from jlsd.core.channels import residuals
from jlsd.core.coverage import cover
from jlsd.core.layout import System, lay_out, padded
from jlsd.deconvolution.blending import rules
from jlsd.deconvolution.blending.smoothing import SmoothingKernel, smoothing_matrix
from jlsd.deconvolution.problem import Problem, without_rows
from jlsd.deconvolution.solver import Solved, normal_equations, solve
from jlsd.masks.line_set import LineSet
from jlsd.masks.template import smoothing_of
from jlsd.masks.weights import divisor
from jlsd.native.arrays import convolve_valid
from jlsd.records import LIGHT_SPEED, Floats
from jlsd.records.mask import TEMPLATE
from jlsd.runtime.devices import Device, computing_on

# In samples of a template: about the width of a blend.
_BLEND_WIDTH = 8
_DARKEST = 0.02
# A pixel is a spike if it is this many errors brighter than the continuum plus the second, or than
# the model plus the third. Real lines miss the model by less.
_SPIKE, _EMISSION, _MISFIT = 5.0, 0.1, 0.3


@dataclass(frozen=True, eq=False)
class Blend:
    """A blending rule, with the line weights that it gives one kind of spectrum."""

    wavelength: Floats  # (terms,), nm, ascending: of the lines, or of a template's samples
    raw: dict[str, Floats]  # by Stokes parameter, (components, terms), unnormalised weights
    rule: rules.BlendingRule | None = None  # how the intensity is linearised, if it is
    typical: tuple[float, ...] = ()  # by component, the depth of its typical line
    # By component, what its solution is convolved with, if it is.
    local: tuple[SmoothingKernel, ...] = ()
    # Whether pixels are weighted by I/σ². Photon noise would favour saturated cores, where a field
    # acts least linearly, and take up to 4% off ⟨Bz⟩.
    uniform_noise: bool = False


def blend_of(lines: LineSet, method: str) -> Blend | None:
    """None for linear LSD."""
    masks = [component.mask for component in lines.components]

    def placed(values: list[Floats]) -> Floats:
        table = np.zeros((len(masks), lines.wavelength.size))
        for row, component, own in zip(table, lines.components, values, strict=True):
            row[component.place] = own
        return table

    listed = {stokes: placed([c.raw[stokes] for c in lines.components]) for stokes in lines.stokes}
    if masks[0].blending == TEMPLATE:
        local = tuple(SmoothingKernel(sigma=smoothing_of(mask)) for mask in masks)
        return Blend(lines.wavelength, listed, local=local)
    if method == "linear":
        return None
    rule, typical = rules.RULES[method], np.array([rules.typical_depth(mask) for mask in masks])
    strength = placed([rules.strengths(mask, method) for mask in masks])
    if method != rules.TWO_STAGE:
        weights = strength * (typical / rule.additive(typical))[:, None]
        return Blend(lines.wavelength, {"I": weights}, rule, tuple(typical))

    local = tuple(SmoothingKernel(opacity=float(opacity)) for opacity in rule.additive(typical))
    samples = two_stage.Template(lines.wavelength, strength.sum(axis=0))
    raw = {stokes: np.zeros((len(masks), samples.wavelength.size)) for stokes in lines.stokes}
    for k, own in enumerate(strength):
        total = two_stage.summed(samples, own)
        for stokes, table in raw.items():
            # Each sample takes the mean λḡ of the lines there, weighted by their opacity.
            factor = np.divide(listed[stokes][k], listed["I"][k], out=0 * own, where=own > 0)
            weighted = two_stage.summed(samples, own * factor)
            table[k] = weighted / (1 + total)
            if stokes == "V":
                table[k] += _blend_correction(samples.wavelength, total, weighted)
            table[k] *= two_stage.SATURATION * two_stage.STEP / local[k].area
    return Blend(samples.wavelength, raw, local=local, uniform_noise=True)


def _blend_correction(wavelength: Floats, total: Floats, weighted: Floats) -> Floats:
    """What V's template gains where saturated lines with different Landé factors overlap.

    In a weak field V is Σ λḡ η′ / (1 + η)², which is there not the slope of the template. Their
    difference is integrated with a memory that fades, since it does not sum to zero.
    """
    half = 4 * _BLEND_WIDTH
    gaps = np.rint(np.diff(np.log(wavelength)) * LIGHT_SPEED / two_stage.STEP).clip(1, half)
    place = half + np.append(0, np.cumsum(gaps)).astype(np.intp)
    light, signal = np.ones(place[-1] + half + 1), np.zeros(place[-1] + half + 1)
    light[place], signal[place] = 1 / (1 + total), weighted
    missed = np.diff(signal) * light[1:] * light[:-1] - np.diff(signal * light)
    lag = np.arange(-half, half) + 0.5
    return convolve_valid(missed, np.sign(lag) * np.exp(-np.abs(lag) / _BLEND_WIDTH) / 2)[
        place - half
    ]


def linearize(problem: Problem, blend: Blend, model: Floats | None = None) -> Problem:
    """The linear problem in the rule's additive quantity, on the same pixels.

    A rule gives bright pixels far more weight than dark ones, so a spike could outweigh a line.

    Args:
        model: (rows,), the depths of an earlier solution, by which spikes within lines are known.
    """
    if blend.wavelength is not problem.lines.wavelength:
        problem = _on_samples(problem, blend.wavelength)
    layout, old, inverse_sigma, y = problem.system
    weights = np.zeros((*old.shape[:2], layout.line_wavelength.size), old.dtype)
    for group, stokes in enumerate(problem.group_stokes):
        for k, (component, norm) in enumerate(
            zip(problem.lines.components, problem.norms, strict=True)
        ):
            unit = divisor(component.mask, stokes, norm, "depth")
            weights[group, k, : blend.wavelength.size] = blend.raw[stokes][k] / unit
    if blend.rule:
        depth = np.minimum(_depths(problem.system), blend.rule.deepest)
        # A pixel that is too bright is linearised nearer the model's depth, and loses its weight.
        about = depth if model is None else np.clip(model - _MISFIT, depth, blend.rule.deepest)
        slope = blend.rule.slope(about)
        is_spike = (-_EMISSION - depth) * inverse_sigma[0] > _SPIKE
        trust = np.clip(1 - (about - depth) / _MISFIT, 1e-3, 1) * ~is_spike
        inverse_sigma = (inverse_sigma * trust / slope).astype(y.dtype)
        y = ((blend.rule.additive(about) + slope * (depth - about)) * inverse_sigma).astype(y.dtype)
    return replace(problem, system=System(layout, weights, inverse_sigma, y))


def _depths(system: System) -> Floats:
    scale = np.asarray(system.inverse_sigma[0], float)
    return np.divide(np.asarray(system.y[0]), scale, out=0 * scale, where=scale > 0)


def _on_samples(problem: Problem, samples: Floats) -> Problem:
    old, system = problem.coverage.pixels, problem.system
    wavelength = problem.spectrum.wavelength[old]
    coverage = cover(wavelength, samples, problem.velocity)
    options = {"nearest": system.layout.nearest, "accelerator": bool(system.layout.loops)}
    layout = lay_out(coverage, wavelength, samples, problem.velocity, **options)
    inverse_sigma, y = (padded(x[:, coverage.pixels], layout.rows) for x in system[2:])
    return replace(
        problem,
        coverage=replace(coverage, order=old if coverage.order is None else old[coverage.order]),
        system=System(layout, system.weights, inverse_sigma, y),
        dropped=np.flatnonzero(inverse_sigma[0, : coverage.size] == 0),
    )


def solve_blended(problem: Problem, blend: Blend, device: Device, threads: int) -> Solved:
    """Solve the linearised problem, and transform the solution and χ² back to intensity."""
    linear = linearize(problem, blend)
    if blend.uniform_noise:
        solved = _solve_with_uniform_noise(linear, device, threads)
    else:
        solved = solve(linear, device, threads)
    if blend.rule:
        model = _model_depths(solved, blend.rule, device)
        if (
            (model - _depths(problem.system) - _MISFIT) * problem.system.inverse_sigma[0] > _SPIKE
        ).any():
            solved = solve(linearize(problem, blend, model), device, threads)
    z, covariance = (
        np.array(x, float) for x in (solved.solution.profile, solved.solution.covariance)
    )
    bins = problem.velocity.size
    parts = [slice(k * bins, (k + 1) * bins) for k in range(len(problem.norms))]
    for part, local in zip(parts, blend.local, strict=False):
        matrix = smoothing_matrix(problem.velocity, local)
        z[:, part] = z[:, part] @ matrix.T
        covariance[:, part, part] = matrix @ covariance[:, part, part] @ matrix.T
    if rule := blend.rule:
        solved = _as_observed(solved, problem, rule, device)
        for part, typical, norm in zip(parts, blend.typical, problem.norms, strict=True):
            depth = np.minimum(rule.depth(z[0, part] * typical / norm.depth), rule.deepest)
            z[0, part] = depth * norm.depth / typical
            covariance[0, part, part] /= np.outer(rule.slope(depth), rule.slope(depth))
    return solved._replace(solution=solved.solution._replace(profile=z, covariance=covariance))


def _residuals(solved: Solved, device: Device) -> Floats:
    with computing_on(device):
        problem = solved.problem
        return np.asarray(residuals(problem.system, solved.solution.profile, problem.groups), float)


def _model_depths(solved: Solved, rule: rules.BlendingRule, device: Device) -> Floats:
    """(rows,), and 0 where a pixel is not used."""
    system = solved.problem.system
    return rule.depth(_depths(system._replace(y=system.y - _residuals(solved, device))))


def _as_observed(
    solved: Solved, original: Problem, rule: rules.BlendingRule, device: Device
) -> Solved:
    used = solved.problem.system.inverse_sigma[0] > 0
    model = _model_depths(solved, rule, device)[used]
    problem = without_rows(original, ~used & (original.system.inverse_sigma[0] > 0))
    misfit = problem.system.y[0, used] - model * problem.system.inverse_sigma[0, used]
    problem = replace(problem, warnings=solved.problem.warnings)
    solution = solved.solution._replace(chi2=np.array([misfit @ misfit]))
    return solved._replace(problem=problem, solution=solution)


def _solve_with_uniform_noise(problem: Problem, device: Device, threads: int) -> Solved:
    def weighted(plain: Problem, factor: Floats) -> Problem:
        layout, weights, *rows = plain.system
        inverse_sigma, y = ((x * factor).astype(weights.dtype) for x in rows)
        return replace(plain, system=System(layout, weights, inverse_sigma, y))

    root = np.sqrt(np.clip(1 - _depths(problem.system), _DARKEST, 1.5))
    solved = solve(weighted(problem, root), device, threads)
    # The weights are not the errors, so the covariance is a sandwich about the true noise.
    noise = np.asarray(normal_equations(weighted(solved.problem, root), device, threads)[0])
    inverse = solved.solution.inverse_factor.mT @ solved.solution.inverse_factor
    chi2 = np.sum((_residuals(solved, device) / root) ** 2, axis=1)
    solution = solved.solution._replace(covariance=inverse @ noise @ inverse, chi2=chi2)
    return solved._replace(problem=weighted(solved.problem, 1 / root), solution=solution)


def solution_from(
    blend: Blend, k: int, velocity: Floats, shape: Floats, norm_depth: float
) -> Floats:
    """The inverse of that transform: the linear solution for the profile of component k."""
    if blend.rule:
        scale = blend.typical[k] / norm_depth
        return blend.rule.additive(np.minimum(shape * scale, blend.rule.deepest)) / scale
    matrix = smoothing_matrix(velocity, blend.local[k])
    return np.asarray(np.linalg.lstsq(matrix, shape, rcond=1e-7)[0], float)
