import html
import io
import re
from contextlib import closing
from zipfile import ZipFile

import pytest
from eth_account import Account
from werkzeug.test import Client

from ledger_ui.pilot_server import Site
from ledger_ui.portal.organiser.pages import ROUTES
from tests.pilot.making import Rig, make_pilot
from tests.pilot.test_repeats import corrected, export_text, load_wh

HOME = "/portal/organiser"
HOSTILE = '=<script>alert("x")</script>/../&name=b'


def export(meter, kwh):
    rows = (f"2026-06-01T10:{m:02}:00Z,{meter},{max(kwh, 0)},{max(-kwh, 0)}\n" for m in (0, 15, 30))
    return ("time,member,import_kwh,export_kwh\n" + "".join(rows)).encode()


def visitor(rig):
    return Client(Site(rig.pilot, lambda health: not health.problems))


def organiser(rig):
    client = visitor(rig)
    assert client.post(rig.pilot.organiser_link().removeprefix(rig.pilot.url)).status_code == 303
    return client


def upload(client, **files):
    data = {"files": [(io.BytesIO(content), name) for name, content in files.items()]}
    return client.post(f"{HOME}/readings", data=data, follow_redirects=True)


@pytest.fixture
def rig(tmp_path):
    with closing(make_pilot(tmp_path)) as made:
        yield made


def test_no_route_answers_a_stranger(rig):
    rig.join("ann")
    for method, rule, _ in ROUTES:
        path = re.sub("<.*>", "2026-06", f"{HOME}{rule}?name=ann")
        assert visitor(rig).open(path, method=method).status_code == 403, rule


def test_another_site_cannot_act_as_the_organiser(rig):
    client, origin = organiser(rig), {"Origin": "https://elsewhere.example"}
    assert client.post(f"{HOME}/invite", data={"name": "a"}, headers=origin).status_code == 403
    assert client.get(HOME, headers={"Host": "elsewhere.example"}).status_code == 400
    assert rig.pilot.invitations.unused() == []


def test_a_hostile_name_is_invited_suspended_and_recovered_as_text(rig):
    client, key, named = organiser(rig), Account.create(), {"query_string": {"name": HOSTILE}}

    def accept(address, **form):
        page = client.post(f"{HOME}/invite", data={"name": HOSTILE, **form}).text
        rig.pilot.accept(re.search(r"/portal/join/([\w-]+)", page)[1], address)
        return page

    pages = [accept(key.address)]
    client.post(f"{HOME}/member/standing", data={"action": "suspend"}, **named)
    assert rig.pilot.member(key.address) == (HOSTILE, key.address, "suspended")
    client.post(f"{HOME}/member/connection", data={"address": "1 Lane\r\nTown"}, **named)
    assert rig.pilot.books.setup().members[HOSTILE].address.split() == ["1", "Lane", "Town"]
    pages.append(accept(Account.create().address, recover="on"))
    pages += [client.get(f"{HOME}{path}", **named).text for path in ("/members", "/member", "/")]
    assert "A new key may take the account" in pages[-1]
    assert all("<script>alert" not in page and HOSTILE in html.unescape(page) for page in pages)


def test_exports_are_shown_then_kept_then_billed(rig):
    client, ann = organiser(rig), rig.join("ann")
    rig.join("bo")
    seen = upload(client, **{"../../a.csv": export("AT001", 2), "b.csv": export("bo", -1)})
    assert "6.0 kWh" in seen.text and "Whose meter" in seen.text and str(rig.path) not in seen.text
    assert rig.pilot.books.meters() == {}

    client.post(seen.request.path, data={"keep": "yes", "owner AT001": "ann"})
    assert "2026-06 is over, and has not been billed" in client.get(HOME).text
    assert "Issue 2 bills" in client.get(f"{HOME}/bills/2026-06").text
    rig.market.act(ann, "agree_bills", 10**8, rig.pilot.books.bills_since())
    assert "Issued 2 bills" in client.post(f"{HOME}/bills/2026-06", follow_redirects=True).text
    assert rig.market.account(ann.address).free == 100 * 10**6 - 3 * 240_000
    assert len(ZipFile(io.BytesIO(client.get(f"{HOME}/bills/2026-06.zip").data)).namelist()) == 3

    again = upload(client, **{"a.csv": export("AT001", 0.5)})
    assert re.search(r"Earlier readings that change</dt><dd[^>]*>3<", again.text)
    client.post(again.request.path)
    assert rig.pilot.books.month("ann", "2026-06").import_wh == 6000
    assert not list((rig.path / "utility/uploads").iterdir())


