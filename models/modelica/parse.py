"""The grammar of classes, modifiers, equations and statements."""

from .parse_expressions import ExpressionParser
from .refusal import Refusal
from .syntax import Block, Call, Clause, Declaration, Definition, Extends, Modifier, Reference
from .tokens import END, unquote

_KINDS = ("model", "class", "block", "record", "connector", "type", "package", "function", "operator")
_CLASS_PREFIXES = ("encapsulated", "partial", "expandable", "pure", "impure")
_ELEMENT_PREFIXES = ("redeclare", "final", "inner", "outer", "replaceable")
_TYPE_PREFIXES = ("flow", "stream", "discrete", "parameter", "constant", "input", "output")
_SECTION_ENDS = ("end", "equation", "algorithm", "public", "protected", "external", END)


def parse(text: str, file: str) -> tuple[list[str], list[Definition]]:
    """The names in a file's `within`, and its classes."""
    parser = _Parser(text, file)
    try:
        return parser.whole_file()
    except RecursionError:
        raise Refusal("this is nested too deeply. Give names to some of its parts.", parser.place) from None


class _Parser(ExpressionParser):
    def whole_file(self) -> tuple[list[str], list[Definition]]:
        within, definitions = [], []
        if self.accept("within"):
            within = [] if self.next == ";" else [name for name, _ in self.reference(False).parts]
            self.expect(";")
        while self.next != END:
            definitions.append(self._definition(self._prefixes("final")))
            if self.next != END:
                self.expect(";")
        return within, definitions

    def _prefixes(self, *allowed: str) -> frozenset[str]:
        return frozenset(iter(lambda: self.accept(*allowed), ""))

    def _definition(self, prefixes: frozenset[str]) -> Definition:
        place = self.place
        prefixes |= self._prefixes(*_CLASS_PREFIXES)
        kind = self.accept(*_KINDS)
        if not kind:
            raise self.unexpected('a class, such as "model Tank"')
        if kind == "operator":
            kind = self.accept("record", "function") or "package"
        is_extension = self.accept("extends")
        definition = Definition(self.expect("a name"), kind, place, prefixes)
        if is_extension:
            definition.inherited = self._modifier()
        elif self.accept("="):
            return self._short(definition)
        definition.description = self._description()
        self._composition(definition)
        self.expect("end")
        if self.texts[self.position] != definition.name:
            raise self.unexpected(f'"end {definition.name}"')
        self.take()
        return definition

    def _short(self, definition: Definition) -> Definition:
        if self.accept("enumeration"):
            self.expect("(")
            is_open = self.accept(":") or self.next == ")"
            literals = [] if is_open else self.several(lambda: (self.expect("a name"), self._comment()))
            definition.literals = [name for name, _ in literals]
            if len(set(definition.literals)) < len(literals):
                raise Refusal(f"{definition.name} lists a name twice. Remove one.", definition.place)
            whole, constant = Reference([("Integer", [])], self.place), frozenset({"constant"})
            definition.elements += [  # as constants too, so that they can be imported
                Declaration(name, whole, constant, [], Modifier(self.place, k), True, "")
                for k, name in enumerate(definition.literals, 1)
            ]
            self.expect(")")
        else:
            definition.is_short = True
            definition.prefixes |= self._prefixes(*_TYPE_PREFIXES)
            base = self.reference(False)
            definition.dimensions = self.subscripts()
            definition.elements.append(Extends(base, self._modifier()))
        definition.description = self._comment(definition)
        return definition

    def _composition(self, definition: Definition) -> None:
        visibility: frozenset[str] = frozenset()
        while self.next not in ("end", END):
            place = self.place
            if word := self.accept("public", "protected"):
                visibility = frozenset({word})
            elif self.next in ("equation", "algorithm", "initial"):
                is_initial = bool(self.accept("initial"))
                is_algorithm = (self.accept("algorithm") or self.expect("equation")) == "algorithm"
                clauses = self._clauses(is_algorithm, definition)
                definition.blocks.append(Block(is_algorithm, is_initial, clauses))
            else:
                if self.accept("external"):
                    definition.external = (self._description(), place)
                    while self.next not in (";", "annotation"):
                        self.take()
                    self._comment()
                elif self.next == "annotation":
                    self._comment(definition)
                elif self.accept("import"):
                    self._import(definition)
                elif self.accept("extends"):
                    definition.elements.append(Extends(self.reference(False), self._modifier()))
                    self._comment()
                else:
                    definition.elements += self._element(visibility, many=True)
                self.expect(";")

    def _import(self, definition: Definition) -> None:
        alias = ""
        if self.after_next == "=":
            alias = self.expect("a name")
            self.take()
        source = self.reference(False)
        source.is_global = True
        if self.accept(".*"):
            definition.wildcards.append(source)
        elif self.accept("."):
            self.expect("{")
            for name in self.several(lambda: self.expect("a name")):
                definition.imports[name] = Reference([*source.parts, (name, [])], source.place, True)
            self.expect("}")
        else:
            definition.imports[alias or source.parts[-1][0]] = source
        self._comment()

    def _element(self, prefixes: frozenset[str], many: bool) -> list[Declaration | Definition]:
        prefixes |= self._prefixes(*_ELEMENT_PREFIXES)
        elements: list[Declaration | Definition]
        if self.next in _KINDS or self.next in _CLASS_PREFIXES:
            elements = [self._definition(prefixes)]
        else:
            prefixes |= self._prefixes(*_TYPE_PREFIXES)
            type_name, shared = self.reference(False), self.subscripts()

            def declaration() -> Declaration | Definition:
                name, dimensions, modifier = self.expect("a name"), self.subscripts(), self._modifier()
                condition = self.expression() if self.accept("if") else True
                return Declaration(
                    name, type_name, prefixes, dimensions + shared, modifier, condition, self._comment()
                )

            elements = self.several(declaration) if many else [declaration()]
        if self.accept("constrainedby"):
            self.reference(False)
            constraint = self._modifier()
            self._comment()
            for element in elements:
                element.constraint = constraint
        return elements

    def _modifier(self) -> Modifier:
        modifier = Modifier(f"{self.file}:{self.lines[self.position - 1]}")
        if self.accept("("):
            for name, argument in [] if self.next == ")" else self.several(self._argument):
                others = modifier.arguments.setdefault(name, [])
                if argument.binding is not None and any(other.binding is not None for other in others):
                    raise Refusal(f"{name} is given two values. Remove one.", argument.place)
                others.append(argument)
            self.expect(")")
        if self.accept("=", ":="):
            modifier.binding = self.expression()
        return modifier

    def _argument(self) -> tuple[str, Modifier]:
        place, prefixes = self.place, self._prefixes("redeclare", "each", "final", "replaceable")
        if prefixes & {"redeclare", "replaceable"}:
            (element,) = self._element(frozenset(), many=False)
            return element.name, Modifier(place, each="each" in prefixes, redeclared=element)
        first, *rest = self.several(lambda: self.expect("a name"), ".")
        modifier = self._modifier()
        self._description()
        for name in reversed(rest):
            modifier = Modifier(place, arguments={name: [modifier]})
        modifier.each = "each" in prefixes
        return first, modifier

    def _description(self) -> str:
        if self.next != "a string":
            return ""
        return "".join(map(unquote, self.several(lambda: self.expect("a string"), "+")))

    def _comment(self, owner: Definition | None = None) -> str:
        """A description and an annotation. Only plantc's own annotation of a class has a meaning here."""
        description = self._description()
        if self.accept("annotation"):
            self.expect("(")
            depth = 1
            while depth:
                token = self.take()
                depth += (token == "(") - (token == ")")
                if token == "__plantc" and owner:
                    for text in ("(", "timeUnit", "="):
                        if self.texts[self.position] != text:
                            raise self.unexpected('an annotation such as __plantc(timeUnit = "h")')
                        self.take()
                    owner.time_unit = unquote(self.expect("a string"))
                    self.expect(")")
        return description

    def _clauses(self, is_algorithm: bool, owner: Definition | None = None) -> list[Clause]:
        clauses = []
        while self.next not in (*_SECTION_ENDS, "else", "elseif", "elsewhen"):
            if self.next == "initial" and self.after_next != "(":
                break
            if self.next == "annotation":
                self._comment(owner)
            else:
                clauses.append(self._clause(is_algorithm))
                self._comment()
            self.expect(";")
        return clauses

    def _clause(self, is_algorithm: bool) -> Clause:
        place = self.place
        if is_algorithm and (kind := self.accept("break", "return")):
            return Clause(kind, place)
        kind = self.accept("if", "when", "for", "while")
        if not kind:
            left = self.simple_expression()
            if isinstance(left, Call) and self.next not in ("=", ":="):
                return Clause("call", place, left)
            return Clause(self.expect(":=" if is_algorithm else "="), place, left, self.expression())
        clause = Clause(kind, place)
        while not clause.branches or self.accept(f"else{kind}"):
            head = self.iterators() if kind == "for" else self.expression()
            self.expect("then" if kind in ("if", "when") else "loop")
            clause.branches.append((head, self._clauses(is_algorithm)))
        if kind == "if":
            clause.branches.append((True, self._clauses(is_algorithm) if self.accept("else") else []))
        self.expect("end")
        self.expect(kind)
        return clause
