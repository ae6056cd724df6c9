"""The grammar of expressions."""

from collections.abc import Callable
from typing import TypeVar

from . import syntax
from .refusal import Refusal
from .syntax import Expression, Iterators, Reference
from .tokens import Tokens, unquote

T = TypeVar("T")

_NOT, _SUM, _PRODUCT, _POWER = 3, 5, 6, 7
_LEVELS = {
    "or": 1,
    "and": 2,
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "<>"), 4),
    **dict.fromkeys(("+", "-", ".+", ".-"), _SUM),
    **dict.fromkeys(("*", "/", ".*", "./"), _PRODUCT),
    **dict.fromkeys(("^", ".^"), _POWER),
}


class ExpressionParser(Tokens):
    def several(self, item: Callable[[], T], separator: str = ",") -> list[T]:
        items = [item()]
        while self.accept(separator):
            items.append(item())
        return items

    def expression(self) -> Expression:
        if not self.accept("if"):
            return self.simple_expression()
        branches = []
        while True:
            condition = self.expression()
            self.expect("then")
            branches.append((condition, self.expression()))
            if not self.accept("elseif"):
                self.expect("else")
                if not self.accept("if"):
                    return syntax.Conditional([*branches, (True, self.expression())])

    def simple_expression(self) -> Expression:
        first = self._operators(1)
        if not self.accept(":"):
            return first
        second = self._operators(1)
        if self.accept(":"):
            return syntax.Range(first, second, self._operators(1))
        return syntax.Range(first, 1, second)

    def reference(self, subscripted: bool = True) -> Reference:
        place, is_global = self.place, bool(self.accept("."))
        parts = []
        while True:
            parts.append((self.expect("a name"), self.subscripts() if subscripted else []))
            if self.next != "." or self.after_next != "a name":
                return Reference(parts, place, is_global)
            self.take()

    def subscripts(self) -> list[Expression]:
        if not self.accept("["):
            return []
        subscripts = self.several(lambda: syntax.ALL if self.accept(":") else self.expression())
        self.expect("]")
        return subscripts

    def iterators(self) -> Iterators:
        def iterator() -> tuple[str, Expression]:
            name = self.expect("a name")
            self.expect("in")
            return name, self.expression()

        return self.several(iterator)

    def _operators(self, lowest: int) -> Expression:
        """An operand, and the operators after it that bind at least as tightly as `lowest`."""
        left: Expression
        if self.accept("not"):
            left = syntax.Unary("not", self._operators(_NOT + 1))
        elif sign := self.accept("-", "+", ".-", ".+"):
            left = self._operators(min(max(lowest, _PRODUCT), _POWER))
            left = syntax.Unary("neg", left) if "-" in sign else left
        else:
            left = self._primary()
        while (level := _LEVELS.get(self.next, 0)) >= lowest:
            rest = []
            while _LEVELS.get(self.next) == level:
                rest.append((self.take(), self._operators(level + 1)))
            if len(rest) > 1 and level in (4, _POWER):
                hint = "Add parentheses" if level == _POWER else 'Join two comparisons with "and"'
                raise Refusal(f'"a {rest[0][0]} b {rest[1][0]} c" is not Modelica. {hint}.', self.place)
            left = syntax.Chain(left, rest)
        return left

    def _primary(self) -> Expression:
        kind, place = self.next, self.place
        if kind in ("a name", "."):
            reference = self.reference()
            return self._call(reference) if self.next == "(" else reference
        if kind == "a number":
            text = self.take()
            return int(text) if text.isdigit() and len(text) < 16 else float(text)
        if kind in ("der", "initial", "connect", "pure"):
            return self._call(Reference([(self.take(), [])], place))
        if kind == "a string":
            return unquote(self.take())
        if kind in ("true", "false"):
            return self.take() == "true"
        if self.accept("end"):
            return syntax.LAST
        if self.accept("function"):  # a function as an argument, which is refused where it is used
            return self._call(self.reference()).function
        if self.accept("("):
            items = self.several(lambda: None if self.next in (",", ")") else self.expression())
            self.expect(")")
            return items[0] if len(items) == 1 and items[0] is not None else syntax.Results(items)
        if self.accept("["):
            rows = self.several(lambda: self.several(self.expression), ";")
            self.expect("]")
            return syntax.Matrix(rows)
        if self.accept("{"):
            items = [] if self.next == "}" else self.several(self.expression)
            iterators = self.iterators() if len(items) == 1 and self.accept("for") else None
            self.expect("}")
            return syntax.Comprehension(items[0], iterators) if iterators else syntax.Vector(items)
        raise self.unexpected("an expression")

    def _call(self, function: Reference) -> syntax.Call:
        call = syntax.Call(function, [], {})

        def argument() -> None:
            if self.after_next == "=":
                name = self.expect("a name")
                if name in call.named:
                    raise Refusal(f"the argument {name} is given twice.", self.place)
                self.take()
                call.named[name] = self.expression()
            else:
                item = self.expression()
                is_loop = self.accept("for")
                call.arguments.append(syntax.Comprehension(item, self.iterators()) if is_loop else item)

        self.expect("(")
        if self.next != ")":
            self.several(argument)
        self.expect(")")
        return call
