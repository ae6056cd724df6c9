"""Solving square systems of equations numerically."""

from collections.abc import Callable

import casadi as ca
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Equations = Callable[[Array], tuple[ca.DM, ca.DM]]  # the residuals and their Jacobian


def newton(equations: Equations, guess: Array, scale: Array) -> Array | None:
    """A root, by damped Newton steps. The test of progress does not depend on the equations' units."""
    from scipy.sparse.linalg import splu

    z, nudge = guess, 1e-3 * scale * np.linspace(1, 2, len(guess))
    first: Array | None = None
    for _ in range(200):
        values, jacobian = equations(z)
        residual = values.full().ravel()
        if not residual.any():
            return z
        try:
            solve = splu(jacobian.sparse()).solve if jacobian.is_regular() and values.is_regular() else None
        except RuntimeError:
            solve = None
        if solve is None:  # singular or infinite at this point: try nearby
            z = z + nudge
            continue
        first = np.abs(residual) if first is None else first
        weight = 1 / (scale + np.abs(z))
        move = solve(residual)
        size = np.linalg.norm(weight * move)
        for damping in 0.5 ** np.arange(40):
            trial_values, trial_jacobian = equations(z - damping * move)
            trial = trial_values.full().ravel()
            if size < 1e-10 and np.isfinite(trial).all():
                # Steps are also tiny where a slope is nearly infinite, as that of 1 + sqrt(z) near 0.
                is_falling = np.abs(trial) <= np.maximum(0.9 * np.abs(residual), 1e-10 * first)
                is_smooth = _row_sizes(trial_jacobian - jacobian, scale) <= 1e-3 * _row_sizes(jacobian, scale)
                if (is_falling | is_smooth).all():
                    return np.asarray(z - damping * move)
                break
            with np.errstate(over="ignore"):
                if np.linalg.norm(weight * solve(trial)) < size:
                    break
        z = z - damping * move
    return None


def _row_sizes(jacobian: ca.DM, scale: Array) -> Array:
    return np.asarray((ca.fabs(jacobian) @ scale).full().ravel())


def bounded_root(equations: Equations, guess: Array, scale: Array, low: Array, high: Array) -> Array | None:
    """A root within bounds. Where Newton's method finds none, least squares looks for a better guess."""
    from scipy.optimize import least_squares

    def is_inside(root: Array | None) -> bool:
        slack = 1e-9 * scale
        return root is not None and bool(((low - slack <= root) & (root <= high + slack)).all())

    root = newton(equations, guess, scale)
    for shift in (1e-3, 1.0, 10.0):
        if is_inside(root):
            break
        top = np.maximum(high, low + 1e-9 * scale)
        try:
            nearer = least_squares(
                lambda z: equations(z)[0].full().ravel(),
                np.clip(guess + shift * scale, low, top),
                lambda z: equations(z)[1].full() if len(z) < 200 else equations(z)[1].sparse(),
                bounds=(low, top),
                x_scale=scale,
                max_nfev=200,
            )
        except ValueError:  # not finite at this guess
            continue
        root = newton(equations, nearer.x, scale)
    return np.clip(root, low, high) if root is not None and is_inside(root) else None
