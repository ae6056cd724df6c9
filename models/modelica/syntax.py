"""The syntax tree of a Modelica file. A literal is its Python value, and a place is "file:line"."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

Expression: TypeAlias = Any
Iterators: TypeAlias = list[tuple[str, Expression]]
ALL = slice(None)  # the subscript ":"
LAST = Ellipsis  # the subscript "end"


@dataclass(slots=True)
class Reference:
    """a.b[1].c, as names with their subscripts. `is_global` is a leading dot."""

    parts: list[tuple[str, list[Expression]]]
    place: str
    is_global: bool = False

    def __str__(self) -> str:
        return ".".join(name for name, _ in self.parts)


@dataclass(slots=True)
class Call:
    function: Reference
    arguments: list[Expression]
    named: dict[str, Expression]


@dataclass(slots=True)
class Chain:
    """Binary operators applied from the left. It is flat, so that a long sum is not a deep tree."""

    first: Expression
    rest: list[tuple[str, Expression]]


@dataclass(slots=True)
class Unary:
    operator: str
    operand: Expression


@dataclass(slots=True)
class Conditional:
    """An if-expression. The last condition is True."""

    branches: list[tuple[Expression, Expression]]


@dataclass(slots=True)
class Range:
    start: Expression
    step: Expression
    stop: Expression


@dataclass(slots=True)
class Vector:
    items: list[Expression]


@dataclass(slots=True)
class Matrix:
    rows: list[list[Expression]]


@dataclass(slots=True)
class Comprehension:
    item: Expression
    iterators: Iterators


@dataclass(slots=True)
class Results:
    """(a, , c) on the left of a function with several outputs."""

    targets: list[Expression | None]


@dataclass(slots=True)
class Given:
    """A value that is already worked out, such as a function's argument."""

    value: Any

    def get(self) -> Any:
        return self.value


@dataclass(slots=True)
class Clause:
    """An equation or a statement.

    =, :=        left and right
    call         left
    if, when     branches, each a condition with its body; `else` is True
    for, while   one branch, whose head is the iterators or the condition
    break, return
    """

    kind: str
    place: str
    left: Expression = None
    right: Expression = None
    branches: list[tuple[Any, list["Clause"]]] = field(default_factory=list)


@dataclass(slots=True)
class Modifier:
    """(a = 1, each b(c = 2), redeclare T d) = binding. A name may be modified more than once."""

    place: str
    binding: Expression = None
    arguments: dict[str, list["Modifier"]] = field(default_factory=dict)
    each: bool = False
    redeclared: "Declaration | Definition | None" = None


@dataclass(slots=True)
class Declaration:
    name: str
    type: Reference
    prefixes: frozenset[str]
    dimensions: list[Expression]
    modifier: Modifier
    condition: Expression
    description: str
    constraint: Modifier | None = None


@dataclass(slots=True)
class Extends:
    base: Reference
    modifier: Modifier


@dataclass(slots=True)
class Block:
    """An equation or algorithm section."""

    is_algorithm: bool
    is_initial: bool
    clauses: list[Clause]


@dataclass(slots=True)
class Definition:
    """A class. The short form `type T = input B[3](...)` is one Extends, with prefixes and dimensions."""

    name: str
    kind: str
    place: str
    prefixes: frozenset[str] = frozenset()
    description: str = ""
    elements: list["Declaration | Definition | Extends"] = field(default_factory=list)
    imports: dict[str, Reference] = field(default_factory=dict)
    wildcards: list[Reference] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    is_short: bool = False
    dimensions: list[Expression] = field(default_factory=list)
    literals: list[str] | None = None
    inherited: Modifier | None = None  # of `model extends Name(...)`
    external: tuple[str, str] | None = None  # language and place
    time_unit: str | None = None
    folder: Path | None = None
    constraint: Modifier | None = None
