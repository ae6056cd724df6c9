"""The loop over rows, as every method offers it. Needs only NumPy, and is exported."""

import ctypes
from collections.abc import Callable
from functools import partial

from ..native.memory import Array, Block, aligned
from .layout import Layout

DONE, BAD_TIME, BAD_VALUE, NOT_FINITE = range(4)  # as in c/driver.c


class Kernel:
    """Turns rows into results. All that it remembers is in `state`, which a failed row leaves alone."""

    layout: Layout
    settings: Block
    state: Block
    trouble: Array  # after NOT_FINITE, the w and t at which the model gave NaN
    native = False

    def run(self, rows: Array, results: Array) -> tuple[int, int]:
        """The number of rows done, and why the next one was not."""
        raise NotImplementedError

    def stepper(self, row: Array, result: Array) -> Callable[[], int]:
        """A call that runs whatever `row` holds at the time."""
        return lambda: self.run(row[None], result[None])[1]

    def snapshot(self) -> dict[str, Array]:
        return {name: value.copy() for name, value in self.state.fields.items()}

    def rewind(self, snapshot: dict[str, Array]) -> None:
        for name, value in self.state.fields.items():
            value[...] = snapshot[name]

    def hold(self, position: int, value: float) -> None:
        """Change an input, by its position in a row, from the last row on."""
        self.state["inputs"][position - 1] = value


class _Call(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("settings", "state", "work", "rows", "results")),
        ("count", ctypes.c_int64),
        ("done", ctypes.c_int64),
    )


class NativeKernel(Kernel):
    """A compiled filter. The library has no state of its own, so any number of kernels can share it."""

    native = True

    def __init__(self, library: ctypes.CDLL, layout: Layout, settings: Block, state: Block) -> None:
        self.library, self.layout, self.settings, self.state = library, layout, settings, state
        library.pc_work_size.restype = ctypes.c_int64
        self.work = aligned(library.pc_work_size())
        self.trouble = self.work[: len(settings["scale"]) + 1]

    def run(self, rows: Array, results: Array) -> tuple[int, int]:
        call = self._call(rows, results, len(rows))
        code = self.library.pc_run(ctypes.byref(call))
        return call.done, code

    def stepper(self, row: Array, result: Array) -> Callable[[], int]:
        return partial(self.library.pc_run, ctypes.byref(self._call(row, result, 1)))

    def _call(self, rows: Array, results: Array, count: int) -> _Call:
        sizes = (count * self.layout.row_length, count * self.layout.result_length)
        for array, size in zip((rows, results), sizes, strict=True):
            if array.size != size or array.dtype != float or not array.flags.c_contiguous:
                raise ValueError("a kernel needs contiguous rows of doubles in its layout")
        arrays = (self.settings.memory, self.state.memory, self.work, rows, results)
        return _Call(*(array.ctypes.data for array in arrays), count, 0)
