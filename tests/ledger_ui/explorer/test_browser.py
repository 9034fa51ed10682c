"""Real Chromium on `peerwatt serve`. Any console error or request to another host fails a test."""

from contextlib import closing

import pytest
from playwright.sync_api import expect, sync_playwright

from ledger_ui.explorer.pages import PAGES
from tests.ledger_ui.explorer.story import BAKERY, CHALLENGED, HOSTILE_BUS, MARKUP, METERED, begin
from tests.ledger_ui.explorer.visits import served
from tests.programs import need

PATIENCE_MS = 120_000
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
CHART = "Chart.getChart(document.querySelector('canvas'))"

expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The story on a ledger of its own, served at its `url`."""
    need("chromium")
    story = begin(tmp_path_factory.mktemp("served"))
    with closing(story.chain), served("serve", "--ledger", story.play_all().folder) as process:
        story.url = process.url
        yield story


@pytest.fixture(scope="module")
def browser(site):
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=need("chromium"), args=QUIET)
        yield chromium.new_context(base_url=site.url)
        chromium.close()


@pytest.fixture
def page(site, browser):
    page, faults, requests = browser.new_page(), [], []
    page.set_default_timeout(PATIENCE_MS)
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: requests.append(request.url))
    yield page
    page.close()
    assert faults == []
    assert [url for url in requests if not url.startswith(f"{site.url}/")] == []


def test_a_trade_leads_from_the_overview_to_its_transaction_and_its_statement(page):
    page.goto("/")
    page.get_by_role("region", name="Latest windows").get_by_role("link", name="Window 1").click()
    trade = page.locator("#trades tr", has_text=BAKERY)
    cells = ["3.25", "3.125", "50", "50", "0.26", "0.25", "0.01"]
    expect(trade.locator(".num")).to_have_text(cells)

    trade.locator("a.hex").click()
    expect(page.locator("main")).to_contain_text("The oracle posts prices and trades")
    expect(page.locator("#input pre")).to_be_hidden()
    page.get_by_text("Raw input").click()
    expect(page.locator("#input pre")).to_be_visible()
    logged = page.locator("#events tr", has_text=BAKERY).filter(has_text=MARKUP)
    expect(logged).to_contain_text("50 kW")

    logged.get_by_role("link", name=BAKERY).click()
    expect(page.locator("#bids")).to_contain_text("All its 50 kW cleared at 0.26")
    page.get_by_role("link", name="Statement", exact=True).click()
    expect(page.locator("#lines tr", has_text="Window 1")).to_contain_text("\N{MINUS SIGN}3.25")
    expect(page.locator("#sums")).to_contain_text("exactly what the contract holds")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download CSV").click()
    assert ",settlement,1,-3.25," in download.value.path().read_text()


def test_hovering_over_a_chart_shows_its_value_and_a_name_as_text(page):
    page.goto("/windows/1")
    supply = page.evaluate(f"{CHART}.getDatasetMeta(1).data[1].getCenterPoint()")
    page.locator("canvas").hover(position=supply)
    # `wait_for_function` needs `eval`, which the page's policy forbids.
    shown = page.evaluate(
        f"""async () => {{
            while (!{CHART}.tooltip.opacity && performance.now() < {PATIENCE_MS})
                await new Promise(requestAnimationFrame);
            return {CHART}.tooltip.body.map((each) => [...each.lines, ...each.after]);
        }}"""
    )
    assert shown == [["Supply: 0.25", f"60 kW, {MARKUP}"]]


def test_the_feeder_switches_between_before_and_after_curtailment(page):
    page.goto("/windows/1/grid")
    overloaded = page.locator(".canvas:visible .wire.overloaded")
    expect(overloaded).to_have_count(0)
    page.get_by_label("Before curtailment").check()
    expect(overloaded).to_have_count(1)
    assert HOSTILE_BUS in page.evaluate(f"{CHART}.scales.x.getLabels()")
    page.get_by_text("Show as a table").last.click()
    expect(page.locator(".chart-table td")).to_have_text(["village-farm", "133.33", "100"])


def test_it_works_by_keyboard_alone(page):
    page.goto("/traders")
    page.keyboard.press("/")
    page.keyboard.type("window 1\n")
    page.wait_for_url("**/windows/1")
    page.keyboard.press("Tab")
    expect(page.get_by_text("Skip to the content")).to_be_in_viewport()
    page.keyboard.press("Enter")
    passed = []
    while "Show as a table" not in passed:
        assert len(passed) < 10
        page.keyboard.press("Tab")
        passed.append(page.evaluate("document.activeElement.textContent"))
    assert "Overview" not in passed
    page.keyboard.press("Enter")
    expect(page.locator(".chart-table")).to_contain_text(f"0.25 (60 kW, {MARKUP})")


def test_every_page_fits_a_phone(site, page):
    page.set_viewport_size({"width": 360, "height": 740})
    parts = {"<number>": "1", "<name>": "market", "<address>": site.addresses[MARKUP]}
    parts["<digest>"] = f"0x{site.market.window(1).events[-1].transaction.hex()}"
    routes = ["/".join(parts.get(part, part) for part in route.split("/")) for route in PAGES]
    for path in [*routes, f"/windows/{CHALLENGED}", f"/windows/{METERED}"]:
        page.goto(path)
        assert page.evaluate("document.documentElement.scrollWidth") == 360, path
        assert page.evaluate("[...document.querySelectorAll('canvas')].every(Chart.getChart)"), path


def test_money_needs_no_scrolling_on_a_phone(site, page):
    page.set_viewport_size({"width": 390, "height": 740})
    statement = f"/accounts/{site.addresses[BAKERY]}/statement"
    hidden = """[...document.querySelectorAll('th.money')].map((th) =>
        th.getBoundingClientRect().right > th.closest('.table').getBoundingClientRect().right + 6)
    """
    for path in ("/", "/windows", "/windows/1", f"/windows/{METERED}", "/utility", statement):
        page.goto(path)
        assert {*page.evaluate(hidden)} == {False}, path


def test_text_and_charts_follow_the_colour_scheme(page):
    def lightness():
        page.goto("/")
        body = "getComputedStyle(document.body)"
        colours = page.evaluate(f"[{body}.backgroundColor, {body}.color]")
        label = page.evaluate(f"{CHART}.options.scales.y.ticks.color")
        return *(int(colour[4:].split(",")[0]) for colour in colours), int(label[1:3], 16)

    background, *inks = lightness()
    assert background > 128 > max(inks)
    page.emulate_media(color_scheme="dark")
    background, *inks = lightness()
    assert background < 128 < min(inks)


def test_an_open_page_shows_a_new_result_without_a_reload(site, page):
    page.goto("/")
    newest = page.get_by_role("region", name="Latest windows").locator("tbody tr").first
    expect(newest).not_to_contain_text("Settled")
    site.finish()
    expect(newest).to_contain_text("Settled")
    assert page.evaluate(f"{CHART}.data.datasets[0].data.length") == 5
