"""report.html in Chromium, on the screen and on paper."""

import re
import shutil
import subprocess

import pytest

from tests.browser import browser_page
from tests.report import eventful as day
from tests.report.support import result_in

NAMES = ["pass", "fail", "void", "incomplete", "eventful"]
A4_TEXT_PX = 688  # 182 mm
# Cells whose content is wider than they are, and anything that reaches past the page.
OVERFLOWING = """() => [...document.querySelectorAll('td, th, dd, li, p, table, svg text')]
    .filter(item => item.getBoundingClientRect().right > document.body.getBoundingClientRect().right + 2
        || item.matches('td, th') && item.scrollWidth > item.clientWidth + 1)
    .map(item => item.textContent.slice(0, 60))"""


@pytest.fixture(scope="module")
def folders(evaluated, eventful):
    return evaluated | {"eventful": eventful}


@pytest.fixture(scope="module")
def browser():
    with browser_page(1280, 720, offline=True) as page:
        yield page


@pytest.fixture
def page(browser):
    browser.emulate_media(media="null")
    browser.set_viewport_size({"width": 1280, "height": 720})
    return browser


@pytest.mark.parametrize("name", NAMES)
def test_the_first_screen_holds_the_verdict_the_reasons_and_the_factors(page, folders, name):
    page.goto((folders[name] / "report.html").as_uri())
    for part in ("#verdict", "#reasons", "#unassessed", "#factors"):
        box = page.locator(part).bounding_box()
        assert 0 < box["y"] < box["y"] + box["height"] <= 720, part
    assert page.evaluate(OVERFLOWING) == []
    page.emulate_media(media="print")
    page.set_viewport_size({"width": A4_TEXT_PX, "height": 1000})
    assert page.evaluate(OVERFLOWING) == []


def test_nothing_is_loaded_and_no_text_runs(page, eventful):
    requested, complaints, address = [], [], (eventful / "report.html").as_uri()
    page.on("request", lambda request: requested.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(address)
    assert (requested, complaints) == ([address], [])
    assert page.evaluate("window.ran") is None
    assert page.locator("script, img").count() == 0
    assert page.title().endswith(day.VIN)
    assert page.get_by_text(f"Note {day.MARKUP}").is_visible()


@pytest.mark.parametrize("name", ["void", "eventful"])
def test_it_prints_on_a4_and_each_sheet_says_where_it_belongs(page, folders, tmp_path, name):
    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext is not on PATH")
    page.goto((folders[name] / "report.html").as_uri())
    page.pdf(path=tmp_path / "report.pdf", prefer_css_page_size=True)
    assert "(A4)" in subprocess.check_output(["pdfinfo", tmp_path / "report.pdf"], text=True)
    printed = subprocess.check_output(["pdftotext", "-layout", tmp_path / "report.pdf", "-"], text=True)
    sheets, result = [re.sub(r"\s+", " ", sheet) for sheet in printed.split("\f")[:-1]], result_in(folders[name])
    for number, sheet in enumerate(sheets, 1):
        assert f"{result['input']['sha256'][:16]} · verdict: void" in sheet
        assert f"Page {number} of {len(sheets)}" in sheet
        assert ("SIMULATED TIME" in sheet) == (name == "eventful")
    assert all(words in sheets[0] for words in ("VOID", "Conformity factors", "Valid windows"))
    assert all(words in sheets[-1] for words in ("This report gives the verdict void", "Tested by", "Reviewed by"))
