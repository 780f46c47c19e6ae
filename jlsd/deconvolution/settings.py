"""The options of a deconvolution, checked once."""

import math
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

import numpy as np

from jlsd.preparation import FIT_CONTINUUM
from jlsd.records import JlsdError, Norm
from jlsd.records.errors import MAX_UNKNOWNS, check_choice, check_limit
from jlsd.records.units import LIGHT_SPEED, Floats, as_floats, as_number

CHOICES = {
    "errors": ("inflate", "rescale", "formal"),
    "strength": ("depth", "equivalent-width"),
    "linear_lande": ("second-order", "squared"),
    "interpolation": ("linear", "nearest"),
    "clip_rule": ("scaled", "lsdpy"),
    "continuum_polarization": ("keep", "remove", "lsdpy"),
    "fit_continuum": FIT_CONTINUUM,
    "precision": ("float64", "float32"),
}
MEAN_NORMS = ("mean", "weighted-mean")

_FASTEST = 30_000.0


@dataclass(frozen=True, kw_only=True)
class Settings:
    """``jlsd.deconvolve`` describes each. Values become plain, so that they can be recorded."""

    velocity: Any = None
    norm: Any = None
    errors: str = "inflate"
    regularize: float | str = 0.0
    strength: str = "depth"
    linear_lande: str = "second-order"
    interpolation: str = "linear"
    clip: float | None = None
    clip_iterations: int = 3
    clip_rule: str = "scaled"
    continuum_polarization: str = "keep"
    fit_continuum: str = "auto"
    precision: str = "float64"

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            check_choice(name, getattr(self, name), choices)
        plain: dict[str, Any] = {"velocity": _checked_velocity(self.velocity)}
        if self.norm is None:
            plain["norm"] = Norm()
        elif not isinstance(self.norm, Norm) and self.norm not in MEAN_NORMS:
            raise JlsdError(f'norm is {self.norm!r}; give a Norm, "mean" or "weighted-mean".')
        if not (isinstance(self.regularize, str) and self.regularize == "auto"):
            plain["regularize"] = as_number(self.regularize, 'regularize, unless "auto",')
            if plain["regularize"] < 0:
                raise JlsdError(f'regularize is {self.regularize}; give 0 or more, or "auto".')
        if self.clip is not None:
            plain["clip"] = as_number(self.clip, "clip")
            if plain["clip"] <= 0:
                raise JlsdError(f"clip is {self.clip}; give a positive number of σ.")
        if not isinstance(self.clip_iterations, Integral) or self.clip_iterations < 0:
            raise JlsdError(f"clip_iterations is {self.clip_iterations!r}; give 0, 1, 2, ...")
        vars(self).update(plain, clip_iterations=int(self.clip_iterations))

    @property
    def needs_step(self) -> bool:
        """Whether the grid's step is left to the spectrum's pixel size."""
        return len(self.velocity) == 2

    @property
    def clips(self) -> bool:
        return self.clip is not None and self.clip_iterations > 0

    def grid(self, pixel: float) -> tuple[float, ...]:
        """``velocity`` with its step filled in from a pixel size, km/s."""
        if not self.needs_step:
            return self.velocity
        if not pixel > 0:
            raise JlsdError("The pixels have no size to take a velocity step from; give a step.")
        return _checked_velocity((*self.velocity, float(f"{pixel:.3g}")))

    def recorded(self) -> dict[str, Any]:
        """The options that a profile does not already show in its grid and normalisation."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        values["norm"] = "given" if isinstance(self.norm, Norm) else self.norm
        del values["velocity"]
        return values


def _checked_velocity(velocity: Any) -> tuple[float, ...]:
    """(start, stop), (start, stop, step) or four or more bins, in km/s."""
    if velocity is None:
        return (-200.0, 200.0)
    if isinstance(velocity, tuple | list) and len(velocity) <= 3:
        velocity = [as_number(value, "Each velocity", "km/s") for value in velocity]
    values = as_floats(velocity, "velocity", "km/s")
    if values.ndim != 1 or values.size < 2 or not np.isfinite(values).all():
        raise JlsdError("velocity must be (start, stop, step) or an array of bins, in km/s.")
    points = values[:2] if values.size == 3 else values
    if not (np.diff(points) > 0).all():
        raise JlsdError(
            f"The velocity grid runs from {points[0]:g} to {points[-1]:g} km/s; "
            "give velocities in ascending order, the start below the stop."
        )
    if values.size == 3 and not 0 < values[2] <= points[1] - points[0]:
        raise JlsdError(
            f"The velocity step is {values[2]:g} km/s; give a positive step that fits between "
            f"{points[0]:g} and {points[1]:g}, in the order START STOP STEP."
        )
    if np.abs(points).max() > _FASTEST:
        raise JlsdError(
            f"The velocity grid reaches {np.abs(points).max():g} km/s, beyond the limit of "
            f"{_FASTEST:g}; give velocities in km/s."
        )
    bins = _count_bins(*values) if values.size == 3 else values.size
    check_limit("velocity bins", bins, MAX_UNKNOWNS, "use a larger step or a shorter range")
    return tuple(values.tolist())


def _count_bins(start: float, stop: float, step: float) -> int:
    return math.ceil((stop - start) / max(step, 1e-12) - 1e-9) + 1


def bins_of(grid: tuple[float, ...]) -> Floats:
    """START + k·STEP, up to the first point that reaches or passes STOP; or the given bins."""
    if len(grid) > 3:
        return np.array(grid)
    return grid[0] + grid[2] * np.arange(_count_bins(*grid))


def pixel_size(wavelength: Floats) -> float:
    """The median step between pixels, km/s, from an even sample of them; NaN if there is none."""
    stride = max(1, wavelength.size // 2000) | 1
    here, following = wavelength[:-1:stride], wavelength[1::stride]
    if min(np.sum(following > here), np.sum(following < here)) > 0.2 * here.size:
        return pixel_size(np.unique(wavelength))
    real = (here > 0) & np.isfinite(here) & np.isfinite(following) & (here != following)
    steps = np.abs(following[real] / here[real] - 1)
    return float(np.median(steps)) * LIGHT_SPEED if steps.size else math.nan
