"""The regularised normal matrix: its Cholesky factor, inverse and health."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jlsd.core._products import EXACT


class Factored(NamedTuple):
    lower: Array  # the Cholesky factor of A + ΛR
    covariance: Array  # (A + ΛR)⁻¹ A (A + ΛR)⁻¹
    freedom: Array  # the effective number of parameters, trace((A + ΛR)⁻¹ A)
    ok: Array


def roughness(profile: Array, strength: Array) -> Array:
    """ΛR·z for the first-order Tikhonov matrix R; z is (..., components, bins)."""
    edges = [(0, 0)] * (profile.ndim - 1) + [(1, 1)]
    return -jnp.diff(jnp.pad(jnp.diff(profile), edges)) * jnp.reshape(strength, (-1, 1))


def factor(a: Array, bins: int, strength: Array | None) -> Factored:
    """Factor A + ΛR. ``strength`` is Λ, () or (components,); None spares its work."""
    identity = jnp.eye(len(a), dtype=a.dtype)
    matrix = a
    if strength is not None:
        matrix = a + roughness(identity.reshape(len(a), -1, bins), strength).reshape(a.shape)
    lower = lax.linalg.cholesky(matrix, symmetrize_input=False)
    root = lax.linalg.triangular_solve(lower, identity, left_side=True, lower=True)
    inverse = jnp.matmul(root.T, root, precision=EXACT)
    # Rounding can let a singular matrix through with a tiny pivot. This product is how much
    # the other unknowns inflate the variance of each, and is the factor on its rounding error.
    inflation = jnp.diagonal(matrix) * jnp.diagonal(inverse)
    ok = jnp.all(inflation * jnp.finfo(a.dtype).eps < 1e-4)
    if strength is None:
        return Factored(lower, inverse, jnp.asarray(len(a), a.dtype), ok)
    resolution = jnp.matmul(inverse, a, precision=EXACT)
    covariance = jnp.matmul(resolution, inverse, precision=EXACT)
    return Factored(lower, (covariance + covariance.T) / 2, jnp.trace(resolution), ok)


def back_substitute(lower: Array, b: Array) -> Array:
    """Solve with a Cholesky factor for each row of b, (vectors, unknowns)."""
    half = lax.linalg.triangular_solve(lower, b, lower=True, transpose_a=True)
    return lax.linalg.triangular_solve(lower, half, lower=True)
