"""A household's whole course, in Chromium at the width of a phone."""

import json
import re

from eth_account import Account
from playwright.sync_api import expect
from pypdf import PdfReader

from offchain.chain.keys import load_key
from offchain.ledger.bills import Receipt, check_receipt
from offchain.parties import accounts
from tests.ledger_ui.portal.serving import PASSWORD, joined, token_of

PAGES = ["", "/order", "/bid", "/trades", "/bills", "/money", "/key"]
WALLET = """window.ethereum = {
    async request({ method, params }) {
        const { result, error } = await askWallet(method, params);
        if (error) throw Object.assign(new Error(error), { code: 4001 });
        return result;
    },
};"""


def saved(phone, link, folder):
    with phone.page.expect_download() as download:
        phone.page.get_by_role("link", name=link).last.click()
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path


def test_from_the_invitation_to_a_second_browser(rig, new_phone, tmp_path, monkeypatch):
    phone, month = new_phone(), rig.pilot.books.this_month()
    page = phone.page
    backup = phone.make_key(rig.pilot.invite("Ann"), tmp_path)
    phone.shows("You have joined.")
    backup.chmod(0o600)
    monkeypatch.setenv("PEERWATT_PASSWORD", PASSWORD)
    key = load_key(backup)
    assert rig.market.addresses() == {"Ann": key.address}

    page.get_by_role("link", name="Order", exact=True).click()
    phone.shows("The utility charges\n30 ct")
    phone.fill(cents="25,5", kw="2")
    phone.shows("Each kWh that you buy and do not use can cost you up to 17.5 ct.")
    phone.press("Set the order")
    phone.shows("Done. Buy up to 2 kW for at most 25.5 ct a kWh, all day")

    joined(rig, "Bo").act("order", side="sell", kw="1.5", price="0.10")
    rig.trade_next()
    page.get_by_role("link", name="Trades").click()
    phone.shows("Bought 0.375 kWh, and paid 9.56 ct.")
    phone.shows("1.5 kW of its 2 kW cleared at 25.5 ct")
    assert rig.market.account(key.address).free == 100_000_000 - 95_625

    rig.read("Ann", month, 1)
    rig.read("Bo", month, -2)
    for path in PAGES:
        page.goto(f"/portal/me{path}")
        assert phone.findings() == [], path
    (total,) = (bill["total"] for bill in rig.bill(month)["bills"] if bill["member"] == "Ann")
    page.goto("/portal/me/bills")
    phone.shows(f"You pay {total}")
    phone.press("Check on the ledger")
    phone.shows("The amount and the readings match the ledger")
    assert "Ann" in PdfReader(saved(phone, "PDF", tmp_path)).pages[0].extract_text()
    assert "0.25" in saved(phone, "CSV", tmp_path).read_text().splitlines()[1]
    receipt = saved(phone, "Receipt", tmp_path)
    check_receipt(rig.market, Receipt.read(receipt))
    receipt.write_text(receipt.read_text().replace("0.25", "0.26", 1))
    page.get_by_label("Receipt file").set_input_files(receipt)
    phone.press("Check the file")
    phone.shows("The readings are not those on the ledger.")

    token = rig.market.token
    token.send(
        rig.pilot.agent.keys["operator"], "mint", key.address, 100 * 10**6 * rig.market.token_units
    )
    page.goto("/portal/me/money")
    page.get_by_label("Amount to deposit").fill("100")
    phone.press("Deposit")
    phone.shows("Done. Deposit 100.00")
    phone.press("Repay it")
    phone.shows("Done. Repay")
    page.get_by_label("Amount to withdraw").fill("12.50")
    phone.press("Withdraw")
    phone.shows("Done. Withdraw 12.50")
    assert accounts.wallet(rig.market, key.address) == 12_500_000

    second = new_phone()
    second.page.goto("/portal/me/bills")
    second.page.get_by_label("Backup file").set_input_files(backup)
    second.fill(password="another word")
    second.press("Restore my key")
    second.shows("The password is wrong.")
    assert second.findings() == []
    second.fill(password=PASSWORD)
    second.press("Restore my key")
    second.shows(f"You pay {total}")

    secrets = bytes(key.key).hex(), PASSWORD
    assert not [sent for sent in phone.sent + second.sent if any(s in sent for s in secrets)]


def test_a_lost_key_is_replaced_unless_the_old_one_refuses(rig, new_phone, tmp_path):
    ann, old, new = joined(rig, "Ann"), new_phone(), new_phone()
    old.hold(ann)
    rig.pilot.accept(token_of(rig.pilot.invite("Ann", recover=True)), Account.create().address)
    old.page.goto("/portal/me")
    old.press("Refuse the new key")
    old.shows("The new key is refused.")
    assert ann.ask("/me")["takeover"] is None

    backup = new.make_key(rig.pilot.invite("Ann", recover=True), tmp_path, "Recover my account")
    new.page.get_by_text(re.compile("Your account moves to this key|Your energy")).first.wait_for()
    assert new.findings() == []
    new.page.reload()
    new.page.get_by_text(re.compile("Your account moves to this key|Your energy")).first.wait_for()
    rig.advance(5)
    new.page.goto("/portal/me/money")
    new.page.get_by_label("Amount to withdraw").fill("2")
    new.press("Fill in my whole balance")
    new.shows("Withdraw 100.00")
    assert rig.market.account(ann.key.address).free == 100_000_000
    new.press("Withdraw")
    new.shows("Done. Withdraw 100.00")
    key = rig.market.view("key_of", ann.key.address)
    assert key[2:].lower() == json.loads(backup.read_text())["address"]
    assert accounts.wallet(rig.market, key) == 100_000_000

    old.page.goto("/portal/me/money")
    old.shows("its account has moved to another key")


