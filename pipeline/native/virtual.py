"""Calling CasADi functions from NumPy without the usual conversion cost."""

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ...models.system import Array


class Evaluator:
    """A function with fixed buffers. Arguments and results are flat, in CasADi's order of nonzeros.

    The results are overwritten by the next call.
    """

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self.buffer, self._evaluate = function.buffer()
        self.arguments = [np.zeros(function.nnz_in(k)) for k in range(function.n_in())]
        self.results = [np.zeros(function.nnz_out(k)) for k in range(function.n_out())]
        for k, argument in enumerate(self.arguments):
            self.buffer.set_arg(k, memoryview(argument))  # type: ignore[arg-type]
        for k, result in enumerate(self.results):
            self.buffer.set_res(k, memoryview(result))  # type: ignore[arg-type]

    def __call__(self, *values: ArrayLike) -> list[Array]:
        for argument, value in zip(self.arguments, values, strict=True):
            argument[:] = value
        self._evaluate()
        if self.buffer.ret():  # a buffer raises nothing, and leaves the last results in place
            for result in self.results:
                result[:] = np.nan
        return self.results
