"""
From trials to a contrast on the cortex
=======================================

Where is a rhythm weaker in one condition than in another? This tutorial answers that for
simulated EEG, on the cortex of the template. It downloads nothing.
"""

# %%
# Trials of two conditions
# ------------------------
# A 10 Hz rhythm under the right hand area loses half its amplitude during "move". With your
# own data, start from your cleaned ``epochs``.

import matplotlib.pyplot as plt
import mne
import numpy as np
from mne.time_frequency import csd_multitaper
from nilearn.plotting import plot_surf_stat_map

import mne_beamplus as bp

rng = np.random.default_rng(0)
rest = bp.simulate_spikes(rate=0, duration=120, seed=rng).raw
forward = bp.make_template_forward(rest.info, spacing="ico4")
hand = np.linalg.norm(forward["source_rr"] - [0.04, 0.015, 0.095], axis=1).argmin()
rhythm = mne.filter.filter_data(rng.standard_normal(rest.n_times), 250, 8, 12)
rhythm *= 40e-9 / rhythm.std() * np.where(rest.times % 4 < 2, 1, 0.5)
field = forward["sol"]["data"][:, 3 * hand + 2]
raw = mne.io.RawArray(rest.get_data() + np.outer(field, rhythm), rest.info)
events = mne.make_fixed_length_events(raw, duration=2)
events[1::2, 2] = 2
epochs = mne.Epochs(
    raw, events, {"rest": 1, "move": 2}, 0, 1.99, (None, None), preload=True
)

# %%
# One filter for both
# -------------------
# The filters come from the cross-spectral density of all trials. A difference between the
# two maps is then one of the data, and not one of the filters.

csd = {name: csd_multitaper(epochs[name], 8, 12).mean() for name in epochs.event_id}
filters = bp.make_beamformer(epochs.info, forward, csd_multitaper(epochs, 8, 12).mean())
power = {name: bp.apply_beamformer(one, filters) for name, one in csd.items()}
change = power["move"] / power["rest"] - 1
peaks = bp.find_peaks(change, forward, sign="negative", n=3)
peaks.round(2)

# %%
# On the cortex
# -------------
# :func:`~mne_beamplus.template_subjects_dir` holds the anatomy that MNE's own tools need.
# With the extra ``viz``, ``change.plot(subjects_dir=subjects_dir, hemi="rh")`` opens the map
# in 3D. Here it is morphed onto all vertices, and drawn with nilearn.

subjects_dir = bp.template_subjects_dir()
smooth = mne.compute_source_morph(change, subjects_dir=subjects_dir).apply(change)
plot_surf_stat_map(
    mne.read_surface(subjects_dir / "fsaverage/surf/rh.inflated"),
    smooth.rh_data[:, 0],
    bg_map=str(subjects_dir / "fsaverage/surf/rh.curv"),
    hemi="right",
    threshold=0.3,
    symmetric_cbar=True,
    title="Power at 8-12 Hz: move / rest - 1",
)

# %%
# The time course at the peak
# ---------------------------
# A virtual sensor is a channel of an ordinary ``Epochs``, so MNE's spectra take it.

sensors = bp.virtual_sensors(epochs, forward, peaks[:1], filters=filters)
figure, ax = plt.subplots(figsize=(5, 3), layout="constrained")
for name in epochs.event_id:
    spectrum = sensors[name].compute_psd("welch", 4, 20, picks="all").average()
    ax.plot(spectrum.freqs, 1e18 * spectrum.get_data("all")[0], label=name)
ax.set(xlabel="Frequency (Hz)", ylabel="Power ((nA·m)²/Hz)", title=peaks.region[0])
ax.legend()
plt.show()
