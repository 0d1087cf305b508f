"""The report in a real browser."""

import os
import shutil

import mne
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from scenes import with_runs

import mne_beamplus as bp
from mne_beamplus._cli.main import main

MARKUP = "</script><img src=x>"
LOCAL = ("file:", "data:", "blob:")


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium and not os.environ.get("MNE_BEAMPLUS_REQUIRE_VIEWERS"):
        pytest.skip("needs chromium")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=chromium,
            args=["--disable-background-networking", "--disable-quic"],
        )
        yield browser
        browser.close()


@pytest.fixture
def tab(browser):
    """Open reports in tabs that share their storage. None may fail, or ask the network."""
    context = browser.new_context(offline=True, viewport={"width": 1400, "height": 900})
    problems = []

    def open_report(folder):
        page = context.new_page()
        page.on("pageerror", problems.append)
        page.on("request", lambda r: r.url.startswith(LOCAL) or problems.append(r.url))
        page.goto((folder / "report.html").as_uri())
        page.evaluate("review.scrollIntoView({block: 'center', behavior: 'instant'})")
        return page

    yield open_report
    context.close()
    assert problems == []


def command(*words):
    return main(["spikes", "--spacing", "15", "--quiet", *map(str, words)])


@pytest.fixture(scope="module")
def first(simulation, tmp_path_factory):
    folder, raw = tmp_path_factory.mktemp("review"), simulation.raw.copy()
    ecg = mne.io.RawArray(
        1e-3 * np.sin(7 * raw.times[None]) ** 51, mne.create_info([MARKUP], 250, "ecg")
    )
    raw.add_channels([ecg], force_update_info=True).set_meas_date(1.6e9)
    raw.set_annotations(mne.Annotations(2, 0, MARKUP)).save(folder / "a_raw.fif")
    raw.set_meas_date(1.7e9).save(folder / "b_raw.fif")
    assert command(folder / "a_raw.fif", "--out", folder / "first") == 0
    return folder / "first"


def saved(page, folder):
    with page.expect_download() as download:
        page.click("#review-save")
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path, pd.read_csv(path, sep="\t")


def test_all_is_on_one_screen_and_text_stays_text(tab, first):
    page = tab(first)
    assert page.locator("img[src='x']").count() == 0
    assert MARKUP in page.content().replace("&lt;", "<").replace("&gt;", ">")
    assert "(12:26:4" in page.inner_text("#review-event")
    top, bottom = (
        page.locator(f"#review-{name}").bounding_box() for name in ("focus", "save")
    )
    assert bottom["y"] + bottom["height"] - top["y"] < 800  # beside the page's own bars
    slider = page.locator("input[aria-label='Slice']").first
    slider.evaluate("slider => { slider.value = 0; slider.oninput(); }")
    assert (
        page.locator(".slices img").first.evaluate("img => img.style.marginTop")
        == "0px"
    )


def test_two_tabs_and_caps_lock(tab, first, tmp_path):
    one, other = tab(first), tab(first)
    # Caps Lock sends a capital without the Shift key.
    one.evaluate("document.dispatchEvent(new KeyboardEvent('keydown', {key: 'R'}))")
    for key in "jjar":
        other.keyboard.press(key)
    other.click("#review-undo")
    one.wait_for_function(
        "document.querySelectorAll('#review-list .accepted').length == 1"
    )
    one.keyboard.press("r")
    other.reload()
    assert other.locator("#review-list .rejected").count() == 2
    table = saved(other, tmp_path)[1]
    assert table.status[table.focus == 1][:5].tolist() == [
        "rejected",
        "rejected",
        "accepted",
        "unreviewed",
        "unreviewed",
    ]


def test_a_merge_and_a_second_round(tab, first, tmp_path, capsys):
    page, recording = tab(first), first.with_name("a_raw.fif")
    page.keyboard.press("r")
    page.keyboard.press("Shift+A")
    page.select_option("#review-focus", "1")
    page.select_option("#review-merge", "0")
    path, table = saved(page, tmp_path)
    assert (path.name, set(table.recording)) == ("a_raw-reviewed.tsv", {"a_raw.fif"})
    kept = table[table.status != "rejected"]
    foci = bp.read_spike_scan(first).foci
    assert kept.status.value_counts().to_dict() == {
        "accepted": len(foci[0].times) - 1,
        "unreviewed": sum(len(focus.times) for focus in foci[1:]),
    }

    assert (
        command(first.with_name("b_raw.fif"), "--out", tmp_path / "b", "--events", path)
        == 1
    )
    assert "another recording" in capsys.readouterr().err
    assert (
        command(
            recording,
            first.with_name("b_raw.fif"),
            "--out",
            tmp_path / "both",
            "--events",
            path,
        )
        == 0
    )
    assert '<a href="a_raw/report.html">' in (tmp_path / "both/report.html").read_text()
    report = (tmp_path / "both/a_raw/report.html").read_text()
    assert f"{len(foci[0].times) - 1} were accepted" in report
    again = saved(tab(tmp_path / "both/a_raw"), tmp_path)[1]
    again, kept = again[again.focus == 1], kept[kept.focus == 1]
    # Marks of both foci within 150 ms are one discharge, which keeps the first focus's mark.
    apart = abs(kept.onset.to_numpy()[:, None] - foci[0].times).min(axis=1)
    kept = kept[(kept.status == "accepted") | (apart > 0.15)]
    assert again.status.tolist() == kept.status.tolist()
    np.testing.assert_allclose(again.onset, kept.onset, atol=0.06)
    accepted = mne.read_annotations(tmp_path / "both/a_raw/marks-accepted.edf")
    assert len(accepted) == len(foci[0].times) - 1


