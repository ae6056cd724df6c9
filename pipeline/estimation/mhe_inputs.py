"""Unknown inputs that are not estimated, but set within their bounds. Needs only NumPy, and is exported."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..native.memory import Array, Block
from .draws import stream_key, uniform
from .kernel import DONE, Kernel
from .layout import Flag, Layout

ENVELOPE = (0.0, 1.0)  # the levels at which its edges are reported


class BoundedInputKernel(Kernel):
    """Feeds kernels for which the `bounds`' names are ordinary inputs.

    One kernel gets a new uniform draw on each row. Several get one corner of the bounds each. Then the mean
    is the middle of their envelope, and the variance grows by that of a uniform spread across it.
    """

    def __init__(
        self, layout: Layout, kernels: Sequence[Kernel], bounds: dict[str, tuple[float, float]], seed: int
    ) -> None:
        inner = kernels[0].layout
        self.layout, self.kernels, self.bounds, self.seed = layout, kernels, bounds, seed
        self.native, self.settings = kernels[0].native, kernels[0].settings
        self._inputs = [inner.input_at[name] - 1 for name in layout.inputs]
        self._given = [0, *(at + 1 for at in self._inputs), *inner.reading_at.values()]
        self._set = [inner.input_at[name] for name in bounds]
        self.state = Block({"time": 0.0, "rows": 0.0, "inputs": kernels[0].state["inputs"][self._inputs]})
        self.trouble = np.full(len(kernels[0].trouble) + len(bounds), np.nan)

    def run(self, rows: Array, results: Array) -> tuple[int, int]:
        inner, before = self.kernels[0].layout, self.snapshot()
        fed = np.empty((len(rows), inner.row_length))
        fed[:, self._given] = rows
        runs = np.empty((len(self.kernels), len(rows), inner.result_length))
        values = self._values(len(rows))
        for kernel, value, run in zip(self.kernels, values, runs, strict=True):
            fed[:, self._set] = value
            done, code = kernel.run(fed, run)
            if code != DONE:
                self._note_trouble(kernel)
                self.rewind(before)
                earlier, earlier_code = self.run(rows[:done], results[:done])
                return earlier, earlier_code or code
        self._merge(runs, values, results)
        self._follow()
        return len(rows), DONE

    def snapshot(self) -> dict[str, Array]:
        return {
            f"run{k}_{name}": value
            for k, kernel in enumerate(self.kernels)
            for name, value in kernel.snapshot().items()
        }

    def rewind(self, snapshot: dict[str, Array]) -> None:
        for k, kernel in enumerate(self.kernels):
            kernel.rewind({name: snapshot[f"run{k}_{name}"] for name in kernel.state.fields})
        self._follow()

    def hold(self, position: int, value: float) -> None:
        for kernel in self.kernels:
            kernel.hold(self._given[position], value)
        self._follow()

    def _follow(self) -> None:
        state = self.kernels[0].state
        self.state["time"][...], self.state["rows"][...] = state["time"], state["rows"]
        self.state["inputs"][:] = state["inputs"][self._inputs]

    def _values(self, count: int) -> Array:
        """By kernel, row and input."""
        if len(self.kernels) > 1:
            return np.array(list(itertools.product(*self.bounds.values())))[:, None].repeat(count, axis=1)
        (low, high), first = np.transpose(list(self.bounds.values())), int(self.state["rows"])
        keys = [stream_key(self.seed, (first + k) * len(low) + j, 0) for k, j in np.ndindex(count, len(low))]
        return np.asarray(low + (high - low) * np.reshape(list(map(uniform, keys)), (1, count, len(low))))

    def _merge(self, runs: Array, values: Array, results: Array) -> None:
        layout, inner = self.layout, self.kernels[0].layout
        at = [inner.mean_at.get(name, 0) for name in layout.names]
        means, sds = runs[..., at], runs[..., [k + 1 for k in at]]
        for value, (name, (low, high)) in zip(np.moveaxis(values, 2, 0), self.bounds.items(), strict=True):
            k = layout.names.index(name)
            means[..., k], sds[..., k] = value, (high - low) / 12**0.5 * (len(runs) == 1)
        names = layout.predicted.start
        results[:, 0:names:2], results[:, 1:names:2] = _across(means, sds)
        results[:, layout.predicted], results[:, layout.spread] = _across(
            runs[..., inner.predicted], runs[..., inner.spread]
        )
        statistics = runs[..., inner.statistics]
        likeliest = statistics[statistics[..., 2].argmax(axis=0), np.arange(len(results))]
        fell_back = np.bitwise_or.reduce(statistics[..., 3].astype(int) & Flag.FALLBACK)
        likeliest[:, 3] = likeliest[:, 3].astype(int) | fell_back
        results[:, layout.statistics] = likeliest
        if layout.quantiles:
            results[:, layout.statistics.stop :] = np.hstack([means.min(axis=0), means.max(axis=0)])

    def _note_trouble(self, kernel: Kernel) -> None:
        states = kernel.layout.states
        point = dict(zip(kernel.layout.inputs, kernel.state["inputs"], strict=True))
        point |= zip(states, kernel.trouble, strict=False)
        self.trouble[:] = [*(point[name] for name in self.layout.states), *kernel.trouble[len(states) :]]


def _across(means: Array, sds: Array) -> tuple[Array, Array]:
    low, high = means.min(axis=0), means.max(axis=0)
    return (low + high) / 2, np.sqrt((sds**2).mean(axis=0) + (high - low) ** 2 / 12)
