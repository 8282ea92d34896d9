"""Takes docs/images/demo.png from the real demo. Run it with `python -m tests.web.screenshot`."""

import io
import subprocess
import sys
from pathlib import Path

from PIL import Image

from tests.support.waiting import free_port, wait_until
from tests.support.web import chromium, fetch

TARGET = Path(__file__).resolve().parents[2] / "docs" / "images" / "demo.png"
SIZE = {"width": 1240, "height": 900}
ROWS = 6
FINISHED = 5
GAP = 7


def strip(page, top, bottom):
    clip = {"x": 0, "y": top, "width": SIZE["width"], "height": bottom - top}
    return Image.open(io.BytesIO(page.screenshot(clip=clip, full_page=True)))


def card(page, selector):
    box = page.locator(selector).bounding_box()
    return strip(page, box["y"] - GAP, box["y"] + box["height"] + GAP)


def take(page):
    """The top of the rack, the chart of a cell that still runs, and the designs against each other."""
    row_height = page.locator("#cells tbody tr").first.bounding_box()["height"]
    rack = strip(page, 0, page.locator("#cells tbody").bounding_box()["y"] + ROWS * row_height)
    running = page.locator("#cells tbody tr:not(.finished)", has_text="Fleet")
    running.filter(has_text="design-A").nth(2).click()
    page.wait_for_selector("#capacity-chart .axes")
    chart = card(page, ".card:has(#capacity-chart)")
    page.get_by_role("link", name="Groups").click()
    page.wait_for_selector("#difference p")
    return [rack, chart, card(page, ".card:has(#difference)")]


def save(strips):
    picture, top = Image.new("RGB", (SIZE["width"], sum(each.height for each in strips))), 0
    for each in strips:
        picture.paste(each, (0, top))
        top += each.height
    picture.save(TARGET, optimize=True)


def main():
    url = f"http://127.0.0.1:{free_port()}/"
    command = [sys.executable, "-m", "bms_prog", "demo", "--http", url.split("/")[2]]
    with chromium() as browser, subprocess.Popen(command, stdout=subprocess.PIPE) as demo:
        try:
            demo.stdout.readline()
            page = browser.new_page(viewport=SIZE, color_scheme="light")
            page.goto(url)
            wait_until(lambda: fetch(url, "/api/cells").text.count('"end_of_life"') >= FINISHED, 180)
            save(take(page))
        finally:
            demo.terminate()


if __name__ == "__main__":
    main()
