"""Parses the expression language by recursive descent. Nothing is ever executed."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from functools import partial
from typing import NoReturn

import numpy as np

from afd_ros.problem import size_limits
from afd_ros.problem.errors import counted, shown, suggestion
from afd_ros.problem.expression import POINT_FUNCTIONS, Expr, apply, clip, fold, number, sign

ARITY = {
    **dict.fromkeys(("sin", "cos", "tan", "atan", "exp", "log", "sqrt", "tanh", "abs"), 1),
    **dict.fromkeys(("atan2", "min", "max"), 2),
}
RESERVED = frozenset({"pi", *ARITY})
# A file may use these names for something else, since they are functions only before a bracket.
Functions = Mapping[str, tuple[int, Callable[..., Expr]]]  # each with its number of arguments
COMPOSED: Functions = {"sign": (1, sign), "clip": (3, clip)}
WHERE = "where"
_TOKEN = re.compile(
    r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|\*\*|[^\s!-/:-@\[-^`{-~]+|\S"
)
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00d7": "*"})


class ExpressionError(ValueError):
    """Describes what is wrong with an expression. The caller knows the file and the line."""


def tokens_of(text: str) -> list[str]:
    found = []
    for match in _TOKEN.finditer(unicodedata.normalize("NFC", text).translate(_LOOKALIKES)):
        found.append(match.group())
        if len(found) > size_limits.EXPRESSION_TOKENS:
            raise ExpressionError(
                f"has more than {size_limits.EXPRESSION_TOKENS} terms. Split it up under `define`."
            )
    return found


def parse(
    tokens: list[str], resolve: Callable[[str], Expr], functions: Functions = COMPOSED
) -> Expr:
    """Returns the expression, with `resolve` giving the meaning of each name."""
    parser = _Parser(tokens, resolve, functions)
    result = parser.sum(0)
    if parser.peek():
        parser.fail("an operator such as *")
    return result


def constant_value(root: Expr, known: dict[Expr, float | None]) -> float | None:
    """Returns the value if no name is involved.

    Refuses any constant part that is not a finite number.
    """

    def visit(node: Expr, args: list[float | None]) -> float | None:
        if node.op == "variable" or None in args:
            return None
        value = float(POINT_FUNCTIONS[node.op](*args)) if args else node.value
        if not math.isfinite(value):
            raise ExpressionError(
                "has a constant part that is not a finite number. "
                "Look for a division by zero, a root of a negative number or a huge power."
            )
        return value

    with np.errstate(all="ignore"):
        return fold([root], visit, known)[root]


class _Parser:
    def __init__(
        self, tokens: list[str], resolve: Callable[[str], Expr], functions: Functions
    ) -> None:
        self._ahead = tokens[::-1]
        self._resolve, self._functions = resolve, functions

    def peek(self) -> str:
        return self._ahead[-1] if self._ahead else ""

    def fail(self, expected: str) -> NoReturn:
        found = shown(self.peek()) if self.peek() else "the end"
        hint = ""
        if self.peek() == ",":
            hint = " Write decimals with a point."
        elif not self.peek():
            hint = " Inside { } or [ ], put an expression that has a comma in quotes."
        raise ExpressionError(f"expected {expected}, found {found}.{hint}")

    def _take(self, *choices: str) -> str:
        return self._ahead.pop() if self.peek() in choices else ""

    def _close(self) -> None:
        if not self._take(")"):
            self.fail("')'")

    def sum(self, depth: int) -> Expr:
        result = self._product(depth)
        while symbol := self._take("+", "-"):
            result = apply("add" if symbol == "+" else "sub", result, self._product(depth))
        return result

    def _product(self, depth: int) -> Expr:
        result = self._power(depth)
        while symbol := self._take("*", "/"):
            result = apply("mul" if symbol == "*" else "div", result, self._power(depth))
        return result

    def _power(self, depth: int) -> Expr:
        if depth > 3 * size_limits.NESTING:
            raise ExpressionError(
                f"nests more than {3 * size_limits.NESTING} deep. Split it up under `define`."
            )
        if symbol := self._take("+", "-"):
            operand = self._power(depth + 1)
            return -operand if symbol == "-" else operand
        base = self._atom(depth)
        return apply("pow", base, self._power(depth + 1)) if self._take("**", "^") else base

    def _atom(self, depth: int) -> Expr:
        if self._take("("):
            inner = self.sum(depth + 1)
            self._close()
            return inner
        token = self.peek()
        if re.match(r"\.?[0-9]", token):
            if not math.isfinite(value := float(self._ahead.pop())):
                raise ExpressionError(f"{shown(token)} is too large. Use smaller units.")
            return number(value)
        if not token.isidentifier():
            self.fail("a number or a name")
        self._ahead.pop()
        if self._take("("):
            return self._call(token, depth + 1)
        if token in ARITY:
            self.fail(f"'(' after {token}")
        return number(math.pi) if token == "pi" else self._resolve(token)

    def _call(self, name: str, depth: int) -> Expr:
        if name == WHERE:
            return self._where(depth)
        if name not in ARITY and name not in self._functions:
            known = *ARITY, *self._functions, WHERE
            raise ExpressionError(f"unknown function {shown(name)}. {suggestion(name, known)}")
        arity, function = self._functions.get(name) or (ARITY[name], partial(apply, name))
        return function(*self._arguments(name, [self.sum(depth)], arity, depth))

    def _where(self, depth: int) -> Expr:
        left = self.sum(depth)
        if not (comparison := self._take("<", ">")):
            self.fail("a comparison, as in where(x > 0, a, b)")
        or_equal, right = self._take("="), self.sum(depth)
        excess = left - right if comparison == ">" else right - left
        _, then, otherwise = self._arguments(WHERE, [excess], 3, depth)
        return (
            apply(WHERE, -excess, otherwise, then)
            if or_equal
            else apply(WHERE, excess, then, otherwise)
        )

    def _arguments(self, name: str, args: list[Expr], arity: int, depth: int) -> list[Expr]:
        """Reads the arguments that follow the first, and the closing bracket."""
        while self._take(","):
            args.append(self.sum(depth))
        self._close()
        if len(args) != arity:
            raise ExpressionError(f"{name} takes {counted(arity, 'argument')}, got {len(args)}.")
        return args
