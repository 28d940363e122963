"""Draws the manual's pictures from the run of docs/tutorial.md.

    python docs/images/draw.py results

It needs chromium, and the packages of `pip install ".[test]"`.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from gflflow.cli.report import report

SAMPLE = "F2-08"
WIDTH = 1160


def save(page: Page, name: str, first: str, last: str) -> None:
    """The page from the top of one element to the bottom of another."""
    page.evaluate("scrollTo(0, 0)")
    top, bottom = (page.locator(selector).first.bounding_box() for selector in (first, last))
    assert top and bottom
    height = bottom["y"] + bottom["height"] - top["y"] + 8
    clip = {"x": 0, "y": top["y"] - 8, "width": WIDTH, "height": height}
    page.screenshot(path=Path(__file__).with_name(f"{name}.png"), clip=clip, full_page=True)


def visit(page: Page, path: Path) -> None:
    page.goto(path.resolve().as_uri())
    page.wait_for_selector("body[data-ready]", state="attached")


def main(run: Path) -> None:
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": WIDTH, "height": 900}, offline=True)
        visit(page, run / "report.html")
        save(page, "first-screen", "h1", "#attention")
        page.click(f"#de-novo a:has-text('{SAMPLE}')")
        save(page, "report", "#viewer-title", "#signal-figure")
        save(page, "pedigree", "#pedigree-figure", "#pedigree-figure")

        page.click("[role=tab]:has-text('Regions')")
        page.fill("#regions-table input[type=search]", "chr18 loss")
        for _ in range(2):
            page.click("#regions-table th:has-text('Carriers') button")
        page.locator("#regions-table tbody tr").nth(1).click()
        page.mouse.move(0, 0)
        save(page, "clusters", "#cluster-figure", "#cluster-figure")

        report(run, SAMPLE, own := Path(folder, "sample.html"))
        visit(page, own)
        save(page, "sample", "h1", "#sample-genome figure")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
