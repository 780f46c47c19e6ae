"""The compiled CPU kernel, as JAX operations, and the choice between it and XLA's."""

from collections.abc import Sequence
from ctypes import CDLL
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jlsd.core.layout import Buffer, Groups, Layout, System
from jlsd.native.library import forced, load
from jlsd.records import Fatal, Message

_TARGETS = ("jlsd_assemble", "jlsd_project", "jlsd_multiply", "jlsd_invert")
# A larger matrix is read from memory faster by LAPACK's blocks than by the library's panels.
_LARGEST_INVERTED = 3000


class Kernel(NamedTuple):
    """Which kernel a CPU uses, and why. ``unfit`` marks a native one that cannot be used."""

    name: str
    reason: str
    unfit: bool = False

    @property
    def notes(self) -> tuple[Message, ...]:
        if not self.unfit:
            return ()
        return (Message("slow-kernel", f"The slower XLA kernel is in use, as {self.reason}."),)


def cpu_kernel() -> Kernel:
    library, reason, unfit = load()
    kernel = _registered(library) if library else Kernel("xla", reason, unfit)
    if forced() == "native" and kernel.name != "native":
        raise Fatal(f"JLSD_KERNEL is native, but {kernel.reason}.")
    return kernel


def serves(layout: Layout) -> bool:
    """Whether a CPU does this work natively. What is laid out for an accelerator goes its way."""
    return layout.loops is None and cpu_kernel().name == "native"


@cache
def _registered(library: CDLL) -> Kernel:
    try:
        # Until the backend has started, JAX only queues a target, and a refusal would stop it.
        jax.local_devices(backend="cpu")
    except RuntimeError:
        return Kernel("xla", "JAX has no CPU backend")
    try:
        for name in _TARGETS:
            jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(getattr(library, name)), "cpu")
    except RuntimeError:
        reason = (
            "the native kernel was built for another jaxlib; build it for this one with "
            "pip install --no-build-isolation"
        )
        return Kernel("xla", reason, True)
    return Kernel("native", f"it is built, and runs {library.jlsd_instructions().decode()} code")


def assemble(system: System, groups: Groups, threads: Array | int) -> tuple[Array, Array]:
    """As ``assembly.assemble``. The sums are in float64, whatever the arguments."""
    layout, weights, _, y = system
    size = weights.shape[1] * layout.bins
    shapes = [(len(weights), size, size), (len(groups), size)]
    more = (y.astype(jnp.float64), jnp.int32(threads))
    a, b = _call("jlsd_assemble", shapes, system, groups, *more)
    return a.astype(weights.dtype), b.astype(weights.dtype)


def project(system: System, groups: Groups) -> Array:
    """MᵀS²Y, (channels, spectra, unknowns). Here y is (channels, bundles, rows, BUNDLE)."""
    layout, weights, _, y = system
    channels, bundles, _, bundle = y.shape
    shape = (channels, bundles, weights.shape[1] * layout.bins, bundle)
    (b,) = _call("jlsd_project", [shape], system, groups, y)
    return b.mT.reshape(channels, bundles * bundle, -1)


def multiply(system: System, z: Array, groups: Groups) -> Array:
    """S·M·z, (channels, rows), for z of (channels, unknowns)."""
    shapes: list[tuple[int, ...]] = [(len(groups), system.layout.rows)]
    more = z.astype(jnp.float64)
    (model,) = _call("jlsd_multiply", shapes, system, groups, more)
    return model.astype(system.weights.dtype)


def can_invert(matrix: Array) -> bool:
    fits = matrix.dtype == jnp.float64 and len(matrix) <= _LARGEST_INVERTED
    return fits and cpu_kernel().name == "native"


def invert(matrix: Array, threads: Array | int) -> tuple[Array, Array]:
    """L⁻¹ and the inverse of a matrix LLᵀ. They are not finite unless it is positive definite."""
    results = [jax.ShapeDtypeStruct(matrix.shape, matrix.dtype)] * 2
    call = jax.ffi.ffi_call("jlsd_invert", results, vmap_method="sequential")
    inverse_factor, inverse = call(matrix, jnp.int32(threads))
    return inverse_factor, inverse


def _call(
    target: str, shapes: list[tuple[int, ...]], system: System, groups: Groups, *more: Buffer
) -> Sequence[Array]:
    layout, weights, inverse_sigma, _ = system
    results = [jax.ShapeDtypeStruct(shape, jnp.float64) for shape in shapes]
    return jax.ffi.ffi_call(target, results, vmap_method="sequential")(
        *(layout.wavelength, layout.first, layout.count, layout.line_wavelength, layout.velocity),
        *(weights.astype(jnp.float64), inverse_sigma.astype(jnp.float64)),
        np.array(groups, np.int32),
        *more,
        uniform=layout.uniform,
        nearest=layout.nearest,
    )
