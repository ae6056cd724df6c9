"""CasADi's scalar expressions as a plain list of operations."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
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
    call: Callable[[ca.Function, list[Node], int], Node] | None = None,
) -> Iterator[list[Node]]:
    """Rebuild the nonzeros of each output from the leaves up.

    `leaf` gets an input's number and entry. `call` gets a function, its arguments' nonzeros, and the
    number of a nonzero of its results.
    """
    function = ca.Function("replayed", list(inputs), list(outputs))
    instructions = function.instructions_sx() if function.find_functions() else None
    work: dict[int, Node] = {}
    results: list[dict[int, Node]] = [{} for _ in outputs]
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if instructions is not None and code == ca.OP_CALL:
            if call is None:
                raise UnsupportedOperation("a call to another CasADi function")
            called, operands = instructions[k].which_function(), [work[source] for source in sources]
            work |= {to: call(called, operands, entry) for entry, to in enumerate(targets) if to >= 0}
        elif code == ca.OP_OUTPUT:
            results[targets[0]][targets[1]] = work[sources[0]]
        elif code == ca.OP_INPUT:
            work[targets[0]] = leaf(*sources)
        elif code == ca.OP_CONST:
            work[targets[0]] = constant(function.instruction_constant(k))
        else:
            work[targets[0]] = operation(code, [work[source] for source in sources])
    return ([result[k] for k in range(len(result))] for result in results)


def call_entry(function: ca.Function, nonzeros: list[ca.SX], entry: int) -> ca.SX:
    """One nonzero of a function's results, from the nonzeros of its arguments."""
    remaining = iter(nonzeros)
    arguments = [
        ca.SX(pattern, ca.vertcat(ca.SX(0, 1), *islice(remaining, pattern.nnz())))
        for pattern in map(function.sparsity_in, range(function.n_in()))
    ]
    return [value for result in function.call(arguments) for value in result.nonzeros()][entry]
