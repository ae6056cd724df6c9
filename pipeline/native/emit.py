"""Straight-line C from CasADi expressions, in scalar form or across SIMD lanes.

No name or text of the user's reaches the C: variables are array entries.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca

from .calls import call_source
from .graph import UnsupportedOperation, replay
from .parts import MOST_LINES, c_function, in_parts

_CALLS = (
    "sqrt log log1p expm1 sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil fabs erf"
)
_FORMS = {
    **{getattr(ca, f"OP_{name.upper()}"): name + "({0})" for name in _CALLS.split()},
    **{
        getattr(ca, f"OP_{name.upper()}"): name + "({0}, {1})"
        for name in ("pow", "atan2", "fmod", "remainder", "copysign", "hypot")
    },
    ca.OP_CONSTPOW: "pow({0}, {1})",
    ca.OP_EXP: "exp({0})",
    ca.OP_ASSIGN: "{0}",
    ca.OP_ADD: "{0} + {1}",
    ca.OP_SUB: "{0} - {1}",
    ca.OP_MUL: "{0} * {1}",
    ca.OP_DIV: "{0} / {1}",
    ca.OP_NEG: "-{0}",
    ca.OP_SQ: "{0} * {0}",
    ca.OP_TWICE: "2.0 * {0}",
    ca.OP_INV: "1.0 / {0}",
    ca.OP_LT: "{0} < {1} ? 1.0 : 0.0",
    ca.OP_LE: "{0} <= {1} ? 1.0 : 0.0",
    ca.OP_EQ: "{0} == {1} ? 1.0 : 0.0",
    ca.OP_NE: "{0} != {1} ? 1.0 : 0.0",
    ca.OP_NOT: "{0} == 0.0 ? 1.0 : 0.0",
    ca.OP_AND: "(({0} != 0.0) & ({1} != 0.0)) ? 1.0 : 0.0",
    ca.OP_OR: "(({0} != 0.0) | ({1} != 0.0)) ? 1.0 : 0.0",
    ca.OP_IF_ELSE_ZERO: "{0} != 0.0 ? {1} : 0.0",
    ca.OP_SIGN: "pc_sign({0})",
    ca.OP_FMIN: "pc_fmin({0}, {1})",
    ca.OP_FMAX: "pc_fmax({0}, {1})",
}
# No branches: a compiler merges those that share a condition, and then cannot vectorise the loop.
_LANE_FORMS = {
    **{code: re.sub(r"(.*) \? (.*) : (.*)", r"pc_pick(\1, \2, \3)", form) for code, form in _FORMS.items()},
    ca.OP_EXP: "pc_exp({0})",
    ca.OP_SIGN: "pc_pick({0} > 0.0, 1.0, pc_pick({0} < 0.0, -1.0, {0}))",
    ca.OP_FMIN: "pc_pick(({0} < {1}) | ({1} != {1}), {0}, {1})",
    ca.OP_FMAX: "pc_pick(({0} > {1}) | ({1} != {1}), {0}, {1})",
}

# One rounding error in an argument of these can change a branch or leave a domain.
_DELICATE = {
    getattr(ca, f"OP_{name}")
    for name in "LT LE EQ NE SIGN FLOOR CEIL FMOD REMAINDER SQRT POW CONSTPOW ASIN ACOS ACOSH".split()  # noqa: SIM905
}


class _Node(NamedTuple):
    code: int
    operands: tuple[int, ...] = ()
    text: str = ""  # a constant's literal, a leaf's array, or a called function
    entry: int = 0


@dataclass(frozen=True)
class _Function:
    name: str
    inputs: Sequence[str]
    outputs: Mapping[str, list[int]]
    lanes: bool


class Program:
    """Functions that share `slow` arguments, which stay fixed over many calls.

    All that depends on those alone is worked out once, by `pc_prepare(slow..., c)`, and each function
    takes `c` as its first argument.
    """

    def __init__(self, slow: Mapping[str, ca.SX]) -> None:
        self._slow = slow
        self._nodes: list[_Node] = []
        self._numbers: dict[_Node, int] = {}
        self._is_slow: list[bool] = []
        self._functions: list[_Function] = []
        self._calls: dict[tuple[int, int], tuple[ca.Function, int]] = {}

    def add(
        self, name: str, inputs: Mapping[str, ca.SX], outputs: Mapping[str, ca.SX], lanes: bool = False
    ) -> None:
        """Add `name(c, t, inputs..., outputs...)`. The input "t" is a scalar, and the rest are arrays.

        With `lanes`, each entry of an array is a row of PC_LANES values.
        """
        arrays = [*self._slow, *inputs]
        results = replay(
            [*self._slow.values(), *inputs.values()],
            list(outputs.values()),
            leaf=lambda k, entry: self._intern(_Node(ca.OP_INPUT, text=arrays[k], entry=entry)),
            constant=lambda value: self._intern(_Node(ca.OP_CONST, text=literal(value))),
            operation=lambda code, operands: self._intern(_Node(code, tuple(operands))),
            call=self._call,
        )
        names = [array for array in inputs if array != "t"]
        self._functions.append(_Function(name, names, dict(zip(outputs, results, strict=True)), lanes))

    def source(self) -> tuple[str, int]:
        """The C, and the length of `c`."""
        slots: dict[int, int] = {}
        bodies = [self._body(function, slots) for function in self._functions]
        prepare = _Function("pc_prepare", list(self._slow), {"c": list(slots)}, lanes=False)
        calls = call_source(list(self._calls.values()))
        return calls + "\n".join([self._body(prepare, None), *bodies]), len(slots)

    def _call(self, function: ca.Function, operands: list[int], entry: int) -> int:
        key = (hash(function), entry)
        self._calls.setdefault(key, (function, entry))
        return self._intern(_Node(ca.OP_CALL, tuple(operands), f"pc_call{list(self._calls).index(key)}"))

    def _intern(self, node: _Node) -> int:
        if node not in self._numbers:
            if node.operands and node.code not in _FORMS and node.code != ca.OP_CALL:
                raise UnsupportedOperation(f"CasADi's operation number {node.code}")
            self._numbers[node] = len(self._nodes)
            self._nodes.append(node)
            is_fast_leaf = node.code == ca.OP_INPUT and node.text not in self._slow
            self._is_slow.append(not is_fast_leaf and all(self._is_slow[k] for k in node.operands))
        return self._numbers[node]

    def _ancestors(self, roots: Iterable[int], past_slow: bool) -> list[int]:
        seen, pending = set(), list(roots)
        while pending:
            if (k := pending.pop()) not in seen:
                seen.add(k)
                if past_slow or not self._is_slow[k]:
                    pending += self._nodes[k].operands
        return sorted(seen)

    def _reciprocals(self, order: list[int]) -> dict[int, int]:
        """The divisions that are cheaper as products, each with its reciprocal's node."""
        nodes = self._nodes
        risky = (operand for k in order if nodes[k].code in _DELICATE for operand in nodes[k].operands)
        exact = set(self._ancestors(risky, past_slow=False))
        divisions = [
            k for k in order if nodes[k].code == ca.OP_DIV and not self._is_slow[k] and k not in exact
        ]
        uses = Counter(nodes[k].operands[1] for k in divisions)
        return {
            k: self._intern(_Node(ca.OP_INV, (divisor,)))
            for k in divisions
            if uses[divisor := nodes[k].operands[1]] > 1 or self._is_slow[divisor]
        }

    def _body(self, function: _Function, slots: dict[int, int] | None) -> str:
        forms = _LANE_FORMS if function.lanes else _FORMS
        at = "{}[{} * PC_LANES + l]" if function.lanes else "{}[{}]"
        order = self._ancestors((k for ks in function.outputs.values() for k in ks), past_slow=slots is None)
        reciprocals = self._reciprocals(order)
        names: dict[int, str] = {}
        lines: list[str] = []

        def name(k: int) -> str:
            if k in names:
                return names[k]
            node = self._nodes[k]
            if node.code == ca.OP_CONST:
                return node.text
            if slots is not None and self._is_slow[k]:
                value = f"c[{slots.setdefault(k, len(slots))}]"
            elif node.code == ca.OP_INPUT:
                value = "t" if node.text == "t" else at.format(node.text, node.entry)
            elif node.code == ca.OP_CALL:
                value = f"{node.text}((const double[]){{{', '.join(map(name, node.operands)) or 0}}})"
            elif k in reciprocals:
                value = f"{name(node.operands[0])} * {name(reciprocals[k])}"
            else:
                value = forms[node.code].format(*map(name, node.operands))
            names[k] = f"v{len(names)}"
            lines.append(f"const double {names[k]} = {value};")
            return names[k]

        stores: dict[int, list[str]] = {}
        for array, results in function.outputs.items():
            for entry, k in enumerate(results):
                stores.setdefault(k, []).append(at.format(array, entry))
        for k in order:
            # Slow values and leaves are loaded where they are first used, to spare registers.
            if k in stores or (self._nodes[k].operands and (slots is None or not self._is_slow[k])):
                value = name(k)
                lines += [f"{place} = {value};" for place in stores.get(k, ())]
        if function.lanes:
            lines = ["PC_SIMD for (int l = 0; l < PC_LANES; l++) {", *(f"  {line}" for line in lines), "}"]
        arguments = [] if slots is None else ["const double *restrict c", "double t"]
        arguments += [f"const double *restrict {array}" for array in function.inputs]
        arguments += [f"double *restrict {array}" for array in function.outputs]
        is_long = len(lines) > MOST_LINES and not function.lanes
        return (in_parts if is_long else c_function)(function.name, arguments, lines)


