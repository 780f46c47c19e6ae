"""The geometry and data as the kernels take them: padded to a few sizes, in chunks."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike
from numpy.typing import ArrayLike, NDArray

from jlsd.core.coverage import Coverage
from jlsd.records import Floats

Buffer = Array | NDArray
"""An array that crosses ``jit``: NumPy's on the host, and JAX's inside."""

# A CPU wants a chunk's work to stay in its cache. An accelerator wants few, large launches.
_CPU_CHUNK, _ACCELERATOR_CHUNK = 1024, 8192
_TILES_PER_STEP = 2048

TILE = 128
"""Neighbouring rows that are scattered together. Those of a block of spectra fit a CPU's cache."""

# A pixel in k line windows costs k²/2 pairs of some 50 operations, or 2 bins² if its row of M is
# written out and multiplied. That is the cheaper once k passes this share of the bins.
_DENSE_ROWS = 0.28


class Loops(NamedTuple):
    """Fixed lengths for an accelerator's loops, rounded up so that spectra share a compilation.

    A bound that is read from the data would have to be reported to the host at every turn.
    """

    most: int  # the lines at a pixel
    dense: int  # the leading chunks whose rows of M are written out
    lines: int  # the (tile, line) items of the other rows
    pairs: int  # the steps that their (tile, line, line) items take


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Layout:
    """Pixels sorted by their number of lines, most first, and lines sorted by wavelength.

    A pixel's lines are ``first``, ``first + 1``, ... and padding has ``count`` 0.
    """

    wavelength: Buffer  # (rows,) nm
    first: Buffer  # (rows,)
    count: Buffer  # (rows,)
    line_wavelength: Buffer  # (padded lines,) nm
    velocity: Buffer  # (bins,) km/s
    uniform: bool = field(metadata={"static": True})
    nearest: bool = field(metadata={"static": True})
    loops: Loops | None = field(metadata={"static": True})  # None on a CPU

    @property
    def rows(self) -> int:
        return self.wavelength.shape[-1]

    @property
    def bins(self) -> int:
        return self.velocity.shape[-1]

    @property
    def chunk(self) -> int:
        return _ACCELERATOR_CHUNK if self.loops else _CPU_CHUNK

    @property
    def tiles_per_step(self) -> int:
        return min(_TILES_PER_STEP, self.rows // 8)


Groups = tuple[int, ...]
"""The group of each channel. Channels with equal weights and errors share a group, and its A."""


class System(NamedTuple):
    """The weighted least-squares problem of one spectrum, with rows in the layout's order."""

    layout: Layout
    weights: Buffer  # (groups, components, padded lines)
    inverse_sigma: Buffer  # (groups, rows); 0 drops a pixel
    y: Buffer  # (channels, rows), divided by σ


def round_up(size: int, least: int) -> int:
    """The next power of two, so that spectra of different lengths share a compilation."""
    return max(least, 1 << (max(size, 1) - 1).bit_length())


def _round_up_finely(size: int) -> int:
    """The next of 0, 1, 2, 3, 4, 6, 8, 12, 16, ..."""
    whole = round_up(size, 1) if size else 0
    return 3 * whole // 4 if size <= 3 * whole // 4 else whole


def _with_loops(layout: Layout) -> Layout:
    """The layout, or a stack of them, for an accelerator."""
    count = np.asarray(layout.count).reshape(-1, layout.rows)[:, ::TILE].astype(np.int64)
    per_chunk = _ACCELERATOR_CHUNK // TILE
    crowded = int((count > _DENSE_ROWS * layout.bins).sum(axis=1).max()) // per_chunk
    dense = min(_round_up_finely(crowded), layout.rows // _ACCELERATOR_CHUNK)
    most, count = round_up(int(count.max()), 16), count[:, dense * per_chunk :]
    lines, pairs = (int(x.sum(axis=1).max()) for x in (count, count * (count + 1) // 2))
    size = layout.tiles_per_step
    steps = _round_up_finely(-(-pairs // size))
    return replace(layout, loops=Loops(most, dense, round_up(lines, size) if lines else 0, steps))


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray:
    """An array on a 64-byte boundary, which JAX can use on the CPU without a copy."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, dtype=np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + size].view(dtype).reshape(shape)


def padded(
    values: Buffer, size: int, fill: ArrayLike = 0, dtype: DTypeLike | None = None
) -> NDArray:
    """The values with their last axis filled up to ``size``."""
    result = aligned_empty((*values.shape[:-1], size), dtype or values.dtype)
    result[..., : values.shape[-1]] = values
    result[..., values.shape[-1] :] = fill
    return result


def lay_out(
    coverage: Coverage,
    wavelength: Floats,
    sorted_lines: Floats,
    velocity: Floats,
    *,
    nearest: bool,
    accelerator: bool,
) -> Layout:
    rows = round_up(coverage.size, _ACCELERATOR_CHUNK if accelerator else 4096)
    even = np.linspace(velocity[0], velocity[-1], velocity.size)
    arranged, size = aligned_empty((rows,), np.float64), coverage.size
    coverage.gather(wavelength, arranged[:size])
    arranged[size:] = sorted_lines[0]
    layout = Layout(
        wavelength=arranged,
        first=padded(np.repeat(coverage.first.astype(np.int32), coverage.length), rows),
        count=padded(np.repeat(coverage.count.astype(np.int32), coverage.length), rows),
        line_wavelength=padded(sorted_lines, round_up(sorted_lines.size, 4096), sorted_lines[-1]),
        velocity=velocity,
        uniform=bool(np.abs(velocity - even).max() <= 1e-11 * (even[1] - even[0])),
        nearest=nearest,
        loops=None,
    )
    return _with_loops(layout) if accelerator else layout


def stack(layouts: list[Layout]) -> Layout:
    """Layouts of the same lines and bins, padded alike and stacked for ``vmap``."""
    rows = max(layout.rows for layout in layouts)
    alike = [
        replace(
            layout,
            wavelength=padded(layout.wavelength, rows, layout.line_wavelength[0]),
            first=padded(layout.first, rows),
            count=padded(layout.count, rows),
            loops=None,
        )
        for layout in layouts
    ]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *alike)
    return _with_loops(stacked) if layouts[0].loops else stacked


def pick(values: Buffer, index: Array) -> Array:
    """``values[..., index]`` for indices known to be in range."""
    picked = jnp.asarray(values).at[..., index]
    return picked.get(mode="promise_in_bounds", wrap_negative_indices=False)


def row(table: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(table, index, 0, False, allow_negative_indices=False)


def with_row(table: Array, values: Array, index: Array) -> Array:
    return lax.dynamic_update_index_in_dim(table, values, index, 0, allow_negative_indices=False)


def add_rows(total: Array, index: Array, rows: Array) -> Array:
    """``total[index] += rows`` for indices known to be in range."""
    return total.at[index].add(rows, mode="promise_in_bounds", wrap_negative_indices=False)
