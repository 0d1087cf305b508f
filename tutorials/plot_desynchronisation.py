"""
Movement-related desynchronisation
==================================

The mu rhythm of the motor cortex drops when the opposite hand moves. This tutorial
finds the movements in the EMG, and maps the drop with the frequency-domain MVDR.
"""

# %%
# A recording with eight movements of the right hand
# --------------------------------------------------
# Both hand areas carry an 11 Hz rhythm. The left one falls to a third during each burst.

import matplotlib.pyplot as plt
import mne
import numpy as np
from nilearn.plotting import plot_glass_brain

import mne_beamplus as bp

raw = bp.simulate_spikes(
    bp.make_sensors("eeg", sfreq=125), amplitude=1e-12, duration=82, seed=0
).raw
forward = bp.make_template_forward(raw.info, spacing=14.0)
rng, times = np.random.default_rng(0), raw.times
moving = (times % 10 > 5) & (times % 10 < 8)

places = {"left": [-0.04, 0.015, 0.1], "right": [0.04, 0.015, 0.1]}
for name, near in places.items():
    i = np.linalg.norm(forward["source_rr"] - near, axis=1).argmin()
    phase = 2 * np.pi * 11 * times + np.cumsum(rng.normal(0, 0.1, len(times)))
    course = 100e-9 * np.sin(phase) * (1 - 0.67 * moving * (name == "left"))
    raw[:, :] = raw.get_data() + np.outer(forward["sol"]["data"][:, 3 * i + 1], course)
muscle = 1e-5 * rng.normal(size=len(times)) * (1 + 8 * moving) + 2e-4 * np.sin(times)
emg = mne.io.RawArray([muscle], mne.create_info(["thumb"], 125, "emg"))
raw.add_channels([emg], force_update_info=True)

# %%
# From the EMG to a map
# ---------------------
# The map is the change of the alpha power from the seconds before each movement.

raw.set_annotations(bp.find_emg_onsets(raw))
change = bp.band_power_change(raw, forward, events="emg/thumb", band=(8, 13), tmin=-3)
percent = 100 * change.copy().crop(0.5, 2.5).mean()
plot_glass_brain(
    bp.to_nifti(percent, forward),
    plot_abs=False,
    threshold=-0.7 * percent.data.min(),
    title="Change (%)",
)

# %%
# The sensors
# -----------
# MNE draws the electrodes in 3D, and the topography of a band.

raw.plot_sensors(kind="3d", show=False).axes[0].view_init(25, 150)
power = bp.sensor_band_power(raw)
figure, axes = plt.subplots(1, 2, figsize=(7, 3), layout="constrained")
for ax, (title, start) in zip(
    axes, {"Rest": 11, "Movement": 15.5}.items(), strict=True
):
    alpha = 1e12 * power.get_data(tmin=start, tmax=start + 2)[:, 2].mean(axis=1)
    image, _ = mne.viz.plot_topomap(
        alpha, power.info, axes=ax, vlim=(0, 80), show=False
    )
    ax.set_title(f"{title} (left is left)")
figure.colorbar(image, ax=axes, label="Alpha power (µV²)")

# %%
# Virtual sensors
# ---------------
# The result is a vector estimate, whose ``plot_3d`` draws arrows. Two of its sources
# become channels, which ``sensors.plot()`` would open in MNE's browser.

stc = bp.stft_mvdr(raw.copy().crop(0, 40), forward, fmin=2, fmax=30)
sensors = bp.virtual_sensors(stc, forward, places)
bp.plot_rhythms(
    sensors, ["left", "right"], bands={"alpha": (8, 13), "beta": (13, 30)}, fmax=30
)

# %%
# Coupling
# --------
# The two rhythms are independent, yet the virtual sensors are correlated at lag 0 and
# coherent at all frequencies. That is leakage, the price of a heavy loading: trust only
# coupling that has a lag, or that stands out of this floor.

bp.sliding_correlation(sensors, "left", "right", max_lag=0.2).plot()
bp.sliding_coherence(sensors, "left", "right", n_frames=33, fmax=30).plot()
plt.show()
