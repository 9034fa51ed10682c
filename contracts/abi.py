"""The one ABI of both forms of each contract, and the Vyper form's bytecode.

Structs go in as tuples and come out as dicts. Addresses are checksummed strings.
`scripts/build_contracts.py` writes the files in `compiled/`.
"""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from eth_hash.auto import keccak

from contracts import codec
from contracts.codec import Malformed

COMPILED = Path(__file__).with_name("compiled")


class Decoded(NamedTuple):
    name: str
    args: dict[str, Any]


class Function:
    """One function, or the constructor. `raw_inputs` decodes as the contract itself does."""

    def __init__(self, entry: Mapping[str, Any], bounds: Mapping[str, int]) -> None:
        self.name: str = entry.get("name", "__init__")
        given = entry["inputs"]
        inputs = [codec.parse(each, bounds, self.name) for each in given]
        outputs = [codec.parse(each, {}, self.name) for each in entry.get("outputs", ())]
        self.inputs = codec.record(inputs, [each["name"] for each in given])
        self.raw_inputs = codec.record([codec.parse(p, bounds, self.name, True) for p in given])
        self.outputs = codec.record(outputs)
        self.least_call_bytes = 4 + codec.head_size(inputs)
        self.least_result_bytes = codec.head_size(outputs)
        self.selector = keccak((self.name + self.inputs.name).encode())[:4]

    def encode_arguments(self, arguments: Sequence[object]) -> bytes:
        try:
            return self.inputs.encode(arguments)
        except (ValueError, TypeError, OverflowError) as error:
            raise Malformed(f"Bad arguments for {self.name}{self.inputs.name}: {error}") from None


class Event:
    """One event. In these contracts, indexed arguments come first."""

    def __init__(self, entry: Mapping[str, Any]) -> None:
        self.name: str = entry["name"]
        self._names = [each["name"] for each in entry["inputs"]]
        types = [codec.parse(each, {}, self.name) for each in entry["inputs"]]
        count = sum(each["indexed"] for each in entry["inputs"])
        self._indexed, self._data = types[:count], codec.record(types[count:])
        self._least_bytes = codec.head_size(types[count:])
        self.topic = keccak((self.name + codec.record(types).name).encode())

    def encode(self, arguments: Mapping[str, object]) -> tuple[list[bytes], bytes]:
        """The topics and the data."""
        values = [arguments[name] for name in self._names]
        topics = [kind.encode(value) for kind, value in zip(self._indexed, values, strict=False)]
        return [self.topic, *topics], self._data.encode(values[len(topics) :])

    def decode(self, topics: Sequence[bytes], data: bytes) -> dict[str, Any]:
        if len(topics) != 1 + len(self._indexed) or len(data) < self._least_bytes:
            raise Malformed(f"not a whole {self.name} event")
        indexed = [kind.decode(t, 0) for kind, t in zip(self._indexed, topics[1:], strict=True)]
        return dict(zip(self._names, (*indexed, *self._data.decode(data, 0)), strict=True))


class Interface:
    """One contract. Arguments or results that do not fit their types raise `Malformed`."""

    def __init__(self, name: str, compiled: Mapping[str, Any]) -> None:
        self.name = name
        self.abi: list[dict[str, Any]] = compiled["abi"]
        self.bytecode = bytes.fromhex(compiled["bytecode"])
        self.runtime = bytes.fromhex(compiled["runtime"])
        # The init code of the contracts that the Vyper form is made of, to be deployed before it.
        self.parts = tuple(bytes.fromhex(part["bytecode"]) for part in compiled.get("parts", ()))
        self.signable: tuple[str, ...] = tuple(compiled.get("signable", ()))
        self.events = {e["name"]: Event(e) for e in self.abi if e["type"] == "event"}
        functions = [Function(e, compiled["bounds"]) for e in self.abi if e["type"] != "event"]
        self.functions = {function.name: function for function in functions}
        self.constructor = self.functions.pop("__init__")
        self._by_selector = {function.selector: function for function in self.functions.values()}
        self._by_topic = {event.topic: event for event in self.events.values()}

    def encode_call(self, name: str, *arguments: object) -> bytes:
        function = self.functions[name]
        return function.selector + function.encode_arguments(arguments)

    def encode_constructor(self, *arguments: object) -> bytes:
        """The arguments alone, to follow the bytecode or the marker."""
        return self.constructor.encode_arguments(arguments)

    def decode_result(self, name: str, data: bytes) -> tuple[Any, ...]:
        function = self.functions[name]
        if len(data) < function.least_result_bytes:
            raise Malformed(f"{len(data)} bytes are too few for the result of {name}")
        values: tuple[Any, ...] = function.outputs.decode(data, 0)
        return values

    def called(self, data: bytes) -> Function | None:
        """The function that this calldata reaches, if any."""
        function = self._by_selector.get(data[:4])
        return function if function and len(data) >= function.least_call_bytes else None

    def decode_call(self, data: bytes) -> Decoded | None:
        """The call as the contract reads it, or `None` where it refuses the encoding."""
        function = self.called(data)
        try:
            return Decoded(function.name, function.inputs.decode(data, 4)) if function else None
        except Malformed:
            return None

    def decode_log(self, topics: Sequence[bytes], data: bytes) -> Decoded | None:
        """The event, or `None` for a log that is not one of this contract's."""
        event = self._by_topic.get(topics[0]) if topics else None
        try:
            return Decoded(event.name, event.decode(topics, data)) if event else None
        except Malformed:
            return None

    def topic(self, event: str) -> bytes:
        return self.events[event].topic


def _load(name: str) -> Interface:
    return Interface(name, json.loads((COMPILED / f"{name}.json").read_bytes()))


MARKET = _load("Market")
TOKEN = _load("Token")
MARKET_2 = _load("Market2")
TOKEN_2 = _load("Token2")
