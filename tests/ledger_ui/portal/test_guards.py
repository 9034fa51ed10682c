"""What the portal refuses."""

import sqlite3
from contextlib import closing

import pytest
from eth_account import Account

from ledger_ui.portal import app, guards, rate_limits, sessions
from ledger_ui.portal.client import Member, Refused
from tests.ledger_ui.portal.serving import joined, served_pilot, token_of

MARKUP = "\"><img src=x onerror='alert(1)'>{{7*7}}"


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """Ann and a member with a hostile name, each with readings and a bill."""
    with served_pilot(tmp_path_factory.mktemp("guards")) as rig:
        rig.ann, rig.other = joined(rig, "Ann"), joined(rig, MARKUP)
        rig.month = rig.pilot.books.this_month()
        rig.read("Ann", rig.month, 0.052)
        rig.read(MARKUP, rig.month, -0.44)
        rig.bill(rig.month)
        yield rig


@pytest.fixture
def client(shared):
    """A stranger, at a portal whose limits are fresh."""
    return app.create_app(shared.pilot).test_client()


def refused(status, cause, action, *arguments):
    with pytest.raises(Refused, match=cause) as refusal:
        action(*arguments)
    assert refusal.value.status == status


def test_a_stranger_gets_nothing_of_a_members(shared, client):
    rules = [rule for rule in shared.app.url_map.iter_rules() if "/me" in rule.rule]
    number = shared.ann.ask("/me/bills")["bills"][0]["number"]
    for rule in (rule for rule in rules if not rule.rule.endswith("/members")):
        path = rule.rule.replace("<month>", shared.month).replace("<number>", number)
        answer = client.open(path, method="POST" if "POST" in rule.methods else "GET", json={})
        assert (answer.status_code, "Ann" in answer.text) == (401, False), path


def test_a_member_gets_only_its_own_bills_and_readings(shared):
    (own,), (anns,) = (each.ask("/me/bills")["bills"] for each in (shared.other, shared.ann))
    for form in ("pdf", "json"):
        assert shared.other.get(f"/portal/api/me/bills/{own['number']}.{form}").ok
        assert shared.other.get(f"/portal/api/me/bills/{anns['number']}.{form}").status_code == 404
    readings = f"/portal/api/me/readings/{shared.month}.csv?member=Ann&name=Ann"
    for member, metered in ((shared.ann, (0.013, 0)), (shared.other, (0, 0.11))):
        rows = [line.split(",") for line in member.get(readings).text.splitlines()[1:]]
        assert {(float(row[1]), float(row[2])) for row in rows} == {metered}


def test_a_hostile_name_stays_text(shared):
    for page in ("", "/order", "/bid", "/trades", "/bills", "/money", "/key"):
        answer = shared.other.get(f"/portal/me{page}")
        assert "&lt;img src=x" in answer.text and "{{7*7}}" in answer.text
        assert "<img src=x" not in answer.text
        assert answer.headers["Cache-Control"] == "no-store"
        policy = answer.headers["Content-Security-Policy"]
        assert policy.startswith("default-src 'none'") and "unsafe" not in policy


def test_only_the_organisers_link_opens_its_pages_and_only_once(shared):
    browser, page = shared.app.test_client(), "/portal/organiser/"
    assert browser.get(page).status_code == shared.ann.get(page).status_code == 403
    browser.set_cookie(sessions.ORGANISER_COOKIE, shared.ann.sign_in()["token"], path="/portal")
    assert browser.post(page).status_code == 403
    assert browser.post(f"/portal/join/{token_of(shared.pilot.invite('Cy'))}").status_code == 400
    token = token_of(shared.pilot.organiser_link())
    refused(400, "organiser's link", Member(shared.url, Account.create()).join, token)

    assert browser.get(f"/portal/join/{token}").status_code == 200
    assert browser.get(page).status_code == 403
    assert browser.post(f"/portal/join/{token}").status_code == 303
    another = shared.app.test_client()
    assert another.post(f"/portal/join/{token}").status_code == 400
    assert another.get(page).status_code == 403
    assert browser.post(page, data=bytes(10**6)).text == "1000000 bytes"
    too_long = {"CONTENT_LENGTH": str(app.MOST_UPLOAD_BYTES + 1)}
    assert browser.post(page, environ_overrides=too_long).status_code == 413
    assert browser.post(page, headers={"Origin": "https://elsewhere.test"}).status_code == 403
    assert browser.get("/portal/api/me").status_code == 401
    browser.post(f"{page}sign-out")
    assert browser.get(page).status_code == 403


def test_an_invitation_works_once_and_not_after_its_time(shared):
    used, late = (token_of(shared.pilot.invite(name)) for name in ("Di", "Ed"))
    Member(shared.url, Account.create()).join(used)
    with closing(sqlite3.connect(shared.pilot.invitations.store.path)) as db, db:
        db.execute("UPDATE invitations SET expires_at = 1 WHERE name = 'Ed'")
    stranger = Member(shared.url, Account.create())
    for token, cause in ((used, "has been used"), (late, "has expired"), ("x", "not known")):
        refused(400, cause, stranger.join, token)
        assert cause in stranger.get(f"/portal/join/{token}").text
    refused(403, "has not joined", stranger.sign_in)


