"""
A whole BIDS dataset
====================

``run_bids`` analyses every recording of a dataset, and then brings the maps together.
The command ``mne-beamplus bids`` does the same from a shell.
"""

# %%
# A dataset of two people
# -----------------------
# Both have a focus at about the same place. mne-bids writes their recordings.

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne_bids
import pandas as pd
from nilearn.plotting import plot_glass_brain

import mne_beamplus as bp

folder = tempfile.TemporaryDirectory()
root, out = Path(folder.name, "study"), Path(folder.name, "results")
for seed, pos in enumerate([[-0.05, 0.02, 0.04], [-0.045, 0.025, 0.05]], start=1):
    raw = bp.simulate_spikes(pos=[pos], duration=60, seed=seed).raw
    raw.info["line_freq"] = 50
    path = mne_bids.BIDSPath(root=root, subject=f"0{seed}", task="rest", datatype="eeg")
    mne_bids.write_raw_bids(
        raw, path, format="BrainVision", allow_preload=True, verbose="error"
    )

# %%
# Look before running
# -------------------
# A dry run says which head model and noise each recording would get.

options = {"method": "kurtosis", "spacing": 12, "n_jobs": 1}
print(
    bp.run_bids(root, out, dry_run=True, **options)[
        ["recording", "status", "head_model"]
    ]
)

# %%
# The participants
# ----------------
# The second call finds nothing left to do. After a change of a file or an option, it
# would redo just what depends on it.

print(bp.run_bids(root, out, **options).status.tolist())
print(bp.run_bids(root, out, **options).status.tolist())
print(*sorted(path.name for path in (out / "sub-01/eeg").iterdir()), sep="\n")

# %%
# The group
# ---------

bp.run_bids(root, out, "group", **options)
foci = pd.read_csv(out / "group/group_foci.tsv", sep="\t")
print(foci[["participant_id", "focus", "x_mm", "y_mm", "z_mm", "n_spikes"]])
(mean,) = out.glob("group/*desc-g2*.nii.gz")
plot_glass_brain(mean, title="Mean g2", cmap="Reds", threshold=None)
plt.show()
folder.cleanup()
