"""
Find epileptic spikes with kurtosis SAM
=======================================

A beamformer gives a virtual sensor for every point in the brain. Where that
sensor is quiet but for rare sharp events, its kurtosis is high. This tutorial
goes from a recording to foci, marks and a report. It needs no download.
"""

# %%
# A recording with two known foci
# -------------------------------
# Two minutes of EEG with a frequent and a rare focus, blinks, a heartbeat and
# electrode pops. For a file of your own, use
# ``raw = bp.prepare_raw(mne.io.read_raw(path))``.

import matplotlib.pyplot as plt
import numpy as np
from nilearn.plotting import plot_glass_brain

import mne_beamplus as bp

truth = bp.simulate_spikes(
    rate=[15, 4], amplitude=[400e-9, 600e-9], artefacts=True, seed=0
)
raw = truth.raw

# %%
# Without an MRI, the fsaverage template stands in for the head.

forward = bp.make_template_forward(raw.info, spacing=8.0)

# %%
# Kurtosis maps
# -------------
# g2 favours the rare, large spikes of the right frontal focus. The windowed sum
# favours the frequent ones on the left.

figure, axes = plt.subplots(2, figsize=(8, 6))
for ax, metric in zip(axes, ["g2", "sum"], strict=True):
    stc = bp.sam_kurtosis(raw, forward, metric=metric)
    plot_glass_brain(
        bp.to_nifti(stc, forward),
        axes=ax,
        title=metric,
        cmap="Reds",
        threshold=None,
        cbar_tick_format="%.0f",
    )

# %%
# From maps to foci
# -----------------
# A map's peak is a poor position, and may be an artefact. The scan marks
# events of every width, fits a dipole to each kind, and grades it.

scan = bp.scan_spikes(raw, forward)
print(scan.verdict)
print(
    scan.to_data_frame()[["grade", "region", "n_spikes", "radius_mm", "flags"]].round()
)
print(*scan.foci[0].reasons, sep="\n")
for focus in scan.foci[:2]:
    fitted, peak = (
        1e3 * np.linalg.norm(truth.pos - p, axis=1).min()
        for p in (focus.pos, focus.grid_pos)
    )
    print(
        f"The fit is {fitted:.1f} mm from a true focus; the map's peak, {peak:.1f} mm."
    )

# %%
# The virtual sensors show each focus's own activity, in a wide band. To browse
# the marks on the sensors, call ``raw.set_annotations(scan.annotations).plot()``.

traces, times = scan.virtual_sensors.get_data([0, 1], tmax=30, return_times=True)
figure, axes = plt.subplots(2, sharex=True, figsize=(8, 4), layout="constrained")
for i, ax in enumerate(axes):
    ax.plot(times, 1e9 * traces[i], color="black", lw=0.5)
    marks = scan.foci[i].times
    ax.plot(marks, np.full(len(marks), 1.2e9 * traces[i].max()), "v", color="C3")
    ax.set(xlim=(0, 30), ylabel=f"Focus {i + 1} (nA·m)")
axes[1].set_xlabel("Time (s)")

# %%
# Keep the result
# ---------------
# ``bp.read_spike_scan("spike-scan")`` brings it back, report included.

scan.save("spike-scan", overwrite=True)
scan.report().save("spike-scan/report.html", open_browser=False, overwrite=True)
plt.show()
