"""A formula's tokens, and errors that point at one."""

from __future__ import annotations

import re
from typing import NamedTuple

from xcmfm.errors import CMFMError

# A character that fits nothing else is a symbol, which the grammar refuses in its context.
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?![\w.]))"
    r"|(?P<name>\w[\w.]*)|`(?P<quoted>[^`]+)`|(?P<symbol>\*\*|\S)"
)
_CONTEXT = 40  # characters shown on each side of a token


class Token(NamedTuple):
    """`kind` is "number", "name", "quoted", "symbol" or "end"."""

    kind: str
    text: str
    start: int
    stop: int

    def __str__(self) -> str:
        return "the end of the formula" if self.kind == "end" else repr(self.text)


class Tokens:
    """A cursor over the tokens of a formula."""

    def __init__(self, formula: str) -> None:
        self.formula = formula
        self._items = [
            Token(kind, match[kind], *match.span())
            for match in _TOKEN.finditer(formula)
            if (kind := match.lastgroup)
        ]
        self._items.append(Token("end", "", len(formula), len(formula) + 1))
        self._position = 0

    def peek(self, ahead: int = 0) -> Token:
        return self._items[min(self._position + ahead, len(self._items) - 1)]

    def take(self) -> Token:
        token = self.peek()
        self._position += 1
        return token

    def at(self, *symbols: str, ahead: int = 0) -> bool:
        token = self.peek(ahead)
        return token.kind == "symbol" and token.text in symbols

    def accept(self, *symbols: str) -> Token | None:
        """Take the next token if it is one of these symbols."""
        return self.take() if self.at(*symbols) else None

    def error(self, token: Token, message: str) -> CMFMError:
        """The message, then the formula with the token underlined."""
        start = max(token.start - _CONTEXT, 0)
        shown = re.sub(r"\s", " ", self.formula[start : token.stop + _CONTEXT])
        underline = " " * (token.start - start) + "^" * (token.stop - token.start)
        return CMFMError(f"{message}\n    {shown}\n    {underline}")
