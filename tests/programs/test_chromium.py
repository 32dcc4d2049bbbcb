"""The report in a real browser. `.ci/programs` installs Chromium and runs this."""

import io
import os
import re
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from floodmorse.cli.main import main
from tests.oracles.cases import discs

BROWSER = os.environ.get("FLOODMORSE_TEST_CHROMIUM")
if not BROWSER:
    pytest.skip("FLOODMORSE_TEST_CHROMIUM does not name a browser", allow_module_level=True)

from playwright.sync_api import expect, sync_playwright  # noqa: E402

FILE = "<img src=x onerror=alert(1)> \"{{ 6 * 7 }}' &amp;.ome.tif"
CHANNEL = "</script><b>GFP</b>"
COUNTS = {"well10.ome.tif": 9, "well2.ome.tif": 8, "well3.ome.tif": 10, "well4.ome.tif": 11, FILE: 7}
COUNTS |= {"sparse.ome.tif": 1, "empty.ome.tif": 0}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("report")):
        for name, count in COUNTS.items():
            names = {"axes": "CYX", "Channel": {"Name": ["DNA", CHANNEL]}}
            tifffile.imwrite(name, np.stack([discs(count)] * 2), metadata=names)
        Path("truncated.tif").write_bytes(Path("well2.ome.tif").read_bytes()[:100])
        options = ["--mode", "nuclei", "--diameter", "16", "--channel", "0", "--measure", "1"]
        assert main(["segment", ".", "-o", "out", "--report", "report.html", *options]) == 1
        return Path("report.html").resolve().as_uri()


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=BROWSER, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def page(browser, report):
    """The open report, which must raise no error and ask for nothing outside itself."""
    page, trouble = browser.new_page(offline=True, viewport={"width": 1400, "height": 1000}), []
    for event in ("pageerror", "dialog", "console"):
        page.on(event, lambda what: trouble.append(what))
    page.on("request", lambda sent: sent.url.startswith(("data:", report)) or trouble.append(sent.url))
    page.goto(report)
    yield page
    page.close()
    assert not trouble


def names(page):
    return page.locator("main article:not([hidden]) h2").all_text_contents()


def yellow_pixels(view):
    expect(view.locator("img[src]")).to_have_count(2)
    view.evaluate("view => Promise.all([...view.querySelectorAll('img')].map(one => one.decode()))")
    red, _, blue = np.asarray(Image.open(io.BytesIO(view.screenshot())).convert("RGB"), int).T
    return np.count_nonzero(red - blue > 100)


def test_problems_come_first(page):
    assert names(page)[:3] == ["truncated.tif", "empty.ome.tif", "sparse.ome.tif"]
    notes = page.locator("main .note b").all_text_contents()
    assert notes == ["Failed.", "Warning.", "Unusual."]
    expect(page.locator("h1")).to_have_text("46 nuclei in 7 images")
    expect(page.locator("#settings")).to_have_text("--mode nuclei --diameter 16 --channel 0")


def test_names_stay_text(page):
    assert FILE in names(page)
    expect(page.locator("figcaption b").last).to_have_text(f"Mean intensity of {CHANNEL}")
    expect(page.locator("option").last).to_have_text(f"Mean intensity of {CHANNEL}")


def test_it_sorts_and_filters(page):
    page.select_option("#order", label="Nuclei per frame")
    by_count = sorted(COUNTS, key=COUNTS.get)
    assert names(page) == [*by_count, "truncated.tif"]
    page.check("#reverse")
    assert names(page) == [*by_count[::-1], "truncated.tif"]
    page.uncheck("#reverse")
    page.select_option("#order", label="Name")
    page.fill("#search", " WELL ")
    assert names(page) == [f"well{number}.ome.tif" for number in (2, 3, 4, 10)]
    expect(page.locator("#shown")).to_have_text("4 of 8 shown")
    page.fill("#search", "")
    page.check("#problems")
    assert names(page) == ["empty.ome.tif", "sparse.ome.tif", "truncated.tif"]


