"""The native kernel against XLA's."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jlsd
from jlsd import core
from jlsd.core import native as compiled
from jlsd.core.assembly import assemble_by_xla
from jlsd.core.layout import System
from tests.conftest import using_kernel
from tests.core.test_core import VELOCITY, close, problem
from tests.expected import tolerates_any
from tests.stars import GRID, MASK, assert_same, changed, star

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("native")]
GROUPS = (0, 1, 1)
by_xla = jax.jit(lambda *arrays: assemble_by_xla(System(*arrays), GROUPS))
natively = jax.jit(lambda *arrays, threads=1: compiled.assemble(System(*arrays), GROUPS, threads))


def on_both(work):
    with using_kernel("xla"):
        expected = work()
    return work(), expected


def system(
    seed, components=1, arrangement="holes", span=1.0, shift=0, velocity=VELOCITY, **options
):
    wavelength, lines, *_ = problem(seed, arrangement, span=span)
    layout = core.plan(wavelength, lines + shift, velocity, **options)._layout
    random = np.random.default_rng(seed)
    weights = random.uniform(-1, 2, (2, components, layout.line_wavelength.size))
    weights[..., 5:9] = 0
    inverse_sigma = random.uniform(-10, 100, (2, layout.rows)).clip(0)
    return layout, weights, inverse_sigma, random.normal(size=(3, layout.rows))


@given(
    seed=st.integers(0, 2**31),
    components=st.sampled_from([1, 2]),
    arrangement=st.sampled_from(["overlapping", "shuffled", "descending", "holes"]),
    span=st.sampled_from([0.2, 1.0, 6.0]),
    shift=st.sampled_from([0, 0, 0, 0.9, 300]),
    bins=st.sampled_from([("linear", 0), ("nearest", 0), ("linear", 1)]),
    threads=st.integers(1, 5),
    one_sigma=st.booleans(),
)
def test_random_geometries(seed, components, arrangement, span, shift, bins, threads, one_sigma):
    velocity = 30 * np.sinh(VELOCITY / 20) if bins[1] else VELOCITY
    with jax.enable_x64():
        arrays = system(seed, components, arrangement, span, shift, velocity, interpolation=bins[0])
        if one_sigma:
            arrays[2][1] = arrays[2][0]
        for found, expected in zip(
            natively(*arrays, threads=threads), by_xla(*arrays), strict=True
        ):
            close(found, expected, 1e-12)


def test_threads_change_no_digit(x64):
    arrays = system(1, components=2, span=6.0, velocity=np.linspace(-150, 150, 200))
    one, several = (natively(*arrays, threads=threads) for threads in (1, 4))
    np.testing.assert_equal(jax.device_get(one), jax.device_get(several))
    matrix = one[0][0] + one[0][0].max() * np.eye(400)
    one, several = (jax.device_get(compiled.invert(matrix, threads)) for threads in (1, 4))
    np.testing.assert_equal(one, several)
    close(one[0], np.linalg.inv(np.linalg.cholesky(matrix)), 1e-13)
    close(one[1], np.linalg.inv(matrix), 1e-13)


def test_gradients(x64):
    wavelength, lines, weights, y, sigma = problem(3, "holes", components=2)
    plan = core.plan(wavelength, lines, VELOCITY)

    def loss(weights, y, sigma):
        fit = core.solve(plan, weights, y, sigma, 10.0)
        return (fit.profile**2).sum() + fit.covariance.trace() + 1e-6 * fit.chi2

    found, expected = on_both(lambda: jax.jit(jax.grad(loss, (0, 1, 2)))(weights, y, sigma))
    for one, other in zip(found, expected, strict=True):
        assert np.abs(other).max() > 0
        close(one, other, 1e-10)


def test_a_shared_grid():
    spectra = [star(seed) for seed in range(37)]
    spectra[20] = changed(spectra[20], "I", 1000, -0.1)
    found, expected = on_both(lambda: list(jlsd.deconvolve_many(spectra, MASK, velocity=GRID)))
    for one, other in zip(found, expected, strict=True):
        assert_same(one, other)


@tolerates_any
def test_every_real_spectrum(data):
    patterns = ("spectra/*.s", "spectra/*.fits", "spectra/*columns.txt", "*/*s1d_A*", "*/*e2ds_A*")
    paths = [path for pattern in patterns for path in sorted(data.glob(pattern))]
    assert len(paths) > 8
    cool, hot = (jlsd.read_mask(data / f"masks/{name}.mask") for name in ("t4500g40", "t27000g35"))

    spectra = {path: jlsd.prepare_spectrum(jlsd.read_spectrum(path)) for path in paths}

    def work():
        return [
            jlsd.deconvolve(spectrum, hot if "gamma" in path.name else cool, velocity=(-90, 90, 3))
            for path, spectrum in spectra.items()
        ]

    for one, other in zip(*on_both(work), strict=True):
        assert one.counts == other.counts
        for name, channel in other.channels.items():
            level = name == "I"
            close(one[name].value - level, channel.value - level, 1e-10)
            close(one[name].covariance, channel.covariance, 1e-10)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda a: a.update(first=a["first"] - 1), "lines are out of range"),
        (lambda a: a.update(count=a["count"] + 2**30), "lines are out of range"),
        (lambda a: a.update(count=a["count"][1:]), "count has the wrong shape"),
        (lambda a: a.update(velocity=a["velocity"][::-1]), "bins do not ascend"),
        (lambda a: a.update(line_wavelength=a["line_wavelength"][::-1]), "lines do not ascend"),
        (lambda a: a.update(weights=a["weights"][..., 1:]), "weights has the wrong shape"),
        (lambda a: a.update(scale=a["scale"][:1]), "inverse_sigma has the wrong shape"),
        (lambda a: a.update(y=a["y"][:, 1:]), "y has the wrong shape"),
        (
            lambda a: a.update(scale=a["scale"][:1], weights=a["weights"][:1]),
            "group does not exist",
        ),
    ],
)
def test_the_boundary_refuses_what_does_not_fit(x64, spoil, message):
    layout, weights, scale, y = system(0)
    names = ("first", "count", "velocity", "line_wavelength")
    arrays = {"weights": weights, "scale": scale, "y": y}
    arrays |= {name: getattr(layout, name) for name in names}
    spoil(arrays)
    layout = replace(layout, **{name: arrays.pop(name) for name in names})
    with pytest.raises((jax.errors.JaxRuntimeError, ValueError), match=message):
        jax.block_until_ready(natively(layout, *arrays.values()))


@tolerates_any
def test_preparation_without_the_library(data):
    path = min(data.glob("hd189733/*s1d_A.fits"))
    one, other = on_both(lambda: jlsd.prepare_spectrum(jlsd.read_spectrum(path)))
    np.testing.assert_allclose(one["I"], other["I"], rtol=1e-7)
    np.testing.assert_allclose(one.sigma["I"], other.sigma["I"], rtol=1e-6)
