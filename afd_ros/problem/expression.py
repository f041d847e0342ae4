"""Represents expressions as a graph in which equal subexpressions are one node."""

from __future__ import annotations

import functools
import hashlib
import math
import operator
import threading
import weakref
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

POINT_FUNCTIONS: Mapping[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "neg": operator.neg,
    "div": np.divide,
    "sqr": np.square,
    "ipow": np.power,
    "pow": np.power,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "tanh": np.tanh,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "step": lambda x: np.heaviside(x, 0.5),
    "where": lambda c, then, otherwise: np.add(np.where(c > 0, then, otherwise), 0.0),
}
JUMPING = "step", "where"  # where their first argument is 0. An enclosure there has both sides
_EXACT: Mapping[str, Callable[..., Fraction]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "sqr": lambda a: a * a,
}


class Expr:
    """Represents one node.

    Build it with `number`, `variable`, `apply` and operators; compare with `is`.
    """

    __slots__ = ("__weakref__", "args", "name", "op", "value")

    def __init__(self, op: str, args: tuple[Expr, ...], name: str, value: float) -> None:
        self.op, self.args, self.name, self.value = op, args, name, value

    def __reduce__(self) -> tuple[Any, ...]:
        """Keeps equal subexpressions one node in another process too."""
        return _node, (self.op, self.args, self.name, self.value)

    def __add__(self, other: Expr) -> Expr:
        return apply("add", self, other)

    def __sub__(self, other: Expr) -> Expr:
        return apply("sub", self, other)

    def __mul__(self, other: Expr) -> Expr:
        return apply("mul", self, other)

    def __truediv__(self, other: Expr) -> Expr:
        return apply("div", self, other)

    def __neg__(self) -> Expr:
        return apply("neg", self)


_nodes: weakref.WeakValueDictionary[tuple[Any, ...], Expr] = weakref.WeakValueDictionary()
_lock = threading.Lock()


def _node(op: str, args: tuple[Expr, ...] = (), name: str = "", value: float = 0.0) -> Expr:
    key = (op, *map(id, args), name, value)
    with _lock:
        found = _nodes.get(key)
        if found is None:
            found = _nodes[key] = Expr(op, args, name, value)
    return found


def number(value: float) -> Expr:
    return _node("number", value=float(value) + 0.0)


def variable(name: str) -> Expr:
    return _node("variable", name=name)


ZERO, ONE = number(0), number(1)


def apply(op: str, *args: Expr) -> Expr:
    """Returns the node for `op(*args)`, simplified only in ways that involve no rounding."""
    a, b = args[0], args[-1]
    if op in _EXACT and all(arg.op == "number" for arg in args) and (op, b) != ("div", ZERO):
        exact = _EXACT[op](*(Fraction(arg.value) for arg in args))
        if abs(exact) < 1e300 and float(exact) == exact:
            return number(float(exact))
    if (op in ("add", "sub") and b is ZERO) or (op in ("mul", "div") and b is ONE):
        return a
    if (op == "add" and a is ZERO) or (op == "mul" and a is ONE):
        return b
    if op == "sub" and a is ZERO:
        return -b
    if op == "mul" and ZERO in args:
        return ZERO
    if op == "mul" and a is b:
        return apply("sqr", a)
    if op == "neg" and a.op == "neg":
        return a.args[0]
    if op in ("pow", "ipow") and b.op == "number" and b.value.is_integer() and abs(b.value) < 2**53:
        return _integer_power(a, int(b.value))
    if op == "pow" and b.op == "number" and b.value == 0.5:
        return apply("sqrt", a)
    return _node(op, args)


def clip(x: Expr, low: Expr, high: Expr) -> Expr:
    return apply("min", apply("max", x, low), high)


def sign(x: Expr) -> Expr:
    return number(2) * apply("step", x) - ONE


def _integer_power(base: Expr, exponent: int) -> Expr:
    if exponent < 0:
        return ONE / _integer_power(base, -exponent)
    if exponent <= 2:
        return apply("sqr", base) if exponent == 2 else (ONE, base)[exponent]
    return _node("ipow", (base, number(exponent)))


def walk(roots: Iterable[Expr], stop: Container[Expr] = ()) -> list[Expr]:
    """Returns every node under `roots` once, arguments first, short of `stop`.

    Long sums are deep, so this does not recurse.
    """
    order: dict[Expr, None] = {}
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            order[node] = None
        elif node not in order and node not in stop:
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))
    return list(order)


def fold(
    roots: Iterable[Expr],
    visit: Callable[[Expr, list[T]], T],
    results: dict[Expr, T] | None = None,
) -> dict[Expr, T]:
    """Calls `visit(node, results for its arguments)` on every node that `results` lacks."""
    results = {} if results is None else results
    for node in walk(roots, results):
        results[node] = visit(node, [results[arg] for arg in node.args])
    return results


def substitute(roots: Sequence[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node in replacements:
            return replacements[node]
        return node if tuple(args) == node.args else apply(node.op, *args)

    results = fold(roots, visit)
    return [results[root] for root in roots]


def names_in(roots: Iterable[Expr]) -> set[str]:
    return set(_names_under(tuple(roots)))


@functools.lru_cache(maxsize=256)
def _names_under(roots: tuple[Expr, ...]) -> frozenset[str]:
    return frozenset(node.name for node in walk(roots) if node.op == "variable")


def depended_on(rows: Mapping[str, Expr], names: Iterable[str]) -> set[str]:
    """Returns the names in the `rows` of `names`, in the rows of those, and so on."""
    found: set[str] = set()
    new = set(names)
    while new := names_in(rows[name] for name in new & rows.keys()) - found:
        found |= new
    return found


def digest(roots: Sequence[Expr]) -> str:
    """Returns a hash of what the expressions compute, the same in every process."""

    def visit(node: Expr, args: list[str]) -> str:
        return hashlib.sha256(repr((node.op, node.name, node.value, args)).encode()).hexdigest()

    hashes = fold(roots, visit)
    return hashlib.sha256("".join(hashes[root] for root in roots).encode()).hexdigest()


def wrapped(angle: Any) -> Any:
    """Returns the same angle, or array of angles, in [-pi, pi)."""
    return (angle + math.pi) % math.tau - math.pi


class PointFunction:
    """Evaluates expressions in ordinary arithmetic, on numbers or on arrays of them."""

    def __init__(self, roots: Sequence[Expr], names: Sequence[str]) -> None:
        nodes = walk(roots)
        numbers = [node for node in nodes if node.op == "number"]
        operations = [node for node in nodes if node.args]
        slot = {n: i for i, n in enumerate([*map(variable, names), *numbers, *operations])}
        self._numbers = [node.value for node in numbers]
        self._steps = [(POINT_FUNCTIONS[n.op], [slot[arg] for arg in n.args]) for n in operations]
        self._results = [slot[root] for root in roots]

    def __call__(self, values: Iterable[Any]) -> list[Any]:
        slots = [*values, *self._numbers]
        with np.errstate(all="ignore"):
            for function, args in self._steps:
                if len(args) == 2:  # the usual case, which needs no list
                    slots.append(function(slots[args[0]], slots[args[1]]))
                else:
                    slots.append(function(*[slots[i] for i in args]))
        return [slots[i] for i in self._results]
