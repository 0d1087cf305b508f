"""Repeat the experiments of Neugebauer (2016), chapter 4, for EEG and MEG.

Usage: python benchmarks/neugebauer_2016.py [--trials N] [EXPERIMENT ...]

As in the thesis: one minute at 1200 Hz, white noise, a five-sample spike at
regular times, a 5 mm grid, no filter and no loading, and the error is the distance
from the map's maximum to the source. The head is the template, with 80 electrodes
or 274 CTF gradiometers. The thesis's decibels do not fit its noise variances, so
SNR here is the spike's peak (RMS over the sensors) over the noise's deviation.
"""

import argparse
import copy
from dataclasses import dataclass, replace

import mne
import numpy as np
import pandas as pd

import mne_beamplus as bp
from mne_beamplus._anatomy.grid import template_grid
from mne_beamplus._anatomy.montage import STANDARD
from mne_beamplus._anatomy.template import TemplateHead
from mne_beamplus._inputs.gate import Gate
from mne_beamplus._linalg.filters import field_along, unit_rows
from mne_beamplus._linalg.types import Array
from mne_beamplus._simulation.background import BRAIN, eeg_cap, meg_helmet
from mne_beamplus._spikes.kurtosis.maps import compute_maps, open_stream, sam_weights

SFREQ, N_TIMES, SPIKE = 1200.0, 72000, np.array([0, 1, 0, -0.5, 0])
# MNI305, 2.1 mm from the nearest grid point: a shallow source and a deeper one.
SOURCES = np.array([[-41.2, -21.2, 41.2], [31.2, 21.2, 11.2]]) / 1e3
ORIENTATIONS = unit_rows(np.array([[0.3, 1.0, 0.2], [0.2, -0.3, 1.0]]))
METRICS = ("pseudo-z", "g2", "sum", "max")
SNRS = (100, 80, 40, 10, 0, -10)  # dB
WEAK, STRONG = 3, 30


@dataclass(frozen=True)
class Setup:
    """Sensors, a forward model to scan with, and the true sources."""

    info: mne.Info
    forward: mne.Forward
    pos: Array  # (2, 3)
    fields: Array  # (2, n_channels), the first with an RMS of 1 µV or 1 pT
    unit: float

    def simulate(self, snr: float, onsets: list[Array], seed: int) -> mne.io.RawArray:
        """Fire each source at its samples, in white noise."""
        rng = np.random.default_rng(seed)
        data = (
            self.unit
            * 10 ** (-snr / 20)
            * rng.standard_normal((self.info["nchan"], N_TIMES))
        )
        for field, samples in zip(self.fields, onsets, strict=False):
            for sample in samples:
                data[:, sample : sample + len(SPIKE)] += np.outer(field, SPIKE)
        # With hardly any noise, the electrodes on the dipole's zero line look dead.
        trusted = mne.Annotations(0, 0, "TRUSTED", ch_names=[self.info.ch_names])
        return mne.io.RawArray(data, self.info).set_annotations(trusted)

    def maps(
        self, raw: mne.io.BaseRaw, window: float = 2.0, reg: float = 0.0
    ) -> dict[str, Array]:
        """Compute what four calls of sam_kurtosis would, in one pass."""
        gate = Gate.open(raw, self.forward)
        stream, model = open_stream(gate, band=None, shortest=window)
        weights = sam_weights(stream, model, reg)
        maps = compute_maps(stream, model.sources, weights, METRICS, window)
        return {name: stc.data[:, 0] for name, stc in maps.items()}

    def error(self, pos: Array) -> float:
        """Return the distance to the first source, in mm."""
        return 1e3 * float(np.linalg.norm(pos - self.pos[0]))

    def errors(
        self, raw: mne.io.BaseRaw, window: float = 2.0, reg: float = 0.0
    ) -> dict[str, float]:
        """Return each map's error."""
        grid = self.forward["source_rr"]
        return {
            name: self.error(grid[m.argmax()])
            for name, m in self.maps(raw, window, reg).items()
        }


