"""Draw the manual's pictures from simulated data.

``python docs/make_pictures.py`` draws them all into docs/pictures, and
``python docs/make_pictures.py spikes bounds`` draws only those that are named.
"""

import argparse
import io
import shutil
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import mne_bids
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from nilearn.plotting import plot_glass_brain
from numpy.typing import ArrayLike
from PIL import Image
from playwright.sync_api import sync_playwright

import mne_beamplus as bp

FOLDER = Path(__file__).parent / "pictures"
DPI = 90
N_COLOURS = 128  # a palette makes the files about a third as large
MAX_BYTES = 80_000  # every redrawn picture stays in the repository's history
UPWARD = [0, 0, 1]


def nearest_source(forward: mne.Forward, pos: ArrayLike) -> int:
    """Find the index of the source that is nearest to a position in metres."""
    return int(np.linalg.norm(forward["source_rr"] - pos, axis=1).argmin())


def upward_field(forward: mne.Forward, source: int) -> np.ndarray:
    """Give the sensors' readings for a unit dipole that points upward."""
    return forward["sol"]["data"][:, 3 * source + 2]


def make_figure(n_rows: int = 1, height: float = 2.8) -> tuple[Figure, Axes]:
    """Make a figure as wide as the text, whose rows share their axes."""
    return plt.subplots(
        n_rows, figsize=(7.5, height), sharex=True, sharey=True, layout="constrained"
    )


def draw_brain(image: object, title: str, **options: object) -> Figure:
    """Draw a volume on a glass brain."""
    figure = plt.figure(figsize=(7.5, 3))
    options = {"cmap": "Reds", "cbar_tick_format": "%.2g", **options}
    plot_glass_brain(image, figure=figure, axes=(0, 0, 1, 0.9), **options)
    figure.suptitle(title)
    return figure


def spikes() -> Figure:
    """Show marked spikes at the best electrode and in the virtual sensor."""
    raw = bp.simulate_spikes(pos=[[-0.05, 0.02, 0.04]], rate=20, seed=0).raw
    scan = bp.scan_spikes(raw, bp.make_template_forward(raw.info, spacing=10))
    marks = scan.foci[0].times
    eeg, times = raw.get_data("eeg", return_times=True)
    best = abs(eeg[:, raw.time_as_index(marks)].mean(axis=1)).argmax()
    source = 1e9 * scan.virtual_sensors.get_data()[0]
    figure, axes = plt.subplots(
        2, figsize=(7.5, 3.6), sharex=True, layout="constrained"
    )
    axes[0].plot(times, 1e6 * eeg[best], color="black", lw=0.5)
    axes[0].set(title=f"Electrode {raw.ch_names[best]}", ylabel="µV")
    axes[1].plot(times, source, color="black", lw=0.5)
    axes[1].plot(marks, np.full(len(marks), 1.2 * source.max()), "v", color="C3")
    axes[1].set(title="Virtual sensor", xlabel="Time (s)", ylabel="nA·m", xlim=(0, 20))
    return figure


