"""Set up one spectrum's weighted least-squares problem, on the host."""

from dataclasses import dataclass, replace

import numpy as np

from jlsd.core.coverage import Coverage, cover, window_sums
from jlsd.core.layout import Buffer, Groups, System, aligned_empty, lay_out
from jlsd.deconvolution.settings import Settings, bins_of
from jlsd.masks.line_set import LineSet
from jlsd.masks.weights import Means, divisor, mean_parameters, norm_from
from jlsd.native.stretches import Form
from jlsd.preparation.orders import pixel_size
from jlsd.records import Flags, Floats, Indices, JlsdError, Message, Norm, Spectrum
from jlsd.records.errors import MAX_UNKNOWNS, check_limit
from jlsd.records.observation import stokes_of

RESPONSE = "response"
"""The last channel of a problem that calibrates ⟨Bz⟩. It has the weights and errors of V."""


@dataclass(frozen=True, eq=False)
class Problem:
    """The system to solve, and its bookkeeping. Rows are the coverage's pixels, then padding."""

    spectrum: Spectrum
    lines: LineSet
    settings: Settings
    velocity: Floats
    pixel: float  # km/s
    coverage: Coverage
    channels: tuple[str, ...]
    groups: Groups
    group_stokes: tuple[str, ...]
    system: System
    dropped: Indices  # rows with no usable data
    clipped: int
    norms: tuple[Norm, ...]  # by component, like the next two
    means: tuple[Means, ...]
    seen: tuple[Flags, ...]  # the lines with a pixel in use
    warnings: tuple[Message, ...]

    @property
    def size(self) -> tuple[int, int, int]:
        """The numbers of unknowns, matrices and channels."""
        return self.velocity.size * len(self.norms), len(self.group_stokes), len(self.channels)

    @property
    def used(self) -> int:
        return self.coverage.size - self.dropped.size - self.clipped


def failure(spectrum: Spectrum, message: str) -> JlsdError:
    source = spectrum.observation.source
    return JlsdError(f"{source}: {message}" if source else message)


def same(first: Floats, second: Floats) -> bool:
    """Whether two arrays hold the same bits, so that NaN equals NaN."""
    if first is second:
        return True
    if first.shape != second.shape:
        return False
    a, b = first.view(np.int64), second.view(np.int64)
    return np.array_equal(a[::1024], b[::1024]) and np.array_equal(a, b)


def errors_of(spectrum: Spectrum) -> dict[str, Floats]:
    assert spectrum.sigma is not None, "preparation gives every spectrum errors"
    return spectrum.sigma


def usable(spectrum: Spectrum, channels: tuple[str, ...], pixels: Indices) -> Flags:
    """Which of some pixels are finite, with σ > 0 and I > 0, in every channel."""
    good = spectrum["I"][pixels] > 0
    with np.errstate(all="ignore"):
        for name in channels:
            scale = 1 / errors_of(spectrum)[name][pixels]
            good &= (scale > 0) & np.isfinite((spectrum[name][pixels] * scale) ** 2 + scale**2)
    return good


def set_up(spectrum: Spectrum, lines: LineSet, settings: Settings, accelerator: bool) -> Problem:
    """Set up the system of a spectrum that has been prepared."""
    pixel = pixel_size(spectrum.wavelength)
    try:
        velocity = bins_of(settings.grid(max(pixel, lines.finest)))
        unknowns = velocity.size * len(lines.components)
        check_limit("unknowns", unknowns, MAX_UNKNOWNS, "use fewer velocity bins or components")
    except JlsdError as error:
        raise failure(spectrum, str(error)) from None
    coverage = cover(spectrum.wavelength, lines.wavelength, velocity)
    if not coverage.size:
        raise failure(spectrum, _no_overlap(spectrum, lines))
    options = {"nearest": settings.interpolation == "nearest", "accelerator": accelerator}
    layout = lay_out(coverage, spectrum.wavelength, lines.wavelength, velocity, **options)

    owners = {name: stokes_of(name, spectrum.channels) for name in spectrum.channels}
    channels = tuple(name for name, stokes in owners.items() if stokes in lines.stokes)
    empty = [name for name in channels[1:] if not _has_data(spectrum[name], coverage)]
    channels = tuple(name for name in channels if not {name, owners[name]} & {*empty})
    groups, leaders = _group(spectrum, channels, owners)
    inverse_sigma, y, dropped = _arrange(spectrum, channels, groups, coverage, layout.rows)
    if dropped.size == coverage.size:
        raise failure(
            spectrum,
            f"None of the {dropped.size:,} pixels near the mask's lines is usable; a pixel needs "
            "finite values, I > 0 and σ > 0. Check which columns were read, with jlsd info.",
        )

    group_stokes = tuple(owners[name] for name in leaders)
    precision = _line_precision(coverage, inverse_sigma[0], dropped, lines.wavelength.size)
    weights = np.zeros((len(leaders), len(lines.components), layout.line_wavelength.size))
    norms, means = _weigh(weights, lines, group_stokes, precision, settings)
    return Problem(
        spectrum=spectrum,
        lines=lines,
        settings=settings,
        velocity=velocity,
        pixel=pixel,
        coverage=coverage,
        channels=channels,
        groups=groups,
        group_stokes=group_stokes,
        system=System(layout, weights, inverse_sigma, y),
        dropped=dropped,
        clipped=0,
        norms=norms,
        means=means,
        seen=tuple(precision[component.place] > 0 for component in lines.components),
        warnings=tuple(
            Message(
                "channel-empty", f"{name} has no finite value and is left out; check its column."
            )
            for name in empty
        ),
    )


