"""
Choose a beamformer, and deal with correlated sources
=====================================================

Minimum-variance filters are sharp, but two sources with the same time course
cancel each other in them. This tutorial shows the failure and two ways out, and
then measures several methods on one background. It needs no download.
"""

# %%
# Two sources with one time course
# --------------------------------

import matplotlib.pyplot as plt
import mne
import numpy as np
from nilearn.plotting import plot_glass_brain

import mne_beamplus as bp

rest = bp.simulate_spikes(rate=0, duration=48, seed=0).raw
forward = bp.make_template_forward(rest.info, spacing=10.0)
noise_cov = mne.compute_raw_covariance(rest)

places = np.array([[-0.05, 0.01, 0.06], [0.05, 0.01, 0.06]])
left, right = (
    np.linalg.norm(forward["source_rr"] - p, axis=1).argmin() for p in places
)
course = 100e-9 * np.sin(2 * np.pi * 17 * rest.times)
field = forward["sol"]["data"][:, [3 * left + 2, 3 * right + 2]].sum(axis=1)
raw = mne.io.RawArray(rest.get_data() + np.outer(field, course), rest.info)
data_cov = mne.compute_raw_covariance(raw)

# %%
# A null on one twin frees the other
# ----------------------------------

figure, ax = plt.subplots(figsize=(8, 3), layout="constrained")
ax.plot(raw.times[:76], 1e9 * course[:76], color="0.8", lw=5, label="truth")
for title, nulls in {"MV": None, "MV with a null": forward["source_rr"][right]}.items():
    filters = bp.make_beamformer(
        raw.info, forward, data_cov, noise_cov, pick_ori=[0, 0, 1], nulls=nulls
    )
    stc = bp.apply_beamformer(raw, filters, tmax=0.3)
    ax.plot(stc.times, 1e9 * stc.data[left], label=title)
ax.set(xlabel="Time (s)", ylabel="Left source (nA·m)")
figure.legend(loc="outside right upper")

# %%
# AGMN-RUG needs no null, and few samples
# ---------------------------------------
# It inverts no data covariance. Here it gets twelve samples of an average, and is
# far more focal than sLORETA.

evoked = mne.make_fixed_length_epochs(raw, 1.0, preload=True).average().crop(0, 0.044)
sloreta = bp.make_beamformer(
    raw.info, forward, None, noise_cov, method="sloreta", pick_ori=None
)
estimates = {
    "sLORETA": bp.apply_beamformer(evoked, sloreta),
    "AGMN-RUG": bp.agmn_rug(evoked, forward, noise_cov),
}
figure, axes = plt.subplots(2, figsize=(8, 6))
for ax, (title, stc) in zip(axes, estimates.items(), strict=True):
    plot_glass_brain(
        bp.to_nifti((stc**2).mean(), forward),
        axes=ax,
        title=title,
        cmap="Reds",
        colorbar=False,
    )

# %%
# Which method suits this background?
# -----------------------------------
# Pass your own resting recording and forward model. ``comparison.report()`` gives
# all of this, and the white-noise maps, as an ``mne.Report``.

comparison = bp.compare_beamformers(
    rest, forward, methods=["mv", "esmv", "gsc-rls", "sloreta"], n_repeats=8
)
print(comparison.summary().round(1).to_string())
comparison.plot()
plt.show()
