"""Solve several prepared spectra in one call to the kernel.

Both ways return None for a spectrum that they cannot take, which is then solved by itself.
"""

import threading
from typing import Any

import jax
import numpy as np

from jlsd.core._channels import System, solve_stacked
from jlsd.core._layout import aligned_empty, padded, stack
from jlsd.core._shared import TILE, solve_shared
from jlsd.deconvolution.devices import computing_on
from jlsd.deconvolution.problem import Problem, errors_of, same, usable
from jlsd.deconvolution.recipe import Recipe
from jlsd.deconvolution.report import Report, profiles_of
from jlsd.deconvolution.solver import RESOLVED_CHI2, Solved, solve
from jlsd.records import JlsdError, Profile, Spectrum
from jlsd.records.units import Floats

Profiles = dict[str, Profile]

_STACK_BYTES = 2**30
MOST_STACKED = 16
# Spectra on a shared grid go in blocks of this many, or fewer if their channels pass this size.
_MOST_SHARED, _SHARED_BYTES = 64, 2**28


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
        fitting = _SHARED_BYTES // (8 * len(first) * len(first.channels))
        self.block = min(_MOST_SHARED, 1 << max(fitting.bit_length() - 1, 3))
        self._lock = threading.Lock()
        self._spare: list[Floats] = []  # kept from block to block: fresh memory is slow to touch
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
        # Two sizes of block, so that there are two compilations at most.
        size = 8 if len(spectra) <= 8 else self.block
        shape = (problem.system.layout.rows // TILE, len(problem.channels), size, TILE)
        with self._lock:
            y = self._spare.pop() if self._spare else None
        if y is None or y.shape != shape:
            y = aligned_empty(shape, np.float64)
            y[:] = 0
        with computing_on(device):
            total = _arrange(problem, spectra, y)
            found = solve_shared(problem.system, a, solution.root, y, problem.groups)
            values, change = jax.device_get(found)
        self._spare.append(y)
        chi2 = total + change
        sound = (np.isfinite(chi2) & (chi2 >= RESOLVED_CHI2 * total)).all(axis=0)
        return [
            report(spectrum, values[:, k], chi2[:, k]) if sound[k] else None
            for k, spectrum in enumerate(spectra)
        ]


def _arrange(problem: Problem, spectra: list[Spectrum], y: Floats) -> Floats:
    """Put Y/σ in tiles, and return its sums of squares: NaN if a spectrum drops other pixels."""
    pixels, dropped = problem.coverage.pixels, problem.dropped
    tiles = np.zeros((-(-pixels.size // TILE), TILE))
    values, total = tiles.ravel()[: pixels.size], np.zeros(y.shape[1:3])
    with np.errstate(all="ignore"):
        for k, spectrum in enumerate(spectra):
            for c, name in enumerate(problem.channels):
                problem.coverage.gather(spectrum[name], values)
                values[dropped] = 1
                if name == "I":
                    total[c, k] = 0 if values.min() > 0 else np.nan
                    np.subtract(1, values, out=values)
                values *= problem.system.inverse_sigma[problem.groups[c], : pixels.size]
                total[c, k] += values @ values
                y[: len(tiles), c, k] = tiles
            if dropped.size and usable(spectrum, problem.channels, pixels[dropped]).any():
                total[:, k] = np.nan
    return total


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
