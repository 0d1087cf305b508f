"""
From a BIDS dataset to group statistics
=======================================

``run_bids`` analyses every recording of a dataset, and then tests the maps across people.
The command ``mne-beamplus bids`` does the same from a shell. Nothing is downloaded.
"""

# %%
# A dataset of eight people
# -------------------------
# In each, a 10 Hz rhythm near the right hand area weakens during "move". mne-bids writes
# their recordings.

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import mne_bids
import numpy as np
import pandas as pd
from nilearn.plotting import plot_glass_brain

import mne_beamplus as bp

folder = tempfile.TemporaryDirectory()
root, out = Path(folder.name, "study"), Path(folder.name, "results")
info, rng = bp.make_sensors("eeg", sfreq=100), np.random.default_rng(0)
forward = bp.make_template_forward(info, spacing=10)
gain, times = forward["sol"]["data"], np.arange(8000) / 100
for person in range(1, 9):
    place = np.array([0.04, 0.01, 0.09]) + rng.normal(0, 0.005, 3)
    hand = np.linalg.norm(forward["source_rr"] - place, axis=1).argmin()
    rhythm = 30e-9 * np.sin(2 * np.pi * 10 * times) * np.where(times % 4 < 2, 1, 0.6)
    data = np.outer(gain[:, 3 * hand + 2], rhythm) + rng.normal(0, 2e-6, (64, 8000))
    data += gain[:, rng.choice(gain.shape[1], 200)] @ rng.normal(0, 1e-8, (200, 8000))
    raw = mne.io.RawArray(data, info, verbose="error")
    raw.set_annotations(mne.Annotations(2 * np.arange(40), 0, ["rest", "move"] * 20))
    path = mne_bids.BIDSPath(
        root=root, subject=f"0{person}", task="hand", datatype="eeg"
    )
    mne_bids.write_raw_bids(
        raw, path, format="BrainVision", allow_preload=True, verbose="error"
    )

# %%
# Look before running
# -------------------
# A dry run says which file and head model each recording would get.

options = {
    "method": "wnmv",
    "contrasts": [("move", "rest")],
    "band": (8, 13),
    "active": (0.2, 1.8),
    "reject": {"eeg": 200e-6},
    "spacing": 10,
    "n_jobs": 1,
    "verbose": "warning",
}
bp.run_bids(root, out, dry_run=True, **options)[["file", "status", "head_model"]]

# %%
# The participants
# ----------------
# Each map is the power of "move" over that of "rest", minus 1, through one filter. A second
# call finds nothing left to do.

print(set(bp.run_bids(root, out, **options).status))
print(set(bp.run_bids(root, out, **options).status))

# %%
# The group
# ---------
# A cluster's p-value says that the conditions differ. It does not prove where.

bp.run_bids(root, out, "group", parcellation="aal", **options)
(t_map,) = out.glob("group/*tstat.nii.gz")
plot_glass_brain(t_map, title="t of move against rest", plot_abs=False, threshold=2.4)
plt.show()
pd.read_csv(out / "group/group_clusters.tsv", sep="\t").head(3)

# %%
# The methods, for your paper
# ---------------------------

print((out / "group/CITATION.md").read_text(encoding="utf-8"))
folder.cleanup()
