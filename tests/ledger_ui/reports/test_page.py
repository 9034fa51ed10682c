"""The report of a case whose names are markup, alone in a folder and in a real browser."""

import shutil
from html.parser import HTMLParser

import pytest
from playwright.sync_api import sync_playwright

from tests.commands import copy_case, peerwatt
from tests.programs import need

NAME = "</script><img src=x onerror=alert(1)>'&amp;{{7*7}}"
QUIET = ["--disable-gpu", "--disable-background-networking"]
TITLES = [
    "Energy traded",
    "Surplus by party",
    "What buyers pay",
    "What sellers get",
    "Energy between peers",
    "Average price to buyers",
    "Voltage before and after curtailment",
    "Income and cost",
    "The paper's voltage, less the true one",
    "Gain from peer trade still missed: -3 is 0.1%, and -6 a millionth or less",
]
DRAWN = """() => [...document.querySelectorAll("canvas")].every((canvas) => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return Boolean(Chart.getChart(canvas)) && data.some(Boolean);
})"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """The case, a buyer and a bus are all called `NAME`."""
    folder = tmp_path_factory.mktemp("report")
    case = copy_case("tiny", folder / "case", case=('"tiny"', f'"{NAME}"'))
    for path in case.glob("*.csv"):
        text = path.read_text(encoding="utf-8")
        path.write_text(text.replace("bakery", NAME).replace("village", NAME), encoding="utf-8")
    status, _, err = peerwatt("study", case, "--out", folder / "study")
    assert status == 0, err
    return shutil.copyfile(folder / "study" / "report.html", folder / "alone.html")


class Elements(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, text):
        self.texts.append(text)


def test_names_stay_text(report):
    page = Elements(report)
    assert "img" not in page.tags
    assert page.tags.count("script") == 1
    assert not [name for name, _ in page.attributes if name.startswith("on")]
    assert NAME in page.texts
    assert any(f"(line {NAME}-farm: 60 kW)" in text for text in page.texts)


def test_the_page_refers_only_to_its_own_sections(report):
    attributes = Elements(report).attributes
    sections = [f"#{value}" for name, value in attributes if name == "id"]
    assert len(sections) == 8
    assert [value for name, value in attributes if name in ("href", "src")] == sections


def test_chromium_draws_every_chart_with_no_error_and_no_request(report):
    program, faults, requests = need("chromium"), [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program, args=QUIET).new_page()
        page.set_default_timeout(120_000)
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(report.as_uri())

        assert page.inner_text("h1") == NAME
        assert page.locator("figcaption").all_inner_texts() == TITLES
        page.wait_for_function(DRAWN)
        plotted = page.evaluate(
            "Chart.getChart(document.querySelector('#prices canvas')).data.datasets[0].data"
        )
        assert [(point["x"], point["y"]) for point in plotted] == [(NAME, 0.26), ("school", 0.27)]

        page.emulate_media(color_scheme="dark")
        page.set_viewport_size({"width": 360, "height": 740})
        page.wait_for_function("() => document.documentElement.scrollWidth <= 360")
    assert faults == []
    assert requests == [report.as_uri()]