def test_a_proof_holds_once_for_one_key_site_and_purpose(shared, monkeypatch):
    ann, thief = shared.ann, Member(shared.url, Account.create())
    proof = ann.proof("sign in")
    ann.ask("/session", proof)
    refused(401, "has been used", thief.ask, "/session", proof)
    forged = thief.proof("sign in") | {"key": ann.key.address}
    for wrong in (forged, ann.proof("join x"), ann.proof("sign in") | {"signature": "0x00"}):
        refused(401, "not this key's", thief.ask, "/session", wrong)

    challenge = ann.ask("/challenge")["challenge"]
    where = shared.market.chain.chain_id, shared.market.address
    typed = sessions.sign_in_data(*where, "https://elsewhere.test", "sign in", challenge)
    signature = ann.key.sign_typed_data(full_message=typed).signature.hex()
    phished = {"key": ann.key.address, "challenge": challenge, "signature": signature}
    refused(401, "not this key's", thief.ask, "/session", phished)
    client = shared.app.test_client()
    posing = client.post("/portal/api/session", json=phished, base_url="https://elsewhere.test")
    assert posing.status_code == 401

    monkeypatch.setattr(sessions, "CHALLENGE_SECONDS", -1)
    refused(401, "too old", ann.sign_in)


def test_a_token_cannot_be_changed_and_runs_out(shared, client, monkeypatch):
    def status(token):
        return client.get(
            "/portal/api/me", headers={"Authorization": f"Bearer {token}"}
        ).status_code

    token = shared.ann.sign_in()["token"]
    assert status(token) == 200
    assert status(token.replace(shared.ann.key.address, shared.other.key.address)) == 401
    monkeypatch.setattr(sessions, "SESSION_SECONDS", -1)
    assert status(token) == 401


def test_a_call_cannot_be_forged_changed_or_replayed(shared):
    ann, thief = shared.ann, shared.other
    before = shared.market.account(ann.key.address).free
    calls = [{"function": "withdraw", "arguments": {"amount": "1000000"}}]
    signed = ann.signed(calls)
    (call,) = signed["calls"]
    forged = call | {"signature": thief.signed(calls)["calls"][0]["signature"]}
    for wrong in (forged, call | {"arguments": {"amount": "2000000"}}):
        refused(400, "wrong signature", thief.ask, "/calls", signed | {"calls": [wrong]})
    refused(400, "are for the market", ann.ask, "/calls", signed | {"chain_id": 1})
    ann.ask("/calls", signed)
    refused(400, "has been used", thief.ask, "/calls", signed)
    assert shared.market.account(ann.key.address).free == before - 1_000_000


def test_another_site_cannot_post(client):
    for headers in ({"Origin": "null"}, {"Sec-Fetch-Site": "same-site"}):
        assert client.delete("/portal/api/session", headers=headers).status_code == 403
    assert client.delete("/portal/api/session", headers={"Origin": "http://localhost"}).json == {}


@pytest.mark.parametrize("path", ["session", "members", "calls"])
def test_a_malformed_or_oversized_body_is_refused(client, path):
    for body in (b"", b"[]", b"\xff", b"[" * 60_000, b'{"key": "\\ud800"}', b'{"calls": [1]}'):
        assert client.post(f"/portal/api/{path}", data=body).json["error"]["status"] == 400
    answer = client.post(f"/portal/api/{path}", data=bytes(guards.MOST_BYTES + 1))
    assert answer.json["error"]["status"] == 413


def test_one_who_guesses_is_slowed_and_nobody_else(shared, client):
    statuses = [client.get(f"/portal/join/{n}").status_code for n in range(60)]
    assert statuses[: guards.REFUSALS_A_MINUTE] == [400] * guards.REFUSALS_A_MINUTE
    assert statuses.count(429) > 20
    member = {"Authorization": f"Bearer {shared.ann.sign_in()['token']}"}
    assert client.get("/portal/api/me", headers=member).status_code == 200
    assert client.get("/portal/", environ_base={"REMOTE_ADDR": "192.0.2.1"}).status_code == 200


def test_a_member_that_floods_is_told_when_to_come_back(shared, monkeypatch):
    monkeypatch.setattr(guards, "REQUESTS_A_MINUTE", 2)
    client = app.create_app(shared.pilot).test_client()
    member = {"Authorization": f"Bearer {shared.ann.sign_in()['token']}"}
    answers = [client.get("/portal/api/me", headers=member) for _ in range(3)]
    assert [each.status_code for each in answers] == [200, 200, 429]
    assert 0 < int(answers[-1].headers["Retry-After"]) <= 30


def test_the_addresses_of_one_household_are_one_client():
    one, other = map(rate_limits.network_of, ["2001:db8::1", "2001:db8::2:1"])
    assert one == other != rate_limits.network_of("2001:db8:0:1::1")
    assert rate_limits.network_of("::ffff:192.0.2.1") == "192.0.2.1"
