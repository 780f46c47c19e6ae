"""The regularised normal matrix: its Cholesky factor, inverse and health."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jlsd.core import native
from jlsd.core.products import EXACT


class Factored(NamedTuple):
    inverse_factor: Array  # L⁻¹, where LLᵀ = A + ΛR
    covariance: Array  # (A + ΛR)⁻¹ A (A + ΛR)⁻¹
    freedom: Array  # the effective number of parameters, trace((A + ΛR)⁻¹ A)
    ok: Array


def roughness(profile: Array, regularize: Array) -> Array:
    """ΛR·z for the first-order Tikhonov matrix R; z is (..., components, bins)."""
    edges = [(0, 0)] * (profile.ndim - 1) + [(1, 1)]
    return -jnp.diff(jnp.pad(jnp.diff(profile), edges)) * jnp.reshape(regularize, (-1, 1))


def regularized(a: Array, bins: int, regularize: Array) -> Array:
    """A + ΛR."""
    identity = jnp.eye(len(a), dtype=a.dtype)
    return a + roughness(identity.reshape(len(a), -1, bins), regularize).reshape(a.shape)


def factor(
    a: Array, bins: int, regularize: Array | None, single: bool = False, threads: Array | int = 1
) -> Factored:
    """Factor A + ΛR.

    Args:
        regularize: Λ, () or (components,); None spares its work.
        single: Whether A was summed in float32, whatever its type is now.
        threads: For the native library. They change no digit.
    """
    matrix = a if regularize is None else regularized(a, bins, regularize)
    inverse_factor, inverse = _invert(matrix, threads)
    # Rounding can let a singular matrix through with a tiny pivot. This product is how much
    # the other unknowns inflate the variance of each, and is the factor on its rounding error.
    inflation = jnp.diagonal(matrix) * jnp.diagonal(inverse)
    ok = jnp.all(inflation * jnp.finfo(jnp.float32 if single else a.dtype).eps < 1e-4)
    if regularize is None:
        return Factored(inverse_factor, inverse, jnp.asarray(len(a), a.dtype), ok)
    ok &= jnp.all(regularize >= 0)
    resolution = jnp.matmul(inverse, a, precision=EXACT)
    covariance = jnp.matmul(resolution, inverse, precision=EXACT)
    return Factored(inverse_factor, (covariance + covariance.T) / 2, jnp.trace(resolution), ok)


def back_substitute(inverse_factor: Array, b: Array) -> Array:
    """Solve for each row of b, (vectors, unknowns)."""
    return jnp.matmul(
        jnp.matmul(b, inverse_factor.T, precision=EXACT), inverse_factor, precision=EXACT
    )


def _inverses(matrix: Array, panels: int) -> tuple[Array, Array]:
    """A panel of columns needs only the part of L below and right of it, which halves the work."""
    lower, size = lax.linalg.cholesky(matrix, symmetrize_input=False), len(matrix)
    factors, inverses = [], []
    for start, stop in pairwise(sorted({size * k // panels for k in range(panels + 1)})):
        corner, above = lower[start:, start:], ((start, 0), (0, 0))
        divide = partial(lax.linalg.triangular_solve, corner, left_side=True, lower=True)
        inverse_factor = divide(jnp.eye(size - start, stop - start, dtype=matrix.dtype))
        factors.append(jnp.pad(inverse_factor, above))
        inverses.append(jnp.pad(divide(inverse_factor, transpose_a=True), above))
    half = jnp.hstack(inverses)
    # Choosing between the two triangles with `where` takes XLA half a minute to compile at some
    # sizes, such as 490 (seen in 0.10.2).
    return jnp.hstack(factors), jnp.tril(half) + jnp.tril(half, -1).T


@jax.custom_jvp
def _invert(matrix: Array, threads: Array | int) -> tuple[Array, Array]:
    """L⁻¹, which has no derivative, and the inverse."""
    # On a CPU, jaxlib's batched LAPACK calls wait on the thread pool that runs them, and hang if
    # they fill it (seen in 0.10.2). So there a batch is factored one matrix after another.
    panels = min(1 + len(matrix) // 128, 4)
    on_cpu: Callable = jax.custom_batching.sequential_vmap(partial(_inverses, panels=panels))
    if native.can_invert(matrix):
        on_cpu = partial(native.invert, threads=threads)
    return lax.platform_dependent(matrix, cpu=on_cpu, default=partial(_inverses, panels=1))


@_invert.defjvp
def _invert_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    inverse_factor, inverse = _invert(*primals)
    change = jnp.matmul(jnp.matmul(inverse, tangents[0], precision=EXACT), inverse, precision=EXACT)
    return (inverse_factor, inverse), (jnp.zeros_like(inverse_factor), -change)
