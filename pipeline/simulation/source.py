"""The C for one model: its sizes, its functions, and the integrators."""

from collections.abc import Mapping, Sequence
from operator import sub
from pathlib import Path

import casadi as ca
from numpy.typing import ArrayLike

from ..native import emit
from ..native.memory import Block
from .equations import Equations
from .plan import GAP_SUBSTEPS, MOST_SUBSTEPS, Plan

_VECTORS = Path(emit.__file__).parent / "c" / "vectors.c"
_HERE = Path(__file__).parent / "c"


def model_settings(equations: Equations, plan: Plan) -> dict[str, ArrayLike]:
    """The fields of pc_settings that the integrators read. Changing one needs no new build."""
    return {
        "parameters": equations.parameters,
        "scale": equations.scale,
        "low": equations.low,
        "high": equations.high,
        "implicit": plan.implicit,
        "max_step": plan.max_step,
        "substeps": plan.substeps,
        "guard": plan.guard,
        "switches": equations.switches,
    }


def model_source(
    equations: Equations,
    blocks: Mapping[str, Block],
    files: Sequence[Path],
    columns: int = 8,
    lanes: int = 0,
    sizes: Mapping[str, int] | None = None,
    tables: Mapping[str, Sequence[int]] | None = None,
) -> str:
    """One translation unit: the structs in `blocks`, the model, the integrators, and then `files`.

    Tangent matrices have rows of `columns`. With `lanes`, the model also runs on that many points at once.
    """
    program = emit.Program({"u": equations.u, "p": equations.p})
    point = {"t": equations.t, "w": equations.w}
    observed, slopes = ca.densify(equations.observed), equations.dynamics_jacobian
    program.add("pc_dynamics", point, {"f": equations.dynamics})
    program.add("pc_dynamics_slopes", point, {"f": equations.dynamics, "a": slopes})
    program.add("pc_observed_slopes", point, {"y": observed, "a": equations.observed_jacobian})
    if lanes:
        program.add("pc_dynamics_lanes", point, {"f": equations.dynamics}, lanes=True)
        program.add("pc_observed_lanes", point, {"y": observed}, lanes=True)
    functions, prepared = program.source()
    rows, slope_columns = slopes.sparsity().get_triplet()
    defines = {
        "STATES": equations.states,
        "ALGEBRAICS": equations.algebraics,
        "INPUTS": equations.u.numel(),
        "OBSERVED": observed.numel(),
        "SLOPES": slopes.nnz(),
        "OBSERVED_SLOPES": equations.observed_jacobian.nnz(),
        "SWITCHES": len(equations.switches),
        "BELOW": max([0, *map(sub, rows, slope_columns)]),
        "ABOVE": max([0, *map(sub, slope_columns, rows)]),
        "PREPARED": prepared,
        "COLUMNS": columns,
        "LANES": lanes,
        "MOST_SUBSTEPS": MOST_SUBSTEPS,
        "GAP_SUBSTEPS": GAP_SUBSTEPS,
        **(sizes or {}),
    }
    diagonal = [k for k, (row, column) in enumerate(zip(rows, slope_columns, strict=True)) if row == column]
    defines["DIAGONAL"] = len(diagonal)
    tables = {
        "pc_slope_row": rows,
        "pc_slope_column": slope_columns,
        "pc_diagonal": diagonal,
        **(tables or {}),
    }
    integrators = ["explicit.c", "implicit.c", "adaptive.c", "advance.c", *(["lanes.c"] if lanes else [])]
    return "\n".join(
        [
            "".join(f"#define PC_{name} {int(value)}\n" for name, value in defines.items()),
            _VECTORS.read_text(),
            *(block.struct(name) for name, block in blocks.items()),
            "".join(emit.integer_table(name, values) for name, values in tables.items()),
            functions,
            emit.sparse_product("pc_dynamics_tangents", slopes.sparsity()),
            emit.sparse_product("pc_observed_tangents", equations.observed_jacobian.sparsity()),
            *(path.read_text() for path in [*(_HERE / name for name in integrators), *files]),
        ]
    )
