"""The page in Chromium, which is given one local file and no network."""

import shutil

import pytest

from tests.report.samples import overlapping, pictures_in

NAMES = ("chromium", "chromium-browser", "google-chrome")
NO_NETWORK = [
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--no-proxy-server",
]
TEXT_BOXES = """[...document.querySelectorAll("text")].map(text => {
    const box = text.getBoundingClientRect();
    return [text.textContent, box.left, box.top, box.right, box.bottom];
})"""


@pytest.fixture(scope="module")
def browser():
    executable = next(filter(None, map(shutil.which, NAMES)), None)
    if executable is None:
        pytest.skip(f"none of {', '.join(NAMES)} is on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=NO_NETWORK)
        yield browser
        browser.close()


def test_the_page_is_whole_and_fits_wide_and_narrow_windows(browser, page):
    tab, requests, complaints = browser.new_page(offline=True), [], []
    tab.on("request", lambda request: requests.append(request.url))
    for event in ("console", "pageerror", "dialog"):
        tab.on(event, lambda message: complaints.append(message))
    tab.goto(page.as_uri())

    assert tab.inner_text("h1") == "<b>riders</b> by station × day × hour"
    assert tab.locator("script").count() == 0
    assert tab.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 18
    assert tab.evaluate("[...document.links].every(link => document.querySelector(link.hash))")
    for width, columns in ((1280, 3), (360, 1)):
        tab.set_viewport_size({"width": width, "height": 800})
        assert tab.evaluate("document.documentElement.scrollWidth") <= width
        boxes = [picture.bounding_box() for picture in tab.locator("#accuracy img").all()]
        assert len({box["x"] for box in boxes}) == columns
        assert min(box["width"] for box in boxes) > 280
    assert [url for url in requests if not url.startswith("data:")] == [page.as_uri()]
    assert not complaints


def test_in_the_browsers_fonts_no_labels_overlap_and_nothing_scrolls_sideways(browser, page, panel_page):
    tab = browser.new_page(offline=True, viewport={"width": 360, "height": 800})
    for picture in pictures_in(page) + pictures_in(panel_page):
        tab.set_content(picture[picture.index("<svg") :])
        assert not overlapping(tab.evaluate(TEXT_BOXES))
    tab.goto(panel_page.as_uri())
    assert tab.evaluate("document.documentElement.scrollWidth") <= 360
    assert tab.locator(".series").bounding_box()["width"] <= 360
