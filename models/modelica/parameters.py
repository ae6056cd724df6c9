"""The values of parameters while a model is read, and which of them shape its equations."""

from typing import Any

from .refusal import Refusal
from .terms import Leaf, Term, is_symbolic, leaves, postorder, substitute


def is_parametric(*terms: Term) -> bool:
    """Whether the terms depend only on parameters and constants."""
    return all(leaf.definition for leaf in leaves(*terms))


def sources(leaf: Leaf) -> list[Leaf]:
    """The leaves in a parameter's definition."""
    return leaves(leaf.definition()) if leaf.definition else []


def is_free(leaf: Leaf) -> bool:
    """Whether this is a parameter that the initial equations fix."""
    return leaf.role == "parameter" and leaf.definition is None


def number(term: Term) -> Any:
    """The present value of a term of parameters. A free parameter counts as its guess."""
    if not is_symbolic(term):
        return term
    if type(term) is Leaf and term.number is not None:
        return term.number
    used = leaves(term)
    for leaf in postorder(used, lambda leaf: sources(leaf) if leaf.number is None else ()):
        if leaf.number is not None:
            continue
        if is_free(leaf):
            leaf.number = number(leaf.attributes.get("start", 0))
        elif leaf.definition is None:
            raise Refusal(f"this value must be known before the simulation, but it depends on {leaf.name}.")
        else:
            values = {source: source.number for source in sources(leaf) if source.number is not None}
            value = substitute(leaf.definition(), values)
            if is_symbolic(value):
                raise Refusal(f"the value of {leaf.name} depends on itself.", leaf.place)
            leaf.number = value
    return substitute(term, {leaf: leaf.number for leaf in used if leaf.number is not None})


def settle(term: Term) -> Any:
    """The value of a size, a subscript or the like. Its parameters can no longer be changed."""
    if not is_symbolic(term):
        return term
    value = number(term)
    for leaf in postorder(leaves(term), lambda leaf: () if leaf.is_structural else sources(leaf)):
        if is_free(leaf):
            raise Refusal(f"this value must be known before the simulation, but {leaf.name} is not fixed.")
        leaf.is_structural = True
    return value


def settle_switch(condition: Any) -> Any:
    """A condition's value if only constants and Boolean, Integer or enumeration parameters decide it."""
    if not is_symbolic(condition):
        if not isinstance(condition, int | float):
            raise Refusal("a condition must be one Boolean.")
        return condition
    is_switch = all(
        leaf.definition and (leaf.is_discrete or leaf.is_structural or leaf.role == "constant")
        for leaf in leaves(condition)
    )
    return settle(condition) if is_switch else condition
