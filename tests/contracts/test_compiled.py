"""What ships matches its source, and the two forms state the same limits and checks."""

import json
import re

import pytest
from eth_hash.auto import keccak

from contracts import limits
from contracts.abi import COMPILED, MARKET, MARKET_2, TOKEN, TOKEN_2
from contracts.emulated import Market, Market2, Token, Token2
from scripts import build_contracts
from scripts.build_contracts import PACKAGE, constant_name, market_reasons

VYPER = PACKAGE / "vyper"
REBUILD = "Run python -m scripts.build_contracts"


def shipped(name):
    return json.loads((COMPILED / f"{name}.json").read_text())


def reasons_used(pattern):
    source = "".join(path.read_text() for path in VYPER.glob(pattern))
    return sorted(re.findall(r"reasons\.([A-Z]\w+)", source))


@pytest.mark.parametrize("name", ["Market", "Token", "v2/Token2"])
def test_the_artefacts_are_what_the_source_compiles_to(name):
    built = build_contracts.compile_contract(VYPER / f"{name}.vy")
    is_current = built == shipped(name.removeprefix("v2/"))
    assert is_current, REBUILD


def test_version_2_was_built_from_these_sources():
    assert shipped("Market2")["sources"] == build_contracts.sources_hash(VYPER), REBUILD


def test_version_1_is_frozen():
    code = MARKET.bytecode + MARKET.runtime + TOKEN.bytecode + TOKEN.runtime
    assert keccak(code).hex()[:16] == "8a7e59957e61f3d2"


def test_each_contract_is_small_enough_to_deploy():
    assert len(MARKET.runtime) <= 24_576  # EIP-170
    assert max(map(len, (MARKET_2.bytecode, *MARKET_2.parts))) <= build_contracts.PART_BYTES


def test_each_check_has_its_own_reason_and_stands_in_both_forms():
    assert (VYPER / "reasons.vy").read_text() == build_contracts.reasons_source(PACKAGE)
    assert reasons_used("*.vy") == sorted(map(constant_name, market_reasons(PACKAGE, "*.py")))
    every = sorted(map(constant_name, market_reasons(PACKAGE)))
    assert sorted(set(reasons_used("**/*.vy"))) == every


@pytest.mark.parametrize("form", [Market, Token, Market2, Token2])
def test_the_python_form_has_the_functions_of_the_abi_and_no_others(form):
    plumbing = {"construct", "interface", "run_call", "run_constructor"}
    public = {name for name in dir(form) if not name.startswith("_")}
    assert public - plumbing == form.interface.functions.keys()


@pytest.mark.parametrize(("old", "new"), [(MARKET, MARKET_2), (TOKEN, TOKEN_2)])
def test_version_2_keeps_every_call_and_event(old, new):
    assert [e for e in old.abi if e not in new.abi and e["type"] != "constructor"] == []


def test_both_forms_have_the_same_limits():
    sizes = {}
    text = (VYPER / "sizes.vy").read_text() + (VYPER / "v2/bounds.vy").read_text()
    for name, formula in re.findall(r"^(\w+): constant\(\w+\) = (.+)", text, re.MULTILINE):
        sizes[name] = eval(formula, {}, sizes)
    ours = {name: value for name, value in vars(limits).items() if name.isupper()}
    del ours["MAX_TARIFF"]  # which follows from the width of its field
    assert ours.items() <= sizes.items()
    assert sizes["PAGE_TRADES"] == limits.PAGE_SEATS + limits.MAX_SELLERS