def make_setups(kind: str) -> tuple[Setup, Setup]:
    """Return set-ups whose data come from the scanned head, and from another."""
    if kind == "EEG":
        extra = ["F9", "F10", "FT9", "FT10", "TP9", "TP10", "PO9", "PO10", "AF5", "AF6"]
        extra += ["AF1", "AF2", "PO5", "PO6", "PO1", "PO2"]
        info = mne.create_info(eeg_cap().ch_names + extra, SFREQ, "eeg").set_montage(
            STANDARD
        )
    else:
        info = meg_helmet("ctf275", SFREQ)
    head = TemplateHead.fit(info)
    grid = template_grid(5.0)[0]
    # The thesis has 8694 points inside the pial surface; this ellipsoid, as many.
    points = grid["rr"][grid["vertno"]]
    points = points[np.linalg.norm((points - BRAIN[0]) / BRAIN[1], axis=1) < 1]
    normals = unit_rows(np.ones_like(points))
    forward = head.forward(
        mne.setup_volume_source_space(pos={"rr": points, "nn": normals})
    )
    pos = mne.transforms.apply_trans(head.from_template, SOURCES)
    if kind == "EEG":  # a skull that conducts twice as well
        surfaces = copy.deepcopy(head.bem["surfs"])
        surfaces[1]["sigma"] *= 2
        other = mne.make_bem_solution(surfaces)
    else:  # a sphere in place of the skull's shape
        other = mne.make_sphere_model((0.0, 0.015, 0.05), None)
    unit, setups = 1e-6 if kind == "EEG" else 1e-12, []
    for truth in (head, replace(head, bem=other)):
        fields = field_along(truth.gain_at(pos)[1], ORIENTATIONS)
        if kind == "EEG":
            fields -= fields.mean(axis=1, keepdims=True)
        fields *= (
            unit / np.sqrt((fields**2).mean(axis=1, keepdims=True)) * [[1.0], [0.7]]
        )
        setups.append(Setup(info, forward, pos, fields, unit))
    return setups[0], setups[1]


def regular(n: int, shift: int = 0) -> Array:
    """Spread spikes evenly over the minute."""
    return ((np.arange(n) + 0.3) * N_TIMES / n).astype(int) + shift


def noise(setup: Setup, seed: int) -> list[dict]:
    """Sections 4.4, 4.7 and 4.8, and what loading and refinement add."""
    rows = []
    for snr in SNRS:
        raw = setup.simulate(snr, [regular(16)], seed)
        scan = bp.scan_spikes(raw, setup.forward, band=None, reg=0.0, n_foci=1)
        peaks = {
            name: setup.forward["source_rr"][scan.maps[name].data.argmax()]
            for name in METRICS
        }
        row = {
            "SNR (dB)": snr,
            **{name: setup.error(pos) for name, pos in peaks.items()},
        }
        if snr > STRONG:
            row["g2, reg=0.05"] = setup.errors(raw, reg=0.05)["g2"]
        row["refined"] = setup.error(scan.foci[0].pos) if scan.foci else np.inf
        rows.append(row)
    return rows


def rate(setup: Setup, seed: int) -> list[dict]:
    """Section 4.5."""
    return [
        {"spikes": n, **setup.errors(setup.simulate(WEAK, [regular(n)], seed))}
        for n in (1, 2, 4, 8, 16, 240)
    ]


def window(setup: Setup, seed: int) -> list[dict]:
    """Figures 4.6 and 4.9: where spikes are weak, the window matters."""
    raw = setup.simulate(WEAK, [regular(16)], seed)
    return [
        {"window (s)": length, **setup.errors(raw, length)}
        for length in (0.25, 0.5, 1, 2)
    ]


def two_dipoles(setup: Setup, seed: int) -> list[dict]:
    """Section 4.6: each map's height at the weaker source over that at the stronger."""
    near = (
        np.linalg.norm(setup.forward["source_rr"] - setup.pos[:, None], axis=2) < 0.01
    )
    rows = []
    for n_first, lag, length in [
        (16, 50, 2),
        (16, 2250, 2),
        (8, 50, 2),
        (8, 2250, 2),
        (8, 2250, 0.25),
    ]:
        onsets = [regular(16)[:: 16 // n_first], regular(16, lag)]
        maps = setup.maps(setup.simulate(STRONG, onsets, seed), length)
        ratios = {name: m[near[1]].max() / m[near[0]].max() for name, m in maps.items()}
        rows.append(
            {"spikes, lag, window": f"{n_first}:16, {lag}, {length} s", **ratios}
        )
    return rows


def main() -> None:
    """Print the median over the trials of each experiment."""
    experiments = {
        "noise": noise,
        "rate": rate,
        "window": window,
        "two": two_dipoles,
        "model": noise,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", default=list(experiments), metavar="EXPERIMENT"
    )
    parser.add_argument("--trials", type=int, default=3, help="the thesis has 10")
    args = parser.parse_args()
    mne.set_log_level("error")
    for kind in ("EEG", "MEG"):
        exact, wrong = make_setups(kind)
        for name in args.names:
            setup = wrong if name == "model" else exact
            rows = [
                row
                for seed in range(args.trials)
                for row in experiments[name](setup, seed)
            ]
            table = pd.DataFrame(rows).groupby(next(iter(rows[0])), sort=False).median()
            unit = "ratio" if name == "two" else "error in mm"
            print(
                f"\n{kind}, {name} ({unit})\n{table.round(2 if name == 'two' else 1)}",
                flush=True,
            )


if __name__ == "__main__":
    main()
