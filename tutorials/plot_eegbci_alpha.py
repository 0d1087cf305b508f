"""
Real EEG: where is alpha stronger with the eyes closed?
=======================================================

The alpha rhythm grows when the eyes close. This tutorial locates that change in two
one-minute recordings of 64-channel EEG, with a beamformer and the template head.

The data are from PhysioNet's EEG Motor Movement/Imagery Dataset (Schalk et al. 2004),
under the licence ODC-By 1.0.
"""

# %%
# Read the recordings
# -------------------
# The eyes are open in run 1 and closed in run 2. MNE downloads both files, unless
# ``MNE_BEAMPLUS_DATA`` names a folder that holds them in ``eegmmidb``.
# ``prepare_raw`` turns labels such as ``Fc5.`` into standard names and positions.

import os
from pathlib import Path

import matplotlib.pyplot as plt
import mne
from nilearn.plotting import plot_glass_brain

import mne_beamplus as bp

if folder := os.environ.get("MNE_BEAMPLUS_DATA"):
    paths = [Path(folder, "eegmmidb", name) for name in ("S001R01.edf", "S001R02.edf")]
else:
    paths = mne.datasets.eegbci.load_data(1, [1, 2], update_path=False)
eyes_open, eyes_closed = (
    bp.prepare_raw(mne.io.read_raw(path, preload=True)) for path in paths
)

# %%
# Find the rhythm at the sensors
# ------------------------------
# With the eyes closed, the spectrum has a peak between 8 and 13 Hz.

figure, ax = plt.subplots(figsize=(6, 3), layout="constrained")
for name, raw in {"Eyes open": eyes_open, "Eyes closed": eyes_closed}.items():
    spectrum = raw.compute_psd(fmin=2, fmax=30, picks=["O1", "Oz", "O2"], n_fft=320)
    ax.semilogy(spectrum.freqs, 1e12 * spectrum.get_data().mean(axis=0), label=name)
ax.axvspan(8, 13, color="0.9", zorder=0)
ax.set(xlabel="Frequency (Hz)", ylabel="Power (µV²/Hz)", title="O1, Oz and O2")
ax.legend()

# %%
# Make one filter for both conditions
# -----------------------------------
# A beamformer adapts to its data. If each condition had its own filter, a difference
# between the maps could come from the filters. So we make a common filter from the
# sum of both covariances.

open_cov, closed_cov = (
    mne.compute_raw_covariance(raw.copy().filter(8, 13))
    for raw in (eyes_open, eyes_closed)
)
forward = bp.make_template_forward(eyes_open.info, spacing=7.0)
filters = bp.make_beamformer(eyes_open.info, forward, open_cov + closed_cov)

# %%
# Map the ratio of the powers
# ---------------------------
# Applied to a covariance, the filters give the power at every source. That power
# grows with depth in both conditions alike, so the ratio is free of this bias.
# The map shows the sources that reach 60 % of the highest ratio.

open_power = bp.apply_beamformer(open_cov, filters)
ratio = bp.apply_beamformer(closed_cov, filters) / open_power
peak = forward["source_rr"][ratio.data.argmax()]
head_to_mri = mne.transforms.invert_transform(forward["mri_head_t"])
x, y, z = 1e3 * mne.transforms.apply_trans(head_to_mri, peak)
print(f"The ratio peaks at {ratio.data.max():.1f}, at ({x:.0f}, {y:.0f}, {z:.0f}) mm.")
plot_glass_brain(
    bp.to_nifti(ratio, forward),
    threshold=0.6 * ratio.data.max(),
    cmap="Reds",
    cbar_tick_format="%.1f",
    title="Alpha power, eyes closed over eyes open",
)
plt.show()

# %%
# The peak lies in the occipital lobe, as expected. The head is a template and the
# electrodes have standard positions, so the map shows the region and not the gyrus.
