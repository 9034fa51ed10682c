from contextlib import ExitStack, closing

import pytest
from playwright.sync_api import sync_playwright

from tests.ledger_ui.portal.serving import Phone, served_pilot
from tests.programs import need

ARGUMENTS = [
    "--disable-gpu",
    "--disable-background-networking",
    "--no-proxy-server",
    "--host-resolver-rules=MAP pilot.test 127.0.0.1",  # A name that gets no secure context.
]


@pytest.fixture
def rig(tmp_path):
    with served_pilot(tmp_path) as rig:
        yield rig


@pytest.fixture(scope="module")
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=need("chromium"), args=ARGUMENTS)
        yield browser
        browser.close()


@pytest.fixture
def new_phone(chromium, rig):
    with ExitStack() as phones:
        yield lambda url=rig.url: phones.enter_context(closing(Phone(chromium, url)))
