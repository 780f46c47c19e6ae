import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.test_util import check_grads

from jlsd import JlsdError, core
from tests.oracles import C, dense_matrix, dense_solve

pytestmark = pytest.mark.slow
VELOCITY = np.linspace(-30, 30, 31)


@pytest.fixture(autouse=True, scope="module")
def _float64(kernel):
    with jax.enable_x64():
        yield


def problem(seed, arrangement="overlapping", components=1, pixels=1500, lines=40, span=1.0):
    """Two overlapping orders with a gap, and clustered, duplicated, unsorted lines."""
    rng = np.random.default_rng(seed)
    half = pixels // 2
    orders = [rng.uniform(500, 500 + 0.6 * span, half), 500 + span * rng.uniform(0.4, 1, half)]
    wavelength = np.concatenate([np.sort(order) for order in orders])
    wavelength[(wavelength > 500.1) & (wavelength < 500.13)] += 0.03
    wavelength[10:20] = wavelength[10]
    if arrangement == "shuffled":
        rng.shuffle(wavelength)
    elif arrangement == "descending":
        wavelength = np.sort(wavelength)[::-1]
    elif arrangement == "holes":
        wavelength[[0, 300, 301, -1]] = np.nan
    centres = 500 + span * rng.uniform(0, 1, lines) ** 2
    centres[:3] = centres[3]
    centres[4] = 700.0
    weights = rng.uniform(-0.5, 2, (components, lines))
    sigma = rng.uniform(0.005, 0.05, pixels)
    y = rng.normal(0, 0.1, pixels)
    dropped = rng.choice(pixels, 8, replace=False)
    sigma[dropped] = [0, -1, np.nan, np.inf] * 2
    y[dropped[:4]] = np.nan
    return wavelength, centres, weights[0] if components == 1 else weights, y, sigma


def close(actual, expected, tolerance=1e-9):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@given(
    seed=st.integers(0, 2**31),
    arrangement=st.sampled_from(["overlapping", "shuffled", "descending", "holes"]),
    components=st.sampled_from([1, 2]),
    span=st.sampled_from([0.3, 1.0, 4.0]),
    regularize=st.sampled_from([0.0, 3e4]),
)
def test_agrees_with_a_dense_solver(seed, arrangement, components, span, regularize):
    wavelength, lines, weights, y, sigma = problem(seed, arrangement, components, span=span)
    plan = core.plan(wavelength, lines, VELOCITY)
    fit = core.solve(plan, weights, y, sigma, regularize)
    z, covariance, chi2 = dense_solve(wavelength, lines, weights, VELOCITY, y, sigma, regularize)
    assert fit.ok
    assert fit.profile.shape == (*weights.shape[:-1], VELOCITY.size)
    close(fit.profile.ravel(), z)
    close(fit.covariance, covariance)
    close(fit.chi2, chi2)
    model = dense_matrix(wavelength, lines, weights, VELOCITY) @ z
    close(core.convolve(plan, weights, fit.profile), model)


@pytest.mark.parametrize(
    ("velocity", "accelerator"), [(VELOCITY, True), (30 * np.sinh(VELOCITY / 20), False)]
)
def test_accelerator_layout_and_uneven_bins(velocity, accelerator):
    wavelength, lines, weights, y, sigma = problem(1, lines=300)
    plan = core.plan(wavelength, lines, velocity, accelerator=accelerator)
    z, covariance, _ = dense_solve(wavelength, lines, weights, velocity, y, sigma)
    fit = core.solve(plan, weights, y, sigma)
    close(fit.profile, z)
    close(fit.covariance, covariance)


def test_one_line_gives_the_spectrum_back_at_its_true_velocity():
    wavelength = 600 * (1 + np.linspace(-40, 40, 801) / C)
    y = np.interp(C * (wavelength / 600 - 1), VELOCITY, VELOCITY == 12)
    fit = core.solve(core.plan(wavelength, [600.0], VELOCITY), np.array([0.5]), y, 0.01)
    close(fit.profile, 2.0 * (VELOCITY == 12))


