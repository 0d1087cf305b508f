"""The BIDS App's clusters for real fist movements, against a script with MNE's own functions.

Usage: python group_study.py DATA FOLDER

FOLDER receives a raw dataset, a cleaned one and their results. The last figure is the share of
100 studies with shuffled conditions that have a cluster under 0.05.
"""

import json
import sys
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd

import mne_beamplus as bp

BAND, ACTIVE, SPACING = (8, 30), (0.5, 3.5), 10.0
OPTIONS = {
    "method": "wnmv",
    "contrasts": [("T1", "T0")],
    "band": BAND,
    "active": ACTIVE,
    "spacing": SPACING,
}


def people(data: Path) -> list[Path]:
    """List the recordings in which people clench their fists."""
    paths = [
        *sorted(data.glob("eegmmidb/*R03.edf")),
        *sorted(data.glob("controls/motor-*")),
    ]
    return [path for path in paths if "S047" not in path.name]


def write_datasets(data: Path, folder: Path) -> None:
    """Write the recordings as they are, and as the epochs of a cleaning pipeline."""
    for i, path in enumerate(people(data)):
        raw = bp.prepare_raw(mne.io.read_raw(path, preload=True))
        name = {"subject": f"{i:02d}", "task": "fists", "datatype": "eeg"}
        bare = mne.io.RawArray(
            raw.get_data(), mne.create_info(raw.ch_names, 160, "eeg")
        )
        mne_bids.write_raw_bids(
            bare.set_annotations(_notes(raw)),
            mne_bids.BIDSPath(root=folder / "raw", **name),
            format="BrainVision",
            allow_preload=True,
        )
        cleaned = mne_bids.BIDSPath(
            root=folder / "cleaned",
            processing="clean",
            suffix="epo",
            check=False,
            **name,
        )
        trials(raw, 0, 4).save(f"{cleaned.mkdir().fpath}.fif")
    description = {
        "Name": "cleaned",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
    }
    (folder / "cleaned/dataset_description.json").write_text(json.dumps(description))


def _notes(raw: mne.io.BaseRaw) -> mne.Annotations:
    return mne.Annotations(raw.annotations.onset, 0, raw.annotations.description)


def trials(raw: mne.io.BaseRaw, tmin: float, tmax: float) -> mne.Epochs:
    """Cut the trials of rest and of the left fist, up to before ``tmax``."""
    events, codes = mne.events_from_annotations(raw, {"T0": 1, "T1": 2})
    last = tmax - 1 / raw.info["sfreq"]
    return mne.Epochs(raw, events, codes, tmin, last, (None, None), preload=True)


def trial_powers(path: Path) -> tuple[np.ndarray, np.ndarray, mne.Forward]:
    """Return each trial's power through MNE's common filter, and which are of the fist."""
    raw = bp.prepare_raw(mne.io.read_raw(path, preload=True))
    forward = bp.make_template_forward(raw.info, spacing=SPACING)
    epochs = trials(raw.filter(*BAND), *ACTIVE)
    filters = mne.beamformer.make_lcmv(
        epochs.info,
        forward,
        mne.compute_covariance(epochs),
        pick_ori="max-power",
        weight_norm="unit-noise-gain",
    )
    stcs = mne.beamformer.apply_lcmv_epochs(epochs, filters)
    return (
        np.array([stc.data.var(axis=1) for stc in stcs]),
        epochs.events[:, 2] == 2,
        forward,
    )


def clusters_of(effects: list[np.ndarray], forward: mne.Forward) -> pd.DataFrame:
    """Return MNE's clusters, the lowest p first."""
    t, clusters, p, _ = mne.stats.permutation_cluster_1samp_test(
        np.array(effects), adjacency=mne.spatial_src_adjacency(forward["src"]), rng=0
    )
    rows = [(p, len(one), t[one].sum()) for p, (one,) in zip(p, clusters, strict=True)]
    return pd.DataFrame(rows, columns=["p", "n_sources", "mass"]).sort_values("p")


def log_ratio(powers: np.ndarray, is_fist: np.ndarray) -> np.ndarray:
    """Return one person's effect."""
    return np.log(powers[is_fist].mean(axis=0) / powers[~is_fist].mean(axis=0))


def main() -> None:
    """Print the three tables, and the rate of false clusters."""
    mne.set_log_level("error")
    data, folder = map(Path, sys.argv[1:3])
    if not (folder / "raw").exists():
        write_datasets(data, folder)
    for name in ("raw", "cleaned"):
        for level in ("participant", "group"):
            bp.run_bids(folder / name, folder / f"{name}-results", level, **OPTIONS)
        table = pd.read_csv(
            folder / f"{name}-results/group/group_clusters.tsv", sep="\t"
        )
        print(f"The App, on the {name} dataset:\n{table.head(3).to_string()}")

    powers, labels, forwards = zip(*map(trial_powers, people(data)), strict=True)
    table = clusters_of(list(map(log_ratio, powers, labels)), forwards[0])
    print(f"MNE's own functions:\n{table.head(3).to_string()}")
    # The common filter does not depend on the trials' labels.
    rng = np.random.default_rng(0)
    n_false = sum(
        (
            clusters_of(
                list(map(log_ratio, powers, map(rng.permutation, labels))), forwards[0]
            ).p
            < 0.05
        ).any()
        for _ in range(100)
    )
    print(f"{n_false} of 100 shuffled studies have a cluster under 0.05.")


if __name__ == "__main__":
    main()
