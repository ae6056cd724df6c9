"""The extended Kalman smoother, for finished logs."""

import ctypes
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...models import InputError
from ..native.memory import Array, Block, aligned
from ..simulation.failure import explain_failure
from ..simulation.virtual import NotFinite
from .ekf import ExtendedKalman
from .kalman import correct, triangularise
from .kernel import NativeKernel
from .late import SAME_TIME
from .layout import Layout
from .problem import Problem
from .settings import EstimatorSettings

MOST_BYTES = 8e9


@dataclass(frozen=True)
class _RecordingLayout(Layout):
    record_length: int = 0

    @cached_property
    def result_length(self) -> int:
        return int(self.statistics.stop) + self.record_length


class Smoother(ExtendedKalman):
    """Rauch, Tung and Striebel's smoother, in a form that inverts nothing, so any sd may be zero.

    Each row's state is w + root e, with e standard normal. The forward pass carries the previous row's
    e through its reflections and updates, which gives e_before = shift + link e + loose v. The backward
    pass follows that chain from the last row, and no factor in it exceeds 1.
    """

    c_files = ("ekf.c", "smoother.c")

    def __init__(self, problem: Problem, options: EstimatorSettings) -> None:
        super().__init__(problem, EstimatorSettings(gate=options.gate))
        square, state = np.zeros((self.n, self.columns)), self.state
        point = {"inputs": state["inputs"], "w": state["w"], "shift": np.zeros(self.n)}
        self._record = Block({"t": 0.0, **point, "root": square, "link": square, "loose": square})
        self._reported = self.layout
        fields = {name: getattr(self.layout, name) for name in Layout.__dataclass_fields__}
        self.layout = _RecordingLayout(**fields, record_length=len(self._record.memory))

    def c_sizes(self) -> Mapping[str, int]:
        return {"EXTRA": self.n}

    def c_blocks(self) -> Mapping[str, Block]:
        return {**super().c_blocks(), "pc_record": self._record}

    def smooth(self, rows: Array) -> Array:
        """Each name's mean and sd in turn, for each row, given all rows."""
        timely, original = _on_time(rows, self._reported)
        if (size := 8 * len(timely) * self.layout.result_length) > MOST_BYTES:
            raise InputError(
                f"[estimator] smooth: this log would need {size / 1e9:.0f} GB. Smooth it in parts."
            )
        kernel, results = self.fastest(), np.empty((len(timely), self.layout.result_length))
        done, code = kernel.run(timely, results)
        if not code:
            done = (
                self._back_native(kernel, results)
                if isinstance(kernel, NativeKernel)
                else self._back(results)
            )
        if done >= 0:
            raise explain_failure(self.equations, kernel.trouble, [self.state["inputs"]], timely[done, 0])
        return results[original, : 2 * len(self.layout.names)]

    def filter(self, t: float, dt: float, inputs: Array, readings: Array, result: Array) -> None:
        n, record = self.n, self._record
        w, root = self.state["w"], self.state["root"][:, :n]
        if dt > 0:
            w, root = self.dynamics.advance(w, self.state["inputs"], t - dt, dt, root)
        lower, loose = triangularise(np.vstack([root, np.eye(n)]), self.settings["drift"] * np.sqrt(dt))
        w, mean, joint = self.observe(self.bounded(w), inputs, t, lower[:n])
        mean, joint = np.append(mean, np.zeros(n)), np.vstack([joint, lower[n:]])
        correct(self, mean, joint, readings, result)
        self.conclude(np.append(mean[:n], w[n:]), joint[:n], inputs, t, result)
        record["t"][...], record["inputs"][:], record["w"][:], record["shift"][:] = (
            t,
            inputs,
            self.state["w"],
            mean[-n:],
        )
        record["root"][:, :n], record["link"][:, :n], record["loose"][:, :n] = joint[:n], joint[-n:], loose
        result[self.layout.statistics.stop :] = record.memory

    def _back(self, results: Array) -> int:
        n, record = self.n, self._record
        shift, spread = np.zeros(n), np.eye(n)
        for k in reversed(range(len(results))):
            record.memory[:] = results[k, self.layout.statistics.stop :]
            root, link, loose = (record[name][:, :n] for name in ("root", "link", "loose"))
            record["w"][:n] += root @ shift
            try:
                self.conclude(record["w"], root @ spread, record["inputs"], float(record["t"]), results[k])
            except NotFinite:
                return k
            shift = record["shift"] + link @ shift
            spread = triangularise(np.hstack([link @ spread, loose]), np.zeros(n))[0]
        return -1

    def _back_native(self, kernel: NativeKernel, results: Array) -> int:
        library = kernel.library
        library.pc_smoother_size.restype = library.pc_smooth.restype = ctypes.c_int64
        library.pc_smooth.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64, ctypes.c_void_p]
        work = aligned(library.pc_smoother_size())
        return int(
            library.pc_smooth(
                self.settings.memory.ctypes.data, work.ctypes.data, len(results), results.ctypes.data
            )
        )


def _on_time(rows: Array, layout: Layout) -> tuple[Array, np.ndarray[tuple[int], np.dtype[np.intp]]]:
    """The rows with each late sample in a row of its own, when it was taken, and where the old ones went."""
    parts, times = [rows.copy()], rows[:, 0]
    for column, delay in zip(layout.reading_at.values(), layout.delays, strict=True):
        if not delay:
            continue
        has_sample = ~np.isnan(rows[:, column]) & (times - delay * (1 - SAME_TIME) >= times[0])
        taken = times[has_sample] - delay
        nearest = times[np.searchsorted(times, taken - SAME_TIME * delay)]
        samples = np.full((len(taken), rows.shape[1]), np.nan)
        samples[:, 0] = np.where(np.abs(nearest - taken) <= SAME_TIME * delay, nearest, taken)
        samples[:, column], parts[0][:, column] = rows[has_sample, column], np.nan
        parts.append(samples)
    merged = np.vstack(parts)
    order = np.argsort(merged[:, 0], kind="stable")
    return merged[order], np.flatnonzero(order < len(rows))
