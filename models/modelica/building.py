"""From flat equations to a Model."""

import math
from typing import Any

import casadi as ca

from ..model import Attributes, Model
from .flattening import Flat
from .matching import match
from .parameters import is_free, number, sources
from .refusal import Refusal, at, warn
from .sorting import solve
from .starts import plan_starts, start_of
from .terms import OPERATIONS, TIME, Equation, Leaf, Node, Term, is_symbolic, leaves, postorder
from .tokens import unquote

_HUGE = 1e60  # Modelica.Constants.inf in older libraries


def build(flat: Flat) -> Model:
    matching = match(flat)
    solution = solve(matching)
    starts = plan_starts(flat, matching.states, solution)
    with at(flat.place):
        builder = _Builder(Model(unquote(flat.name), flat.time_unit, flat.description), flat)
    model = builder.model
    for leaf in postorder([v for v in flat.variables if v.role in ("parameter", "constant")], _needs):
        builder.parameter(leaf)
    for leaf in (*matching.states, *(v for v in flat.variables if v.role == "input"), *solution.implicit):
        builder.free(leaf, "algebraic" if leaf in solution.implicit else leaf.role)
    for leaf, term in solution.explicit.items():
        builder.defined(leaf, term)
    for leaf in flat.variables:  # last, so that they keep the order of their declarations
        if leaf.is_output and (leaf in solution.explicit or leaf in solution.implicit):
            builder.output(leaf)
    for state in matching.states:
        assert state.rate
        model.der(builder.symbols[state], builder.symbols[state.rate])
    for equation in solution.implicit.values():
        model.equation(builder.residual(equation))
    for leaf, equation in starts.equations.items():
        model.initial_equation(builder.symbols[leaf], builder.residual(equation))
    for equation in starts.surplus:
        _check_surplus(builder, equation)
    if matching.constraints:
        states = set(matching.states)
        _note_tied_starts(model, [leaf for leaf in flat.variables if leaf.rate and leaf not in states])
    return model


def _needs(leaf: Leaf) -> list[Leaf]:
    """The parameters to declare before this one."""
    with at(leaf.place):
        number(leaf)
    return leaves(leaf.attributes.get("start", 0)) if is_free(leaf) else sources(leaf)


class _Builder:
    def __init__(self, model: Model, flat: Flat) -> None:
        self.model = model
        self.symbols: dict[Term, Any] = {TIME: model.time}
        self._names = {leaf.name for leaf in flat.variables}

    def parameter(self, leaf: Leaf) -> None:
        with at(leaf.place):
            value, attributes = float(number(leaf)), self._attributes(leaf)
            if not math.isfinite(value):
                raise Refusal(f"the value of {leaf.name} is {value}. Check what it is computed from.")
            if leaf.is_structural or leaf.role == "constant":
                self.symbols[leaf] = self.model.constant(leaf.name, value, **attributes)
            else:
                term = leaf.definition() if leaf.definition else value
                self.symbols[leaf] = self.model.parameter(leaf.name, self.expression(term), **attributes)

    def free(self, leaf: Leaf, role: str) -> None:
        """Declare a state, an input or an algebraic variable."""
        with at(leaf.place):
            attributes, start = self._attributes(leaf), start_of(leaf)
            if role == "algebraic" and not all(other.definition or is_free(other) for other in leaves(start)):
                start = 0  # a guess that uses other variables
            number(start)
            is_hidden = role == "algebraic" and (leaf.is_output or not leaf.is_named)
            name = self._unused(leaf) if is_hidden else leaf.name
            declare = getattr(self.model, "state" if role == "variable" else role)
            self.symbols[leaf] = declare(name, self.expression(start), **attributes)

    def defined(self, leaf: Leaf, term: Term) -> None:
        with at(leaf.place):
            value = self.expression(term)
            if leaf.is_named and not leaf.is_output:
                value = self.model.intermediate(leaf.name, value, **self._attributes(leaf))
            self.symbols[leaf] = value

    def output(self, leaf: Leaf) -> None:
        with at(leaf.place):
            self.model.output(leaf.name, self.symbols[leaf], **self._attributes(leaf))

    def residual(self, equation: Equation) -> ca.SX:
        with at(equation.place):
            return ca.SX(self.expression(equation.left)) - self.expression(equation.right)

    def expression(self, term: Term) -> Any:
        """A term in CasADi, or as a float."""
        symbols = self.symbols
        if not isinstance(term, Node | Leaf):
            return float(term)
        if term in symbols:
            return symbols[term]

        def pending(part: Term) -> tuple[Term, ...]:
            return part.arguments if type(part) is Node and part not in symbols else ()

        roots: list[Term] = [term]
        for part in postorder(roots, pending):
            if part in symbols:
                continue
            if isinstance(part, Node):
                symbols[part] = OPERATIONS[part.operation][1](*(symbols[a] for a in part.arguments))
            elif isinstance(part, Leaf):
                raise Refusal(f"{part.name} is used here, but the model's equations do not define it.")
            else:
                symbols[part] = ca.SX(float(part))
        return symbols[term]

    def _attributes(self, leaf: Leaf) -> Attributes:
        given = leaf.attributes
        attributes = Attributes(unit=given.get("unit", ""), description=leaf.description)
        if "nominal" in given:
            attributes["nominal"] = abs(float(number(given["nominal"]))) or None
        for key in ("min", "max"):
            if key in given and abs(value := float(number(given[key]))) < _HUGE:
                follows = is_symbolic(given[key]) and all(p in self.symbols for p in leaves(given[key]))
                attributes[key] = self.expression(given[key]) if follows else value
        return attributes

    def _unused(self, leaf: Leaf) -> str:
        name = f"{leaf.name}_solved" if leaf.is_named else leaf.name.replace("(", "_").replace(")", "")
        while name in self._names:
            name += "_"
        self._names.add(name)
        return name


def _note_tied_starts(model: Model, tied: list[Leaf]) -> None:
    """A variable that is tied to a state follows it, whatever its own start says."""
    if given := [leaf for leaf in tied if leaf.has_own_start and leaf.name in model]:
        values = model.system().evaluate()
        for leaf in given:
            found, start = values[leaf.name], number(leaf.attributes["start"])
            if not math.isclose(found, start, rel_tol=1e-6, abs_tol=1e-12):
                warn(
                    leaf.place,
                    f"{leaf.name} is tied to the states, so it starts at {found:g}, not {start:g}.",
                )


def _check_surplus(builder: _Builder, equation: Equation) -> None:
    trial, sides = builder.model.copy(), ("(left)", "(right)")
    with at(equation.place):
        for name, term in zip(sides, (equation.left, equation.right), strict=True):
            trial.intermediate(name, builder.expression(term))
    values = trial.system().evaluate()
    left, right = (values[name] for name in sides)
    cause = "the starts are over-determined: all that this initial condition could fix is fixed already"
    if not math.isclose(left, right, rel_tol=1e-8, abs_tol=1e-10):
        raise Refusal(f"{cause}, and it reads {left:g} = {right:g}. Remove one condition.", equation.place)
    warn(equation.place, f"{cause}. It holds now, but is not imposed when values change.")