@pytest.mark.parametrize("regularize", [0.0, 1e5])
def test_errors_match_monte_carlo_scatter(regularize):
    wavelength, lines, weights, _, sigma = problem(2)
    plan = core.plan(wavelength, lines, VELOCITY)
    noise = np.random.default_rng(0).normal(size=(3000, sigma.size)) * sigma
    fits = jax.vmap(lambda y: core.solve(plan, weights, y, sigma, regularize))(noise)
    error = np.sqrt(np.diag(fits.covariance[0]))
    np.testing.assert_allclose(np.std(fits.profile, axis=0), error, rtol=0.05)
    correlation = fits.covariance[0] / np.outer(error, error)
    np.testing.assert_allclose(np.corrcoef(fits.profile.T), correlation, atol=0.08)


def test_derivatives_match_finite_differences_with_dropped_pixels():
    wavelength, lines, weights, y, sigma = problem(3, "holes", components=2)
    plan = core.plan(wavelength, lines, VELOCITY)

    def outputs(weights, dy, log_sigma, log_strength):
        scaled = sigma * jnp.exp(jnp.where(np.isfinite(sigma), log_sigma, 0))
        fit = core.solve(plan, weights, y + dy, scaled, jnp.exp(log_strength))
        model = core.convolve(plan, weights, fit.profile)
        return fit.profile, 1e4 * fit.covariance, fit.chi2 / 1e4, model

    point = (weights, np.zeros_like(y), np.zeros_like(y), 9.0)
    check_grads(jax.jit(outputs), point, order=1, eps=1e-6, atol=1e-6, rtol=1e-6)
    gradients = jax.grad(lambda *a: core.solve(plan, *a).chi2, (0, 1, 2))(weights, y, sigma)
    assert all(np.isfinite(gradient).all() and gradient.any() for gradient in gradients)


def test_second_derivatives():
    wavelength, lines, weights, y, sigma = problem(4)
    plan = core.plan(wavelength, lines, VELOCITY)
    gradient = jax.jit(jax.grad(lambda w: core.solve(plan, w, y, sigma).profile.sum()))
    direction = np.random.default_rng(0).normal(size=weights.size)
    difference = (
        gradient(weights + 1e-6 * direction) - gradient(weights - 1e-6 * direction)
    ) / 2e-6
    close(jax.jvp(gradient, (weights,), (direction,))[1], difference, 1e-6)


@pytest.mark.parametrize("axes", [(0, None, None, None), (None, None, 0, None), (0, 0, 0, 0)])
def test_vmap_and_its_gradient_equal_a_loop(axes):
    cases = [problem(seed, span=0.3 + seed) for seed in range(9)]
    wavelength, _, weights, y, sigma = (np.stack(column) for column in zip(*cases, strict=True))
    lines, y = cases[1][1], np.nan_to_num(y)
    stacked = (core.plan(wavelength, lines, VELOCITY), weights, y, sigma)

    def member(k):
        rows = [k if axis == 0 else 0 for axis in axes]
        plan = core.plan(wavelength[rows[0]], lines, VELOCITY)
        return plan, weights[rows[1]], y[rows[2]], sigma[rows[3]]

    plan, w, *rest = [
        s if axis == 0 else m for s, m, axis in zip(stacked, member(0), axes, strict=True)
    ]

    def solve(*arguments):
        return core.solve(*arguments, regularize=100.0)

    fits = jax.vmap(solve, axes)(plan, w, *rest)
    close(fits.profile, np.stack([solve(*member(k)).profile for k in range(9)]))
    close(fits.chi2, np.stack([solve(*member(k)).chi2 for k in range(9)]))
    together = jax.grad(lambda w: jax.vmap(solve, axes)(plan, w, *rest).profile.sum())(w)
    single = jax.jit(jax.grad(lambda *a: solve(*a).profile.sum(), 1))
    apart = np.stack([single(*member(k)) for k in range(9)])
    close(together, apart if axes[1] == 0 else apart.sum(0))


def test_a_batch_of_y_is_factored_once():
    wavelength, lines, weights, y, sigma = problem(5)
    plan = core.plan(wavelength, lines, VELOCITY)
    batch = jax.vmap(lambda y: core.solve(plan, weights, y, sigma).profile)
    text = str(jax.make_jaxpr(batch)(np.tile(y, (7, 1))))
    assert set(re.findall(r"f64\[([\d,]+)\] = cholesky", text)) == {"31,31"}


