"""CasADi's expressions as terms, with the powers and ifs that it expands put together again."""

import math
from collections.abc import Callable, Mapping, Sequence

import casadi as ca

from ..errors import InputError
from ..system import column
from .terms import Leaf, Node, Term


def _node(operation: str, *arguments: Term) -> Node:
    return Node(operation, arguments)


def _is(term: Term, operation: str) -> tuple[Term, ...]:
    """The arguments, if the term is this operation."""
    return term.arguments if isinstance(term, Node) and term.operation == operation else ()


def _power(term: Term) -> tuple[Term, float]:
    match _is(term, "^"):
        case (base, float() as exponent) if exponent > 0 and exponent.is_integer():
            return base, exponent
    return term, 1.0


def _times(a: Term, b: Term) -> Term:
    (base, m), (other, n) = _power(a), _power(b)
    if base is other and not isinstance(base, float):
        return _node("^", base, m + n)
    for factor, logarithm in ((a, _is(b, "log")), (b, _is(a, "log"))):
        if logarithm and isinstance(factor, float) and math.isfinite(factor) and factor:
            # CasADi writes k*log10(a) as a multiple of log(a).
            k = float(f"{factor * math.log(10):.6g}")
            if math.isclose(factor, k / math.log(10), rel_tol=1e-15):
                return _node("log10", *logarithm) if k == 1 else _node("*", k, _node("log10", *logarithm))
    return _node("*", a, b)


def _plus(a: Term, b: Term) -> Term:
    for yes, no in ((_is(a, "if"), _is(b, "if")), (_is(b, "if"), _is(a, "if"))):
        if yes and no and yes[2] == no[2] == 0 and _is(no[0], "not") == (yes[0],):
            return _node("if", yes[0], yes[1], no[1])
    return _node("+", a, b)


_NAMED = {
    **{name.upper(): name for name in ("neg", "exp", "log", "sqrt", "sign", "floor", "ceil", "erf", "atan2")},
    **{f"{a}{name}".upper(): a + name for a in ("", "a") for name in ("sin", "cos", "tan", "sinh", "cosh")},
    **{"TANH": "tanh", "SUB": "-", "DIV": "/", "POW": "^", "CONSTPOW": "^", "LT": "<", "LE": "<="},
    **{"NOT": "not", "AND": "and", "OR": "or", "FABS": "abs", "FMIN": "min", "FMAX": "max", "FMOD": "rem"},
}
_REWRITTEN: dict[str, Callable[..., Term]] = {
    "ASSIGN": lambda a: a,
    "ADD": _plus,
    "MUL": _times,
    "SQ": lambda a: _times(a, a),
    "TWICE": lambda a: _node("*", 2.0, a),
    "INV": lambda a: _node("/", 1.0, a),
    "IF_ELSE_ZERO": lambda condition, a: _node("if", condition, a, 0.0),
    # Modelica allows == and <> on Reals only inside functions.
    "EQ": lambda a, b: _node("<=", _node("abs", _node("-", a, b)), 0.0),
    "NE": lambda a, b: _node(">", _node("abs", _node("-", a, b)), 0.0),
    "LOG1P": lambda a: _node("log", _node("+", 1.0, a)),
    "EXPM1": lambda a: _node("-", _node("exp", a), 1.0),
    "HYPOT": lambda a, b: _node("sqrt", _node("+", _times(a, a), _times(b, b))),
    "ATANH": lambda a: _node("/", _node("log", _node("/", _node("+", 1.0, a), _node("-", 1.0, a))), 2.0),
    "COPYSIGN": lambda a, b: _node("*", _node("abs", a), _node("if", _node("<", b, 0.0), -1.0, 1.0)),
}


def to_terms(expressions: Sequence[ca.SX], symbols: Mapping[Leaf, ca.SX]) -> list[Term]:
    """The expressions as terms, which share what the expressions share."""
    named = {getattr(ca, f"OP_{code}"): name for code, name in _NAMED.items()}
    rewritten = {getattr(ca, f"OP_{code}"): rule for code, rule in _REWRITTEN.items()}
    function = ca.Function("terms", [column(list(symbols.values()))], [column(expressions)])
    leaves = list(symbols)
    work: dict[int, Term] = {}
    results: list[Term] = [0.0] * len(expressions)
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if code == ca.OP_OUTPUT:
            results[targets[1]] = work[sources[0]]
        elif code == ca.OP_INPUT:
            work[targets[0]] = leaves[sources[1]]
        elif code == ca.OP_CONST:
            work[targets[0]] = float(function.instruction_constant(k))
        elif code in named:
            work[targets[0]] = _node(named[code], *(work[source] for source in sources))
        elif code in rewritten:
            work[targets[0]] = rewritten[code](*(work[source] for source in sources))
        else:
            name = next(
                name[3:].lower() for name in dir(ca) if name[:3] == "OP_" and getattr(ca, name) == code
            )
            raise InputError(f'CasADi\'s "{name}" has no Modelica form. Write it with elementary functions.')
    return results
