"""CasADi's scalar expressions as a plain list of operations."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import casadi as ca

Node = TypeVar("Node")


class UnsupportedOperation(Exception):
    """The expression holds something other than scalar arithmetic, such as a call to a function."""


def replay(
    inputs: Sequence[ca.SX],
    outputs: Sequence[ca.SX],
    leaf: Callable[[int, int], Node],
    constant: Callable[[float], Node],
    operation: Callable[[int, list[Node]], Node],
) -> Iterator[list[Node]]:
    """Rebuild the nonzeros of each output from the leaves up. `leaf` gets an input's number and entry."""
    function = ca.Function("replayed", list(inputs), list(outputs))
    work: dict[int, Node] = {}
    results: list[dict[int, Node]] = [{} for _ in outputs]
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        if code == ca.OP_CALL:
            raise UnsupportedOperation("a call to another CasADi function")
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if code == ca.OP_OUTPUT:
            results[targets[0]][targets[1]] = work[sources[0]]
        elif code == ca.OP_INPUT:
            work[targets[0]] = leaf(*sources)
        elif code == ca.OP_CONST:
            work[targets[0]] = constant(function.instruction_constant(k))
        else:
            work[targets[0]] = operation(code, [work[source] for source in sources])
    return ([result[k] for k in range(len(result))] for result in results)
