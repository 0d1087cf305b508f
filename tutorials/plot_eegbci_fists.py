"""
Real EEG: which side of the brain moves which fist?
===================================================

When a hand moves, the mu and beta rhythms of the opposite motor cortex become weaker.
This tutorial maps that drop for each fist in two minutes of 64-channel EEG.

The data are from PhysioNet's EEG Motor Movement/Imagery Dataset (Schalk et al. 2004),
under the licence ODC-By 1.0.
"""

# %%
# Read the recording
# ------------------
# In run 3, the participant opens and closes the left or the right fist on a cue, and
# rests in between. MNE downloads the file, unless ``MNE_BEAMPLUS_DATA`` names a folder
# that holds it in ``eegmmidb``.

import os
from pathlib import Path

import matplotlib.pyplot as plt
import mne
from nilearn.plotting import plot_glass_brain

import mne_beamplus as bp

if folder := os.environ.get("MNE_BEAMPLUS_DATA"):
    path = Path(folder, "eegmmidb", "S002R03.edf")
else:
    (path,) = mne.datasets.eegbci.load_data(2, 3, update_path=False)
raw = bp.prepare_raw(mne.io.read_raw(path, preload=True))
raw.annotations.rename({"T0": "rest", "T1": "left", "T2": "right"})

# %%
# Cut out the trials
# ------------------
# The band from 8 to 30 Hz holds both rhythms. Each trial starts half a second after
# its cue, which leaves the participant time to react.

raw.filter(8, 30)
epochs = mne.Epochs(raw, tmin=0.5, tmax=3.5, baseline=None, preload=True)
print({name: len(epochs[name]) for name in epochs.event_id})

# %%
# Make one filter for all conditions
# ----------------------------------
# The filter comes from all trials together, so that a difference between two
# conditions cannot come from a difference between their filters.

forward = bp.make_template_forward(raw.info, spacing=7.0)
filters = bp.make_beamformer(raw.info, forward, mne.compute_covariance(epochs))
power = {
    name: bp.apply_beamformer(mne.compute_covariance(epochs[name]), filters)
    for name in epochs.event_id
}

# %%
# Map the change from rest
# ------------------------
# Each map shows the sources whose power drops by at least 80 % of the largest drop.

figure, axes = plt.subplots(2, figsize=(8, 6))
for ax, side in zip(axes, ["left", "right"], strict=True):
    drop = (power["rest"] - power[side]) / power["rest"] * 100
    peak = bp.find_peaks(drop, forward).iloc[0]
    print(f"The {side} fist: {peak.value:.0f} % less in the {peak.region}.")
    drop.data = drop.data.clip(0)
    plot_glass_brain(
        bp.to_nifti(drop, forward),
        axes=ax,
        threshold=0.8 * peak.value,
        cmap="Blues",
        cbar_tick_format="%.0f",
    )
    ax.set_title(f"Drop in power (%) for the {side} fist")
plt.show()

# %%
# For each fist, the power drops most near the hand area of the opposite hemisphere.
# We chose this participant because the effect is clear. In the same run of participants
# 1 and 3 it is not, so use more runs for a study of your own.
