"""Builds the expressions of a calibrated file, and names the ones that the file defines."""

import functools
import itertools
from collections.abc import Iterable
from typing import Any

from afd_ros.problem.errors import InputError, shown
from afd_ros.problem.expression import ONE, ZERO, Expr, apply, number, variable

DIGITS = 4
_NEGLIGIBLE = 1e-5
Term = tuple[Any, ...]  # a coefficient, and the expressions that it multiplies


class Definitions:
    """This is a file's `define` section, in which numbers are rounded as the file shows them."""

    def __init__(self, source: str = "") -> None:
        self.meanings: dict[str, Expr] = {}
        self.notes: dict[str, str] = {}
        self.headings: dict[str, str] = {}  # by name, the part of the section that it is in
        self.heading, self._source, self._taken = "", source, set[str]()

    def claim(self, names: Iterable[str]) -> None:
        """Notes that the file uses these names, and refuses one that it uses already."""
        for name in names:
            if name in self._taken:
                raise InputError(
                    f"{self._source}: a calibrated file would use the name {shown(name)} twice. "
                    "Rename the input, the actuator or the size that it comes from."
                )
            self._taken.add(name)

    def define(self, name: str, meaning: Expr, note: str = "") -> Expr:
        """Returns what stands for `meaning`. A bare name or number gets no name without a note."""
        if not (meaning.args or note):
            return meaning
        self.claim([name])
        self.meanings[name], self.notes[name], self.headings[name] = meaning, note, self.heading
        return variable(name)

    def number(self, value: float, digits: int = DIGITS) -> Expr:
        return number(float(f"{value:.{digits}g}"))

    def total(self, terms: Iterable[Term], digits: int = DIGITS) -> Expr:
        """Returns the sum of the terms, less those whose coefficients are as good as 0."""
        found = ZERO
        for k, *factors in terms:
            if abs(k) <= _NEGLIGIBLE:
                continue
            if k < 0 and found is not ZERO:
                found -= product([self.number(-k, digits), *factors])
            else:
                found += product([self.number(k, digits), *factors])
        return found


class Unrounded(Definitions):
    """These definitions name nothing and round nothing, so that a fit can evaluate the result."""

    def define(self, name: str, meaning: Expr, note: str = "") -> Expr:
        return meaning

    def number(self, value: float, digits: int = DIGITS) -> Expr:
        return number(value)


def product(factors: Iterable[Expr]) -> Expr:
    return functools.reduce(Expr.__mul__, factors, ONE)


def absolute(value: Expr) -> Expr:
    return number(abs(value.value)) if value.op == "number" else apply("abs", value)


def smaller(first: Expr, second: Expr) -> Expr:
    return apply("min", first, second)


def largest(*values: Expr) -> Expr:
    return functools.reduce(functools.partial(apply, "max"), dict.fromkeys(values))


def clipped(value: Expr, limit: Expr) -> Expr:
    return largest(-limit, smaller(limit, value))


def widest_difference(values: Iterable[Expr]) -> Expr:
    pairs = itertools.combinations(dict.fromkeys(values), 2)
    return largest(*[absolute(a - b) for a, b in pairs] or [ZERO])