def beamformers() -> Figure:
    """Show how a null rescues a source that its correlated twin cancels."""
    rest = bp.simulate_spikes(rate=0, duration=48, seed=0).raw
    forward = bp.make_template_forward(rest.info, spacing=10)
    left, right = (nearest_source(forward, [x, 0.01, 0.06]) for x in (-0.05, 0.05))
    course = 100e-9 * np.sin(2 * np.pi * 17 * rest.times)
    field = upward_field(forward, left) + upward_field(forward, right)
    raw = mne.io.RawArray(rest.get_data() + np.outer(field, course), rest.info)
    covs = mne.compute_raw_covariance(raw), mne.compute_raw_covariance(rest)
    figure, ax = make_figure()
    ax.plot(raw.times[:76], 1e9 * course[:76], color="0.8", lw=5, label="Truth")
    for name, nulls in {
        "MV": None,
        "MV with a null": forward["source_rr"][right],
    }.items():
        filters = bp.make_beamformer(
            raw.info, forward, *covs, pick_ori=UPWARD, nulls=nulls
        )
        stc = bp.apply_beamformer(raw, filters, tmax=0.3)
        ax.plot(stc.times, 1e9 * stc.data[left], label=name)
    ax.set(xlabel="Time (s)", ylabel="Source (nA·m)")
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def dipoles() -> Figure:
    """Show the MUSIC map of two sources that overlap in time."""
    helmet = bp.make_sensors("neuromag", sfreq=500)
    info = mne.pick_info(helmet, mne.pick_types(helmet, meg="grad"))
    forward = bp.make_template_forward(info, spacing=7)
    times = np.arange(0, 0.2, 0.002)
    data = np.random.default_rng(0).normal(0, 5e-13, (info["nchan"], len(times)))
    for x, latency in ((0.05, 0.09), (-0.05, 0.11)):
        field = upward_field(forward, nearest_source(forward, [x, 0.01, 0.06]))
        data += np.outer(field, 30e-9 * np.exp(-(((times - latency) / 0.022) ** 2)))
    stc = bp.music(mne.EvokedArray(data, info), forward)
    image = bp.to_nifti(stc, forward)
    return draw_brain(image, "Subspace correlation", threshold=0.96, vmin=0.9, vmax=1)


def bounds() -> Figure:
    """Show the bounds of an EEG cap and of an MEG helmet."""
    helmet = bp.make_sensors("neuromag")
    arrays = {
        "EEG": (bp.make_sensors("eeg"), {"eeg": 0.4e-6}),
        "MEG": (
            mne.pick_info(helmet, mne.pick_types(helmet, meg="mag")),
            {"mag": 15e-15},
        ),
    }
    centre = (0.0, 0.015, 0.05)
    sphere = mne.make_sphere_model(centre, 0.095)
    src = mne.setup_volume_source_space(pos=8.0, sphere=(*centre, 0.08), exclude=10.0)
    maps = {}
    for name, (info, std) in arrays.items():
        forward = mne.make_forward_solution(info, None, src, sphere)
        maps[name] = bp.crlb_map(forward, mne.make_ad_hoc_cov(info, std))
    return bp.plot_bounds(maps, forward)


def nongaussian() -> Figure:
    """Show LCMV and PD on a rhythm among rare bursts."""
    info = mne.pick_info(bp.make_sensors("eeg"), np.linspace(0, 63, 19).astype(int))
    forward = bp.make_template_forward(info, spacing=15)
    rng, times = np.random.default_rng(0), np.arange(6000) / 250
    sources = rng.choice(forward["nsource"], 61, replace=False)
    sources[0] = nearest_source(forward, [0.04, 0.01, 0.09])
    shape = len(sources), len(times)
    courses = 100e-9 * rng.normal(size=shape) * (rng.random(shape) < 0.01)
    courses[0] = 20e-9 * np.sin(2 * np.pi * 3 * times)
    data = forward["sol"]["data"][:, 3 * sources + 2] @ courses
    raw = mne.io.RawArray(data + 0.03 * data.std() * rng.normal(size=data.shape), info)
    label = mne.Label(forward["src"][0]["vertno"][sources[:1]], hemi="lh")
    options = {"pick_ori": UPWARD, "label": label, "reg": 0.001}
    filters = bp.make_beamformer(
        info, forward, mne.compute_raw_covariance(raw), **options
    )
    estimates = {
        "LCMV": bp.apply_beamformer(raw, filters),
        "PD": bp.pd_beamformer(
            raw, forward, output="time-series", bandwidth=0.6, **options
        ),
    }
    figure, axes = make_figure(2, height=3.6)
    for ax, (name, stc) in zip(axes, estimates.items(), strict=True):
        ax.plot(times[:750], 1e9 * stc.data[0, :750], lw=0.7)
        ax.plot(times[:750], 1e9 * courses[0, :750], color="black", lw=1)
        ax.set(title=name, ylabel="nA·m")
    axes[1].set_xlabel("Time (s)")
    return figure


