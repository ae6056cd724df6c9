"""Picking the integrator and its substeps, by checking them against SUNDIALS."""

import io
import math
import threading
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout

import casadi as ca
import numpy as np

from ...models import InputError
from ...models.system import Array
from .equations import Equations
from .plan import Plan
from .settings import IntegratorSettings
from .virtual import NotFinite, VirtualDynamics

_IMPLICIT_COST = 10  # of one implicit substep, in explicit ones
_MOST_CHECKED_STATES = 500  # the check uses dense matrices
_SEARCHES = 5
_LONGEST = 2048.0  # of the steps tried on a model with no modes
_quiet = threading.Lock()  # two threads that redirect at once would leave the streams swapped

Probe = tuple[Array, Array]  # w and u


def choose_plan(
    equations: Equations, settings: IntegratorSettings | None = None, step: float | None = None
) -> Plan:
    """The cheapest plan within the tolerance, near the start. `step` is the usual time between rows.

    The explicit substep depends on the model alone, so a study gives the same numbers with or without
    its log. `step` only decides whether the implicit method would be cheaper.
    """
    settings = settings or IntegratorSettings()
    if equations.algebraics and settings.method == "explicit":
        raise InputError('[integrator] method: a model with algebraic equations needs "implicit".')
    implicit = bool(equations.algebraics) or settings.method == "implicit"
    if settings.substeps:
        return Plan(implicit, substeps=settings.substeps)
    # On a linear model a Kalman filter is exact, and the integrator should not be what limits it.
    tolerance = settings.tolerance or (1e-9 if equations.is_linear else 1e-6)
    guard = 0.6 * tolerance**0.8  # the running estimate is one order cruder than the method
    if not 0 < len(equations.scale) <= _MOST_CHECKED_STATES or not equations.states:
        return Plan(implicit, guard=guard)
    checker = _Checker(equations)
    max_step, error = checker.longest_step(implicit, tolerance)
    if step and settings.method != "explicit":
        needed = step / max_step / (1 if implicit else _IMPLICIT_COST)
        if needed > 4 and (found := checker.fewest_substeps(step, min(needed, 512), tolerance)):
            return Plan(True, step / found[0], guard, error=found[1])
    return Plan(implicit, max_step, guard, error=error)


class _Checker:
    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.dynamics = VirtualDynamics(equations, Plan(implicit=False), retries=False)
        self.function = equations.function()
        self.probes = self._probes()

    def longest_step(self, implicit: bool, tolerance: float) -> tuple[float, float]:
        """The longest single step that meets the tolerance, as all shorter ones do, and its error."""
        fastest = max((self._fastest_rate(*probe) for probe in self.probes), default=0.0)
        steps = (
            2.0 ** np.arange(-6, 3, 0.25) / fastest if fastest else _LONGEST / 2.0 ** np.arange(21, -1, -1)
        )
        for _ in range(_SEARCHES if self.probes else 0):
            references, best = self._references(steps), None
            for k, step in enumerate(steps if references else ()):
                error = self._error(Plan(implicit, substeps=1), step, [(p, x[:, k]) for p, x in references])
                if not error <= tolerance:
                    break
                best = (math.inf if not fastest and step == _LONGEST else float(step)), error
            if best:
                return best
            steps = steps * 2.0**-9  # a forcing or a bend is faster than the modes
        return (0.1 / fastest if fastest else math.inf), math.nan

    def fewest_substeps(self, step: float, most: float, tolerance: float) -> tuple[int, float] | None:
        """How many implicit substeps cross a whole row, and their error."""
        references = [(probe, x[:, 0]) for probe, x in self._references([step])]
        count = 2
        while references and count <= most:
            if (error := self._error(Plan(True, substeps=count), step, references)) <= tolerance:
                return count, error
            count *= 2
        return None

    def _probes(self) -> list[Probe]:
        """Points 5% off the start: at the start itself a plant is often at rest, and any step is exact."""
        equations, system, n = self.equations, self.equations.system, self.equations.states
        inputs, input_scale = system.starts(system.inputs), system.scales(system.inputs)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], n + len(inputs))
        probes = []
        for shift in (0.05 * signs, -0.05 * signs):
            w = equations.start.copy()
            w[:n] = _shifted(w[:n], shift[:n] * equations.scale[:n], equations.low, equations.high)
            u = _shifted(inputs, shift[n:] * input_scale, *system.bounds(system.inputs))
            try:
                w = self.dynamics.observe(w, u, 0.0)[0]
            except NotFinite:
                continue
            if (
                np.isfinite(self.dynamics.jacobian(w, u, 0.0)).all()
                and self.function(w, u, 0)[0].is_regular()
            ):
                probes.append((w, u))
        return probes

    def _fastest_rate(self, w: Array, u: Array) -> float:
        n, jacobian = self.equations.states, self.dynamics.jacobian(w, u, 0.0)
        a = jacobian[:n, :n] - jacobian[:n, n:] @ np.linalg.solve(jacobian[n:, n:], jacobian[n:, :n])
        # Rounded, so that the plan does not depend on the units or on the linear algebra library.
        return float(f"{np.abs(np.linalg.eigvals(a)).max():.4g}")

    def _references(self, times: Sequence[float] | Array) -> list[tuple[Probe, Array]]:
        """x at these times, from each probe that SUNDIALS can follow."""
        equations, n = self.equations, self.equations.states
        scaled = ca.SX.sym("scaled", len(equations.scale))
        rates, residuals, _ = self.function(scaled * equations.scale, equations.u, equations.t)
        problem = {"x": scaled[:n], "p": equations.u, "t": equations.t, "ode": rates / equations.scale[:n]}
        options = {
            "abstol": 1e-12,
            "reltol": 1e-12,
            "disable_internal_warnings": True,
            "show_eval_warnings": False,
        }
        if equations.algebraics:
            problem |= {"z": scaled[n:], "alg": residuals}
            options |= {"suppress_algebraic": True}
        solver = ca.integrator(
            "reference", "idas" if equations.algebraics else "cvodes", problem, 0, list(times), options
        )
        references = []
        for w, u in self.probes:
            start = w / equations.scale
            try:
                with _quiet, redirect_stderr(io.StringIO()), redirect_stdout(io.StringIO()):
                    x = solver(x0=start[:n], z0=start[n:], p=u)["xf"].full()
            except RuntimeError:
                continue
            references.append(((w, u), x * equations.scale[:n, None]))
        return references

    def _error(self, plan: Plan, step: float, references: list[tuple[Probe, Array]]) -> float:
        self.dynamics.plan, n, worst = plan, self.equations.states, 0.0
        for (w, u), x in references:
            try:
                ours = self.dynamics.advance(w, u, 0.0, step)[0][:n]
            except NotFinite:
                return math.inf
            worst = max(worst, np.max(np.abs(ours - x) / np.maximum(self.equations.scale[:n], np.abs(x))))
        return worst


def _shifted(values: Array, shift: Array, low: Array, high: Array) -> Array:
    """Moved by `shift`, or the other way where that would pass a bound."""
    is_inside = (values + shift >= low) & (values + shift <= high)
    return np.asarray(np.clip(np.where(is_inside, values + shift, values - shift), low, high))