def test_a_wallet_joins_orders_and_seals_a_bid(rig, new_phone):
    key, phone, refusing = Account.create(), new_phone(), []

    def wallet(method, params):
        if method == "eth_signTypedData_v4":
            if refusing:
                return {"error": refusing.pop()}
            signed = key.sign_typed_data(full_message=json.loads(params[1]))
            return {"result": f"0x{signed.signature.hex()}"}
        answers = {"eth_requestAccounts": [key.address.lower()]}
        return {"result": (answers | {"eth_chainId": hex(rig.market.chain.chain_id)})[method]}

    phone.context.expose_function("askWallet", wallet)
    phone.context.add_init_script(WALLET)
    phone.page.goto(rig.pilot.invite("Wanda"))
    refusing.append("User rejected the request.")
    phone.press("Use my wallet")
    phone.shows("User rejected the request.")
    phone.press("Use my wallet")
    phone.shows("You have joined.")
    assert rig.market.addresses() == {"Wanda": key.address}

    phone.page.goto("/portal/me/order")
    phone.page.get_by_label("Sell", exact=True).check()
    phone.fill(cents="-1.5", kw="3", to="06:30", **{"from": "22:00"})
    phone.press("Set the order")
    phone.shows("Done. Sell up to 3 kW for at least −1.5 ct a kWh, from 22:00 to 06:30")  # noqa: RUF001

    start, terms = rig.next_window()
    rig.advance(max(terms.bidding_begins(start) - rig.market.chain.now(), 0))
    phone.page.goto("/portal/me/bid")
    phone.fill(cents="21", kw="1")
    phone.press("Place the bid")
    phone.shows("1 kW at 21 ct. Bidding closes")


def test_a_visitor_joins_the_demo_with_two_taps_and_is_let_in_again(rig, new_phone):
    rig.pilot.visitors, phone = ["<b>Home</b> 'one'"], new_phone()
    phone.page.goto("/portal")
    phone.press("Join the synthetic neighbourhood")
    phone.shows("Welcome, <b>Home</b> 'one'")
    phone.page.route("**/members", lambda route: (route.fetch(), route.fulfill(status=408)))
    phone.press("Join")  # The answer is lost on its way, with the link used up.
    phone.shows("You have joined.")
    phone.page.goto("/portal/me/key")
    phone.press("Sign out")
    phone.press("Continue as <b>Home</b> 'one'")
    phone.shows("Your energy cost")


def test_a_phone_on_plain_http_is_told_why_it_cannot_join(rig, new_phone):
    token, phone = (
        token_of(rig.pilot.invite("Ann")),
        new_phone(rig.url.replace("127.0.0.1", "pilot.test")),
    )
    phone.page.goto(f"/portal/join/{token}")
    phone.shows("This page came over plain HTTP.")
    assert phone.page.get_by_role("button").count() == 0
    assert rig.pilot.invitation(token).name == "Ann"
    phone.faults = [each for each in phone.faults if "Cross-Origin-Opener-Policy" not in each]


def test_a_reload_while_joining_keeps_the_key_and_the_used_link_leads_home(rig, new_phone):
    phone, link = new_phone(), rig.pilot.invite("Ann")
    page, addresses = phone.page, []
    for _ in range(2):
        page.goto(link)
        phone.fill(password=PASSWORD)
        with page.expect_download() as download:
            phone.press("Make my key and save the backup")
        addresses.append(json.loads(download.value.path().read_text())["address"])
        phone.shows("2. Keep the backup safe")
    page.reload()
    phone.shows("the backup that you saved is good")
    page.get_by_label("I have saved the backup").check()
    phone.press("Join")
    phone.shows("You have joined.")
    assert addresses == [rig.market.addresses()["Ann"][2:].lower()] * 2

    page.go_back()
    phone.shows("Your energy cost")
    phone.context.clear_cookies()
    page.goto(link)
    phone.shows("Your energy cost")
    stranger = new_phone()
    stranger.page.goto(link)
    stranger.shows("This link has been used.")
    assert stranger.page.request.get("/portal/api/me").status == 401


def test_euros_typed_for_cents_are_asked_about_and_units_may_be_typed(rig, new_phone):
    ann, phone = joined(rig, "Ann"), new_phone()
    phone.hold(ann)
    start, terms = rig.next_window()
    rig.advance(max(terms.bidding_begins(start) - rig.market.chain.now(), 0))
    for path, button in (("bid", "Place the bid"), ("order", "Set the order")):
        phone.page.goto(f"/portal/me/{path}")
        phone.fill(cents="0,28", kw="2")
        phone.press(button)
        expect(phone.page.get_by_role("alert")).to_contain_text("Did you mean 28 ct?")
        assert not ann.ask("/me/sealed")["bids"] and not ann.ask("/me/order")["parts"]
    phone.page.get_by_label("I do mean this small price").check()
    phone.fill(cents="0,12")  # The tick was for another price.
    phone.shows("Did you mean 12 ct?")
    phone.page.get_by_label("I do mean this small price").check()
    phone.press("Set the order")
    phone.shows("Done. Buy up to 2 kW for at most 0.12 ct")

    phone.fill(cents="0.28 EUR", kw="3 kW")
    phone.shows("Give the price in cents as a number, such as 22.")
    phone.fill(cents="28 ct")
    phone.press("Set the order")
    phone.shows("Done. Buy up to 3 kW for at most 28 ct")
