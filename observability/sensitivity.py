"""Practical observability: how strongly, along one run, the readings depend on each unknown."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..models import InputError, Model
from ..models.errors import suggest
from ..models.system import Array
from ..models.unknowns import Prior, with_priors
from .linearisation import Linearisation, linearise
from .problem import Problem, Unknowns, pose, with_kind
from .rank import Budget, Ranker
from .tape import Undecided

# In typical sizes: the start sd of what has none, and the sd past which nothing has been learnt of it.
_VAGUE, _UNLEARNT = 1e6, 1e3


@dataclass(frozen=True)
class Sensitivity:
    """Sensitivities along a run, with time as the first index and in the variables' own units.

    `output` is dg/dx (sensors by states), which both schemes use for the states. For the unknowns, the
    dual scheme uses `dual` = S = dx/dθ (states by unknowns), and the joint scheme `joint` = dg/dx S + dg/dθ
    (sensors by unknowns). `condition` has the condition number of each of the three, by that name, in
    units of the variables' typical sizes; it is infinite where the columns are dependent.
    `sd` is what each state and unknown can reach with the readings so far: infinite if they say nothing.
    """

    time: Array
    time_unit: str
    states: tuple[str, ...]
    unknowns: tuple[str, ...]
    sensors: tuple[str, ...]
    output: Array
    joint: Array
    dual: Array
    condition: Mapping[str, Array]
    output_rank: Array
    sd: Mapping[str, Array]
    scales: Mapping[str, float]
    units: Mapping[str, str]


def sensitivities(
    model: Model,
    sensors: Mapping[str, float],
    unknowns: Unknowns,
    time: ArrayLike,
    inputs: Mapping[str, ArrayLike] | None = None,
    *,
    along: Mapping[str, ArrayLike] | None = None,
    readings: Mapping[str, ArrayLike] | None = None,
    priors: Mapping[str, Prior] | None = None,
) -> Sensitivity:
    """Integrate dS/dt = df/dθ + df/dx S from S = 0, along the run that `inputs` drive.

    `sensors` maps each sensor to its noise sd. `inputs` has a column for any input or known parameter,
    held until the next row. `along` has one for any state or unknown whose course is known, from a closed
    loop or an estimator, in place of the simulated one. A NaN in `readings` is a row with no reading.
    `priors` gives states a start sd and a drift, as each Unknown does for itself.
    """
    if not isinstance(sensors, Mapping):
        raise InputError('sensors must give each sensor its noise sd, as in {"level": 0.05}.')
    for name, sd in sensors.items():
        if not 0 < sd < np.inf:
            raise InputError(f"The sd of sensor {name} must be above 0, not {sd}.")
    priors = dict(priors or {})
    problem = pose(with_priors(model, {k: v for k, v in priors.items() if k in model}), sensors, unknowns)
    system = problem.system
    for name in priors:
        system.variable(name)
    times = np.asarray(time, dtype=float)
    if times.ndim != 1 or not len(times) or not np.isfinite(times).all() or (np.diff(times) <= 0).any():
        raise InputError("time must be a list of finite numbers that rise.")
    if not system.states:
        raise InputError(f"model {model.name} has no states, and no unknowns are given. Name an unknown.")
    columns = _columns("inputs", inputs, (*system.inputs, *system.parameters), len(times))
    course = _columns("along", along, system.states, len(times))
    run = lasting = linearise(problem, times, columns, course)
    # S is the effect of a lasting change in θ, which a Gauss-Markov unknown would forget.
    if fading := [name for name, unknown in problem.unknowns.items() if unknown.kind == "markov"]:
        steady = {name: with_kind(problem.unknowns[name], "constant") for name in fading}
        lasting = linearise(
            pose(problem.model, sensors, {**problem.unknowns, **steady}), times, columns, course
        )
    states = tuple(model.names("state"))
    x, theta = ([system.states.index(name) for name in names] for names in (states, problem.unknowns))
    response = np.empty((len(times), len(system.states), len(theta)))
    response[0] = np.eye(len(system.states))[:, theta]
    for k, step in enumerate(lasting.transitions):
        response[k + 1] = step @ response[k]
    output, joint, dual = run.gradients[:, :, x], run.gradients @ response, response[:, x]
    conditions = {"output": _condition(output), "joint": _condition(joint), "dual": _condition(dual)}

    weights = np.tile(run.reading_scales / [sensors[name] for name in problem.sensors], (len(times), 1))
    for name, values in _columns("readings", readings, problem.sensors, len(times), gaps=True).items():
        weights[np.isnan(values), problem.sensors.index(name)] = 0
    known = [{**priors, **problem.unknowns}.get(name, Prior()) for name in system.states]
    reachable = _reachable_sd(run, times, weights, known)
    if not set(columns) & set(system.parameters):  # the rank test takes parameters to be constant
        reachable[:, _never_learnt(problem, known)] = np.inf
    y_size, x_size, theta_size = run.reading_scales[:, None], run.scales[x], run.scales[theta]
    names = (*system.states, *problem.sensors)
    return Sensitivity(
        times,
        system.time_unit,
        states,
        tuple(problem.unknowns),
        problem.sensors,
        output=output * y_size / x_size,
        joint=joint * y_size / theta_size,
        dual=dual * x_size[:, None] / theta_size,
        condition={name: condition for name, (condition, _) in conditions.items()},
        output_rank=conditions["output"][1],
        sd=dict(zip(system.states, reachable.T, strict=True)),
        scales=dict(zip(names, [*run.scales.tolist(), *run.reading_scales.tolist()], strict=True)),
        units={name: system.variable(name).unit for name in names},
    )


def _columns(
    what: str, given: Mapping[str, ArrayLike] | None, allowed: tuple[str, ...], rows: int, gaps: bool = False
) -> dict[str, Array]:
    columns = {name: np.asarray(values, dtype=float) for name, values in (given or {}).items()}
    for name, values in columns.items():
        if name not in allowed:
            raise InputError(f'{what}: "{name}" does not belong here.{suggest(name, allowed)}')
        if values.shape != (rows,):
            raise InputError(f"{what}: {name} has shape {values.shape}, but there are {rows} times.")
        if not gaps and not np.isfinite(values).all():
            raise InputError(f"{what}: {name} has a gap at row {np.argmin(np.isfinite(values))}. Fill it.")
    return columns


def _never_learnt(problem: Problem, priors: list[Prior]) -> list[int]:
    """The unobservable states that no start sd ties down. Integration error would pass for news of them."""
    try:
        ranker = Ranker(problem, Budget(0.1))
        groups, hidden = ranker.rank().groups, set(ranker.hidden_on_every_branch())
    except Undecided:
        return []
    states = problem.system.states
    loose = {name for name, prior in zip(states, priors, strict=True) if prior.sd is None} & hidden
    return [states.index(name) for group in groups if loose.issuperset(group.names) for name in group.names]


def _condition(matrices: Array) -> tuple[Array, Array]:
    """The condition number and the rank of each matrix."""
    count, rows, columns = matrices.shape
    if not rows or not columns:
        return np.full(count, np.inf if columns else np.nan), np.zeros(count)
    singular = np.linalg.svd(matrices, compute_uv=False)
    rank = (singular > 1e-13 * singular[:, :1]).sum(axis=1)
    condition = np.divide(singular[:, 0], singular[:, -1], out=np.full(count, np.inf), where=rank == columns)
    return condition, rank


def _reachable_sd(run: Linearisation, times: Array, weights: Array, priors: list[Prior]) -> Array:
    """The Cramér-Rao bound along the run: a Kalman filter's covariance P = RᵀR, in square-root form."""
    n, m = len(priors), weights.shape[1]
    start = np.array([np.inf if prior.sd is None else prior.sd for prior in priors]) / run.scales
    drift = np.diag([prior.drift for prior in priors] / run.scales)
    root = np.diag(np.minimum(start, _VAGUE))
    sd = np.empty((len(times), n))
    block = np.zeros((m + 2 * n, m + n))
    block[:m, :m] = np.eye(m)
    for k, gradient in enumerate(run.gradients * weights[:, :, None]):
        block[m : m + n, m:] = root @ run.transitions[k - 1].T if k else root
        block[m + n :, m:] = drift * np.sqrt(times[k] - times[k - 1] if k else 0)
        block[m:, :m] = block[m:, m:] @ gradient.T
        root = np.asarray(np.linalg.qr(block, mode="r"))[m:, m:]
        sd[k] = np.linalg.norm(root, axis=0)
    sd[(sd > _UNLEARNT) & np.isinf(start)] = np.inf
    return np.asarray(sd * run.scales)
