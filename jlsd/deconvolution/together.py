"""Solve several prepared spectra in one call to the kernel.

Both ways return None for a spectrum that they cannot take, which is then solved by itself.
"""

import threading
from typing import Any

import jax
import numpy as np

from jlsd.core._channels import System, solve_shared, solve_stacked
from jlsd.core._layout import aligned_empty, padded, round_up, stack
from jlsd.deconvolution.devices import computing_on
from jlsd.deconvolution.problem import Problem, errors_of, same, usable
from jlsd.deconvolution.recipe import Recipe
from jlsd.deconvolution.report import Report, profiles_of
from jlsd.deconvolution.solver import RESOLVED_CHI2, Solved, solve
from jlsd.records import JlsdError, Profile, Spectrum

Profiles = dict[str, Profile]

_STACK_BYTES = 2**30
MOST_STACKED = 16


def share_grid(first: Spectrum, second: Spectrum) -> bool:
    """Whether two spectra have the same matrix A, unless their data drop different pixels."""
    if first.medium != second.medium or first.channels.keys() != second.channels.keys():
        return False
    one, other = errors_of(first), errors_of(second)
    pairs = {(id(one[name]), id(other[name])): name for name in one}
    return same(first.wavelength, second.wavelength) and all(
        same(one[name], other[name]) for name in pairs.values()
    )


class SharedGrid:
    """Spectra with one set of wavelengths and errors: A is assembled and factored once."""

    def __init__(self, recipe: Recipe, first: Spectrum) -> None:
        self.recipe, self.first = recipe, first
        self._lock = threading.Lock()
        self._ready: tuple[Solved, Report] | None = None
        self._tried = False

    def _factored(self, device: Any) -> tuple[Solved, Report] | None:
        with self._lock:
            if not self._tried:
                self._tried = True
                try:
                    solved = solve(self.recipe.pose(self.first, device), device)
                except JlsdError:
                    return None
                if not solved.problem.warnings:
                    self._ready = solved, Report(solved)
        return self._ready

    def solve(self, spectra: list[Spectrum], device: Any) -> list[Profiles | None]:
        if not (ready := self._factored(device)):
            return [None] * len(spectra)
        (problem, solution, _, a), report = ready
        pixels, dropped = problem.coverage.pixels, problem.dropped
        shape = (len(problem.channels), round_up(len(spectra), 8), problem.system.layout.rows)
        fluxes = aligned_empty(shape, np.float64)
        for name, block in zip(problem.channels, fluxes, strict=True):
            for spectrum, row in zip(spectra, block, strict=False):
                spectrum[name].take(pixels, out=row[: pixels.size], mode="clip")
        fluxes[:, len(spectra) :] = fluxes[..., pixels.size :] = fluxes[..., dropped] = 1
        with computing_on(device):
            found = solve_shared(problem.system, a, solution.root, fluxes, problem.groups)
            values, chi2, total, least = jax.device_get(found)
        sound = (least > 0) & np.isfinite(chi2).all(axis=0)
        sound &= (chi2 >= RESOLVED_CHI2 * total).all(axis=0)
        if dropped.size:
            for k, spectrum in enumerate(spectra):
                sound[k] &= not usable(spectrum, problem.channels, pixels[dropped]).any()
        return [
            report(spectrum, values[:, k], chi2[:, k]) if sound[k] else None
            for k, spectrum in enumerate(spectra)
        ]


def solve_as_stacks(recipe: Recipe, spectra: list[Spectrum], device: Any) -> list[Profiles | None]:
    """Send spectra to an accelerator in batches of like shape."""
    kinds: dict[Any, dict[int, Problem]] = {}
    for index, spectrum in enumerate(spectra):
        try:
            problem = recipe.pose(spectrum, device)
        except JlsdError:
            continue
        layout = problem.system.layout
        kinds.setdefault((problem.groups, layout.bins, layout.uniform), {})[index] = problem
    results: list[Profiles | None] = [None] * len(spectra)
    for problems in kinds.values():
        indices, size = list(problems), _stack_size(next(iter(problems.values())))
        for start in range(0, len(indices), size):
            batch = indices[start : start + size]
            found = _solve_stack([problems[index] for index in batch], size, device)
            for index, profiles in zip(batch, found, strict=True):
                results[index] = profiles
    return results


def _stack_size(problem: Problem) -> int:
    layout, weights = problem.system[:2]
    unknowns = weights.shape[1] * layout.bins
    needed = len(weights) * unknowns * (layout.chunk + 8 * unknowns) * weights.itemsize
    return min(max(_STACK_BYTES // needed, 1), MOST_STACKED)


def stacked_system(problems: list[Problem], size: int) -> System:
    """The systems, padded alike. The last is repeated up to ``size``, to spare a compilation."""
    systems = [problem.system for problem in problems]
    systems += systems[-1:] * (size - len(systems))
    layout = stack([system.layout for system in systems])
    return System(
        layout,
        np.stack([system.weights for system in systems]),
        np.stack([padded(system.inverse_sigma, layout.rows) for system in systems]),
        np.stack([padded(system.y, layout.rows) for system in systems]),
    )


def _solve_stack(problems: list[Problem], size: int, device: Any) -> list[Profiles | None]:
    first = problems[0]
    strength = np.full(len(first.group_stokes), first.settings.regularize, dtype=float)
    given = strength.astype(first.settings.precision) if strength.any() else None
    with computing_on(device):
        solutions = jax.device_get(
            solve_stacked(stacked_system(problems, size), given, first.groups)
        )
    results: list[Profiles | None] = []
    for k, problem in enumerate(problems):
        solution = jax.tree.map(lambda leaf, k=k: leaf[k].copy(), solutions)
        results.append(
            profiles_of(Solved(problem, solution, strength)) if solution.ok.all() else None
        )
    return results
