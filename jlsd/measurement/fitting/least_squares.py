"""Levenberg-Marquardt fits of lines to I, with errors from the full covariance.

Bins are weighted by their own errors, and each result keeps its gradient by the bins. The fit
takes less time than scipy.optimize takes to import.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jlsd.measurement.bins import Bins, Estimate
from jlsd.measurement.fitting.shapes import Shape
from jlsd.measurement.options import Window
from jlsd.records import Flags, Floats, median

_MOST_STEPS = 200
_WINGS = (-0.06, 0.25)


class Data(NamedTuple):
    """What is fitted. ``level`` is the continuum, or None if that is fitted too."""

    intensity: Bins
    used: Flags
    weight: Floats  # of the bins in use
    level: Estimate | None

    @classmethod
    def of(cls, intensity: Bins, window: Window | None, level: Estimate | None) -> "Data":
        velocity, weight = intensity.velocity, intensity.error**-2.0
        if window:
            # Bins fade out past the limits, so that no result jumps when a limit crosses a bin.
            beyond = np.maximum(window[0] - velocity, velocity - window[1])
            weight = weight * np.clip(1 - beyond / median(np.diff(velocity)), 0, 1)
        return cls(intensity, weight > 0, weight[weight > 0], level)


@dataclass(frozen=True)
class Model:
    """I = level × (1 − the lines). ``parameters``: each star's, any shared one, the level."""

    shape: Shape
    parameters: Floats

    @classmethod
    def of(
        cls,
        shape: Shape,
        stars: Sequence[Sequence[float] | Floats],
        level: float,
        wings: float = 0.0,
    ) -> "Model":
        own = [value for star in stars for value in star[: shape.size]]
        shared = [wings] if shape.wings else []
        return cls(shape, np.array([*own, *shared, level]))

    @property
    def count(self) -> int:
        return (self.parameters.size - 1) // self.shape.size

    @property
    def level(self) -> float:
        return float(self.parameters[-1])

    def places(self, star: int) -> list[int]:
        """Of one star's parameters."""
        size = self.shape.size
        places = list(range(star * size, (star + 1) * size))
        return [*places, self.parameters.size - 2] if self.shape.wings else places

    @property
    def stars(self) -> list[Floats]:
        return [self.parameters[self.places(star)] for star in range(self.count)]

    def evaluate(self, velocity: Floats) -> tuple[Floats, Floats]:
        """I, and its derivative by each parameter."""
        jacobian, size = np.zeros((self.parameters.size, velocity.size)), self.shape.size
        for star in range(self.count):
            line, by_own = self.shape.evaluate(self.parameters.take(self.places(star)), velocity)
            jacobian[star * size : (star + 1) * size] = by_own[:size]
            if self.shape.wings:
                jacobian[-2] += by_own[size]
            jacobian[-1] -= line
        jacobian[:-1] *= -self.level
        jacobian[-1] += 1
        return self.level * jacobian[-1], jacobian

    def moved(self, change: Floats) -> "Model":
        return Model(self.shape, self.parameters + change)

    @property
    def scales(self) -> Floats:
        """Changes of each parameter that matter about as much as the others."""
        own = [
            [abs(s[0]), *[s[2 : self.shape.size].max()] * (self.shape.size - 1)] for s in self.stars
        ]
        deepest = max(star[0] for star in own)
        shared = [0.1] if self.shape.wings else []
        return np.array([*np.ravel(own), *shared, deepest * self.level]) + 1e-300

    @property
    def limits(self) -> tuple[Floats, Floats]:
        low, high = np.zeros(self.parameters.size), np.full(self.parameters.size, np.inf)
        low[: self.count * self.shape.size] = self.shape.floors * self.count
        if self.shape.wings:
            low[-2], high[-2] = _WINGS
        return low, high


class LineFit(NamedTuple):
    model: Model
    chi2: float
    free: Flags  # the parameters that are neither held nor at a limit


def fit(start: Model, data: Data, tolerance: float = 1e-8) -> LineFit | None:
    """Levenberg-Marquardt; None if it does not settle."""
    velocity, value = data.intensity.velocity[data.used], data.intensity.value[data.used]
    (low, high), scales, damping = start.limits, start.scales, 1e-3
    with np.errstate(all="ignore"):
        model, (predicted, jacobian) = start, start.evaluate(velocity)
        residual = value - predicted
        chi2 = float(data.weight @ residual**2)
        for _ in range(_MOST_STEPS):
            weighted, now = jacobian * data.weight, model.parameters
            pull = weighted @ residual
            free = ~(((now <= low) & (pull < 0)) | ((now >= high) & (pull > 0)))
            free[-1] = data.level is None
            normal = (weighted @ jacobian.T)[free][:, free]
            normal.flat[:: len(normal) + 1] *= 1 + damping
            move = np.zeros(now.size)
            try:
                move[free] = np.linalg.solve(normal, pull[free])
            except np.linalg.LinAlgError:
                return None
            if not (size := np.abs(move / scales).max()) < np.inf:
                return None
            if size < tolerance:
                return LineFit(model, chi2, free)
            trial = Model(model.shape, np.minimum(np.maximum(now + move, low), high))
            predicted, slopes = trial.evaluate(velocity)
            left = value - predicted
            gain = chi2 - (lower := float(data.weight @ left**2))
            if gain >= 0:
                model, residual, jacobian, chi2 = trial, left, slopes, lower
            # A step that gains far less than it promised has overshot.
            damping = damping / 5 if gain >= 0.3 * (move @ pull) else max(10 * damping, 1e-2)
    return None


class Estimates:
    """A fit's results with their gradients by the bins. A singular fit raises LinAlgError."""

    def __init__(self, found: LineFit, data: Data) -> None:
        self.model, free = found.model, found.free
        model, velocity = found.model, data.intensity.velocity[data.used]
        predicted, jacobian = model.evaluate(velocity)
        weighted = jacobian * data.weight
        # Half the Hessian of χ², with the term that matters when the line is not of this shape.
        misfit = data.weight * (data.intensity.value[data.used] - predicted)
        self._nudges = np.diag(1e-6 * model.scales)
        second = [
            (model.moved(nudge).evaluate(velocity)[1] - jacobian) @ misfit / nudge.max()
            for nudge in self._nudges
        ]
        curvature = weighted @ jacobian.T - np.array(second)
        self._gradients = np.zeros((free.size, data.used.size))
        pull = np.zeros((free.sum(), data.used.size))
        pull[:, data.used] = weighted[free]
        if data.level is not None:
            self._gradients[-1] = data.level.gradient
            pull -= np.outer(curvature[free, -1], data.level.gradient)
        self._gradients[free] = np.linalg.solve(curvature[np.ix_(free, free)], pull)

    @property
    def level(self) -> Estimate:
        return Estimate(self.model.level, self._gradients[-1])

    def parameter(self, star: int, index: int) -> Estimate:
        place = self.model.places(star)[index]
        return Estimate(float(self.model.parameters[place]), self._gradients[place])

    def derived(self, star: int, function: Callable[[Floats], float]) -> Estimate:
        places = self.model.places(star)
        own, nudges = self.model.parameters[places], self._nudges[np.ix_(places, places)]
        value = function(own)
        slopes = [(function(own + nudge) - value) / nudge.max() for nudge in nudges]
        return Estimate(value, slopes @ self._gradients[places])


def estimate(start: Model, data: Data) -> Estimates | None:
    found = fit(start, data)
    try:
        return Estimates(found, data) if found else None
    except np.linalg.LinAlgError:
        return None
