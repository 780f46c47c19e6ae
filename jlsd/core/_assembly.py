"""A = MᵀS²M and b = MᵀS²Y, by scatter-add, without forming M.

A *group* is a set of line weights with its errors, and has one A. Several groups (I and V, say)
are assembled in one pass, because they share the geometry and widen each scattered row.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jlsd.core._layout import (
    Layout,
    add_rows,
    chunk_of,
    chunks_above,
    entries,
    narrowed,
    pick,
    shared_bound,
)
from jlsd.core._products import EXACT, join_shares, rows_of

# A pixel in k line windows costs k²/2 scattered pairs, or bins² multiplications if its row of M
# is written out. The second is quicker once k passes this share of the bins.
_CROWDED = 0.2


def assemble(
    layout: Layout,
    weights: Array,
    inverse_sigma: Array,
    y: Array,
    groups: tuple[int, ...],
    part: Array | int = 0,
    parts: Array | int = 1,
) -> tuple[Array, Array]:
    """Sum over every ``parts``-th chunk, starting at ``part``, so that threads can share a sum.

    Args:
        weights: (groups, components, padded lines).
        inverse_sigma: (groups, rows); 0 drops a pixel.
        y: (channels, rows), already divided by σ.
        groups: The group of each channel.

    Returns:
        A, (groups, unknowns, unknowns), and b, (channels, unknowns). The unknowns run over the
        bins of one component after another.
    """
    unknowns = weights.shape[1] * layout.bins
    most = max(4, int(_CROWDED * layout.bins))
    crowded = chunks_above(layout, most)

    def multiply(turn: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        index = part + turn * parts
        rows = scaled_rows(layout, weights, inverse_sigma, index)
        values = chunk_of(layout, y, index)
        a = [jnp.matmul(block.T, block, precision=EXACT) for block in rows]
        b = [jnp.matmul(values[k], rows[group], precision=EXACT) for k, group in enumerate(groups)]
        return sums[0] + jnp.stack(a), sums[1] + jnp.reshape(jnp.array(b), sums[1].shape)

    def turns(chunks: Array | int) -> Array | int:
        return (chunks - part + parts - 1) // parts

    a = jnp.zeros((len(weights), unknowns, unknowns), weights.dtype)
    b = jnp.zeros((len(groups), unknowns), weights.dtype)
    a, b = lax.fori_loop(0, turns(crowded), multiply, (a, b))
    if layout.fixed_count:
        return a, b
    chunks = (turns(crowded), turns(chunks_above(layout, 0)), part, parts)
    more_a, more_b = _by_pairs(layout, weights, inverse_sigma, y, groups, chunks, most)
    return a + more_a, b + more_b


def scaled_rows(layout: Layout, weights: Array, inverse_sigma: Array, index: Array) -> Array:
    """One chunk of S·M, (groups, chunk, unknowns)."""
    sets, components, lines = weights.shape
    rows = rows_of(weights.reshape(-1, lines), narrowed(layout, index))
    rows = rows.reshape(sets, components, layout.chunk, -1).transpose(0, 2, 1, 3)
    return rows.reshape(sets, layout.chunk, -1) * chunk_of(layout, inverse_sigma, index)[..., None]


def _by_pairs(
    layout: Layout,
    weights: Array,
    inverse_sigma: Array,
    y: Array,
    groups: tuple[int, ...],
    chunks: tuple,
    most: int,
) -> tuple[Array, Array]:
    """Each pair of lines at a pixel adds a 2 × 2 block to A, at the two gaps between bins.

    Lines ascend, so a later line's gap is never above an earlier one's, and one triangle is
    enough. It is stored by diagonals, along which neighbouring pixels follow each other.
    """
    sets, components, _ = weights.shape
    gaps, size, width = layout.bins - 1, layout.chunk, 2 * components
    first_turn, last_turn, part, parts = chunks

    def row(table: Array, place: Array) -> Array:
        return lax.dynamic_index_in_dim(table, place, 0, False, allow_negative_indices=False)

    def blocks(earlier: Array, later: Array) -> Array:
        return (earlier[:, :, None] * later[:, None]).reshape(-1, size)

    def add_chunk(turn: Array, state: tuple) -> tuple:
        index = part + turn * parts
        chunk = narrowed(layout, index)
        scale, values = chunk_of(layout, inverse_sigma, index), chunk_of(layout, y, index)

        def add_line(place: Array, state: tuple) -> tuple:
            pairs, singles, seen_gaps, seen_values = state
            found = entries(chunk, place[None, None], weights.dtype)
            gap = found.bin[0]
            scaled = pick(weights, found.line[0]) * scale[:, None]
            value = (scaled[:, :, None] * found.shares[:, 0]).reshape(sets, width, size)
            seen_gaps = lax.dynamic_update_index_in_dim(seen_gaps, gap, place, 0)
            seen_values = lax.dynamic_update_index_in_dim(seen_values, value, place, 0)
            own = [blocks(value, value), *(value[g] * values[k] for k, g in enumerate(groups))]
            singles = add_rows(singles, gap, jnp.concatenate(own).T)

            def add_pair(other: Array, pairs: Array) -> Array:
                cell = _cell(row(seen_gaps, other), gap, gaps)
                return add_rows(pairs, cell, blocks(row(seen_values, other), value).T)

            pairs = lax.fori_loop(np.int32(0), place, add_pair, pairs)
            return pairs, singles, seen_gaps, seen_values

        return lax.fori_loop(np.int32(0), shared_bound(chunk.count[0]), add_line, state)

    block = sets * width * width
    pairs, singles, _, _ = lax.fori_loop(
        first_turn,
        last_turn,
        add_chunk,
        (
            jnp.zeros((gaps * (gaps + 1) // 2, block), weights.dtype),
            jnp.zeros((gaps, block + len(groups) * width), weights.dtype),
            jnp.zeros((most, size), jnp.int32),
            jnp.zeros((most, sets, width, size), weights.dtype),
        ),
    )
    # The first diagonal takes half of each line's product with itself: _unfold mirrors it.
    a = _unfold(pairs.at[:gaps].add(singles[:, :block] / 2), sets, components, gaps)
    b = join_shares(singles[:, block:].T.reshape(len(groups), components, 2, gaps))
    return a, b.reshape(len(groups), components * layout.bins)


def _cell(high: Array, low: Array, gaps: int) -> Array:
    """The place of (high, low) in a lower triangle that is stored diagonal after diagonal."""
    distance = high - low
    return ((distance * (2 * gaps + 1 - distance)) >> 1) + low


def _unfold(pairs: Array, sets: int, components: int, gaps: int) -> Array:
    """The symmetric matrices, from the triangle of 2 × 2 blocks."""
    high, low = jnp.indices((gaps, gaps), dtype=jnp.int32)
    square = pick(pairs.T, _cell(jnp.maximum(high, low), low, gaps))
    square = jnp.where(high >= low, square, 0).reshape(sets, components, 2, components, 2, gaps, -1)
    lower = join_shares(
        join_shares(square.transpose(0, 1, 3, 2, 5, 4, 6)).transpose(0, 1, 2, 5, 3, 4)
    )
    half = lower.transpose(0, 1, 4, 2, 3).reshape(sets, components * (gaps + 1), -1)
    return half + half.mT


@jax.custom_jvp
def normal_matrix(layout: Layout, weights: Array, inverse_sigma: Array) -> Array:
    """A for one group, differentiable in the weights (components, lines) and in 1/σ (rows,)."""
    no_channels = jnp.zeros((0, layout.rows), weights.dtype)
    return assemble(layout, weights[None], inverse_sigma[None], no_channels, ())[0][0]


@normal_matrix.defjvp
def _normal_matrix_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    # Only the derivative of a covariance comes here; that of a profile needs no more than M·z.
    layout, weights, inverse_sigma = primals
    a = normal_matrix(*primals)

    def change(index: Array) -> Array:
        rows, moved = jax.jvp(
            lambda w, s: scaled_rows(layout, w[None], s[None], index)[0],
            (weights, inverse_sigma),
            tangents[1:],
        )
        return jnp.matmul(rows.T, moved, precision=EXACT)

    chunks = jnp.arange(layout.rows // layout.chunk, dtype=jnp.int32)
    step = jax.checkpoint(lambda total, index: (total + change(index), None))
    half, _ = lax.scan(step, jnp.zeros_like(a), chunks)
    return a, half + half.T
