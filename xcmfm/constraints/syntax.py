"""Checking a formula against the allowlist and the size limits, before anything expands it."""

from __future__ import annotations

import math
from typing import NamedTuple

from xcmfm.constraints import limits
from xcmfm.constraints.functions import FUNCTIONS, Argument, Call, Function
from xcmfm.constraints.tokens import Token, Tokens
from xcmfm.errors import CMFMError, listing, suggestion
from xcmfm.panel.labels import Axis

_HINTS = {
    "~": "A constraint has no left-hand side, so leave out '~'.",
    '"': "Quote a coordinate's name with backticks: `market cap`.",
    "'": "Quote a coordinate's name with backticks: `market cap`.",
    "`": "Backticks come in pairs around a name: `market cap`.",
    ",": "Join terms with '+'.",
}
_LITERALS = "Arguments are plain numbers or lists of them, with no arithmetic or variables."


class Checked(NamedTuple):
    """A formula in which a placeholder stands for each call, so it holds no text of the user's."""

    skeleton: str
    calls: dict[str, Call]
    constant: bool


class _Part(NamedTuple):
    skeleton: str
    products: int  # an upper bound on the terms it expands to


def check_formula(formula: str, axis: Axis) -> Checked:
    """Read a formula, refusing all but coordinates, listed functions and literal arguments."""
    if len(formula) > limits.MAX_LENGTH:
        raise CMFMError(
            f"The formula starting {formula[:30]!r} has {len(formula):,} characters; the limit "
            f"is {limits.MAX_LENGTH:,}. Shorten it, or give the constraint as a matrix."
        )
    return _Reader(formula, axis).read()


