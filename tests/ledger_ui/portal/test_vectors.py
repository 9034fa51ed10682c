"""The browser's JavaScript and Python against one file of vectors, and against each other."""

import json
from contextlib import closing
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import pytest
from eth_account import Account

from contracts import signing
from contracts.emulated.steps import is_best_answer
from ledger_ui.portal.joining import signed_types
from offchain.ledger import sealing
from offchain.ledger.bills import Receipt
from offchain.ledger.record import PlacedBid
from offchain.ledger.signed import read_calls
from offchain.market.types import Step
from tests.ledger_ui.portal.serving import Phone, served_pilot

VECTORS = json.loads((Path(__file__).parent / "vectors.json").read_text())
KEY, ORACLE = Account.from_key(VECTORS["key"]), Account.from_key(VECTORS["oracle"])
CHAIN, MARKET, TOKEN = VECTORS["chain_id"], VECTORS["market"], VECTORS["token"]


@pytest.fixture(scope="module")
def js(chromium, tmp_path_factory):
    """Evaluates an expression, given the portal's modules as `m` and one value as `v`."""
    with (
        served_pilot(tmp_path_factory.mktemp("js")) as rig,
        closing(Phone(chromium, rig.url)) as phone,
    ):
        phone.page.goto("/portal/")
        phone.page.evaluate("""async () => {
            window.m = {};
            for (const name of ["acting", "api", "keys", "page", "sealing"])
                Object.assign(m, await import(`/portal/static/portal/${name}.js`));
        }""")
        yield lambda code, value: phone.page.evaluate(f"async (v) => {code}", value)


@pytest.mark.parametrize("call", VECTORS["calls"], ids=lambda call: call["function"])
def test_a_call_gets_the_same_signature(js, call):
    market = SimpleNamespace(address=MARKET, chain=SimpleNamespace(chain_id=CHAIN))
    (read,) = read_calls(market, json.dumps(VECTORS | {"calls": [call]}).encode())
    permit = signing.permit_data(
        CHAIN, TOKEN, KEY.address, MARKET, 12_500_000 * 10**12, read.nonce, read.expiry
    )
    typed = permit
    if read.function != "permit":
        given = read.function, read.arguments, read.nonce, read.expiry
        typed = signing.typed_data(CHAIN, MARKET, *given)
    assert KEY.sign_typed_data(full_message=typed).signature == read.signature

    about = {"domain": signing.typed_data(CHAIN, MARKET, "set_cap", [0], 0, 0)["domain"]}
    about |= {"token_domain": permit["domain"], "types": signed_types()}
    code = "m.browserSigner(v[0]).sign(m.typedData(v[1], v[2]))"
    assert js(code, [VECTORS["key"], about, call]) == call["signature"]


def opened(binding, sealed, max_w, reader):
    parts = (bytes.fromhex(sealed[part][2:]) for part in ("commitment", "envelope"))
    bid = PlacedBid(None, "sealed", 0, max_w, None, b"", *parts)
    return sealing.unseal(sealing.Binding(*binding[:4], ("buy", "sell")[binding[4]]), bid, reader)


@pytest.mark.parametrize("bid", VECTORS["bids"], ids=["buy", "sell"])
def test_each_opens_what_the_other_seals(js, bid):
    binding, steps = bid["binding"], tuple(Step(**step) for step in bid["steps"])
    max_w, unseal = sum(step.power_w for step in steps), "m.unseal(...v)"
    assert opened(binding, bid, max_w, KEY) == (steps, bytes.fromhex(bid["salt"][2:]))
    assert js(unseal, [binding, bid, VECTORS["key"]]) == {k: bid[k] for k in ("steps", "salt")}
    assert js(unseal, [binding, bid, VECTORS["oracle"]]) is None
    assert js(unseal, [[*binding[:2], 8, *binding[3:]], bid, VECTORS["key"]]) is None
    assert js(unseal, [binding, bid | {"commitment": bid["salt"]}, VECTORS["key"]]) is None

    oracle_key = f"0x{sealing.encryption_key(ORACLE).hex()}"
    sealed = js("m.seal(...v)", [binding, bid["steps"], oracle_key, VECTORS["key"]])
    assert len(sealed["envelope"]) == len(bid["envelope"])
    assert [opened(binding, sealed, max_w, key).steps for key in (KEY, ORACLE)] == [steps] * 2


def test_the_page_judges_a_result_as_the_contract_does(js):
    steps = [Step(2, -1), Step(1, 1), Step(1, 1)]
    cases = list(product((False, True), range(5), range(-2, 3), range(6)))
    judged = js(
        "v[1].map((each) => m.isBestAnswer(v[0], ...each))",
        [[step._asdict() for step in steps], [list(case) for case in cases]],
    )
    assert judged == [is_best_answer(steps, *case) for case in cases]


def test_a_receipt_gets_the_same_hash(js):
    given = VECTORS["receipt"]
    receipt = Receipt(0, "", "", "", 0, 0, 0, bytes.fromhex(given["salt"]), given["readings"])
    assert f"0x{receipt.digest.hex()}" == js("m.receiptHash(v)", given) == given["hash"]


def test_cents_are_read_exactly_or_refused(js):
    typed = {"25": "0.25", " 7,35 ": "0.0735", "-.5": "-0.005", "0.0001": "0.000001", "29.": "0.29"}
    refused = dict.fromkeys(["", "1,500", "1e2", "2 5", "0.00001", "25 ct", "1.2.3"])
    code = "v.map((each) => { try { return m.priceOf(each) } catch { return null } })"
    assert js(code, list(typed | refused)) == list((typed | refused).values())
