"""Follow the tutorial, and take its pictures: python scripts/draw_tutorial.py

It needs Playwright, of the `test` extra, and `chromium` on the path.
"""

import io
import re
import shutil
import tempfile
import tomllib
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import nodegeo

PROJECT = Path(__file__).resolve().parent.parent
DOCS = PROJECT / "docs"
PICTURES = {
    "base/report.html": "tutorial-report.png",
    "base/map.html": "map.png",
    "comparison.html": "tutorial-comparison.png",
}


def run_tutorial(folder: Path) -> None:
    """Save the tutorial's comparison, whose base is the demo."""
    (example,) = re.findall(r"```toml\n(.*?)```", (DOCS / "tutorial.md").read_text("utf-8"), re.S)
    base = tomllib.loads(example)["extends"]
    config = folder / "bridge.toml"
    config.write_text(example.replace(base, (PROJECT / base).as_posix()), "utf-8")
    nodegeo.compare(config).save(folder)


def take_pictures(folder: Path) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1000, "height": 900}, offline=True)
        for source, name in PICTURES.items():
            page.goto((folder / source).as_uri(), wait_until="networkidle", timeout=120_000)
            picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
            picture.quantize(method=Image.Quantize.FASTOCTREE).save(DOCS / name, optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        run_tutorial(Path(scratch))
        take_pictures(Path(scratch))
