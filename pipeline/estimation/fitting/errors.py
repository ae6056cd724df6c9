"""How well the data pin down a fit: standard errors, correlations, and what cannot be separated."""

from dataclasses import dataclass

import numpy as np

from ....models.system import Array
from .objective import Objective
from .shooting import Joined, single_shot
from .trace import Diverged

_FLAT = 1e-6  # a direction with this share of its variables' separate effects has none
_INVOLVED = 1e-3
_TIED = 0.99
_FEWEST_SPARE = 10  # readings beyond those that the fit uses up, for their spread to be trusted


@dataclass(frozen=True)
class Errors:
    """`sd` is infinite where nothing limits a variable. `widening` is what correlated residuals add to it.

    `inseparable` holds groups of variables that can move together; alone in one, it has no effect at all.
    """

    sd: Array
    correlation: Array
    widening: Array
    inseparable: list[list[int]]
    from_prior: Array
    """The share of each variance that comes from the priors, and not from the readings."""


def standard_errors(objective: Objective, values: Array, joined: Joined) -> Errors:
    """The covariance K S K' of the estimate K r, where S is that of the residuals r.

    Each sensor's part of S is that of an autoregression fitted to its residuals, so that neither a wrong
    sd in the study nor errors that last for many rows make the result look better than it is.
    """
    sensor, count, scales = objective.sensor, len(objective.sensor), objective.scales(values)
    gain, _ = _gain(joined.slopes, joined)
    free = _free(objective, values, joined, len(joined.slopes))
    prior = gain[:, count:] @ gain[:, count:].T
    covariance, if_white = prior.copy(), prior.copy()
    leverage = np.einsum(
        "ij,ji->i", joined.slopes[:count], np.linalg.pinv(joined.directions) @ gain[:, :count]
    )
    for mine in (np.flatnonzero(sensor == s) for s in np.unique(sensor)):
        residuals, part = joined.residuals[mine], gain[:, mine]
        spare = len(mine) - float(np.clip(leverage[mine], 0, 1).sum())
        variance = float(residuals @ residuals) / spare if spare > 0.5 else 1.0
        variance = variance if spare >= _FEWEST_SPARE else max(variance, 1.0)
        if_white += variance * part @ part.T
        covariance += variance * _coloured(part, residuals)
    sd, white_sd = np.sqrt(np.diag(covariance)), np.sqrt(np.diag(if_white))
    is_free = np.diag(free) > _INVOLVED**2
    safe = np.where(sd > 0, sd, 1.0)
    correlation = covariance / np.outer(safe, safe)
    # Along a free direction the variables move as one, and their tie to the others means nothing.
    along = np.sqrt(np.where(is_free, np.diag(free), np.nan))
    correlation = np.where(is_free[:, None] | is_free, free / np.outer(along, along), correlation)
    np.fill_diagonal(correlation, 1.0)

    unseen = free if len(joined.slopes) == count else _free(objective, values, joined, count)
    is_loose = ~is_free & (sd > scales / 2)
    links = (np.abs(unseen) > _INVOLVED**2) & np.outer(*[np.diag(unseen) > _INVOLVED**2] * 2)
    tied = (np.abs(correlation) > _TIED) & (is_loose[:, None] | is_loose) & ~np.eye(len(sd), dtype=bool)
    return Errors(
        np.where(is_free, np.inf, sd),
        np.clip(correlation, -1, 1),
        np.where(is_free | (white_sd == 0), 1.0, sd / np.where(white_sd > 0, white_sd, 1.0)),
        _groups(links | tied),
        np.diag(prior) / safe**2,
    )


def _free(objective: Objective, values: Array, joined: Joined, rows: int) -> Array:
    """Projectors onto the directions that these residuals leave free: here, and a little way along one.

    A valley of equal fits can bend, and just where it turns one of its variables seems to stand still.
    """
    free, variables = _gain(joined.slopes[:rows], joined)[1], objective.variables
    direction = free[np.argmax(np.diag(free))] / np.where(joined.reach > 0, joined.reach, 1.0)
    if not direction.any():
        return free
    moved = values + 0.1 * direction / np.abs(direction / objective.scales(values)).max()
    try:
        nearby = single_shot(objective, np.clip(moved, variables.low, variables.high))
    except Diverged:
        return free
    further = _gain(nearby.slopes[:rows], nearby)[1]
    return (free + further) / 2 if abs(np.trace(further) - np.trace(free)) < 0.5 else free


def _gain(slopes: Array, joined: Joined) -> tuple[Array, Array]:
    """How the variables move with each residual, and the projector onto the directions that are free."""
    size, norms = slopes.shape[1], np.linalg.norm(slopes, axis=0)
    norms = np.where(norms > 0, norms, 1.0)
    padded = np.pad(slopes / norms, ((0, max(0, size - len(slopes))), (0, 0)))
    left, values, right = np.linalg.svd(padded, full_matrices=False)
    moves, is_seen = joined.directions @ (right / norms).T, values > _FLAT
    gain = (moves[:, is_seen] / values[is_seen]) @ left[: len(slopes), is_seen].T
    free = np.linalg.qr(np.where(joined.reach > 0, joined.reach, 1.0)[:, None] * moves[:, ~is_seen])[0]
    return gain, free @ free.T


def _coloured(gain: Array, residuals: Array) -> Array:
    """K C K', where C is the correlation matrix of the autoregression that best describes the residuals."""
    from scipy.fft import next_fast_len, rfft

    coefficients, share = _autoregression(residuals)
    if not len(coefficients):
        return gain @ gain.T
    length = 2 * next_fast_len(2 * len(residuals), real=True)
    spectrum = share / np.abs(rfft(np.append(1, -coefficients), length)) ** 2
    spectrum[1:-1] *= 2  # for the negative frequencies
    shaped = rfft(gain, length) * np.sqrt(spectrum / length)
    return np.asarray(shaped.real @ shaped.real.T + shaped.imag @ shaped.imag.T)


def _autoregression(series: Array) -> tuple[Array, float]:
    """Levinson's recursion, to the order with the least BIC. Also the share of variance left unexplained."""
    count, total = len(series), float(series @ series)
    orders = min(40, count // 10) if total > 0 else 0
    lagged = np.array([series[lag:] @ series[: count - lag] for lag in range(1, orders + 1)]) / (total or 1.0)
    coefficients, share = np.empty(0), 1.0
    best = (0.0, coefficients, share)
    for order in range(orders):
        reflection = (lagged[order] - coefficients @ lagged[:order][::-1]) / share
        coefficients = np.append(coefficients - reflection * coefficients[::-1], reflection)
        share *= 1 - reflection**2
        if not share > 1e-12:
            break
        if (score := count * np.log(share) + (order + 1) * np.log(count)) < best[0]:
            best = (score, coefficients, share)
    return best[1], best[2]


def _groups(links: Array) -> list[list[int]]:
    from scipy.sparse.csgraph import connected_components

    labels, is_linked = connected_components(links, directed=False)[1], links.any(axis=1)
    return [np.flatnonzero(labels == label).tolist() for label in np.unique(labels[is_linked])]
