"""A pilot's portal on a port of its own, and browsers the size of a phone."""

import threading
from contextlib import closing, contextmanager
from pathlib import Path

from eth_account import Account
from flask import Blueprint, request
from playwright.sync_api import expect
from werkzeug.serving import WSGIRequestHandler, make_server

from ledger_ui.portal.app import create_app
from ledger_ui.portal.client import Member
from tests.pilot.making import make_pilot
from tests.programs import TOOLS, need

PATIENCE_MS = 90_000
PASSWORD = "correct horse"
AXE = TOOLS.parent / "node_modules" / "axe-core" / "axe.min.js"

expect.set_options(timeout=PATIENCE_MS)


class _Quiet(WSGIRequestHandler):
    def log(self, *_):
        pass


@contextmanager
def served_pilot(folder, source=None, **settings):
    """The rig, with its `url` and `app`. Its organiser has one page, which counts what it gets."""
    organiser = Blueprint("organiser", __name__)
    organiser.route("/", methods=["GET", "POST"])(lambda: f"{len(request.get_data())} bytes")
    with closing(make_pilot(folder, source, **settings)) as rig:
        rig.app = create_app(rig.pilot, organiser)
        server = make_server("127.0.0.1", 0, rig.app, threaded=True, request_handler=_Quiet)
        rig.url = f"http://127.0.0.1:{server.port}"
        rig.pilot.listens_at(rig.url)
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield rig
        finally:
            server.shutdown()
            server.server_close()


def token_of(link):
    return link.rpartition("/")[2]


def joined(rig, name):
    member = Member(rig.url, Account.create())
    member.join(token_of(rig.pilot.invite(name)))
    return member


class Phone:
    """A browser with its own storage. It notes script errors, and requests to other hosts."""

    def __init__(self, chromium, url):
        self.url, self.faults, self.sent = url, [], []
        self.context = chromium.new_context(base_url=url, viewport={"width": 390, "height": 844})
        self.page = page = self.context.new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", lambda error: self.faults.append(error))
        page.on("dialog", lambda dialog: (self.faults.append(dialog.message), dialog.dismiss()))
        page.on("console", self._note)
        page.on("request", lambda sent: self.sent.append(f"{sent.url} {sent.post_data}"))

    def _note(self, message):
        if "responded with a status of 4" not in message.text:
            self.faults.append(message.text)

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def fill(self, **fields):
        for name, value in fields.items():
            self.page.locator(f"input[name={name}]:visible").first.fill(value)

    def shows(self, text):
        expect(self.page.locator("main")).to_contain_text(text, use_inner_text=True)

    def make_key(self, link, folder, button="Join"):
        """Follow an invitation. Gives the backup's path."""
        self.page.goto(link)
        self.fill(password=PASSWORD)
        with self.page.expect_download() as download:
            self.press("Make my key and save the backup")
        backup = Path(folder) / download.value.suggested_filename
        download.value.save_as(backup)
        self.page.get_by_label("I have saved the backup").check()
        self.press(button)
        return backup

    def hold(self, member):
        """Be the browser of a member that joined through the API."""
        self.page.goto("/portal/")
        self.page.evaluate(
            """async (key) => {
                const keys = await import("/portal/static/portal/keys.js");
                const { signIn } = await import("/portal/static/portal/entering.js");
                await signIn(keys.browserSigner(key));
            }""",
            f"0x{bytes(member.key.key).hex()}",
        )

    def findings(self):
        """What axe-core finds serious in either theme, and whether the page scrolls sideways."""
        if not AXE.exists():
            need("axe-core")
        self.page.evaluate(AXE.read_text(encoding="utf-8"))
        found = []
        for theme, only in (("dark", {"runOnly": ["color-contrast"]}), ("light", {})):
            self.page.emulate_media(color_scheme=theme)
            options = only | {"preload": False, "resultTypes": ["violations"]}
            for each in self.page.evaluate("(o) => axe.run(o)", options)["violations"]:
                if each["impact"] in ("serious", "critical"):
                    found.append((theme, each["id"], [node["html"] for node in each["nodes"]]))
        is_wide = self.page.evaluate("document.documentElement.scrollWidth > innerWidth")
        return found + ["wider than the phone"] * is_wide

    def close(self):
        self.context.close()
        assert not self.faults, self.faults
        assert all(each.startswith(f"{self.url}/") for each in self.sent), self.sent
