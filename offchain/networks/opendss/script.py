"""Running an OpenDSS script without letting it write, run or read anything of its choice.

OpenDSS never sees the file. Each line is split here, and only a known command is put together
again, from full names and quoted values, so that no abbreviation can mean something else.
"""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from dss import DSSException

from offchain.errors import InputError
from offchain.networks.opendss import vocabulary as known
from offchain.networks.opendss.files import ModelFiles
from offchain.networks.opendss.words import Names, Word, split
from offchain.tables.findings import BadValueError, cause, quoted

UNMODELLED_REMEDY = "Remove it, or replace it with a load or a generator."

_MOST_NESTING = 32
_LONGEST_VARIABLE = 10_000
_VARIABLE = re.compile(r"@\w+")


class Script:
    """`passed_over` has the commands that would have written, and `rated` objects' full names."""

    def __init__(self, engine: Any, master: Path) -> None:
        self.files = ModelFiles(master)
        self.passed_over: dict[str, None] = {}
        self.rated: set[str] = set()
        self._engine, self._shown_folder = engine, master.parent
        lists = engine.Executive
        commands = [lists.Command(n + 1) for n in range(lists.NumCommands)]
        self._commands = Names("OpenDSS command", commands)
        self._options = Names("option", [lists.Option(n + 1) for n in range(lists.NumOptions)])
        self._properties: dict[str, Names] = {}
        self._variables: dict[str, Word] = {}
        self._open: list[Path] = []
        self._class = self._object = ""

    def run(self, path: Path) -> None:
        if path in self._open or len(self._open) >= _MOST_NESTING:
            raise BadValueError(f"{quoted(path.name)} is redirected to in a circle", "Break it.")
        self._open.append(path)
        self.files.folder = path.parent
        for number, line in self.files.lines(path):
            try:
                if words := split(re.sub(r"^\s*~", "~ ", line)):
                    self._statement([self._substituted(word) for word in words])
            except BadValueError as error:
                shown = self._shown_folder / path.relative_to(self.files.root)
                raise InputError(error.at(f"{shown}, line {number}")) from error
        self._open.pop()

    def _send(self, *words: object) -> None:
        try:
            self._engine.Text.Command = " ".join(map(str, words))
        except DSSException as error:
            raise BadValueError(f"OpenDSS says: {cause(error)}", "Correct the line.") from error

    def _substituted(self, word: Word) -> Word:
        if "@" not in word.text:
            return word
        if whole := self._variables.get(word.text.lower()):
            return whole._replace(name=word.name)
        text = _VARIABLE.sub(
            lambda found: self._variables.get(found[0].lower(), Word("", found[0])).text, word.text
        )
        return word._replace(text=text)

    def _statement(self, words: list[Word]) -> None:
        first, *rest = words
        if first.name.lower() not in ("", "command"):
            target, _, name = first.name.rpartition(".")
            if target:
                self._select(target)
            self._edit("edit", [first._replace(name=name), *rest])
            return
        command = self._commands.full(first.text)
        if command in ("new", "edit", "batchedit", "select", "open", "close", "enable", "disable"):
            self._on_object(command, rest)
        elif command in ("more", "m", "~"):
            self._edit("edit", rest)
        elif command in ("set", "solve", "solveall"):
            self._set(rest)
            if command != "set":
                # Only the last power flow counts, and that is solved after the script.
                with suppress(BadValueError):
                    self._send("solve")
        elif command in ("redirect", "compile", "cd"):
            self._go(command, rest[0].text if rest else "")
        elif command == "var":
            self._define(rest)
        elif command in known.PLAIN_COMMANDS or command == "clearall":
            self._send(command.removesuffix("all"), *map(_simple, rest))
        elif command in known.WRITING_COMMANDS:
            self.passed_over[command] = None
        elif command not in known.IDLE_COMMANDS:
            remedy = "Remove it. To keep its effect, run the file in OpenDSS and `Save Circuit`."
            raise BadValueError(f"the command {quoted(command)} is not run", remedy)

    def _go(self, command: str, name: str) -> None:
        if command == "cd":
            if not self.files.enter(name):
                self.passed_over[command] = None
            return
        before, path = self.files.folder, self.files.find(name, ".dss")
        self.run(path)
        self.files.folder = path.parent if command == "compile" else before

    def _define(self, words: list[Word]) -> None:
        for word in words:
            if len(word.text) > _LONGEST_VARIABLE:
                raise BadValueError(f"the variable {quoted(word.name)} is too long", "Shorten it.")
            if word.name.startswith("@"):
                self._variables[word.name.lower()] = word._replace(name="")

    def _set(self, words: list[Word]) -> None:
        for word in self._options.name_all(words):
            is_one_phase = word.name == "cktmodel" and word.text.lower().startswith("p")
            if word.name in known.REFUSED_OPTIONS or is_one_phase:
                raise BadValueError(f"the option {quoted(word)} is not followed", "Remove it.")
            if word.name == "datapath":
                self._go("cd", word.text)
            elif word.name in known.OPTIONS:
                self._send("set", _simple(word))

    def _select(self, target: str) -> None:
        kind, dot, name = target.partition(".")
        self._class, self._object = (kind.lower(), name) if dot else (self._class, target)
        if self._class not in known.CLASSES | known.INSTRUMENTS | {"circuit"}:
            raise BadValueError(f"{quoted(target)} cannot be modelled", UNMODELLED_REMEDY)

    def _on_object(self, command: str, words: list[Word]) -> None:
        if not words:
            raise BadValueError(f"the command {quoted(command)} names no object", "Name one.")
        self._select(words[0].text)
        if self._class == "circuit":
            if command == "new":
                self._send("new", self._target())
            self._class, self._object = "vsource", "source"
            self._edit("edit", words[1:] if command == "new" else [])
        elif command in ("new", "edit", "batchedit"):
            self._edit(command, words[1:])
        elif command != "select" and self._class not in known.INSTRUMENTS:
            self._send(command, self._target(), *map(_simple, words[1:]))

    def _target(self) -> Word:
        return _simple(Word("", f"{self._class}.{self._object}"))

    def _edit(self, command: str, words: list[Word]) -> None:
        if not self._class:
            raise BadValueError("there is no object yet", "Begin with New Circuit.")
        if self._class in known.INSTRUMENTS or not (words or command == "new"):
            return
        vetted = map(self._vetted, self._names().name_all(words))
        # OpenDSS would make up a rating of 400 A.
        unrated = ["normamps=0"] * (command == "new" and self._class in ("line", "linecode"))
        self._send(command, self._target(), *unrated, *filter(None, vetted))

    def _names(self) -> Names:
        if self._class not in self._properties:
            scratch = self._engine.NewContext()
            scratch.Text.Command = "new circuit.scratch"
            with suppress(DSSException):  # A control has nothing to control.
                scratch.Text.Command = f"new {self._class}.scratch"
            scratch.ActiveCircuit.SetActiveClass(self._class)
            names = scratch.ActiveCircuit.ActiveDSSElement.AllPropertyNames
            self._properties[self._class] = Names(f"property of a {self._class}", names)
        return self._properties[self._class]

    def _vetted(self, word: Word) -> Word | None:
        if word.name in known.LIBRARY_PROPERTIES:
            problem = f"{quoted(self._target().text)} cannot be modelled: it loads a program"
            raise BadValueError(problem, UNMODELLED_REMEDY)
        if word.name in known.IDLE_PROPERTIES:
            return None
        if word.name == "action" and self._class in known.SHAPES:
            normalises = self._class == "loadshape" and word.text.lower().startswith("n")
            return Word("action", "normalize") if normalises else None
        if word.name in known.FILE_PROPERTIES:
            return Word(word.name, self.files.data_file(word.text), True)
        if word.name in ("normamps", "normhkva"):
            self.rated.add(self._target().text.lower())
        return self._from_file(word) if "=" in word.text else _simple(word)

    def _from_file(self, word: Word) -> Word:
        """An array such as `(file=load.csv, col=2)`."""
        first, *rest = split(word.text) or [Word("", "")]
        kinds = [k for k in ("file", "sngfile", "dblfile") if k.startswith(first.name.lower())]
        if len(kinds) != 1:
            return _simple(word)
        inner = f'{kinds[0]}="{self.files.data_file(first.text)}"'
        return Word(word.name, " ".join((inner, *(str(_simple(each)) for each in rest))), True)


def _simple(word: Word) -> Word:
    """A word in which OpenDSS can find no name of a file and no variable."""
    if "=" in word.text or word.text.startswith("@") or not re.fullmatch(r"[\w%-]*", word.name):
        raise BadValueError(f"{quoted(word)} cannot be read", "Write a plain value.")
    return word
