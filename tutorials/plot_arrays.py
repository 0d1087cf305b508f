"""
Compare sensor arrays before recording
======================================

The Cramér-Rao bound is the least position error that any unbiased fit can have.
It needs only a forward model and a noise level. Here it compares an EEG cap, a SQUID
helmet and optically pumped magnetometers (OPMs) on the scalp, in the template head.
"""

# %%
# Four arrays
# -----------
# The noise levels are assumptions for an averaged response: 0.4 µV, 15 fT for a SQUID
# magnetometer, and twice that for an OPM. The ranking depends on them.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_beamplus as bp

helmet = bp.make_sensors("neuromag")
squid = mne.pick_info(helmet, mne.pick_types(helmet, meg="mag"))
arrays = {
    "EEG, 64": (bp.make_sensors("eeg"), {"eeg": 0.4e-6}),
    "SQUID, 102": (squid, {"mag": 15e-15}),
    "OPM, 64": (bp.make_sensors("opm"), {"mag": 30e-15}),
    "Triaxial OPM, 64": (bp.make_sensors("opm-triaxial"), {"mag": 30e-15}),
}

# %%
# The bound at every source
# -------------------------
# For 10 nA·m and one sample, averaged over the orientations that each array can see.
# MEG loses with depth, and OPMs gain most over SQUIDs near the scalp.

maps = {}
for name, (info, std) in arrays.items():
    forward = bp.make_template_forward(info, spacing=8)
    noise_cov = mne.make_ad_hoc_cov(info, std)
    maps[name] = bp.crlb_map(forward, noise_cov)
bp.plot_bounds(maps, forward)

# %%
# A second dipole
# ---------------
# Two dipoles that are active together hinder each other, most when they are close.


def dipole(x):
    return mne.Dipole([0], [[x, 0.015, 0.1]], [10e-9], [[0, 1, 0]], [100])


gaps = np.geomspace(0.01, 0.04, 8)
errors = [bp.crlb([dipole(0), dipole(gap)], forward, noise_cov).rms[0] for gap in gaps]
figure, ax = plt.subplots(figsize=(5, 3.5), layout="constrained")
ax.semilogy(1e3 * gaps, 1e3 * np.array(errors), "o-", label="With a second dipole")
ax.axhline(1e3 * bp.crlb(dipole(0), forward, noise_cov).rms[0], ls="--", label="Alone")
ax.set(xlabel="Distance between the dipoles (mm)", ylabel="RMS bound (mm)", title=name)
ax.legend()
plt.show()