class _Reader:
    """Recursive descent, with formulaic's precedence: `+ -`, then `* /`, then `:`, then `**`."""

    def __init__(self, formula: str, axis: Axis) -> None:
        self.tokens = Tokens(formula)
        self.axis = axis
        self.placeholders: dict[Call, str] = {}
        self.constant = True

    def read(self) -> Checked:
        whole = _Part("1", 0)
        sign = self.tokens.accept("+", "-") or self.tokens.peek()._replace(text="+")
        while True:
            token = self.tokens.peek()
            if token.kind == "number" and token.text in ("0", "1"):
                self.constant = (self.tokens.take().text == "1") == (sign.text == "+")
                if self.tokens.peek().kind != "end" and not self.tokens.at("+", "-"):
                    raise self._unexpected(f"'+' or '-' after {token.text}")
            else:
                whole = self._joined(whole, sign, self._product(0))
            if self.tokens.peek().kind == "end":
                calls = {name: call for call, name in self.placeholders.items()}
                return Checked(whole.skeleton, calls, self.constant)
            if not self.tokens.at("+", "-"):
                raise self._unexpected("an operator (+ - * / : **)")
            sign = self.tokens.take()

    def _sum(self, depth: int) -> _Part:
        part = self._product(depth)
        while operator := self.tokens.accept("+", "-"):
            part = self._joined(part, operator, self._product(depth))
        return part

    def _product(self, depth: int) -> _Part:
        part = self._interaction(depth)
        while operator := self.tokens.accept("*", "/"):
            part = self._joined(part, operator, self._interaction(depth))
        return part

    def _interaction(self, depth: int) -> _Part:
        part = self._power(depth)
        while operator := self.tokens.accept(":"):
            part = self._joined(part, operator, self._power(depth))
        return part

    def _power(self, depth: int) -> _Part:
        part = self._atom(depth)
        operator = self.tokens.accept("**", "^")
        if operator is None:
            return part
        if part.products == 1:
            raise self.tokens.error(
                operator,
                f"{operator} crosses the terms of a sum, as in (a + b + c)**2, and does nothing "
                "to a single term. For powers of a coordinate, write poly(x, 2).",
            )
        token = self.tokens.take()
        power = int(token.text) if token.kind == "number" and token.text.isdecimal() else 0
        if not 1 <= power <= limits.MAX_POWER:
            raise self.tokens.error(
                token, f"A power must be a whole number from 1 to {limits.MAX_POWER}, not {token}."
            )
        return self._bounded(f"{part.skeleton} ** {power}", part.products**power, operator)

    def _joined(self, left: _Part, operator: Token, right: _Part) -> _Part:
        a, b = left.products, right.products
        products = {"*": a + b + a * b, ":": a * b}.get(operator.text, a + b)
        skeleton = f"{left.skeleton} {operator.text} {right.skeleton}"
        return self._bounded(skeleton, products, operator)

    def _bounded(self, skeleton: str, products: int, operator: Token) -> _Part:
        if products > limits.MAX_TERMS:
            raise self.tokens.error(
                operator,
                f"The formula expands to {products:,} terms here; the limit is "
                f"{limits.MAX_TERMS:,}. Write out the interactions you need.",
            )
        return _Part(skeleton, products)

    def _atom(self, depth: int) -> _Part:
        if opening := self.tokens.accept("("):
            if depth == limits.MAX_DEPTH:
                raise self.tokens.error(
                    opening, f"Parentheses may nest {limits.MAX_DEPTH} deep. Remove some."
                )
            inner = self._sum(depth + 1)
            if not self.tokens.accept(")"):
                raise self._unexpected("an operator or ')'")
            return _Part(f"({inner.skeleton})", inner.products)
        is_call = self.tokens.peek().kind == "name" and self.tokens.at("(", ahead=1)
        call = self._call() if is_call else Call(self._coordinate())
        return _Part(self.placeholders.setdefault(call, f"x{len(self.placeholders)}"), 1)

    def _coordinate(self) -> str:
        token, coords = self.tokens.peek(), self.axis.coords
        if token.kind not in ("name", "quoted"):
            raise self._unexpected("a coordinate's name", self._choices())
        if token.text not in coords:
            # The whole text may be a misspelt name with spaces or hyphens in it.
            near = suggestion(token.text, coords) or suggestion(self.tokens.formula, coords)
            if any(token.text in str(name) and not str(name).isidentifier() for name in coords):
                near += " In a formula, put a name with spaces or symbols in backticks."
            raise self.tokens.error(
                token, f"{self.axis.name!r} has no coordinate {token}. {self._choices()}{near}"
            )
        return self.tokens.take().text

    def _choices(self) -> str:
        if not self.axis.coords:
            return f"There are no coordinates along {self.axis.name!r}; add one with assign_coords."
        return f"The coordinates along {self.axis.name!r} are {listing(self.axis.coords, 30)}."

    def _call(self) -> Call:
        name, _ = self.tokens.take(), self.tokens.take()
        if name.text not in FUNCTIONS:
            raise self.tokens.error(
                name,
                f"{name} is not a function that formulas can use. They are {listing(FUNCTIONS)}."
                f"{suggestion(name.text, FUNCTIONS)} For any other, compute the values and "
                "attach them with assign_coords.",
            )
        if self.tokens.at("(", ahead=1):
            raise self._unexpected(
                "a coordinate's name",
                "Calls do not nest; compute the values and attach them with assign_coords.",
            )
        call = Call(self._coordinate(), name.text, self._arguments(name, FUNCTIONS[name.text]))
        if conflict := call.conflict():
            raise self.tokens.error(name, conflict)
        return call

    def _arguments(self, name: Token, function: Function) -> tuple[Argument, ...]:
        unset = {parameter.name: parameter for parameter in function.parameters}
        given: dict[str, Argument] = {}
        example = f"For example: {function.usage}."
        named = False
        while self.tokens.accept(",") and not self.tokens.at(")"):
            token = self.tokens.peek()
            if token.kind == "name" and self.tokens.at("=", ahead=1):
                named, key = True, self.tokens.take().text
                self.tokens.take()
            else:
                key = "" if named else next(iter(unset), "")
            if key not in unset:
                takes = ", ".join(["a coordinate", *(p.name for p in function.parameters)])
                raise self.tokens.error(
                    token,
                    f"Unexpected argument {token}. {name.text} takes {takes}: each once, "
                    f"and named ones last.{suggestion(key, unset)} {example}",
                )
            parameter, first = unset.pop(key), self.tokens.peek()
            given[key] = self._literal()
            if not parameter.accepts(given[key]):
                stop = self.tokens.peek(-1).stop
                raise self.tokens.error(
                    first._replace(stop=stop),
                    f"In {name.text}, {key} must be {parameter.expected}, "
                    f"not {self.tokens.formula[first.start : stop]}. {example}",
                )
        if not self.tokens.accept(")"):
            raise self._unexpected("',' or ')'", _LITERALS)
        for parameter in unset.values():
            if parameter.required:
                raise self.tokens.error(
                    name, f"{name.text} needs {parameter.name}: {parameter.expected}. {example}"
                )
        return tuple(given.get(p.name, p.default) for p in function.parameters)

    def _literal(self) -> Argument:
        if self.tokens.peek().text in ("True", "False"):
            return self.tokens.take().text == "True"
        opening = self.tokens.accept("[", "(")
        if opening is None:
            return self._number()
        closing = "]" if opening.text == "[" else ")"
        numbers = []
        while not self.tokens.accept(closing):
            numbers.append(float(self._number(infinite=True)))
            if not self.tokens.accept(",") and not self.tokens.at(closing):
                raise self._unexpected(f"',' or {closing!r}", _LITERALS)
        return tuple(numbers)

    def _number(self, *, infinite: bool = False) -> int | float:
        sign = self.tokens.accept("+", "-")
        token = self.tokens.peek()
        finite = token.kind == "number" and math.isfinite(float(token.text))
        if not finite and not (infinite and token.text == "inf"):
            raise self._unexpected("a finite number", _LITERALS)
        self.tokens.take()
        value = int(token.text) if token.text.isdecimal() else float(token.text)
        return -value if sign and sign.text == "-" else value

    def _unexpected(self, expected: str, advice: str = "") -> CMFMError:
        token = self.tokens.peek()
        if advice != _LITERALS and token.kind == "symbol":
            advice = _HINTS.get(token.text, advice)
        advice = advice or "If this is part of a coordinate's name, put the name in backticks."
        return self.tokens.error(
            token,
            f"In the constraint for {self.axis.name!r}, expected {expected} but found {token}. "
            + advice,
        )
