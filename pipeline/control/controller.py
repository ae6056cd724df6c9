"""A model predictive controller for any model, compiled where that is possible."""

import math
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import casadi as ca
import numpy as np

from ...models import System
from ...models.system import column
from ..estimation.problem import Problem
from ..native.cache import fall_back, load_library, wants_native
from ..native.graph import UnsupportedOperation
from ..native.memory import Block, padded
from ..simulation.choice import choose_plan
from ..simulation.equations import Equations
from ..simulation.source import model_settings, model_source
from .core import Core
from .designing import design_of
from .nlp import ipopt_functions
from .settings import ControlSettings
from .solvers import Ipopt, Solver, Sqp

MOST_PLANNED = 1000  # inputs times moves; beyond, IPOPT's sparse algebra beats the dense QP
MOST_CHAINED = 32  # states; beyond, fewer tangents are worth a build that depends on `moves`
# Substeps are refined only when far out, since each refinement is a small jump in the objective.
GUARD_FACTOR = 100


class Controller(Core):
    """Made by `Study.controller`. It has `step`, `pin`, `release` and `reset`."""

    def __init__(self, problem: Problem, options: ControlSettings) -> None:
        self.problem, self.options = problem, options
        design = self.design = design_of(problem, options)
        self._equations = Equations(problem.system, list(options.track), problem.scale)
        integrator = problem.integrator
        if integrator and integrator.substeps:  # these are per sample
            samples = math.ceil(options.step / (problem.step or options.step) * (1 - 1e-3))
            integrator = integrator.model_copy(update={"substeps": integrator.substeps * samples})
        plan = choose_plan(self._equations, integrator, options.step)
        self.plan = replace(plan, guard=GUARD_FACTOR * plan.guard)
        task = design.task()
        solvers: list[Solver] = [Ipopt(self.ipopt_functions, task)]
        is_small = design.moves * len(design.inputs) <= MOST_PLANNED
        if options.solver == "sqp" and is_small and wants_native():
            try:
                if library := load_library(self.source(), "the controller"):
                    solvers.insert(0, Sqp(library, self.settings, task))
            except UnsupportedOperation as error:
                fall_back(f"Model {design.model} holds {error}")
        super().__init__(design, task, solvers)

    @cached_property
    def settings(self) -> Block:
        """The C's pc_settings. Weights, limits and the horizon are data, so tuning needs no new build."""
        design = self.design
        return Block(
            {
                **model_settings(self._extended, self.plan),
                **design.scaled(),
                "output_size": design.of_outputs("size"),
                "step": design.step,
                "horizon": design.horizon,
                "moves": design.moves,
            }
        )

    def source(self) -> str:
        """The compiled solver as one C file."""
        files = [Path(__file__).parent / "c" / name for name in ("qp.c", "horizon.c", "sqp.c")]
        equations, moved = self._extended, len(self.design.inputs)
        planned = moved * self.design.moves
        is_direct = equations.states > max(planned, MOST_CHAINED)
        columns = padded(planned if is_direct else equations.states)
        sizes = {"MOVED": moved, "DIRECT": is_direct}
        return model_source(equations, {"pc_settings": self.settings}, files, columns, sizes=sizes)

    def ipopt_functions(self) -> list[ca.Function]:
        return ipopt_functions(self.design, self._equations, self.plan)

    @cached_property
    def _extended(self) -> Equations:
        system = _with_inputs_as_states(self.problem.system, list(self.options.manipulate))
        scale = np.concatenate([self.problem.scale, self.design.of_inputs("size")])
        return Equations(system, list(self.options.track), scale)


def _with_inputs_as_states(system: System, names: list[str]) -> System:
    """These inputs as the last states, constant and unbounded."""
    held = tuple(name for name in system.inputs if name not in names)
    freed = {name: replace(system.variables[name], min=-math.inf, max=math.inf) for name in names}
    return replace(
        system,
        variables={**system.variables, **freed},
        states=(*system.states, *names),
        inputs=held,
        x=ca.vertcat(system.x, system.expressions(names)),
        u=column([system.variables[name].symbol for name in held]),
        rates=ca.vertcat(system.rates, ca.SX.zeros(len(names))),
    )
