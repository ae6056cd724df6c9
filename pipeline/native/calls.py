"""C for the CasADi functions that a model calls, such as tables, from CasADi's own generator."""

import re
from collections.abc import Sequence

import casadi as ca

from .graph import UnsupportedOperation, call_entry

_OPTIONS = {"with_export": False, "include_math": False, "verbose": False}
_DEFINITION = re.compile(r"^(?:static )?(?=\w[\w *]*\(.*\) ?\{)", re.MULTILINE)
_COMMENT = re.compile(r"^/\*.*\n", re.MULTILINE)  # these hold the user's names
_NEEDS_MORE = re.compile(r"#error|#include|_mem\b")  # a library, or memory that threads would share
_QUIET = """#ifdef __GNUC__
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif"""
_LOUD = "#ifdef __GNUC__\n#pragma GCC diagnostic pop\n#endif"


def call_source(calls: Sequence[tuple[ca.Function, int]]) -> str:
    """`pc_callK(arguments)` for the Kth of these functions and result entries. One that fails gives NaN."""
    if not calls:
        return ""
    generator, wrappers = ca.CodeGenerator("pc_calls", _OPTIONS), []
    for k, (function, entry) in enumerate(calls):
        x = ca.SX.sym("x", function.nnz_in())
        flat = ca.Function(f"pc_flat{k}", [x], [call_entry(function, x.elements(), entry)])
        try:
            generator.add(flat)
        except RuntimeError:
            raise UnsupportedOperation(f"a call to {function.name()}, which has no C form") from None
        wrappers.append(
            f"PC_LOCAL double pc_call{k}(const double *x) {{\n"
            f"  double y, w[{flat.sz_w() + 1}], *res[{flat.sz_res()}] = {{&y}};\n"
            f"  const double *arg[{flat.sz_arg()}] = {{x}};\n"
            f"  casadi_int iw[{flat.sz_iw() + 1}];\n"
            f"  return pc_flat{k}(arg, res, iw, w, 0) ? NAN : y;\n}}\n"
        )
    source = _COMMENT.sub("", generator.dump())
    if _NEEDS_MORE.search(source):
        raise UnsupportedOperation("a call to a CasADi function that has no C form of its own")
    return "\n".join([_QUIET, _DEFINITION.sub("PC_LOCAL ", source), _LOUD, *wrappers])
