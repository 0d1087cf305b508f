"""Draw the manual's pictures: each page's first example, and two screenshots.

``python docs/make_pictures.py`` draws them all into docs/pictures, and
``python docs/make_pictures.py spikes bounds`` draws only those that are named.
"""

import argparse
import io
import re
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import matplotlib.pyplot as plt
import mne
from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import sync_playwright

import mne_beamplus as bp

FOLDER = Path(__file__).resolve().parent / "pictures"
DPI = 90
N_COLOURS = 128  # a palette makes the files about a third as large
MAX_BYTES = 80_000  # every redrawn picture stays in the repository's history


def example_of(page: Path) -> Figure:
    """Run a page's first example in an empty folder, and return its last figure."""
    code = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)[0]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        exec(code, {})
    return plt.gcf()


def screenshot(selector: str | None) -> Image.Image:
    """Photograph the first screen of a simulated scan's report, or one part of it."""
    raw = bp.simulate_spikes(
        bp.make_sensors("eeg"), rate=[12, 6], artefacts=True, seed=0
    ).raw
    scan = bp.scan_spikes(raw, bp.make_template_forward(raw.info, spacing=7))
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        path = Path(folder, "report.html")
        scan.report().save(path, open_browser=False)
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1400, "height": 900})
        page.goto(path.as_uri())
        picture = (page.locator(selector) if selector else page).screenshot()
    image = Image.open(io.BytesIO(picture))
    image.thumbnail((900, 900))
    return image


SCREENSHOTS = {"report": None, "review": "#review"}
PAGES = {
    page.stem: page
    for page in sorted(FOLDER.parent.glob("*.md"))
    if f"pictures/{page.stem}.png" in page.read_text("utf-8")
}
PICTURES = list(PAGES | SCREENSHOTS)


def save(picture: Figure | Image.Image, path: Path) -> None:
    """Write a picture as a small PNG file."""
    if isinstance(picture, Figure):
        buffer = io.BytesIO()
        picture.savefig(buffer, format="png", dpi=DPI, bbox_inches="tight")
        plt.close(picture)
        picture = Image.open(buffer)
    image = picture.convert("RGB")
    image.quantize(N_COLOURS, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
    if path.stat().st_size > MAX_BYTES:
        raise SystemExit(f"{path} is larger than {MAX_BYTES} bytes.")


def main() -> None:
    """Draw the pictures that the command line names, or all of them."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(PICTURES)}")
    names = parser.parse_args().names or list(PICTURES)
    if unknown := [name for name in names if name not in PICTURES]:
        parser.error(f"There is no picture named {unknown[0]}.")
    plt.switch_backend("agg")
    plt.rcParams["figure.figsize"] = (7.5, 3)
    mne.set_log_level("warning")
    FOLDER.mkdir(exist_ok=True)
    for name in names:
        is_screen = name in SCREENSHOTS
        picture = (
            screenshot(SCREENSHOTS[name]) if is_screen else example_of(PAGES[name])
        )
        save(picture, FOLDER / f"{name}.png")


if __name__ == "__main__":
    main()
