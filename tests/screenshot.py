"""`make screenshot`: the README's picture, from the running demo."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

from tests.support.browsing import Reader
from tests.support.site import Services

with TemporaryDirectory() as folder, sync_playwright() as playwright:
    Path(folder).chmod(0o755)
    demo = Services(Path(folder)).start(
        "demo", f"--data-dir={folder}/data", "--port=0", "--site=mine"
    )
    try:
        link = demo.says(r"customer viewer +(http\S+)")[1]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        reader = Reader(browser, link, {"width": 1280, "height": 860})
        for text in ("Overloaded", "wearing out"):
            reader.page.get_by_text(text).wait_for(timeout=120_000)
        reader.page.screenshot(path=Path(__file__).parents[1] / "docs/screenshot.png")
    finally:
        demo.stop()
