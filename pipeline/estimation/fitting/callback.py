"""Handing NumPy functions to CasADi's solvers."""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from ....models.system import Array
from .trace import Diverged


class Numeric(ca.Callback):  # type: ignore[misc]
    """A Python function for CasADi. It gives NaN where the model fails, so that IPOPT steps back."""

    def __init__(
        self, name: str, function: Callable[[Array], list[Array]], size: int, results: list[ca.Sparsity]
    ) -> None:
        super().__init__()
        self._function, self._size, self._results = function, size, results
        self._last: tuple[bytes, list[Array]] = (b"", [])
        self.interruption: BaseException | None = None
        self.construct(name, {})

    def get_n_out(self) -> int:
        return len(self._results)

    def get_sparsity_in(self, k: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._size)

    def get_sparsity_out(self, k: int) -> ca.Sparsity:
        return self._results[k]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        if (point := bytes(arguments[0])) != self._last[0]:
            self._last = (point, [np.full(result.nnz(), np.nan) for result in self._results])
            try:
                if not self.interruption:
                    self._last = (point, self._function(np.frombuffer(point)))
            except Diverged:
                pass
            except BaseException as error:  # CasADi would swallow it, Ctrl-C included
                self.interruption = error
        for result, values in zip(results, self._last[1], strict=True):
            if result is not None and len(values):
                np.frombuffer(result)[:] = values
        return 0