def rhythms() -> Figure:
    """Show the alpha power of a rhythm that starts halfway, at two loadings."""
    rest = bp.simulate_spikes(rate=0, duration=24, seed=0).raw
    forward = bp.make_template_forward(rest.info, spacing=15)
    source = nearest_source(forward, [0.0, -0.04, 0.07])
    amplitude = 100e-9 * (rest.times > 12)
    rhythm = amplitude * np.sin(2 * np.pi * 10 * rest.times)
    data = rest.get_data() + np.outer(upward_field(forward, source), rhythm)
    figure, ax = make_figure()
    ax.plot(rest.times, 1e18 * amplitude**2 / 2, color="0.8", lw=5, label="Truth")
    for reg in (0.01, "auto"):
        stc = bp.band_power(
            mne.io.RawArray(data, rest.info),
            forward,
            bands={"alpha": (8, 13)},
            pick_ori=UPWARD,
            reg=reg,
        )["alpha"]
        ax.plot(stc.times, 1e18 * stc.data[source], label=f"reg={reg}")
    ax.set(xlabel="Time (s)", ylabel="Alpha power ((nA·m)²)", xlim=(2, 22))
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def bids() -> Figure:
    """Show the group map of two participants with foci in about the same place."""
    with tempfile.TemporaryDirectory() as folder:
        root, out = Path(folder, "study"), Path(folder, "results")
        for seed, pos in enumerate([[-0.05, 0.02, 0.04], [-0.045, 0.025, 0.05]], 1):
            raw = bp.simulate_spikes(pos=[pos], duration=60, seed=seed).raw
            raw.info["line_freq"] = 50
            path = mne_bids.BIDSPath(str(seed), task="rest", root=root, datatype="eeg")
            mne_bids.write_raw_bids(
                raw, path, format="BrainVision", allow_preload=True, verbose="error"
            )
        for level in ("participant", "group"):
            bp.run_bids(root, out, level, method="kurtosis", spacing=12, n_jobs=1)
        (mean,) = out.glob("group/*desc-g2*.nii.gz")
        return draw_brain(mean, "Mean g2 of two participants", threshold=None)


def inputs() -> Figure:
    """Show where prepare_raw places the electrodes of a clinical file."""
    labels = "FP1 FP2 F7 F3 FZ F4 F8 T3 C3 CZ C4 T4 T5 P3 PZ P4 T6 O1 O2"
    names = labels.split()
    info = mne.create_info([f"EEG {name}-REF" for name in names], 256.0, "eeg")
    raw = bp.prepare_raw(mne.io.RawArray(np.zeros((len(names), 256)), info))
    figure, ax = plt.subplots(figsize=(4, 4), layout="constrained")
    raw.plot_sensors(show_names=True, axes=ax, sphere="auto", show=False)
    return figure


def viewing() -> Figure:
    """Show a kurtosis map on a glass brain."""
    raw = bp.simulate_spikes(seed=0).raw
    forward = bp.make_template_forward(raw.info, spacing=7)
    image = bp.to_nifti(bp.sam_kurtosis(raw, forward), forward)
    return draw_brain(image, "Excess kurtosis (g2)", threshold=None)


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


def report() -> Image.Image:
    """Show the first screen of the report."""
    return screenshot(None)


def review() -> Image.Image:
    """Show the review page."""
    return screenshot("#review")


PICTURES = {
    draw.__name__: draw
    for draw in (
        spikes,
        beamformers,
        dipoles,
        bounds,
        nongaussian,
        rhythms,
        bids,
        inputs,
        viewing,
        report,
        review,
    )
}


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
    mne.set_log_level("warning")
    FOLDER.mkdir(exist_ok=True)
    for name in names:
        save(PICTURES[name](), FOLDER / f"{name}.png")


if __name__ == "__main__":
    main()
