"""A flowsheet as vectors: equations, readings, bounds and a first guess."""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from ...models.errors import InputError, listing
from ...models.system import Array
from .equations import Ends, Equations, Index, Mask, balances_only, node_balances
from .flowsheet import VALUE, Flowsheet, Key
from .mixture import Contamination

NOTIONAL_SD = 0.02
"""An unmeasured value is scaled as if it were read to this share of its typical size."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Independent readings of some of x, where g(x) = 0 and lower <= x <= upper.

    x holds the values of `keys`, then any that correlated readings add. Where `measured`, `guess` is the
    reading and `scale` its sd. Only a `fallible` reading can be a gross error. The reading of key k
    is that of x[read_at[k]].
    """

    equations: Equations
    keys: tuple[Key, ...]
    read_at: Index
    guess: Array
    scale: Array
    measured: Mask
    fallible: Mask
    lower: Array
    upper: Array

    @cached_property
    def fixed(self) -> Mask:
        return np.asarray(self.lower == self.upper)

    def errors(self, x: Array) -> Array:
        """Each reading less its value, in sds."""
        return np.asarray((self.guess - x) / self.scale * self.measured)

    def weights(self, x: Array, mixture: Contamination) -> Array:
        return np.where(self.fallible, mixture.weight(self.errors(x)), self.measured)

    def cost(self, x: Array, mixture: Contamination) -> float:
        errors = self.errors(x)
        return float(np.where(self.fallible, mixture.cost(errors), errors**2).sum())

    def at_bound(self, x: Array) -> Mask:
        return np.asarray((np.minimum(x - self.lower, self.upper - x) < 1e-7 * self.scale) & ~self.fixed)

    def misfit(self, x: Array) -> Array:
        """Each equation's residual, as a share of the size of its terms."""
        residuals, entries = self.equations(x)
        sizes = self.equations.row_scales(entries, np.abs(x) + self.scale)
        return np.nan_to_num(np.abs(residuals) / sizes, nan=np.inf)

    def closes(self, x: Array) -> bool:
        return bool(self.misfit(x).max(initial=0.0) <= 1e-9)

    def holding(self, held: Mask, x: Array) -> "Problem":
        return replace(self, lower=np.where(held, x, self.lower), upper=np.where(held, x, self.upper))


def ends_of(sheet: Flowsheet) -> Ends:
    return tuple((stream.source, stream.target) for stream in sheet.streams.values())


def formulate(sheet: Flowsheet) -> Problem:
    keys = [Key(name, quantity) for quantity in sheet.quantities for name in sheet.streams]
    in_streams = len(keys)
    keys += [Key(name, VALUE) for name in sheet.variables]
    reading, sd = np.array([sheet.readings.get(key, (np.nan, np.nan)) for key in keys]).T
    floor = 0.0 if sheet.nonnegative else -np.inf
    typical = [_typical(part) for part in reading[:in_streams].reshape(len(sheet.quantities), -1)]
    ranges = np.repeat([(size, floor, np.inf, size) for size in typical], len(sheet.streams), axis=0)
    start, lower, upper, nominal = np.vstack([ranges, *sheet.variables.values()]).T
    measured, fixed = np.asarray(sd > 0), np.asarray(sd == 0)
    for k in np.flatnonzero(fixed & ((reading < lower) | (reading > upper))):
        place = f"{sheet.streams[keys[k].stream].label}: " if k < in_streams else ""
        raise InputError(
            f"{place}{keys[k]} is fixed at {reading[k]:g}, outside its bounds, {lower[k]:g} to {upper[k]:g}. "
            "Correct it, or give it an sd."
        )
    problem = Problem(
        _equations(sheet, keys),
        tuple(keys),
        read_at=np.arange(len(keys)),
        guess=np.asarray(np.where(measured | fixed, reading, start), float),
        scale=np.where(measured, sd, NOTIONAL_SD * nominal),
        measured=measured,
        fallible=measured,
        lower=np.asarray(np.where(fixed, reading, lower), float),
        upper=np.asarray(np.where(fixed, reading, upper), float),
    )
    return _decorrelated(problem, sheet) if sheet.correlations else problem


def _typical(readings: Array) -> float:
    sizes = np.sort(np.abs(readings[np.abs(readings) > 0]))
    return float(sizes[len(sizes) // 2]) if len(sizes) else 1.0


def _equations(sheet: Flowsheet, keys: list[Key]) -> Equations:
    if not sheet.variables and not sheet.equations:
        return balances_only(ends_of(sheet), sheet.quantities)
    values = ca.vcat([sheet.symbol(key) for key in keys])
    balances, labels = node_balances(ends_of(sheet), sheet.quantities, values)
    return Equations(values, ca.vertcat(balances, *sheet.equations.values()), [*labels, *sheet.equations])


def _decorrelated(problem: Problem, sheet: Flowsheet) -> Problem:
    """Split each group's correlation matrix as C = λ I + L Lᵀ, with λ its least eigenvalue.

    A meter then reads x + sd L z with an independent error of variance λ sd², and each shared error z
    is one more value, "read" as 0 with sd 1. Least squares is unchanged, and a gross error still
    belongs to one meter.
    """
    import networkx as nx

    position = {key: k for k, key in enumerate(problem.keys)}
    graph = nx.Graph()
    for pair, correlation in sheet.correlations.items():
        for key in pair:
            if not problem.measured[position[key]]:
                raise InputError(f"{key} is given a correlation, but has no reading with an sd. Measure it.")
        graph.add_edge(*(position[key] for key in pair), weight=correlation)
    old = problem.equations
    values, residuals, labels = [old.values], [old.residuals], list(old.labels)
    guess, scale, fallible = list(problem.guess), list(problem.scale), list(problem.fallible)
    read_at = problem.read_at.copy()
    for group in map(sorted, nx.connected_components(graph)):
        names = [str(problem.keys[k]) for k in group]
        eigenvalues, vectors = np.linalg.eigh(nx.to_numpy_array(graph, group) + np.eye(len(group)))
        if eigenvalues[0] < 1e-9:
            raise InputError(
                f"The correlations between {listing(names)} cannot all hold: their matrix is not positive "
                "definite. Weaken them, or add the missing pairs."
            )
        sd = problem.scale[group]
        loadings = (sd[:, None] * vectors * np.sqrt(eigenvalues - eigenvalues[0]))[:, 1:]
        shown, shared = ca.SX.sym("shown", len(group)), ca.SX.sym("shared", len(group) - 1)
        values += [shown, shared]
        residuals.append(old.values[group] + ca.mtimes(ca.DM(loadings), shared) - shown)
        labels += [f"the reading of {name}" for name in names]
        read_at[group] = len(guess) + np.arange(len(group))
        guess += [*problem.guess[group], *[0.0] * shared.numel()]
        scale += [*sd * np.sqrt(eigenvalues[0]), *[1.0] * shared.numel()]
        fallible += [True] * len(group) + [False] * shared.numel()
    added = (0, len(guess) - len(read_at))
    measured = np.pad(problem.measured & (read_at == problem.read_at), added, constant_values=True)
    return Problem(
        Equations(ca.vcat(values), ca.vcat(residuals), labels),
        problem.keys,
        read_at,
        np.array(guess),
        np.array(scale),
        measured,
        fallible=measured & np.array(fallible),
        lower=np.pad(problem.lower, added, constant_values=-np.inf),
        upper=np.pad(problem.upper, added, constant_values=np.inf),
    )