def test_a_table_without_decisions_changes_nothing(tab, first, tmp_path):
    path, table = saved(tab(first), tmp_path)
    assert set(table.status) == {"unreviewed"}
    assert "unlikely" in set(table.grade)
    assert list(table) == list(pd.read_csv(first / "spikes.tsv", sep="\t"))
    again = tmp_path / "again"
    assert command(first.with_name("a_raw.fif"), "--out", again, "--events", path) == 0
    for name in ("foci.tsv", "spikes.tsv"):
        assert (again / name).read_text() == (first / name).read_text()
    assert "were accepted" not in (again / "report.html").read_text()


def seconds_shown(page):
    return float(page.get_attribute("#review-canvas", "data-seconds"))


def test_every_event_has_traces_and_a_reload_keeps_the_place(tab, first):
    page, foci = tab(first), bp.read_spike_scan(first).foci
    assert page.locator("#review-run").is_hidden()
    for i in range(len(foci)):
        page.select_option("#review-focus", str(i))
        assert page.locator("#review-list .unseen").count() == 0
        assert seconds_shown(page) == pytest.approx(10)
    page.select_option("#review-focus", "1")
    for key in "jjj":
        page.keyboard.press(key)
    before = page.inner_text("#review-event")
    page.reload()
    assert before.startswith("Event 4 of")
    assert page.inner_text("#review-event") == before


def test_one_accept_too_many_stays_in_its_focus(tab, first, tmp_path):
    page, count = tab(first), len(bp.read_spike_scan(first).foci[0].times)
    for _ in range(count + 2):
        page.keyboard.press("a")
    assert "last event" in page.inner_text("#review-event")
    table = saved(page, tmp_path)[1]
    assert table.focus[table.status == "accepted"].tolist() == [1] * count
    page.keyboard.press("j")
    page.keyboard.press("a")
    assert f"{count + 1} accepted" in page.inner_text("#review-count")


def test_a_run_is_shown_in_ten_seconds_or_whole(tab, tmp_path):
    scan = with_runs(3, generalised=True, seconds=14)[0]
    scan.report().save(tmp_path / "report.html", open_browser=False)
    page = tab(tmp_path)
    assert seconds_shown(page) == pytest.approx(10)
    page.keyboard.press("w")
    assert 14 < seconds_shown(page) < 18


def test_proposals_are_shown_as_such(tab, first, tmp_path):
    times = bp.read_spike_scan(first).foci[0].times
    (marks := tmp_path / "marks.txt").write_text(f"{times[0]:.3f}\n")
    words = ["--out", tmp_path / "more", "--events", marks, "--find-more"]
    assert command(first.with_name("a_raw.fif"), *words) == 0
    page = tab(tmp_path / "more")
    assert page.locator("#review-list .proposed").count() >= len(times) - 1
    table = saved(page, tmp_path)[1]
    assert table.proposed.tolist() == [False] + [True] * (len(table) - 1)
    assert set(table.status) == {"unreviewed"}


def test_marks_edited_in_mnes_browser(first, tmp_path, monkeypatch):
    def edit(shown, **options):
        assert shown.ch_names[0] == "Fp1-F7"
        assert {"focus_1", "focus_2"} < set(shown.ch_names)
        raw = mne.io.read_raw(first.with_name("a_raw.fif"), verbose="error")
        np.testing.assert_allclose(
            shown.get_data("Fp1-F7"), raw.get_data("F7") - raw.get_data("Fp1")
        )
        plot(shown, **options | {"block": False, "show": False})
        shown.annotations.delete(
            np.flatnonzero(shown.annotations.description == "focus_1")[0]
        )
        shown.annotations.append(next(times), 0.2, "added")

    plot, times = mne.io.BaseRaw.plot, iter([30.0, 40.0])
    monkeypatch.setattr(mne.io.BaseRaw, "plot", edit)
    shutil.copytree(first, results := tmp_path / "results")
    assert main(["review", str(results), str(first.with_name("b_raw.fif"))]) == 1
    with mne.viz.use_browser_backend("matplotlib"):
        for _ in range(2):  # the second time goes on from the first
            assert (
                main(["review", str(results), str(first.with_name("a_raw.fif"))]) == 0
            )
    table = pd.read_csv(results / "a_raw-reviewed.tsv", sep="\t")
    assert table.onset[table.status == "accepted"].tolist() == [30.1, 40.1]
    assert table.status[table.trial_type == "focus_1"][:3].tolist() == [
        "rejected",
        "rejected",
        "unreviewed",
    ]
