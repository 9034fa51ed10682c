"""The words of an OpenDSS command, split as OpenDSS splits them, and written back safely."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from offchain.tables.findings import BadValueError, quoted

_QUOTES = {"(": ")", "[": "]", "{": "}", '"': '"', "'": "'"}
_BARE = re.compile(r"(?:[^ ,=!/]|/(?!/))*")
_SPACES = re.compile(r" *")
_CONTROLS = re.compile(r"[\x00-\x1f\x7f]")


class Word(NamedTuple):
    """`name=text`, or a text alone. In brackets or quotes, a number may be a calculation."""

    name: str
    text: str
    enclosed: bool = False

    def __str__(self) -> str:
        return f"{self.name}={self._value()}" if self.name else self._value()

    def _value(self) -> str:
        if not self.enclosed and _BARE.fullmatch(self.text) and self.text[:1] not in _QUOTES:
            return self.text
        for opening, closing in _QUOTES.items():
            if closing not in self.text:
                return f"{opening}{self.text}{closing}"
        raise BadValueError(f"{quoted(self.text)} holds every kind of quote", "Simplify it.")


def split(line: str) -> list[Word]:
    """Like OpenDSS, this stops at a comment and at an empty value."""
    tokens = _tokens(_CONTROLS.sub(" ", line))
    words = []
    for text, enclosed, is_name in tokens:
        word = Word(text, *next(tokens, ("", False))[:2]) if is_name else Word("", text, enclosed)
        if not word.text:
            break
        words.append(word)
    return words


def _skip(pattern: re.Pattern[str], line: str, at: int) -> int:
    match = pattern.match(line, at)
    return match.end() if match else at


def _tokens(line: str) -> Iterator[tuple[str, bool, bool]]:
    """Each token, whether it was enclosed, and whether "=" follows it."""
    at = _skip(_SPACES, line, 0)
    while at < len(line) and not line.startswith(("!", "//"), at):
        if closing := _QUOTES.get(line[at]):
            end = line.find(closing, at + 1)
            end = len(line) if end < 0 else end
            text, at = line[at + 1 : end], end + 1
        else:
            end = _skip(_BARE, line, at)
            text, at = line[at:end], end
        at = _skip(_SPACES, line, at)
        mark = line[at : at + 1]
        yield text, bool(closing), mark == "="
        if mark in ("=", ","):
            at = _skip(_SPACES, line, at + 1)


class Names:
    """Commands, options or properties in OpenDSS's order, in which a prefix means the first."""

    def __init__(self, what: str, names: Sequence[str]) -> None:
        self._what = what
        self._names = [name.lower() for name in names]
        self._found = {name: at for at, name in enumerate(self._names)}

    def position(self, word: str) -> int:
        key = word.lower()
        if key not in self._found:
            matches = (at for at, name in enumerate(self._names) if name.startswith(key))
            if (first := next(matches, None)) is None:
                raise BadValueError(f"{quoted(word)} is no {self._what}", "Correct or remove it.")
            self._found[key] = first
        return self._found[key]

    def full(self, word: str) -> str:
        return self._names[self.position(word)]

    def name_all(self, words: Sequence[Word]) -> Iterator[Word]:
        """Give every word its full name. One without a name has the next after the last."""
        at = -1
        for word in words:
            at = self.position(word.name) if word.name else at + 1
            if at >= len(self._names):
                problem = f"the value {quoted(word.text)} belongs to no {self._what}"
                raise BadValueError(problem, "Write it as name=value.")
            yield word._replace(name=self._names[at])
