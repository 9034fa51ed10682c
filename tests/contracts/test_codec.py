"""The codec against `eth_abi`, and the Python form's reading of calldata against the bytecode's."""

from contextlib import suppress
from random import Random

import eth_abi
import pytest
from eth_abi.grammar import TupleType, parse

from contracts.abi import MARKET, MARKET_2, TOKEN_2
from contracts.codec import Malformed, checksummed
from tests.contracts.town import ANN, OPERATOR, STRANGER
from tests.contracts.twins import Refused, refused

FUNCTIONS = [(each, f) for each in (MARKET_2, TOKEN_2) for f in each.functions.values()]


def sample(kind, dice):
    if kind.is_array:
        return [sample(kind.item_type, dice) for _ in range(dice.randrange(3))]
    if isinstance(kind, TupleType):
        return tuple(sample(member, dice) for member in kind.components)
    bits = kind.sub or 1
    return {
        "address": checksummed(dice.getrandbits(160)),
        "bool": dice.random() < 0.5,
        "string": "é" * dice.randrange(20),
        "bytes": dice.randbytes(kind.sub or dice.randrange(70)),
        "uint": dice.choice((0, 1, 2**bits - 1)),
        "int": dice.choice((-1, -(2 ** (bits - 1)), 2 ** (bits - 1) - 1)),
    }[kind.base]


def arguments_of(function, dice):
    return () if function.inputs.name == "()" else sample(parse(function.inputs.name), dice)


def plain(value):
    if isinstance(value, dict):
        return tuple(map(plain, value.values()))
    return list(map(plain, value)) if isinstance(value, list) else value


def test_every_call_is_encoded_as_eth_abi_encodes_it_and_decodes_back():
    dice = Random(0)
    for interface, function in FUNCTIONS * 5:
        arguments = arguments_of(function, dice)
        data = interface.encode_call(function.name, *arguments)
        if arguments:
            kinds = [kind.to_type_str() for kind in parse(function.inputs.name).components]
            assert data[4:] == eth_abi.encode(kinds, arguments)
        name, decoded = interface.decode_call(data)
        assert (name, plain(decoded)) == (function.name, arguments)


def test_both_forms_make_the_same_of_extreme_arguments_and_of_cut_or_padded_calldata(town):
    dice, answered = Random(0), 0
    for interface, function in FUNCTIONS * 3:
        to = town.market if interface is MARKET_2 else town.token
        data = interface.encode_call(function.name, *arguments_of(function, dice))
        for variant in (data, data[:-1], data[:-32], data + b"\xff"):
            with suppress(Refused):
                town.run(OPERATOR, to, variant)
                answered += 1
    assert answered > len(FUNCTIONS)


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"\1\2\3\4" + bytes(64),
        MARKET.functions["suspend"].selector + (2**160).to_bytes(32),
        MARKET.encode_call("settle", 1, [ANN] * 129),
    ],
    ids=["empty", "unknown function", "wide address", "long list"],
)
def test_calldata_that_fits_no_function_is_refused_without_a_reason(town, data):
    assert MARKET.decode_call(data) is None
    with refused(""):
        town.run(OPERATOR, town.market, data)


def test_a_name_that_is_not_utf_8_is_kept_and_can_be_read(town):
    town.send(OPERATOR, "admit", STRANGER, b"caf\xe9", 1)
    assert town.logged("Admitted")[-1]["name"] == "caf\ufffd"


@pytest.mark.parametrize(
    "call",
    [
        ("deposit", -1),
        ("deposit", 1.0),
        ("deposit",),
        ("suspend", "ann"),
        ("suspend", "0x" + "z" * 40),
        ("publish_key", b"short"),
        ("bid_sealed", 1, False, 0, 1, bytes(32), "text"),
    ],
)
def test_an_argument_that_does_not_fit_its_type_names_the_function(call):
    with pytest.raises(Malformed, match=f"Bad arguments for {call[0]}"):
        MARKET.encode_call(*call)


def test_a_foreign_or_cut_log_is_no_event():
    topics, data = MARKET.events["Deposited"].encode({"account": ANN, "amount": 5})
    assert MARKET.decode_log(topics, data) == ("Deposited", {"account": ANN, "amount": 5})
    for log in [([], data), ([bytes(32)], data), (topics[:1], data), (topics, data[:-1])]:
        assert MARKET.decode_log(*log) is None
