"""
Non-Gaussian beamformers
========================

LCMV knows only the covariance of the data. The PD beamformer uses their whole
distribution. It gains where a few channels face many interferers that are seldom on
together, and ties with LCMV elsewhere.
"""

# %%
# A rhythm among bursts
# ---------------------
# Nineteen electrodes cannot null 60 interferers at once. But each is on only 1 % of the time.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_beamplus as bp

info = mne.pick_info(bp.make_sensors("eeg"), np.linspace(0, 63, 19).astype(int))
forward = bp.make_template_forward(info, spacing=15.0)
rng, times, ori = np.random.default_rng(0), np.arange(6000) / 250, [0, 0, 1]

index = rng.choice(forward["nsource"], 61, replace=False)
index[0] = np.linalg.norm(forward["source_rr"] - [0.04, 0.01, 0.09], axis=1).argmin()
courses = 10 * rng.normal(size=(61, len(times))) * (rng.random((61, len(times))) < 0.01)
courses[0] = 2 * np.sin(2 * np.pi * 3 * times)
data = 1e-8 * forward["sol"]["data"][:, 3 * index + 2] @ courses
raw = mne.io.RawArray(data + 0.03 * data.std() * rng.normal(size=data.shape), info)

# %%
# Is it worth the cost?
# ---------------------
# With a kurtosis near 0 in all channels, it would not be.

print(bp.check_gaussianity(raw).round(2))

# %%
# Time series
# -----------
# With a narrow kernel, PD recognises each burst by the others like it. The defaults choose
# one for such data. Here it is set, so that both methods have the same loading.

label = mne.Label(forward["src"][0]["vertno"][index[:1]], hemi="lh")
options = {"pick_ori": ori, "label": label, "reg": 0.001}
filters = bp.make_beamformer(info, forward, mne.compute_raw_covariance(raw), **options)
found = {
    "LCMV": bp.apply_beamformer(raw, filters),
    "PD": bp.pd_beamformer(
        raw, forward, output="time-series", bandwidth=0.6, **options
    ),
}
figure, axes = plt.subplots(
    2, sharex=True, sharey=True, figsize=(8, 4), layout="constrained"
)
for ax, (name, stc) in zip(axes, found.items(), strict=True):
    ax.plot(times[:750], 1e9 * stc.data[0, :750], lw=0.7, label="Estimate")
    ax.plot(times[:750], 10 * courses[0, :750], color="black", lw=1, label="Truth")
    ax.set(
        ylabel="nA·m",
        title=f"{name}: correlation {np.corrcoef(stc.data[0], courses[0])[0, 1]:.2f}",
    )
axes[0].legend(ncols=2)
axes[1].set_xlabel("Time (s)")

# %%
# The source's density
# --------------------
# A sinusoid spends most of its time near its peaks, which no Gaussian does. To suppress
# a correlated source, pass its position as ``nulls`` here, or to ``md_beamformer``.

pos = forward["source_rr"][index[0]]
bp.plot_source_density(raw, forward, pos=pos, pick_ori=ori, reg=0.001, bandwidth=0.3)
plt.show()
