"""
Auditory MEG: MUSIC and a joint dipole fit
==========================================

A tone drives both auditory cortices at almost the same time. Beamformers cancel
such correlated sources, and a single dipole lands between them. MUSIC and a joint
fit find both. The response here is simulated, so that the truth is known.
"""

# %%
# An evoked response
# ------------------
# The right side answers 12 ms before the left. For data of your own, start from
# ``epochs.average()`` and ``mne.compute_covariance(epochs, tmax=0)``.

import matplotlib.pyplot as plt
import mne
import numpy as np
from nilearn.plotting import plot_glass_brain

import mne_beamplus as bp

info = bp.make_sensors("neuromag", sfreq=500)
info = mne.pick_info(info, mne.pick_types(info, meg="grad"))
forward = bp.make_template_forward(info, spacing=7.0)
noise_cov = mne.make_ad_hoc_cov(info, std={"grad": 40e-13})

times, nave = np.arange(0, 0.2, 0.002), 60
data = 40e-13 / nave**0.5 * np.random.default_rng(0).normal(size=(204, len(times)))
truth = []
for near, latency in (([0.05, 0.01, 0.05], 0.092), ([-0.05, 0.01, 0.05], 0.104)):
    i = np.linalg.norm(forward["source_rr"] - near, axis=1).argmin()
    field = forward["sol"]["data"][:, 3 * i : 3 * i + 3] @ [0, -0.5, -0.87]
    data += np.outer(field, 30e-9 * np.exp(-(((times - latency) / 0.022) ** 2)))
    truth.append(forward["source_rr"][i])
evoked = mne.EvokedArray(data, info, nave=nave)

# %%
# How many sources?
# -----------------
# Two eigenvalues stand out of the noise.

bp.plot_signal_spectrum(evoked, noise_cov)

# %%
# The MUSIC map
# -------------
# Both maps show their top fifth.
# The subspace correlation nears 1 at both sources. One dipole explains less
# than half of the data, wherever it is.

figure, axes = plt.subplots(2, figsize=(8, 6))
for ax, (title, scan) in zip(
    axes, [("MUSIC", bp.music), ("One dipole", bp.scan_dipole)], strict=True
):
    image = bp.to_nifti(scan(evoked, forward, noise_cov), forward)
    plot_glass_brain(
        image,
        axes=ax,
        title=title,
        cmap="Reds",
        vmax=1,
        threshold=0.8 * image.get_fdata().max(),
    )

# %%
# The joint fit
# -------------
# It finds the number of dipoles, and that neither rotates. The bound is for one sample at
# each peak, since a time course would need a recording of the background.

dipoles = bp.fit_dipoles(evoked, forward, noise_cov)
peaks = [dipole[[abs(dipole.amplitude).argmax()]] for dipole in dipoles]
bounds = bp.crlb(peaks, forward, noise_cov, nave=nave, info=evoked.info)
figure, ax = plt.subplots(figsize=(6, 3), layout="constrained")
for dipole, bound in zip(dipoles, bounds.rms, strict=True):
    side = "Right" if dipole.pos[0, 0] > 0 else "Left"
    error = 1e3 * np.linalg.norm(truth - dipole.pos[0], axis=1).min()
    print(
        f"{side}: {dipole.name}, {error:.1f} mm off; the bound is {1e3 * bound:.1f} mm"
    )
    ax.plot(dipole.times, 1e9 * dipole.amplitude, label=side)
ax.set(xlabel="Time (s)", ylabel="Moment (nA·m)")
ax.legend()

# %%
# When is the rank low?
# ---------------------
# The time-eigenspectrum shows which windows one or two components explain. Where
# sources take turns, ``fit_dipoles(..., segments=spectrum.segments())`` fits each
# by itself, which is more precise.

spectrum = bp.time_eigenspectrum(evoked, noise_cov, max_width=0.12, max_rank=2)
spectrum.plot()
plt.show()
