"""The language of EIOPA's validation rules.

A rule is respelt in Python's syntax, parsed by `ast`, and walked here. Nothing is executed. EIOPA's
operators `i=`, `i+` and the like allow for the rounding of a filing. Cells here are not rounded, so
every comparison allows only for floating point.
"""

import ast
import itertools
import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, NamedTuple

from perenne.solvency.reporting.eiopa import Address

_RELATIVE, _ABSOLUTE = 1e-9, 1e-6
"""The gap allowed: a share of the largest cell that the rule has read, and an amount."""

_OPEN_ROW = "C0040"
"""S.01.03 lists funds, in rows that have no code of their own."""
_DEFAULTS = {"0": 0.0, "emptySequence()": None, "[Default]": ""}
_ARITHMETIC = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul}
_COMPARISONS: dict[type, Callable[[float, float], bool]] = {
    ast.Eq: lambda gap, allowed: abs(gap) <= allowed,
    ast.NotEq: lambda gap, allowed: abs(gap) > allowed,
    ast.Gt: lambda gap, allowed: gap > allowed,
    ast.GtE: lambda gap, allowed: gap >= -allowed,
    ast.Lt: lambda gap, allowed: gap < -allowed,
    ast.LtE: lambda gap, allowed: gap <= allowed,
}
_AGGREGATES: dict[str, Callable[[list[float]], float]] = {
    "isum": math.fsum,
    "imax": max,
    "imin": min,
    "abs": lambda amounts: abs(amounts[0]),
}
_FUNCTIONS = {*_AGGREGATES, "true", "isNull", "matches", "customMarginGreaterThanOrEqual"}


class Verdict(NamedTuple):
    """A failure has the row or column of the scope where it lies, and the two sides compared."""

    outcome: Literal["passed", "failed", "not_evaluated", "not_applicable"]
    reason: str | None = None
    scope: str | None = None
    left: float | None = None
    right: float | None = None


_PASSED = Verdict("passed")
_UNMET = Verdict("not_applicable", "condition_not_met")
_EMPTY = Verdict("not_evaluated", "no_cell_filled")
_LACKING = Verdict("not_evaluated", "cell_not_calculated")
_UNREAD = Verdict("not_evaluated", "needs_xbrl")


class _Lacking(Exception):
    """The rule needs a cell that has no value."""


class _Reference(NamedTuple):
    table: str
    rows: Sequence[str]
    columns: Sequence[str]
    default: str | None
    is_sequence: bool

    def addresses(self, row: str, column: str) -> list[Address]:
        """Its own, with the scope's row or column where it names none."""
        rows = self.rows or [row or _OPEN_ROW]
        return [(self.table, r, c) for r in rows for c in self.columns or [column]]


@cache
def _reference(text: str) -> _Reference:
    keys = dict(re.findall(r"\b(t|r|c|dv|seq): ?([^,}]+)", text))
    rows, columns = (re.findall(r"\w+", keys.get(axis, "")) for axis in "rc")
    return _Reference(keys["t"], rows, columns, keys.get("dv"), keys.get("seq") == "True")


@dataclass(frozen=True)
class Expression:
    condition: ast.expr | None
    test: ast.expr | None
    """None if it uses a function that is not known here."""
    references: Sequence[_Reference]
    places: Sequence[tuple[str, str]]
    """The rows and columns over which it repeats."""

    def verdict(self, cells: Mapping[Address, float | str]) -> Verdict:
        """It passes only if it could be tested wherever one of its cells is filled."""
        if self.test is None:
            return _UNREAD
        found = set()
        for place in self.places:
            verdict = self._at(self.test, cells, *place)
            if verdict.outcome == "failed":
                return verdict
            found.add(verdict)
        return next(each for each in (_LACKING, _PASSED, _UNMET, _EMPTY) if each in found)

    def _at(
        self, test: ast.expr, cells: Mapping[Address, float | str], row: str, column: str
    ) -> Verdict:
        values = [[cells.get(at) for at in ref.addresses(row, column)] for ref in self.references]
        if all(value is None for each in values for value in each):
            return _EMPTY
        walk = _Walk(self.references, values)
        try:
            if self.condition and not walk.value(self.condition):
                return _UNMET
            walk.sides = None, None
            if walk.value(test):
                return _PASSED
        except _Lacking:
            return _LACKING
        return Verdict("failed", None, f"{row} {column}".strip() or None, *walk.sides)


