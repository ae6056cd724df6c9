"""The controller of an exported package."""

from ..control.core import Core
from ..control.design import Design, Input, Output
from ..control.solvers import Ipopt, Solver, Sqp
from .runtime import Parts, tuples


class ExportedController(Core):
    def __init__(self, parts: Parts) -> None:
        fields = tuples(parts.about["controller"])
        fields["inputs"] = tuple(Input(**entry) for entry in fields["inputs"])
        fields["outputs"] = tuple(Output(**tuples(entry)) for entry in fields["outputs"])
        design = Design(**fields)
        task = design.task()
        solvers: list[Solver] = [Ipopt(lambda: list(parts.functions("controller").values()), task)]
        if "controller" in parts.about["threads"]:
            solvers.insert(0, Sqp(parts.library("controller"), parts.block("controller"), task))
        super().__init__(design, task, solvers)
