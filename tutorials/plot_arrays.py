"""
Compare sensor arrays before recording
======================================

The Cramér-Rao bound is the least position error that any unbiased fit can have.
It needs only a forward model and a noise level. Here it compares an EEG cap, a SQUID
helmet and magnetometers on the scalp, in a spherical head.
"""

# %%
# Three arrays
# ------------
# The noise levels are assumptions for an averaged response: 0.4 µV, 15 fT for a
# SQUID magnetometer, and three times that on the scalp. The ranking depends on them.

import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy.linalg import null_space

import mne_beamplus as bp

centre = np.array([0.0, 0.015, 0.05])
sphere = mne.make_sphere_model(centre, 0.095)
src = mne.setup_volume_source_space(pos=8.0, sphere=(*centre, 0.08), exclude=10.0)

eeg, helmet = bp.make_sensors("eeg"), bp.make_sensors("neuromag")
squid = mne.pick_info(helmet, mne.pick_types(helmet, meg="mag"))
on_scalp = squid.copy()
for ch in on_scalp["chs"]:  # move each sensor in, to 6 mm above the scalp
    outward = mne.transforms.apply_trans(squid["dev_head_t"], ch["loc"][:3]) - centre
    outward /= np.linalg.norm(outward)
    ch["loc"] = np.r_[centre + 0.101 * outward, *null_space(outward[None]).T, outward]
    ch["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_POINT_MAGNETOMETER
on_scalp["dev_head_t"] = mne.transforms.Transform("meg", "head")

arrays = {
    "EEG, 64": (eeg, {"eeg": 0.4e-6}),
    "SQUID, 102": (squid, {"mag": 15e-15}),
    "On the scalp, 102": (on_scalp, {"mag": 45e-15}),
}

# %%
# The bound at every source
# -------------------------
# For 10 nA·m and one sample, averaged over the orientations that each array can see.
# MEG loses with depth, as the centre of a sphere is silent.

maps = {}
for name, (info, std) in arrays.items():
    forward = mne.make_forward_solution(info, None, src, sphere)
    noise_cov = mne.make_ad_hoc_cov(info, std)
    maps[name] = bp.crlb_map(forward, noise_cov)
bp.plot_bounds(maps, forward)

# %%
# A second dipole
# ---------------
# Two dipoles that are active together hinder each other, most when they are close.


def dipole(x):
    return mne.Dipole(
        [0], [centre + np.array([x, 0, 0.06])], [10e-9], [[0, 1, 0]], [100]
    )


gaps = np.geomspace(0.01, 0.04, 8)
errors = [bp.crlb([dipole(0), dipole(gap)], forward, noise_cov).rms[0] for gap in gaps]
figure, ax = plt.subplots(figsize=(5, 3.5), layout="constrained")
ax.semilogy(1e3 * gaps, 1e3 * np.array(errors), "o-", label="With a second dipole")
ax.axhline(1e3 * bp.crlb(dipole(0), forward, noise_cov).rms[0], ls="--", label="Alone")
ax.set(xlabel="Distance between the dipoles (mm)", ylabel="RMS bound (mm)", title=name)
ax.legend()
plt.show()