def test_outlines_switch_and_a_click_enlarges(page):
    page.fill("#search", "well")
    small = page.locator("main article:not([hidden]) .view").first
    assert yellow_pixels(small) > 100
    page.uncheck("#outlines")
    assert yellow_pixels(small) == 0
    small.click()
    large = page.locator("dialog .view")
    assert large.bounding_box()["width"] > 2 * small.bounding_box()["width"]
    page.keyboard.press("o")
    assert yellow_pixels(large) > 100
    page.keyboard.press("ArrowRight")
    expect(page.locator("dialog h2")).to_have_text(names(page)[1])
    page.keyboard.press("Escape")
    expect(large).to_be_hidden()


def test_the_enlarged_view_stands_still_and_tells_its_place(page):
    page.set_viewport_size({"width": 900, "height": 500})
    page.locator("main .view").first.click()
    places, top = set(), page.evaluate("scrollY")
    for place in (2, 3, 4):
        expect(page.locator("#position")).to_have_text(f"{place} of 8")
        places.add(str(page.locator("#next").bounding_box()))
        page.click("#next")
    page.mouse.move(3, 200)
    page.mouse.wheel(0, 400)
    page.wait_for_timeout(200)
    assert len(places) == 1 and page.evaluate("scrollY") == top


def test_after_back_the_page_agrees_with_its_controls(page):
    page.check("#problems")
    page.goto("about:blank")
    page.go_back()
    expect(page.locator("#problems")).to_be_checked()
    expect(page.locator("#shown")).to_have_text("3 of 8 shown")


def test_every_picture_is_printed(browser, report):
    page = browser.new_page(viewport={"width": 400, "height": 200})
    page.goto(report)
    assert page.pdf().count(b"/DCTDecode") == len(COUNTS)


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_warnings_have_enough_contrast(page, scheme):
    def luminance(colour):
        shares = np.array(re.findall(r"\d+", colour)[:3], float) / 255
        return np.where(shares < 0.04, shares / 12.92, ((shares + 0.055) / 1.055) ** 2.4) @ [
            0.2126,
            0.7152,
            0.0722,
        ]

    page.emulate_media(color_scheme=scheme)
    paper = luminance(page.locator("nav").evaluate("one => getComputedStyle(one).backgroundColor"))
    for mark in page.locator("main .note b").all():
        ink = luminance(mark.evaluate("one => getComputedStyle(one).color"))
        assert (max(ink, paper) + 0.05) / (min(ink, paper) + 0.05) > 4.5


def test_a_plate_of_large_fields_of_cells(browser, run):
    for well, count in (("A01", 12), ("B03", 3)):
        for channel in ("dna", "body"):
            tifffile.imwrite(f"{well}_{channel}.tif", np.tile(discs(count), (1, 10)))
    options = "--mode cells --nuclei dna --channel body --measure all --diameter 16 --stain cytoplasm"
    run(f"segment . --pattern {{well}}_{{channel}}.tif {options} -o out --report r.html --spacing 2")
    page = browser.new_page()
    page.goto(Path("r.html").resolve().as_uri())
    expect(page.locator("h1")).to_have_text("150 cells in 2 images")
    assert page.locator("#key span").all_text_contents() == ["cells", "their nuclei"]
    titles = ["Cells per frame", "Area in µm²", "Mean intensity of body", "Mean intensity of dna"]
    titles += ["Mean intensity in the nucleus", "Mean intensity in the cytoplasm"]
    assert page.locator("figcaption b").all_text_contents() == titles
    wells = page.locator("[data-well]")
    assert [one.get_attribute("title") for one in wells.all()] == ["A1: 120", "B3: 30"]
    page.select_option("#measure", label="Area in µm²")
    assert wells.first.get_attribute("title") != "A1: 120"
    wells.last.click()
    expect(page.locator("dialog .fields")).to_have_text("well B03")
    captions = page.locator("dialog .view small").all_text_contents()
    assert captions[0] == "channel of the nuclei" and captions[1].startswith("full size at")
