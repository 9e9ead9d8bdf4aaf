"""The grammar of a formula. The text is only ever matched against patterns: none of it is run.

formula  = term { "+" term }
term     = name [ "(" [ argument { "," argument } ] ")" ]
argument = [ name "=" ] ( value | "[" [ value { "," value } ] "]" )
value    = number | quoted text | bare text
"""

import re
from typing import NamedTuple

import smoothing_framework as sf

_NAME = re.compile(r"[\w-]+")
_KEYWORD = re.compile(r"\w+(?=\s*=)")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?(?=\s*([,)\]+]|$))", re.ASCII)
_QUOTED = re.compile(r"""(["'`]).*?\1""", re.DOTALL)
_BARE = re.compile(r"""[^\s()\[\],=+"'`]([^()\[\],=+]*[^\s()\[\],=+])?""")
_NEXT = re.compile(r"\w+|\S|$")


class Token(NamedTuple):
    """A piece of a formula, and its place there."""

    source: str
    start: int
    end: int

    @property
    def text(self) -> str:
        """As it was typed."""
        return self.source[self.start : self.end]

    def error(self, message: str) -> sf.InputError:
        """An error that shows the formula, with this piece marked."""
        before, after = self.source[: self.start], self.source[self.end :]
        return sf.InputError(f"In {before}>>{self.text}<<{after}: {message}")


class Value(NamedTuple):
    """A number, a text without its quotes, or a list of values."""

    token: Token
    content: "float | str | list[Value]"


class Argument(NamedTuple):
    """`keyword` is None for one that is given by its place."""

    keyword: Token | None
    value: Value


class Term(NamedTuple):
    """A name and its arguments; `whole` spans both."""

    name: Token
    arguments: list[Argument]
    whole: Token


def parse(source: str) -> list[Term]:
    """The terms of a sum."""
    reader = _Reader(source)
    terms = [reader.term()]
    while reader.skip("+"):
        terms.append(reader.term())
    if (rest := reader.next()).text == "~":
        raise rest.error("a formula has no left side. Choose the series with --column.")
    if rest.text:
        extra = "this bracket closes nothing." if rest.text == ")" else "terms are joined by +."
        raise rest.error(extra)
    return terms


class _Reader:
    def __init__(self, source: str) -> None:
        self._source, self._at = source, 0

    def _peek(self, pattern: re.Pattern[str]) -> Token | None:
        start = len(self._source) - len(self._source[self._at :].lstrip())
        found = pattern.match(self._source, start)
        return Token(self._source, *found.span()) if found else None

    def _take(self, pattern: re.Pattern[str]) -> Token | None:
        if token := self._peek(pattern):
            self._at = token.end
        return token

    def _since(self, first: Token) -> Token:
        return first._replace(end=self._at)

    def next(self) -> Token:
        """The next word or sign, which stays unread. It is empty at the end."""
        token = self._peek(_NEXT)
        assert token is not None
        return token

    def skip(self, sign: str) -> bool:
        """Whether this sign comes next; if so, it is read."""
        return self.next().text == sign and self._take(_NEXT) is not None

    def term(self) -> Term:
        """A name, and any arguments."""
        if not (name := self._take(_NAME)):
            raise self.next().error("a name must come here.")
        arguments, opening = [], self.next()
        if self.skip("("):
            while not self.skip(")"):
                keyword = self._take(_KEYWORD)
                if keyword:
                    self.skip("=")
                arguments.append(Argument(keyword, self._list(opening)))
                self._comma(opening, ")")
        return Term(name, arguments, self._since(name))

    def _list(self, outer: Token) -> Value:
        items, opening = [], self.next()
        if not self.skip("["):
            return self._value(outer)
        while not self.skip("]"):
            items.append(self._value(opening))
            self._comma(opening, "]")
        return Value(self._since(opening), items)

    def _value(self, opening: Token) -> Value:
        if token := self._take(_NUMBER):
            whole = token.text.lstrip("+-").isdigit() and abs(float(token.text)) < 2**53
            return Value(token, int(float(token.text)) if whole else float(token.text))
        if token := self._take(_QUOTED):
            return Value(token, token.text[1:-1])
        if token := self._take(_BARE):
            return Value(token, token.text)
        token = self.next()
        if token.text in ("", '"', "'", "`"):
            raise (token if token.text else opening).error("this is never closed.")
        raise token.error("a number or a column's name must come here.")

    def _comma(self, opening: Token, closing: str) -> None:
        if self.skip(",") or (token := self.next()).text == closing:
            return
        if not token.text:
            raise opening.error("this is never closed.")
        advice = "A column whose name has this sign goes in quotes."
        if token.text == "(":
            advice += " Nothing is calculated here: add the column that you want to the file."
        raise token.error(f"a comma or {closing} must come here. {advice}")
