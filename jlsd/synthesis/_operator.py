"""The deconvolution of one observation, as a linear map that model spectra can go through."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jlsd.core import require_x64
from jlsd.core._factor import back_substitute
from jlsd.core._layout import Layout
from jlsd.core._products import transposed_product
from jlsd.deconvolution.devices import count_cores, find_devices
from jlsd.deconvolution.recipe import ONLY, Recipe
from jlsd.deconvolution.report import profiles_of
from jlsd.deconvolution.settings import Settings
from jlsd.deconvolution.single import fresh_warnings
from jlsd.deconvolution.solver import solve
from jlsd.records import JlsdError, Mask, Profile, Spectrum
from jlsd.records.errors import announce
from jlsd.records.observation import NULLS
from jlsd.records.units import Floats, as_floats, convert_medium
from jlsd.synthesis._arguments import STOKES, with_continuum


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Projection:
    """(A + ΛR)⁻¹MᵀS² for each Stokes parameter, on the leading rows of the layout."""

    layout: Layout
    systems: dict[str, tuple[Array, Array, Array]]  # weights, 1/σ² and the Cholesky factor

    def __call__(self, spectrum: dict[str, Array]) -> dict[str, Array]:
        def one(arrays: tuple[Array, ...]) -> Array:
            y, weights, precision, lower = arrays
            y = jnp.pad(jnp.where(precision > 0, y, 0) * precision, (0, self.layout.rows - y.size))
            return back_substitute(lower, transposed_product(weights, y, self.layout))[0]

        rows = [(y, *self.systems[name]) for name, y in with_continuum(spectrum).items()]
        profiles = lax.map(one, jax.tree.map(lambda *arrays: jnp.stack(arrays), *rows))
        return with_continuum(dict(zip(spectrum, profiles, strict=True)))


_project = jax.jit(Projection.__call__)


class LsdOperator:
    """Deconvolves an observation, and then any model spectrum in exactly the same way.

    Pixels, σ, line weights, clipping and Λ are the observation's, and A is factored once. The
    options are those of ``jlsd.deconvolve``.

    Attributes:
        observed: The observation's own profile.
        stokes: The Stokes parameters that it has.
    """

    def __init__(self, spectrum: Spectrum, mask: Mask, **options: Any) -> None:
        settings = Settings(**options)
        if (settings.precision, settings.continuum_polarization) != ("float64", "keep"):
            raise JlsdError(
                "A forward model works in float64 and keeps continuum polarization; leave out "
                "precision and continuum_polarization."
            )
        recipe, device = Recipe({ONLY: mask}, settings), find_devices()[0]
        solved = solve(recipe.pose(recipe.prepare(spectrum), device), device, count_cores())
        profiles, problem = profiles_of(solved), solved.problem
        announce(fresh_warnings(profiles, spectrum, recipe))
        layout, weights, inverse_sigma, _ = problem.system
        precision = inverse_sigma[:, : problem.coverage.pixels.size] ** 2
        systems = {
            name: (weights[group], precision[group], solved.solution.lower[group])
            for name, group in zip(problem.channels, problem.groups, strict=True)
            if name not in NULLS
        }
        self.observed: Profile = profiles[ONLY]
        self.stokes = tuple(systems)
        self._medium = mask.medium if spectrum.medium == "unknown" else spectrum.medium
        self._size, self._pixels = len(spectrum), problem.coverage.pixels
        self._wavelength = spectrum.wavelength[self._pixels]
        self._used = precision[0] > 0
        with jax.enable_x64():
            self._projection = jax.device_put(Projection(layout, systems))

    def __repr__(self) -> str:
        return f"<LsdOperator: {' '.join(self.stokes)}, {self.observed.velocity.size} bins>"

    def __call__(
        self, model: Mapping[str, Any] | Spectrum, wavelength: Any = None
    ) -> dict[str, Array]:
        """The profile, (bins,), of each Stokes parameter that both model and observation have.

        Args:
            model: Stokes parameters over the continuum, already broadened by the instrument: a
                Spectrum, or arrays by name, which may be traced. I has its continuum at 1.
            wavelength: Of those arrays, nm, in the observation's medium; they are interpolated
                linearly. By default they are on the observation's own pixels.
        """
        require_x64()
        if isinstance(model, Spectrum):
            if wavelength is not None:
                raise JlsdError("A Spectrum has its own wavelengths; leave out wavelength.")
            wavelength = convert_medium(model.wavelength, model.medium, self._medium)
            model = model.channels
        names = [name for name in self.stokes if isinstance(model, Mapping) and name in model]
        if not names:
            raise JlsdError(
                f"The model must map one or more of the observation's {', '.join(self.stokes)} "
                "to arrays, like {'I': flux}."
            )
        grid = None if wavelength is None else as_floats(wavelength, "wavelength", "nm")
        size = self._size if grid is None else grid.size
        arrays = {name: jnp.asarray(model[name], jnp.float64) for name in STOKES if name in names}
        for name, array in arrays.items():
            if array.shape != (size,):
                raise JlsdError(
                    f"{name} has shape {array.shape} for {size:,} pixels; give the model's own "
                    "wavelength, or use jax.vmap for a batch."
                )
        if grid is None:
            rows = {name: array[self._pixels] for name, array in arrays.items()}
        else:
            low, high, share = self._brackets(grid.ravel())
            rows = {name: a[low] * (1 - share) + a[high] * share for name, a in arrays.items()}
        return _project(self._projection, rows)

    def _brackets(self, grid: Floats) -> tuple[Any, Any, Floats]:
        """The model's points on either side of each pixel, and the share of the redder one."""
        points, order = np.unique(grid, return_index=True)
        points, order = points[np.isfinite(points)], order[np.isfinite(points)]
        needed = self._wavelength[self._used]
        if points.size < 2 or points[0] > needed.min() or points[-1] < needed.max():
            covers = f"{points[0]:.7g} to {points[-1]:.7g} nm" if points.size else "no wavelength"
            raise JlsdError(
                f"The model covers {covers}, but the pixels in use run from {needed.min():.7g} to "
                f"{needed.max():.7g} nm; extend the model, check its unit, or shorten the mask."
            )
        high = np.clip(np.searchsorted(points, self._wavelength), 1, points.size - 1)
        share = (self._wavelength - points[high - 1]) / (points[high] - points[high - 1])
        return order[high - 1], order[high], share
