"""The integrators on CasADi's virtual machine. They follow the C in c/ operation for operation."""

import casadi as ca
import numpy as np

from ...models.system import Array
from ..native.virtual import Evaluator
from .adaptive import Moved, adapt
from .equations import Equations
from .plan import ERROR_WEIGHTS, GAMMA, NODES, STAGES, Plan, margin, stage_time

_EXPLICIT_LEVELS, _IMPLICIT_LEVELS, _FIXED_LEVELS = 7, 3, 11


class NotFinite(ArithmeticError):
    """A step failed. `point` is the w and t at which the model last gave NaN, if it did."""

    def __init__(self, point: Array) -> None:
        self.point = point


class VirtualDynamics:
    """Moves w = [x; z] through time, and with it `root`, whose columns are tangents of x.

    Without `retries`, fixed implicit substeps are not shortened where Newton's method fails.
    """

    def __init__(self, equations: Equations, plan: Plan, retries: bool = True) -> None:
        self.equations, self.plan, self._retries = equations, plan, retries
        self.n = equations.states
        self._dynamics = self._with_jacobian(equations.dynamics, equations.dynamics_jacobian)
        self._observed = self._with_jacobian(equations.observed, equations.observed_jacobian)
        self._maps: dict[tuple[str, int], Evaluator] = {}
        self._trouble = np.full(len(equations.scale) + 1, np.nan)

    def advance(
        self, w: Array, u: Array, t: float, dt: float, root: Array | None = None
    ) -> tuple[Array, Array]:
        """w and the tangents at t + dt."""
        now = w, np.zeros((self.n, 0)) if root is None else root
        with np.errstate(all="ignore"):
            while (switch := self._next_switch(t, dt)) is not None:
                now, t, dt = self._piece(now, u, t, switch - t), switch, dt - (switch - t)
            return self._piece(now, u, t, dt)

    def observe(self, w: Array, u: Array, t: float, root: Array | None = None) -> tuple[Array, Array, Array]:
        """w with z solved, the observed variables, and their tangents."""
        tangents = np.zeros((self.n, 0)) if root is None else root
        if self.equations.algebraics:
            self._trouble[:] = np.nan
            with np.errstate(all="ignore"):
                solved = self._newton(w, w[: self.n], u, t, 0.0)
            if solved is None:
                raise NotFinite(self._trouble.copy())
            w, matrix = solved
            tangents = self._solve(matrix, tangents)
        values, jacobian = self._evaluate(self._observed, w, u, t)
        if not np.isfinite(values).all():
            raise NotFinite(np.append(w, t))
        # On a bound, a root's slope is endless. A quarter sd inside, it is that of the chord over one sd.
        x, near = w[: self.n], 1e-9 * self.equations.scale[: self.n]
        inward = (x - self.equations.low <= near) * 1.0 - (self.equations.high - x <= near)
        if root is not None and inward.any():
            inside = np.clip(
                x + inward * np.linalg.norm(root, axis=1) / 4, self.equations.low, self.equations.high
            )
            jacobian = self._evaluate(self._observed, np.append(inside, w[self.n :]), u, t)[1]
        return w, values, jacobian @ tangents

    def advance_many(self, x: Array, guess: Array, u: Array, t: float, dt: float) -> Array:
        """Each column of x at t + dt, or NaN where it fails. `guess` is for z."""
        implicit, count = self.plan.schedule(dt)
        is_plain = not implicit and self._next_switch(t, dt) is None
        moved, is_good, h = x, np.full(x.shape[1], is_plain), dt / count
        with np.errstate(all="ignore"):
            for step in range(count if is_plain else 0):
                k = [np.zeros_like(x)]
                for node in (0.0, 0.5, 0.5, 1.0):
                    k.append(
                        self._many("dynamics", moved + node * h * k[-1], u, stage_time(t, h, step, node))
                    )
                is_good &= self._within(h, k, moved, self.plan.guard).all(axis=0)
                moved = moved + h / 6 * (k[1] + 2 * k[2] + 2 * k[3] + k[4])
        moved = moved.copy()
        for lane in np.flatnonzero(~is_good):
            try:
                moved[:, lane] = self.advance(np.append(x[:, lane], guess), u, t, dt)[0][: self.n]
            except NotFinite:
                moved[:, lane] = np.nan
        return moved

    def observe_many(self, x: Array, guess: Array, u: Array, t: float) -> Array:
        """The observed variables for each column of x, or NaN where they fail."""
        if not self.equations.algebraics:
            return self._many("observed", x, u, t)
        values = np.full((len(self.equations.observed_names), x.shape[1]), np.nan)
        for lane in range(x.shape[1]):
            try:
                values[:, lane] = self.observe(np.append(x[:, lane], guess), u, t)[1]
            except NotFinite:
                continue
        return values

    def jacobian(self, w: Array, u: Array, t: float) -> Array:
        """Of the rates and residuals, in w."""
        return self._evaluate(self._dynamics, w, u, t)[1]

    @property
    def trouble(self) -> Array:
        return self._trouble.copy()

    def _next_switch(self, t: float, dt: float) -> float | None:
        off = margin(t, dt) / 2
        return next((float(at) for at in self.equations.switches if off < at - t < dt - off), None)

    def _piece(self, now: Moved, u: Array, t: float, dt: float) -> Moved:
        """A step with no switch in it."""

        def substeps(
            implicit: bool, start: Moved, t: float, dt: float, count: int, guard: float = np.inf
        ) -> Moved | None:
            return (self._implicit if implicit else self._explicit)(
                start[0], u, t, dt, count, guard, start[1]
            )

        plan, equations = self.plan, self.equations
        implicit, count = plan.schedule(dt)
        if plan.substeps:
            levels = _FIXED_LEVELS if implicit and self._retries else 1
        else:
            levels = 0 if plan.is_gap(dt) else _IMPLICIT_LEVELS if implicit else _EXPLICIT_LEVELS
        self._trouble[:] = np.nan
        for level in range(levels):
            if moved := substeps(implicit, now, t, dt, count << level, plan.guard * 2**level):
                return moved
        if not plan.substeps:
            first = plan.max_step if plan.is_gap(dt) else dt / (count << levels)
            methods = [True] if equations.algebraics else [plan.implicit, not plan.implicit]
            self._trouble[:] = np.nan
            if moved := adapt(substeps, methods, now, t, dt, first, equations.scale[: self.n], plan.guard):
                return moved
        self._evaluate(self._dynamics, now[0], u, t)  # the fault may be there from the outset
        raise NotFinite(self._trouble.copy())

    def _explicit(
        self, x: Array, u: Array, t: float, dt: float, count: int, guard: float, root: Array
    ) -> tuple[Array, Array] | None:
        h = dt / count
        for step in range(count):
            k, d = [np.zeros_like(x)], [np.zeros_like(root)]
            for node in (0.0, 0.5, 0.5, 1.0):
                rates, a = self._evaluate(
                    self._dynamics, x + node * h * k[-1], u, stage_time(t, h, step, node)
                )
                if (too_fast := h * a.diagonal() < -2.78).any():
                    a[:, too_fast] /= -h * a.diagonal()[too_fast]
                k.append(rates)
                d.append(a @ (root + node * h * d[-1]))
            if not self._within(h, k, x, guard).all():
                return None
            x = x + h / 6 * (k[1] + 2 * k[2] + 2 * k[3] + k[4])
            root = root + h / 6 * (d[1] + 2 * d[2] + 2 * d[3] + d[4])
        return x, root

    def _within(self, h: float, k: list[Array], x: Array, guard: float) -> Array:
        size = (self.equations.scale + np.abs(x).T).T
        return np.asarray(h / 6 * np.abs(k[1] - 2 * k[3] + k[4] + 0 * k[2]) < guard * size)

    def _implicit(
        self, w: Array, u: Array, t: float, dt: float, count: int, guard: float, root: Array
    ) -> tuple[Array, Array] | None:
        h, n = dt / count, self.n
        error = np.zeros((n, 1))
        for step in range(count):
            before = np.column_stack([w[:n], root])
            slopes: list[Array] = []
            for weights, node in zip(STAGES, NODES, strict=True):
                base = before + sum(weight * slope for weight, slope in zip(weights, slopes, strict=True))
                solved = self._newton(w, base[:, 0], u, stage_time(t, h, step, node), GAMMA * h)
                if solved is None:
                    return None
                w, matrix = solved
                root = self._solve(matrix, base[:, 1:])[:n]
                slopes.append((np.column_stack([w[:n], root]) - base) / GAMMA)
            local = sum(weight * slope[:, :1] for weight, slope in zip(ERROR_WEIGHTS, slopes, strict=True))
            error = self._solve(matrix, self._solve(matrix, error)[:n] + local)[:n]
        size = self.equations.scale[:n] + np.abs(w[:n])
        return (w, root) if (np.abs(error[:, 0]) < count * guard * size).all() else None

    def _newton(self, w: Array, base: Array, u: Array, t: float, h: float) -> tuple[Array, Array] | None:
        """Solve x = base + h f(w) and g(w) = 0. Gives w and the iteration matrix."""
        n, scale, low, high = self.n, self.equations.scale, self.equations.low, self.equations.high
        is_state = np.arange(len(w)) < n
        last, move, matrix, size, damping = w, w, np.eye(len(w)), np.inf, 0.0
        for _ in range(100):
            values, jacobian = self._evaluate(self._dynamics, w, u, t)
            residual = np.append(w[:n] - base - (h * values[:n] if h else 0), values[n:])
            weight = 1 / (scale + np.abs(last))
            if (
                damping > 1e-3
                and size > 1e-6
                and not _size(weight, _solved(matrix, residual)) <= size * 1.000001
            ):
                damping /= 2
            elif not np.isfinite(residual).all():
                return None
            else:
                matrix = np.vstack([np.eye(n, len(w)) - (h * jacobian[:n] if h else 0), jacobian[n:]])
                if np.linalg.slogdet(matrix)[0] == 0:
                    w, damping = w + ~is_state * 1e-3 * scale * (1 + np.arange(len(w)) / len(w)), 0.0
                    continue
                move, weight = _solved(matrix, residual), 1 / (scale + np.abs(w))
                last, size, damping = w, _size(weight, move), 1.0
                if size < 1e-10 and _size(weight[:n], residual[:n]) < 1e-5:
                    return w - move, matrix
            w = last - damping * move
            w[:n] = np.clip(
                w[:n], np.where(last[:n] > low, low, -np.inf), np.where(last[:n] < high, high, np.inf)
            )
        return None

    def _solve(self, matrix: Array, top: Array) -> Array:
        right = np.vstack([top, np.zeros((len(matrix) - self.n, top.shape[1]))])
        return _solved(matrix, right)

    def _with_jacobian(self, values: ca.SX, jacobian: ca.SX) -> Evaluator:
        outputs = [ca.densify(values), ca.densify(jacobian.T)]
        return Evaluator(ca.Function("with_jacobian", self.equations.arguments, outputs))

    def _evaluate(self, function: Evaluator, w: Array, u: Array, t: float) -> tuple[Array, Array]:
        values, jacobian = function(w, u, self.equations.parameters, t)
        if not np.isfinite(values).all() and np.isfinite(w).all():
            self._trouble[:] = np.append(w, t)
        return values.copy(), jacobian.reshape(len(values), len(w)).copy()

    def _many(self, name: str, x: Array, u: Array, t: float) -> Array:
        count = x.shape[1]
        if (name, count) not in self._maps:
            function = ca.Function(
                name, self.equations.arguments, [ca.densify(getattr(self.equations, name))]
            )
            self._maps[name, count] = Evaluator(function.map("many", "serial", count, [1, 2, 3], []))
        (values,) = self._maps[name, count](x.T.ravel(), u, self.equations.parameters, t)
        return values.reshape(count, len(values) // count).T.copy()


def _solved(matrix: Array, right: Array) -> Array:
    return np.asarray(np.linalg.solve(matrix, right), dtype=float)


def _size(weight: Array, vector: Array) -> float:
    return float(np.abs(weight * vector).max(initial=0.0))
