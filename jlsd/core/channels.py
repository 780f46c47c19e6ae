"""Jitted steps for several channels at once, on arrays that are already in the layout's order.

They serve the NumPy-level API, which needs no derivatives and can arrange its arrays on the host.
"""

from functools import partial
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpy.typing import NDArray

from jlsd.core import native
from jlsd.core.assembly import assemble_by_xla
from jlsd.core.factor import back_substitute, factor, roughness
from jlsd.core.layout import Groups, System
from jlsd.core.products import EXACT, product, transposed_product

Kind = TypeVar("Kind", Array, NDArray)

_BANDS = 12
_REFINEMENTS = 2  # each gains at least three digits, in a system that is found to be sound


class Solution(NamedTuple, Generic[Kind]):
    """The solved normal equations: JAX's arrays in a kernel, and NumPy's on the host."""

    profile: Kind  # (channels, unknowns)
    chi2: Kind  # (channels,)
    inverse_factor: Kind  # (groups, unknowns, unknowns), the inverse Cholesky factors
    covariance: Kind  # (groups, unknowns, unknowns)
    freedom: Kind  # (groups,)
    ok: Kind  # (groups,)
    reached: Kind  # (groups, unknowns), whether any pixel bears on each
    bands: Kind  # (groups, components, lags), the means of A's diagonals; empty without Λ


@partial(jax.jit, static_argnames="groups")
def assemble_natively(system: System, threads: Array, groups: Groups) -> tuple[Array, Array]:
    """A and b, on a CPU that has the native kernel."""
    return native.assemble(system, groups, threads)


@partial(jax.jit, static_argnames=("groups", "single"))
def assemble_share(
    system: System, part: Array | int, parts: Array | int, groups: Groups, single: bool
) -> tuple[Array, Array]:
    """One thread's share of A and b, by XLA's kernel. ``single`` sums them in float32."""
    if single:
        system = System(system.layout, *(array.astype(jnp.float32) for array in system[1:]))
    if system.layout.loops:
        part, parts = 0, 1
    a, b = assemble_by_xla(system, groups, part, parts)
    return a.astype(jnp.float64), b.astype(jnp.float64)


@partial(jax.jit, static_argnames=("groups", "bins", "single"))
def solve_channels(
    a: Array,
    b: Array,
    regularize: Array | None,
    groups: Groups,
    bins: int,
    single: bool,
    threads: Array | int = 1,
) -> Solution[Array]:
    """Solve with each group's Λ. ``chi2`` still lacks the sum of (y/σ)²."""
    factors = [
        factor(a[k], bins, None if regularize is None else regularize[k], single, threads)
        for k in range(len(a))
    ]
    inverse_factor, covariance, freedom, ok = (
        jnp.stack(parts) for parts in zip(*factors, strict=True)
    )
    profile, chi2 = substitute(a, inverse_factor, b[:, None], groups)
    reached = jnp.diagonal(a, 0, 1, 2) > 0
    bands = jnp.zeros(0) if regularize is None else _bands(a, bins)
    return Solution(
        profile[:, 0], chi2[:, 0], inverse_factor, covariance, freedom, ok, reached, bands
    )


def _bands(a: Array, bins: int) -> Array:
    """The means of the first diagonals of each component's block."""
    lag, start = jnp.arange(min(bins, _BANDS))[:, None], jnp.arange(bins)
    rows = jnp.arange(0, a.shape[-1], bins)[:, None, None] + start
    values = a[:, rows, jnp.minimum(rows + lag, a.shape[-1] - 1)]
    return jnp.sum(values, axis=-1, where=start + lag < bins) / (bins - lag[:, 0])


def substitute(a: Array, inverse_factor: Array, b: Array, groups: Groups) -> tuple[Array, Array]:
    """Z and zᵀ(Az − 2b) for b of shape (channels, spectra, unknowns)."""
    z = jnp.stack([back_substitute(inverse_factor[group], b[k]) for k, group in enumerate(groups)])
    az = jnp.stack([jnp.matmul(z[k], a[group], precision=EXACT) for k, group in enumerate(groups)])
    return z, jnp.sum(z * (az - 2 * b), axis=-1)


@partial(jax.jit, static_argnames="groups")
def residuals(system: System, profile: Array, groups: Groups) -> Array:
    """(Y − M·Z)/σ, (channels, rows)."""

    def by_xla(system: System, z: Array) -> Array:
        layout, weights, inverse_sigma, _ = system
        z = z.reshape(len(groups), -1, layout.bins)
        models = [product(weights[g], z[k], layout) for k, g in enumerate(groups)]
        return jnp.stack(models) * inverse_sigma[jnp.array(groups)]

    arrays = (system, profile.astype(system.weights.dtype))
    if not native.serves(system.layout):
        return system.y - by_xla(*arrays)
    natively = partial(native.multiply, groups=groups)
    return system.y - lax.platform_dependent(*arrays, cpu=natively, default=by_xla)


@partial(jax.jit, static_argnames="groups")
def refine(
    system: System, found: Solution, regularize: Array | None, groups: Groups
) -> Solution[Array]:
    """Iterative refinement in float64 of a solution from float32 sums; χ² is from its residuals."""
    layout, weights, inverse_sigma, _ = system

    def improve(_: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        left, corrections = residuals(system, now[0], groups), []
        for k, g in enumerate(groups):
            gradient = transposed_product(weights[g], left[k] * inverse_sigma[g], layout)
            if regularize is not None:
                gradient -= roughness(now[0][k].reshape(gradient.shape), regularize[g])
            corrections.append(back_substitute(found.inverse_factor[g], gradient.reshape(1, -1))[0])
        return now[0] + jnp.stack(corrections), jnp.sum(left**2, axis=-1)

    profile, chi2 = lax.fori_loop(0, _REFINEMENTS, improve, (found.profile, found.chi2))
    return found._replace(profile=profile, chi2=chi2)


@partial(jax.jit, static_argnames=("groups", "single"))
def solve_stacked(
    systems: System, regularize: Array | None, groups: Groups, single: bool
) -> Solution[Array]:
    """Solve a batch in one program, which an accelerator runs without going back to the host."""

    def solve(system: System) -> Solution[Array]:
        a, b = assemble_share(system, 0, 1, groups, single)
        found = solve_channels(a, b, regularize, groups, system.layout.bins, single)
        if single:
            found = refine(system, found, regularize, groups)
        return found._replace(inverse_factor=jnp.zeros(0))

    return jax.vmap(solve)(systems)


@jax.jit
def isolated_weight(system: System) -> Array:
    """What each row of A would sum to if no lines were blended, (groups, components, bins)."""
    layout, weights, inverse_sigma, _ = system
    pairs = zip(weights, inverse_sigma, strict=True)
    return jnp.stack([transposed_product(w**2, s**2, layout) for w, s in pairs])