@cache
def parsed(expression: str, scope: str = "") -> Expression:
    references: list[_Reference] = []

    def named(match: re.Match[str]) -> str:
        references.append(_reference(match[0]))
        return f" v{len(references) - 1} "

    text = re.sub(r"\{[^}]*\}", named, expression)
    text = re.sub(r"\[([\w:]+)\]", r'"\1"', text)
    text = re.sub(r"(?<![<>!])=", "==", re.sub(r"\bi(?=[-+*=<>!])", "", text)).strip()
    over = _reference(scope) if scope else _Reference("", (), (), None, False)
    if not scope and len(references) == 1 and not references[0].is_sequence:
        # One reference to many cells holds for each of them.
        over, references = references[0], [references[0]._replace(rows=(), columns=())]
    places = list(itertools.product(over.rows or [""], over.columns or [""]))
    if set(re.findall(r"(\w+)\(", text)) - _FUNCTIONS - {"not"}:
        return Expression(None, None, references, places)
    branches = re.fullmatch(r"if\b(.*)\bthen\b(.*)\belse true\(\)", text)
    if branches:
        return Expression(_tree(branches[1]), _tree(branches[2]), references, places)
    return Expression(None, _tree(text), references, places)


def _tree(text: str) -> ast.expr:
    return ast.parse(text.strip(), mode="eval").body


class _Walk:
    """One evaluation. `values` holds the cells of each reference."""

    def __init__(
        self, references: Sequence[_Reference], values: Sequence[Sequence[float | str | None]]
    ) -> None:
        self._references, self._values, self._largest = references, values, 0.0
        self.sides: tuple[float | None, float | None] = None, None

    def _cells(self, node: ast.Name) -> Iterator[float | str]:
        number = int(node.id[1:])
        default = self._references[number].default
        for value in self._values[number]:
            if isinstance(value, float):
                if math.isnan(value):
                    raise _Lacking
                self._largest = max(self._largest, abs(value))
            if value is not None:
                yield value
            elif default is None:
                if not self._references[number].is_sequence:
                    raise _Lacking
            elif (fallback := _DEFAULTS[default]) is not None:
                yield fallback

    def _all(self, nodes: Sequence[ast.expr]) -> list[Any]:
        return [
            value
            for node in nodes
            for value in (self._cells(node) if isinstance(node, ast.Name) else [self.value(node)])
        ]

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Name():
                for value in self._cells(node):
                    return value
                raise _Lacking
            case ast.BinOp(left, op, right):
                return _ARITHMETIC[type(op)](self.value(left), self.value(right))
            case ast.Constant(value):
                return value
            case ast.Compare(left, [op], [right]):
                return self._compared(self.value(left), type(op), self.value(right))
            case ast.Call(ast.Name(name), arguments):
                return self._called(name, self._all(arguments))
            case ast.BoolOp(op, parts):
                return (all if isinstance(op, ast.And) else any)(map(self.value, parts))
            case ast.UnaryOp(ast.Not(), operand):
                return not self.value(operand)
        raise NotImplementedError(ast.unparse(node))

    def _compared(self, left: float | str, comparison: type, right: float | str) -> bool:
        if isinstance(left, str) or isinstance(right, str):
            return (left == right) == (comparison is ast.Eq)
        self.sides = float(left), float(right)
        return _COMPARISONS[comparison](left - right, _ABSOLUTE + _RELATIVE * self._largest)

    def _called(self, name: str, arguments: list[Any]) -> float | bool:
        match name:
            case "true":
                return True
            case "isNull":
                return not arguments
            case "matches":
                return len(arguments) == 2 and bool(re.search(arguments[1], arguments[0]))
            case "customMarginGreaterThanOrEqual":
                left, right, margin = arguments
                return self._compared(left + margin, ast.GtE, right)
        return _AGGREGATES[name](arguments)