def with_response(problem: Problem, signal: Floats) -> Problem:
    """The problem with one more channel, from a value at each of the spectrum's pixels."""
    layout, weights, inverse_sigma, old = problem.system
    group, pixels = problem.groups[problem.channels.index("V")], problem.coverage.pixels
    y = aligned_empty((len(old) + 1, layout.rows), old.dtype)
    y[:-1], y[-1] = old, 0
    y[-1, : pixels.size] = signal[pixels] * inverse_sigma[group, : pixels.size]
    channels, groups = (*problem.channels, RESPONSE), (*problem.groups, group)
    system = System(layout, weights, inverse_sigma, y)
    return replace(problem, channels=channels, groups=groups, system=system)


def without_rows(problem: Problem, rows: Buffer) -> Problem:
    """The problem with more pixels clipped."""
    layout, weights, inverse_sigma, y = problem.system
    system = System(layout, weights, inverse_sigma * ~rows, y * ~rows)
    return replace(problem, system=system, clipped=problem.clipped + int(rows.sum()))


def _no_overlap(spectrum: Spectrum, lines: LineSet) -> str:
    known = spectrum.wavelength[np.isfinite(spectrum.wavelength)]
    covers = f"{known.min():.6g} to {known.max():.6g} nm" if known.size else "no finite wavelength"
    names = ", ".join(c.mask.source for c in lines.components if c.mask.source)
    return (
        f"No pixel lies near a line: the spectrum covers {covers}, and the mask "
        f"{names + ' ' if names else ''}{lines.wavelength[0]:.6g} to {lines.wavelength[-1]:.6g} "
        "nm. Use a mask for this range, and check the wavelength unit of both."
    )


def _has_data(values: Floats, coverage: Coverage) -> bool:
    first = values[coverage.pixels_at(np.zeros(1, np.intp))]
    return bool(np.isfinite(first).any() or np.isfinite(values[coverage.pixels]).any())


def _group(
    spectrum: Spectrum, channels: tuple[str, ...], owners: dict[str, str]
) -> tuple[Groups, list[str]]:
    """The group of each channel, and the first channel of each group."""
    sigma, groups = errors_of(spectrum), []
    leaders: list[str] = []
    for name in channels:
        alike = (k for k in leaders if owners[k] == owners[name] and same(sigma[k], sigma[name]))
        leader = next(alike, name)
        if leader == name:
            leaders.append(name)
        groups.append(leaders.index(leader))
    return tuple(groups), leaders


def _arrange(
    spectrum: Spectrum, channels: tuple[str, ...], groups: Groups, coverage: Coverage, rows: int
) -> tuple[Floats, Floats, Indices]:
    """1/σ by group, Y/σ by channel, and the rows that are dropped from all of them."""
    size, sigma = coverage.size, errors_of(spectrum)
    inverse_sigma = aligned_empty((max(groups) + 1, rows), np.float64)
    y = aligned_empty((len(channels), rows), np.float64)
    inverse_sigma[:, size:] = y[:, size:] = 0
    suspect = np.zeros(size, dtype=bool)
    for k, (name, group) in enumerate(zip(channels, groups, strict=True)):
        scale = inverse_sigma[group, :size]
        if group not in groups[:k] and k and sigma[name] is sigma["I"]:
            scale[:] = inverse_sigma[0, :size]
        elif group not in groups[:k]:
            suspect[coverage.gather(sigma[name], scale, Form.INVERSE)] = True
        form = Form.SCALED_DEPTH if name == "I" else Form.SCALED
        suspect[coverage.gather(spectrum[name], y[k, :size], form, scale)] = True
    dropped = np.flatnonzero(suspect)
    if dropped.size:
        dropped = dropped[~usable(spectrum, channels, coverage.pixels_at(dropped))]
    inverse_sigma[:, dropped] = y[:, dropped] = 0
    return inverse_sigma, y, dropped


def _line_precision(
    coverage: Coverage, inverse_sigma: Floats, dropped: Indices, lines: int
) -> Floats:
    """The mean of 1/σ² over the pixels in use in each line's window; 0 if there are none."""
    scale = inverse_sigma[: coverage.size]
    starts = np.cumsum(coverage.length) - coverage.length
    lost = np.bincount(starts.searchsorted(dropped, "right") - 1, minlength=starts.size)
    count = window_sums(coverage, coverage.length - lost, lines)
    total = window_sums(coverage, np.add.reduceat(scale**2, starts), lines)
    # A running sum can round the total of a very noisy window to nothing.
    return np.where(count > 0.5, np.maximum(total, 1e-300) / np.maximum(count, 1), 0)


def _weigh(
    weights: Floats, lines: LineSet, stokes: tuple[str, ...], precision: Floats, settings: Settings
) -> tuple[tuple[Norm, ...], tuple[Means, ...]]:
    """Fill in the weights, and return each component's normalisation and mean line."""
    norms, all_means = [], []
    for k, component in enumerate(lines.components):
        own = precision[component.place]
        raw = {name: component.raw[name] for name in stokes}
        means = mean_parameters(component.parameters, own, raw)
        norm = component.norm or settings.norm
        if not isinstance(norm, Norm):
            main = next((name for name in stokes if name != "I"), "I")
            norm = norm_from(means["plain" if norm == "mean" else main])
        means["weight"] = {}
        for group, name in enumerate(stokes):
            scaled = raw[name] / divisor(component.mask, name, norm, settings.strength)
            weights[group, k, component.place] = scaled
            means["weight"][name] = float((scaled * own).sum() / own.sum()) if own.any() else None
        norms.append(norm)
        all_means.append(means)
    return tuple(norms), tuple(all_means)
