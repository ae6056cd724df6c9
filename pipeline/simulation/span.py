"""How long to simulate, and how finely, when the user does not say."""

import math

import numpy as np

from .equations import Equations
from .plan import Plan
from .virtual import NotFinite, VirtualDynamics

_MOST_STATES = 1000  # the eigenvalues are those of a dense matrix
_ROWS, _MOST_ROWS = 500, 20_000


def choose_span(equations: Equations, stop: float | None, step: float | None) -> tuple[float, float, str]:
    """The stop and the step, with a sentence on whichever was picked from the model's modes at its start."""
    if stop is not None and step is not None:
        return stop, step, ""
    unit, modes, picked = equations.system.time_unit, _modes(equations), []
    if stop is None:
        stop, reason = _stop(modes, step)
        picked.append(f"--stop {stop:g} ({reason.format(unit=unit)})")
    if step is None:
        swings = np.abs(modes.imag[np.abs(modes.imag) > np.abs(modes.real)])
        finest = min(stop / _ROWS, 2 * math.pi / swings.max() / 20 if len(swings) else math.inf)
        step = _round(max(finest, 2.5 * stop / _MOST_ROWS), up=False)
        picked.append(f"--step {step:g}")
    return stop, step, f"It picked {' and '.join(picked)}."


def _stop(modes: np.typing.NDArray[np.complex128], step: float | None) -> tuple[float, str]:
    if not len(modes):
        stop, reason = _ROWS * step if step else 10.0, "the model shows no time scale at its start"
    elif (growing := modes.real[modes.real > np.abs(modes.imag)]).size:
        stop, reason = (
            5 / growing.max(),
            f"the start is unstable, on a time scale of {1 / growing.max():.3g} {{unit}}",
        )
    else:
        # A mode that hardly decays is shown for ten periods.
        slowest = np.maximum(np.abs(modes.real), np.abs(modes.imag) / (4 * math.pi)).min()
        stop, reason = 5 / slowest, f"the slowest time scale at the start is {1 / slowest:.3g} {{unit}}"
    if step and not 10 * step <= stop <= _MOST_ROWS * step:
        stop, reason = np.clip(stop, 10 * step, _MOST_ROWS * step), "to suit the step"
    return _round(stop, up=True), reason


def _modes(equations: Equations) -> np.typing.NDArray[np.complex128]:
    """The eigenvalues other than 0, just inside any bound, where a root's slope is finite."""
    n, system = equations.states, equations.system
    if not 0 < n <= _MOST_STATES:
        return np.empty(0, complex)
    w, u, margin = equations.start.copy(), system.starts(system.inputs), 0.25 * equations.scale[:n]
    margin = np.minimum(margin, (equations.high - equations.low) / 2)
    w[:n] += margin * ((w[:n] <= equations.low) * 1.0 - (w[:n] >= equations.high))
    dynamics = VirtualDynamics(equations, Plan(implicit=False))
    try:
        jacobian = dynamics.jacobian(dynamics.observe(w, u, 0.0)[0], u, 0.0)
        a = jacobian[:n, :n] - jacobian[:n, n:] @ np.linalg.solve(jacobian[n:, n:], jacobian[n:, :n])
        modes = np.linalg.eigvals(a).astype(complex)
    except (NotFinite, np.linalg.LinAlgError):
        return np.empty(0, complex)
    sizes = np.abs(modes)
    return np.asarray(modes[(sizes > 1e-10 * sizes.max()) & (sizes < 1e30)])


def _round(value: float, up: bool) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = math.floor(math.log10(value))
    marks = [float(f"{digit}e{power}") for digit in (0.5, 1, 2, 5, 10)]
    if up:
        return min(mark for mark in marks if mark >= value * (1 - 1e-9))
    return max(mark for mark in marks if mark <= value * (1 + 1e-9))