def test_an_export_that_is_unclear_or_too_large_is_refused(rig):
    client = organiser(rig)
    unclear = upload(client, **{"a.csv": b"when,value\n2026-06-01 10:00,1\n2026-06-01 10:15,2\n"})
    assert unclear.status_code == 400
    assert "a.csv" in unclear.text and str(rig.path) not in unclear.text
    assert upload(client, **{"b.csv": bytes(65 * 2**20)}).status_code == 413
    assert not list((rig.path / "utility/uploads").iterdir())


def test_each_role_has_its_own_pages_and_powers(rig):
    rig.join("ann")
    with closing(Rig(rig.path, "agent")) as agent, closing(Rig(rig.path, "utility")) as utility:
        clients = organiser(agent), organiser(utility)
        for path in ("", "/members", "/member?name=ann", "/readings", "/bills"):
            assert [client.get(HOME + path).status_code for client in clients] == [200, 200]
        assert upload(clients[0], **{"a.csv": export("ann", 1)}).status_code == 400
        assert clients[1].post(f"{HOME}/invite", data={"name": "bo"}).status_code == 400
        assert clients[1].get("/portal/me").status_code == 404
        assert clients[1].get("/health").json == {"healthy": True, "roles": {"utility": True}}


def test_a_fault_in_the_files_is_ill_health_and_is_named(rig):
    client, settings = organiser(rig), rig.path / "community/community.toml"
    settings.write_text(settings.read_text().replace("retail_price = 0.3", 'retail_price = "x"'))
    rig.watchers["utility"].look()
    assert client.get("/health").status_code == 503
    page = client.get(HOME)
    assert page.status_code == 200 and "retail_price" in page.text


def test_a_copy_of_kept_readings_is_left_out_unless_the_organiser_says_otherwise(rig):
    client, wh = organiser(rig), load_wh(0)
    rig.join("ann")

    def drawn_after(name, wh, **form):
        seen = upload(client, **{name: export_text(wh).encode()})
        assert "Read by its headers" in seen.text and "by_headers" not in seen.text
        assert ("These look like the readings of" in seen.text) == (name == "spare.csv")
        client.post(seen.request.path, data={"keep": "yes", "owner spare": "ann", **form})
        return rig.pilot.books.month("ann", "2026-06").import_wh

    assert drawn_after("ann.csv", wh) == wh.sum()
    assert drawn_after("ann (2).csv", wh, **{"owner ann (2)": "ann"}) == wh.sum()
    assert drawn_after("spare.csv", corrected(wh)) == wh.sum()
    assert drawn_after("spare.csv", corrected(wh), **{"repeat spare": "join"}) == wh.sum() + 1568
    assert list(rig.pilot.books.meters()) == ["ann"]
    assert drawn_after("spare.csv", wh, **{"repeat spare": "keep"}) == 2 * wh.sum() + 1568


def test_a_debt_is_shown_and_the_organiser_alone_tops_up(rig):
    rig.read("ann", "2026-06", 1)
    rig.read("bo", "2026-06", -1)
    client, ann, _ = organiser(rig), rig.join("ann"), rig.join("bo")
    page = client.post(f"{HOME}/bills/2026-06", follow_redirects=True).text
    assert "The member still owes 72.80" in page and page.count("settled on the ledger") == 1

    path, wish = f"{HOME}/member/top-up?name=ann", {"name": "ann", "amount": "7.5"}
    assert "now 12.50" in client.post(path, data={"amount": "12,5"}, follow_redirects=True).text
    for amount in ("0", "-1", "1,000", "x", "0.001", "1000001"):
        assert client.post(path, data={"amount": amount}).status_code == 400
    assert visitor(rig).post("/portal/api/top-ups", json=wish).status_code == 403
    assert client.post("/portal/api/top-ups", json=wish | {"name": "cy"}).status_code == 400
    assert client.post("/portal/api/top-ups", json=wish).json == {"name": "ann", "free": "20"}
    assert rig.market.account(ann.address).free == 20 * 10**6


def test_the_organisers_used_link_leads_in_only_its_own_browser(rig):
    client, link = visitor(rig), rig.pilot.organiser_link().removeprefix(rig.pilot.url)
    assert [client.post(link).location, client.get(link).location] == [HOME, HOME]
    assert visitor(rig).get(link).status_code == visitor(rig).post(link).status_code == 400
