"""The report in a real browser."""

import os
import shutil
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import mne_beamplus as bp
from mne_beamplus._cli.main import main

MARKUP = "</script><img src=x>"


@pytest.fixture
def page():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium and not os.environ.get("MNE_BEAMPLUS_REQUIRE_VIEWERS"):
        pytest.skip("needs chromium")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=chromium,
            args=["--disable-background-networking", "--disable-quic"],
        )
        yield browser.new_context(
            offline=True, viewport={"width": 1500, "height": 1100}
        ).new_page()
        browser.close()


def test_reject_reload_save_and_fit_the_rest(page, simulation, tmp_path):
    raw, problems = simulation.raw.copy(), []
    ecg = mne.io.RawArray(
        1e-3 * np.sin(7 * raw.times[None]) ** 51, mne.create_info([MARKUP], 250, "ecg")
    )
    raw.add_channels([ecg], force_update_info=True).save(tmp_path / "a_raw.fif")
    words = [
        "spikes",
        str(tmp_path / "a_raw.fif"),
        "--spacing",
        "12",
        "--quiet",
        "--out",
    ]
    assert main([*words, str(tmp_path / "first")]) == 0
    first = bp.read_spike_scan(tmp_path / "first").foci

    page.on("pageerror", problems.append)
    page.on(
        "request",
        lambda r: (
            r.url.startswith(("file:", "data:", "blob:")) or problems.append(r.url)
        ),
    )
    page.goto((tmp_path / "first/report.html").as_uri())
    assert page.locator("img[src='x']").count() == 0
    assert MARKUP in page.content().replace("&lt;", "<").replace("&gt;", ">")
    page.locator("#review-canvas").scroll_into_view_if_needed()
    assert "the best" in page.inner_text("#review-event")
    for key in "arjr":
        page.keyboard.press(key)
    page.click("#review-reject")
    page.click("#review-undo")
    if folder := os.environ.get("MNE_BEAMPLUS_SCREENSHOTS"):
        page.screenshot(path=Path(folder, "review.png"))
    page.reload()
    assert page.locator("#review-list .rejected").count() == 2
    with page.expect_download() as download:
        page.click("#review-save")
    download.value.save_as(tmp_path / "reviewed.tsv")
    assert problems == []

    table = pd.read_csv(tmp_path / "reviewed.tsv", sep="\t")
    assert table.status[table.focus == 1].value_counts().to_dict() == {
        "unreviewed": len(first[0].times) - 3,
        "rejected": 2,
        "accepted": 1,
    }
    assert (
        main(
            [
                *words,
                str(tmp_path / "second"),
                "--events",
                str(tmp_path / "reviewed.tsv"),
            ]
        )
        == 0
    )
    again = pd.read_csv(tmp_path / "second/spikes.tsv", sep="\t")
    np.testing.assert_allclose(
        again.onset, table.onset[table.status != "rejected"], atol=0.009
    )
    assert "1 were accepted" in (tmp_path / "second/report.html").read_text()
