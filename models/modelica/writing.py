"""Writing a Model as Modelica: its mirror."""

import itertools
import math

import casadi as ca

from ..errors import located
from ..model import Model
from ..variable import Variable
from .from_casadi import to_terms
from .printing import Printer, identifier, literal, wrapped
from .terms import TIME, Leaf, Node, Term, leaves
from .tokens import quote

_Key = tuple[str, str]  # what an expression is (value, der, min, ...), and whose


def write_modelica(model: Model) -> str:
    """One flat Modelica model, which reads back as the same equations with the same names."""
    model.system()
    with located(f"model {model.name}"):
        return _Mirror(model).text()


class _Mirror:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.terms = _terms(model)
        self.parameters: set[str] = set()  # without those that follow a state, as after `augment`
        for name in model.names("parameter"):
            if self._is_parametric(self.terms.get(("value", name), 0.0)):
                self.parameters.add(name)
        self.defined = [
            name for name in model.names("intermediate", "output", "parameter") if name not in self.parameters
        ]
        is_defined = set(self.defined)
        self.in_equations = {
            (kind, name): term
            for (kind, name), term in self.terms.items()
            if kind in ("der", "residual", "initial")
            or (name in is_defined and kind == "value")
            or not self._is_parametric(term)
        }
        in_declarations = [term for key, term in self.terms.items() if key not in self.in_equations]
        names = (name for k in itertools.count(1) if (name := f"common{k}") not in model)
        self.known = {self.terms["value", name]: name for name in reversed(self.defined)}
        self.rates = {term: name for (kind, name), term in self.terms.items() if kind == "der"}
        self.declared = Printer(in_declarations, {}, names.__next__)
        used = [t for (kind, _), t in self.in_equations.items() if kind != "initial" or t not in self.rates]
        self.equated = Printer(used, self.known, names.__next__)

    def text(self) -> str:
        model, name = self.model, identifier(self.model.name)
        groups = [
            [self._declaration(model[n]) for n in names]
            for names in (
                [n for n in model.names("parameter") if n in self.parameters],
                *(model.names(role) for role in ("input", "state", "output", "algebraic")),
                [n for n in self.defined if model[n].role != "output"],
            )
        ]
        hidden = [f"parameter Real {n} = {text};" for n, text in self.declared.temporaries.items()]
        hidden += [f"Real {n} = {text};" for n, text in self.equated.temporaries.items()]
        equations = [
            [self._definition(n) for n in self.defined],
            [self._equality(term) for (kind, _), term in self.terms.items() if kind == "residual"],
            [f"der({identifier(n)}) = {self.equated(self.terms['der', n])};" for n in model.names("state")],
        ]
        time_unit = f"  annotation(__plantc(timeUnit = {quote(model.time_unit)}));\n"
        heading = f"model {name} {quote(model.description)}" if model.description else f"model {name}"
        sections = [
            _section(heading, groups) or f"{heading}\n",
            _section("protected", [hidden]),
            _section("initial equation", [self._initial_equations()]),
            _section("equation", equations),
            time_unit if model.time_unit != "s" else "",
        ]
        return f"{''.join(sections)}end {name};\n"

    def _is_parametric(self, term: Term) -> bool:
        return all(leaf.name in self.parameters for leaf in leaves(term))

    def _declaration(self, variable: Variable) -> str:
        name, role = variable.name, variable.role
        value = self._attribute("value", name, variable.start)
        attributes, binding = {}, ""
        if name in self.model.initial:
            attributes = {"start": value, "fixed": "false"}
        elif name in self.parameters:
            binding = f" = {value}"
        elif role == "state" and ("value", name) not in self.in_equations:
            attributes = {"start": value, "fixed": "true"}
        elif role in ("state", "input", "algebraic"):
            attributes = {"start": value}
        for side, bound in (("min", variable.min), ("max", variable.max)):
            if math.isfinite(bound):
                attributes[side] = self._attribute(side, name, bound)
        if variable.nominal:
            attributes["nominal"] = literal(variable.nominal)
        if variable.unit:
            attributes["unit"] = quote(variable.unit)
        is_prefixed = role in ("input", "output") or name in self.parameters
        prefix = "constant " if variable.is_constant else f"{role} " if is_prefixed else ""
        listed = f"({', '.join(f'{key}={text}' for key, text in attributes.items())})" if attributes else ""
        description = f" {quote(variable.description)}" if variable.description else ""
        return f"{prefix}Real {identifier(name)}{listed}{binding}{description};"

    def _attribute(self, kind: str, name: str, number: float) -> str:
        if (kind, name) in self.terms and (kind, name) not in self.in_equations:
            return self.declared(self.terms[kind, name])
        return literal(self.model.system().start.get(name, 0.0) if math.isnan(number) else number)

    def _definition(self, name: str) -> str:
        term = self.terms["value", name]
        text = self.equated.definition(term) if self.known[term] == name else self.equated(term)
        return f"{identifier(name)} = {text};"

    def _equality(self, residual: Term) -> str:
        if isinstance(residual, Node) and residual.operation == "-" and not self.equated.is_named(residual):
            left, right = residual.arguments
            return f"{self.equated.left_side(left)} = {self.equated(right)};"
        return f"0 = {self.equated(residual)};"

    def _initial_equations(self) -> list[str]:
        equations = [
            f"{identifier(name)} = {self.equated(self.terms['value', name])};"
            for name in self.model.names("state")
            if ("value", name) in self.in_equations and name not in self.model.initial
        ]
        for name in self.model.initial:
            term = self.terms["initial", name]
            is_steady = term in self.rates
            equations.append(
                f"der({identifier(self.rates[term])}) = 0;" if is_steady else self._equality(term)
            )
        return equations


def _terms(model: Model) -> dict[_Key, Term]:
    variables = model.variables.values()
    expressions: dict[_Key, ca.SX] = {
        ("value", v.name): v.binding for v in variables if v.binding is not None
    }
    expressions |= {(side, name): limit for (name, side), limit in model.limits.items()}
    expressions |= {("der", name): rate for name, rate in model.derivatives.items()}
    expressions |= {("residual", str(k)): residual for k, residual in enumerate(model.residuals)}
    expressions |= {("initial", name): residual for name, residual in model.initial.items()}
    symbols = {TIME: model.time} | {Leaf(v.name, "variable"): v.symbol for v in variables}
    return dict(zip(expressions, to_terms(list(expressions.values()), symbols), strict=True))


def _section(heading: str, groups: list[list[str]]) -> str:
    paragraphs = ["".join(f"{wrapped(line)}\n" for line in group) for group in groups if group]
    return f"{heading}\n" + "\n".join(paragraphs) if paragraphs else ""
