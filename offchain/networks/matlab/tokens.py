"""Splitting MATLAB text into tokens, one at a time."""

import re
from typing import NamedTuple

from offchain.tables.findings import quoted

MAX_TOKENS = 1_000_000

# Possessive quantifiers keep every match linear in time and constant in memory.
_SPACE = r"[^\S\n]"
_NUMBER = r"(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?+|\.[0-9]++)(?:[eEdD][+-]?[0-9]++)?+"
_GAP = re.compile(rf"(?:{_SPACE}++|\.\.\.[^\n]*+\n?|[%#][^\n]*+)*+")
_TOKEN = re.compile(
    rf"(?P<number>{_NUMBER})|(?P<name>[A-Za-z][A-Za-z0-9_]*+)"
    r"""|(?P<text>'(?:[^'\n]++|'')*+'|"(?:[^"\n]++|"")*+")"""
    r"|(?P<symbol>\.[*/^']|[=~<>]=|\n|.)|(?P<finish>\Z)"
)
_CELL = rf"[+-]?{_NUMBER}"
_PLAIN_ROW = re.compile(
    rf"{_CELL}(?:(?:{_SPACE}*+,{_SPACE}*+|{_SPACE}++){_CELL}){{0,99}}+(?={_SPACE}*+[;\n%\]])"
)
_EXPONENTS = str.maketrans("dD,", "ee ")


class ScriptError(Exception):
    """Something that the evaluator refuses. Its catcher adds the line."""


class Token(NamedTuple):
    kind: str
    text: str
    start: int
    spaced: bool


def _without_block_comments(text: str) -> str:
    """Blank out what stands between lines of `%{` and `%}`, which may nest."""
    if "%{" not in text:
        return text
    kept, depth, position = [], 0, 0
    for mark in re.finditer(rf"^{_SPACE}*+%([{{}}]){_SPACE}*+$", text, re.MULTILINE):
        piece = text[position : mark.end()]
        kept.append("\n" * piece.count("\n") if depth else piece)
        depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)
        position = mark.end()
    return "".join(kept) + ("" if depth else text[position:])


def numbers(text: str) -> list[float]:
    return list(map(float, text.translate(_EXPONENTS).split()))


class Tokens:
    """A cursor on the text. `next` is the token that has yet to be taken."""

    def __init__(self, text: str) -> None:
        self._text = _without_block_comments(text.replace("\r\n", "\n").replace("\r", "\n"))
        self._count = 0
        self.next = self._scan(0, after_value=False)

    def _scan(self, position: int, after_value: bool) -> Token:
        self._count += 1
        if self._count > MAX_TOKENS:
            raise ScriptError(f"the file is past the limit of {MAX_TOKENS:,} words and rows")
        if after_value and self._text.startswith("'", position):
            return Token("symbol", "'", position, spaced=False)
        gap = _GAP.match(self._text, position)
        match = gap and _TOKEN.match(self._text, gap.end())
        assert match and match.lastgroup, "the patterns match any text"
        return Token(match.lastgroup, match[0], match.start(), match.start() > position)

    def line(self) -> int:
        return self._text.count("\n", 0, self.next.start) + 1

    def take(self) -> Token:
        token = self.next
        is_value = token.kind in ("number", "name") or token.text in (")", "]", "}", "'", ".'")
        self.next = self._scan(token.start + len(token.text), is_value)
        return token

    def accept(self, *texts: str) -> bool:
        found = self.next.text in texts
        if found:
            self.take()
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected(quoted(text))

    def name(self) -> str:
        if self.next.kind != "name":
            raise self.unexpected("a name")
        return self.take().text

    def unexpected(self, wanted: str) -> ScriptError:
        ends = {"": "the end of the file", "\n": "the end of the line"}
        found = ends.get(self.next.text) or quoted(self.next.text)
        return ScriptError(f"{wanted} was expected, not {found}")

    def starts_signed_cell(self) -> bool:
        """Within brackets `1 -2` is two cells, while `1 - 2` and `1-2` are one."""
        after = self._text[self.next.start + 1 : self.next.start + 2]
        return self.next.spaced and not after.isspace()

    def plain_row(self) -> list[float]:
        """Take a whole row at once if it holds only numbers, as nearly all do."""
        match = _PLAIN_ROW.match(self._text, self.next.start)
        if not match:
            return []
        self.next = self._scan(match.end(), after_value=False)
        return numbers(match[0])
