"""What a review keeps, and what ``find_more`` adds to one mark.

Usage: python spike_review.py DATA [SEED]

Each patient and sleeper is scanned again with an untouched table, and with a wholly accepted
one. Then six weak spikes are added to each sleeper, and one of them is marked.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from simulated.discharges import SphereHead, Waveform, add_discharges
from spike_cases import Case, controls
from spike_patients import PATIENTS

import mne_beamplus as bp
from mne_beamplus._simulation import signals

HEIGHTS = (2, 3, 4)  # of the largest electrode's peak, over the background
N_SPIKES, N_FOCI = 6, 2  # in each trial, and trials of each height in each sleeper
CHANGED_BY_ACCEPTING = ["grade", "score", "flags", "reasons"]


def opened(path: Path) -> tuple[mne.io.BaseRaw, mne.Forward]:
    """Return a recording and its template head."""
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    raw = bp.prepare_raw(mne.io.read_raw(path, preload=True))
    return raw, bp.make_template_forward(raw.info, spacing=8)


def is_kept(path: Path) -> dict[str, bool]:
    """Tell whether the two tables give a recording's findings again."""
    raw, forward = opened(path)
    scan = bp.scan_spikes(raw, forward, n_jobs=1)
    before = scan.to_data_frame()
    with tempfile.TemporaryDirectory() as folder:
        scan.save(folder)
        table = Path(folder, "spikes.tsv")
        if not scan.foci:
            return {"untouched": True, "accepted": True}
        untouched = bp.scan_spikes(raw, forward, events=table, n_jobs=1).to_data_frame()
        marks = pd.read_csv(table, sep="\t").assign(status="accepted")
        marks.to_csv(table, sep="\t", index=False)
        accepted = bp.scan_spikes(raw, forward, events=table, n_jobs=1).to_data_frame()
    # An unlikely focus gets no onset.
    numbers = [x for x in before if x not in CHANGED_BY_ACCEPTING and "onset" not in x]
    return {
        "untouched": untouched.equals(before),
        "accepted": accepted[numbers].equals(before[numbers]),
    }


def weak_spikes(path: Path, height: float, seed: list[int]) -> dict[str, float]:
    """Count the hits and the false marks among the five spikes that are not marked."""
    (raw, forward), rng = opened(path), np.random.default_rng(seed)
    joins = raw.annotations.onset[raw.annotations.description == "BAD boundary"]
    times = signals.random_times(3 * N_SPIKES, raw.duration, rng)
    times = rng.permutation(times[(abs(times[:, None] - joins) > 2).all(axis=1)])[
        :N_SPIKES
    ]
    waveform = Waveform.draw(rng, (0.03, 0.07))
    fields = SphereHead(raw.info, rng).patches(rng)[1]
    add_discharges(raw, fields, waveform, np.sort(times), height, rng)
    case, row = Case("", raw, times, waveform.width), {"height": height}
    plain = [
        f for f in bp.scan_spikes(raw, forward, n_jobs=1).foci if f.grade != "unlikely"
    ]
    more = bp.scan_spikes(raw, forward, events=times[:1], find_more=True, n_jobs=1).foci
    for name, foci in {"plain": plain, "find_more": more}.items():
        hits = case.hits(np.concatenate([[], *(focus.times for focus in foci)]))
        row[f"{name}, share found"] = hits[:, 1:].any(axis=0).mean()
        row[f"{name}, false marks"] = np.sum(~hits.any(axis=1))
    return row


def main() -> None:
    """Print both tables."""
    sleepers = [path for path in controls() if path.name.startswith("sleep")]
    seed, run = int(sys.argv[2]) if len(sys.argv) > 2 else 1, Parallel(-1)
    rows = run(
        delayed(weak_spikes)(path, height, [seed, i, j, height])
        for i, path in enumerate(sleepers)
        for j in range(N_FOCI)
        for height in HEIGHTS
    )
    print(pd.DataFrame(rows).groupby("height").mean().round(2).to_string())
    paths = [Path(sys.argv[1], patient.file) for patient in PATIENTS] + sleepers
    kept = pd.DataFrame(
        run(map(delayed(is_kept), paths)), [path.name for path in paths]
    )
    print(f"Of {len(kept)} recordings, the findings stay in {kept.sum().to_dict()}.")
    print(*kept.index[~kept.all(axis=1)])


if __name__ == "__main__":
    main()