def literal(value: float) -> str:
    """A double as C reads it back exactly."""
    text = "NAN" if math.isnan(value) else repr(abs(float(value))).replace("inf", "HUGE_VAL")
    return f"(-{text})" if math.copysign(1, value) < 0 else text


def integer_table(name: str, values: Iterable[int]) -> str:
    """A constant array. It has a spare entry, since C allows no empty one."""
    return f"static const int {name}[] PC_UNUSED = {{{', '.join(map(str, [*values, 0]))}}};\n"


def sparse_product(name: str, pattern: ca.Sparsity) -> str:
    """`name(a, s, out)`: out = A s, where `a` holds A's nonzeros and s and out have rows of PC_COLUMNS."""
    rows, columns = pattern.get_triplet()
    terms: list[list[tuple[int, int]]] = [[] for _ in range(pattern.size1())]
    for k, (row, column) in enumerate(zip(rows, columns, strict=True)):
        terms[row].append((k, column))
    arguments = "const double *restrict a, const double *restrict s, double *restrict out"
    head = f"PC_INLINE void {name}({arguments}) {{\n  (void)a; (void)s; (void)out;\n"
    if len(rows) + len(terms) <= 200:
        sums = (" + ".join(f"a[{k}] * PC_AT(s + {j} * PC_COLUMNS + l)" for k, j in row) for row in terms)
        body = "".join(
            f"    PC_AT(out + {i} * PC_COLUMNS + l) = {s or 'pc_all(0.0)'};\n" for i, s in enumerate(sums)
        )
        return f"{head}  for (int l = 0; l < PC_COLUMNS; l += PC_WIDTH) {{\n{body}  }}\n}}\n"
    ends = [0]
    for row_terms in terms:
        ends.append(ends[-1] + len(row_terms))
    return (
        integer_table(f"{name}_end", ends)
        + integer_table(f"{name}_entry", (k for row in terms for k, _ in row))
        + integer_table(f"{name}_column", (j for row in terms for _, j in row))
        + f"{head}  pc_sparse_product({len(terms)}, {name}_end, {name}_entry, {name}_column,"
        + " a, s, out, PC_COLUMNS);\n}\n"
    )