def test_memory_does_not_grow_with_pixels_times_bins():
    wavelength, lines, weights, y, sigma = problem(6, pixels=200_000, lines=2000, span=30.0)
    plan = core.plan(wavelength, lines, np.linspace(-200, 200, 400))

    def loss(plan, weights, y, sigma):
        fit = core.solve(plan, weights, y, sigma)
        return fit.profile.sum() + fit.covariance.trace()

    program = jax.jit(jax.value_and_grad(loss, (1, 2, 3))).lower(plan, weights, y, sigma).compile()
    assert program.memory_analysis().temp_size_in_bytes < 200_000 * 400 * 8 / 10


@pytest.mark.parametrize("accelerator", [False, True])
def test_lowers_for_cuda(accelerator):
    wavelength, lines, weights, y, sigma = problem(7)
    plan = core.plan(wavelength, lines, VELOCITY, accelerator=accelerator)
    stacked = core.plan(np.stack([wavelength] * 2), lines, VELOCITY, accelerator=accelerator)

    def profile(w):
        return core.solve(plan, w, y, sigma, 1.0).profile

    def batch(w):
        return jax.vmap(lambda plan: core.solve(plan, w, y, sigma).profile)(stacked)

    for function in (profile, batch, jax.grad(lambda w: profile(w).sum())):
        text = jax.export.export(jax.jit(function), platforms=["cuda"])(weights).mlir_module()
        assert "stablehlo.scatter" in text
        assert "lapack" not in text
        assert "jlsd_assemble" not in text


def test_the_chosen_kernel_is_the_one_inside_jit(kernel):
    wavelength, lines, weights, y, sigma = problem(7)
    plan = core.plan(wavelength, lines, VELOCITY)
    gradient = jax.jit(jax.grad(lambda w: core.solve(plan, w, y, sigma).profile.sum()))
    assert ("@jlsd_assemble" in gradient.lower(weights).as_text()) == (kernel == "native")


def test_failure_is_a_status():
    wavelength, lines, weights, y, sigma = problem(8)
    plan = core.plan(wavelength, lines, VELOCITY)
    twins = core.solve(plan, np.stack([weights, 3 * weights]), y, sigma)
    nothing = core.solve(core.plan(wavelength, lines + 300, VELOCITY), weights, y, sigma, 1.0)
    spoiled = core.solve(plan, weights, np.full_like(y, np.nan), sigma)
    for fit in (twins, nothing, spoiled):
        assert not fit.ok
        assert np.isnan(fit.profile).all()


def test_refuses_to_round_wavelengths():
    wavelength, lines, weights, y, sigma = problem(9)
    plan = core.plan(wavelength, lines, VELOCITY)

    def inside(plan):
        with jax.enable_x64():
            return core.solve(plan, weights, y, sigma)

    with jax.enable_x64(False):
        with pytest.raises(JlsdError, match="jax_enable_x64"):
            core.solve(plan, weights, y, sigma)
        with pytest.raises(JlsdError, match="outside jit"):
            jax.jit(inside)(plan)


def test_wrong_shapes_are_named():
    wavelength, lines, weights, y, sigma = problem(9)
    plan = core.plan(wavelength, lines, VELOCITY)
    with pytest.raises(JlsdError, match="y has shape"):
        core.solve(plan, weights, y[1:], sigma)
    with pytest.raises(JlsdError, match="weights has shape"):
        core.solve(plan, weights[1:], y, sigma)
    with pytest.raises(JlsdError, match="ascending"):
        core.plan(wavelength, lines, VELOCITY[::-1])


def test_batches_never_reach_lapack_whole_on_a_cpu():
    """Two batched LAPACK calls at once can hang jaxlib's thread pool."""
    plan = core.plan(np.linspace(499.9, 500.1, 400), [500.0], np.linspace(-20, 20, 9))

    def spread(sigma):
        fit = core.solve(plan, np.ones(1, "f4"), np.ones(400, "f4"), sigma)
        return fit.covariance.sum() + fit.profile.sum()

    # In float32, both kernels use LAPACK.
    text = jax.jit(jax.vmap(jax.grad(spread))).lower(np.ones((7, 400), "f4")).as_text()
    calls = [line for line in text.splitlines() if "@lapack" in line]
    assert calls
    assert not any("7x9x" in line for line in calls)
