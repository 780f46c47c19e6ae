"""Independent answers: the method written out with dense matrices, and LSDpy."""

import numpy as np

C = 299792.458


def dense_matrix(wavelength, lines, weights, velocity):
    """M, one column per bin, with np.interp doing the interpolation."""
    speed = C * (wavelength[:, None] - lines) / lines
    pixel, line = np.nonzero((speed >= velocity[0]) & (speed <= velocity[-1]))
    hats = [np.interp(speed[pixel, line], velocity, unit) for unit in np.eye(len(velocity))]
    columns = [hat * w[line] for w in np.atleast_2d(weights) for hat in hats]
    return np.column_stack([np.bincount(pixel, column, len(wavelength)) for column in columns])


def dense_solve(wavelength, lines, weights, velocity, y, sigma, regularize=0.0):
    """The profile, its covariance and χ²."""
    m = dense_matrix(wavelength, lines, weights, velocity)
    inside = dense_matrix(wavelength, lines, np.ones(len(lines)), velocity).any(axis=1)
    used = inside & np.isfinite(sigma) & (sigma > 0)
    m, y = m[used] / sigma[used, None], y[used] / sigma[used]
    steps = np.kron(np.eye(m.shape[1] // len(velocity)), np.diff(np.eye(len(velocity)), axis=0))
    inverse = np.linalg.inv(m.T @ m + regularize * steps.T @ steps)
    z = inverse @ m.T @ y
    return z, inverse @ m.T @ m @ inverse, np.sum((y - m @ z) ** 2)


def lsdpy(spectrum, mask, velocity=(-200, 200, 1.8), **changes):
    """LSDpy's velocities and (value, error) by channel, for norm 0.4 / 600 nm / 1.2."""
    import LSDpy

    options = {"removeContPol": 0, "trimMask": 0, "sigmaClipIter": 0, "interpMode": 1, **changes}
    v, *columns, _ = LSDpy.lsd(
        str(spectrum), str(mask), "", *velocity, 0.4, 1.2, 600.0, fLSDPlotImg=0, **options
    )
    return v, {name: columns[2 * k : 2 * k + 2] for k, name in enumerate(("I", "V", "N1"))}
