"""From a class to a flat list of scalar variables and equations."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from . import algorithms, components
from .arrays import Value, entries, pairs, shape
from .classes import Class, Component
from .connections import Connections
from .evaluation import Context
from .instances import Instance
from .parameters import is_parametric
from .refusal import Refusal, at, warn
from .syntax import Block, Clause, Results
from .terms import Equation, Leaf, choose, leaves, substitute


@dataclass
class Flat:
    name: str
    place: str
    description: str
    time_unit: str = "s"
    variables: list[Leaf] = field(default_factory=list)
    equations: list[Equation] = field(default_factory=list)
    initial_equations: list[Equation] = field(default_factory=list)


def flatten(kind: Class) -> Flat:
    definition = kind.definition
    flattener = _Flattener(Flat(definition.name, definition.place, definition.description))
    with at(definition.place):
        flattener.add(Instance(kind, [], "", is_live=True))
        flat = flattener.flat
        flat.equations += flattener.connections.equations(flat.variables)
        flattener.restore_inputs()
    if len(flattener.time_units) > 1:
        (one, here), (other, there), *_ = flattener.time_units.items()
        raise Refusal(f'time is in "{one}" here, but in "{other}" at {there}. Use one unit.', here)
    flat.time_unit = next(iter(flattener.time_units), "s")
    return flat


class _Flattener:
    def __init__(self, flat: Flat) -> None:
        self.flat = flat
        self.connections = Connections()
        self.time_units: dict[str, str] = {}
        self._handed_on: list[Leaf] = []

    def add(self, instance: Instance) -> None:
        for component in instance.components():
            with at(component.place):
                self._add_component(component)
        for scope in instance.scopes:
            assert scope.definition
            if scope.definition.time_unit is not None:
                self.time_units[scope.definition.time_unit] = scope.definition.place
            for block in scope.definition.blocks:
                found = self.flat.initial_equations if block.is_initial else self.flat.equations
                context = Context(scope)
                found += (
                    _algorithm(context, block) if block.is_algorithm else self._all(context, block.clauses)
                )

    def restore_inputs(self) -> None:
        """`input Real u = tank.u` feeds the part's input, where nothing else does."""
        variables = [leaf for leaf in self.flat.variables if leaf.role == "variable"]
        unknowns = len(variables) + sum(leaf.inflow is not None for leaf in variables)
        if unknowns - len(self.flat.equations) == len(self._handed_on):
            for leaf in self._handed_on:
                leaf.role = "input"

    def _add_component(self, component: Component) -> None:
        primitive = component.condition[0] is True and component.type.ancestry.primitive
        if components.is_outer(component):
            for modifier, *_ in component.layers:
                if modifier.arguments or modifier.binding is not None:
                    name = components.name_of(component)
                    warn(modifier.place, f"{name} is outer, so its inner declaration overrides this.")
            return
        if primitive == "String":
            return
        content = components.content(component)
        if content is components.ABSENT or component.type.ancestry.primitive == "String":
            return
        if not component.type.ancestry.primitive:
            for part in entries(content):
                self.add(part)
            return
        variables = entries(content)
        if not variables:
            return
        components.read_attributes(component)
        self.flat.variables += variables
        layer = components.binding_layer(component.layers)
        if layer is None or variables[0].definition:
            return
        for equation in _equate(content, components.bound_value(layer, shape(content)), layer.modifier.place):
            leaf = equation.left
            assert isinstance(leaf, Leaf)
            if leaf.role == "input" and is_parametric(equation.right):  # a default, which a log replaces
                leaf.attributes["start"], leaf.has_own_start = equation.right, True
            else:
                source = equation.right
                if leaf.role == "input" and isinstance(source, Leaf) and "input" in source.prefixes:
                    self._handed_on.append(leaf)
                leaf.role = "variable"
                self.flat.equations.append(equation)

    def _all(self, context: Context, clauses: Sequence[Clause]) -> list[Equation]:
        equations = []
        for clause in clauses:
            with at(clause.place):
                equations += self._one(context, clause)
        return equations

    def _one(self, context: Context, clause: Clause) -> list[Equation]:
        if clause.kind == "=" and isinstance(clause.left, Results):
            sides = algorithms.results(clause.left, clause.right, context)
            return [e for left, right in sides for e in _equate(context.value(left), right, clause.place)]
        if clause.kind == "=":
            return _equate(context.value(clause.left), context.value(clause.right), clause.place)
        if clause.kind == "for":
            ((iterators, body),) = clause.branches
            return [equation for inner in context.loop(iterators) for equation in self._all(inner, body)]
        if clause.kind == "if":
            return context.branch(clause.branches, self._all, _either)
        if clause.kind == "while":
            raise Refusal("a while-loop belongs in an algorithm.")
        if clause.kind == "call" and str(clause.left.function) == "connect":
            self.connections.connect(clause.left, context)
        else:
            algorithms.execute(context, [clause])
        return []


def _equate(left: Value, right: Value, place: str) -> list[Equation]:
    equations = []
    for a, b in pairs(left, right):
        if isinstance(a, str) != isinstance(b, str) and not (a != a or b != b):
            raise Refusal("one side is a string, and the other a number.")
        if not (isinstance(a, str) or isinstance(b, str)):
            equations.append(Equation(a, b, place))
    return equations


def _either(condition: Value, yes: list[Equation], no: list[Equation]) -> list[Equation]:
    """The equations of two branches as one list. Those with the same left side go together."""
    if len(yes) != len(no):
        raise Refusal(f"the branches of this if have {len(yes)} and {len(no)} equations. Give each as many.")
    by_left = {equation.left: equation for equation in no if isinstance(equation.left, Leaf)}
    partners = [by_left.pop(e.left, None) if isinstance(e.left, Leaf) else None for e in yes]
    taken = set(partners)
    others = (equation for equation in no if equation not in taken)
    merged = []
    for a, partner in zip(yes, partners, strict=True):
        if partner is None and is_parametric(condition):
            raise Refusal("these branches define different variables.")  # so the parameters get settled
        b = partner or next(others)
        merged.append(
            Equation(choose(condition, a.left, b.left), choose(condition, a.right, b.right), a.place)
        )
    return merged


def _algorithm(context: Context, block: Block) -> list[Equation]:
    """An equation for each variable that an algorithm assigns. Until then, it is at its start."""
    algorithms.execute(context, block.clauses)
    if not block.clauses:
        return []
    place = block.clauses[0].place
    values = {
        leaf: value
        for component, held in algorithms.assigned_components(context).items()
        for leaf, value in pairs(components.content(component), held)
        if isinstance(leaf, Leaf) and value is not leaf
    }
    early = [leaf for leaf in leaves(*values.values()) if leaf in values]
    for leaf in early:
        if leaf.is_discrete or "discrete" in leaf.prefixes:
            raise Refusal(f"{leaf.name} keeps its value between events. Assign it in every branch.", place)
    starts = {leaf: leaf.attributes.get("start", 0) for leaf in early}
    return [Equation(leaf, substitute(v, starts) if starts else v, place) for leaf, v in values.items()]
